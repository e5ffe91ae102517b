"""The stage that draws a scored image."""

from base64 import b64encode

from discrim_core.engine.executors.tasks import task
from discrim_core.io.grid import Grid
from discrim_core.io.paths import join
from discrim_core.io.retry import retry
from discrim_core.job.context import Job, stage
from discrim_core.results.records.maps import ClassMap

from .handoffs import Fit, ScoringPass


@stage("draw map")
def draw_map(job: Job, fit: Fit, scored: ScoringPass) -> ClassMap:
    """A picture of the pass's first store for the report; and, of a GeoTIFF's, the whole as a GeoTIFF."""
    assert scored.grid
    return job.workers.get(task(_drawn, job.workspace.output, scored.stores[0], scored.grid, len(fit.shape.groups)))


def _drawn(folder: str, name: str, grid: Grid, g: int) -> ClassMap:
    from discrim_core.io.stores import maps

    store = join(folder, f"{name}.zarr")
    if grid.is_geotiff:
        retry(lambda: maps.write_geotiff(store, grid, join(folder, f"{name}.tif")), f"write {name}.tif")
    return ClassMap(
        of=name,
        dimensions=list(grid.dimensions),
        shape=list(grid.shape),
        pixel_area=grid.pixel_area,
        colours=["#{:02x}{:02x}{:02x}".format(*colour) for colour in maps.colours(g)[1:]],
        picture=b64encode(retry(lambda: maps.picture(store, grid), f"read {store}")).decode(),
    )
