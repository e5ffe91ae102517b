"""Simulated satellite scenes, and the ways in which people save them. Run it to make the example's files again."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

BANDS = ["blue", "green", "red", "nir"]

REFLECTANCES = np.array(  # times 10,000: water, forest, crops, meadow, soil and houses
    [
        [620, 540, 380, 260],
        [380, 610, 400, 2900],
        [480, 820, 560, 3700],
        [560, 880, 780, 2950],
        [980, 1250, 1560, 2250],
        [1200, 1330, 1430, 1900],
    ]
)
CRS = "EPSG:32633"
LEFT, TOP, SIDE = 500_010.0, 5_200_020.0, 30.0  # metres


class Scene(NamedTuple):
    light: np.ndarray  # (band, y, x)
    cover: np.ndarray  # (y, x): from 1, and 0 for no label
    field: np.ndarray  # (y, x)

    @property
    def coordinates(self):
        height, width = self.cover.shape
        return {"y": TOP - SIDE * (np.arange(height) + 0.5), "x": LEFT + SIDE * (np.arange(width) + 0.5)}

    def cube(self):
        """As xarray holds it."""
        import rioxarray  # noqa: F401
        import xarray as xr

        arrays = {
            "light": (("band", "y", "x"), self.light),
            "cover": (("y", "x"), np.where(self.cover > 0, self.cover, np.nan)),
            "field": (("y", "x"), self.field),
        }
        return xr.Dataset(arrays, {"band": BANDS} | self.coordinates).rio.write_crs(CRS)

    def frame(self):
        """As a flat table."""
        import pandas as pd

        columns = {name: band.ravel() for name, band in zip(BANDS, self.light, strict=True)}
        return pd.DataFrame(
            columns | {"cover": np.where(self.cover, self.cover, np.nan).ravel(), "field": self.field.ravel()}
        )


def scene(seed, height=40, width=56, n_fields=60, n_covers=3, labelled=0.5):
    """Fields, each of one cover, with a tint of its own. A share of them is labelled."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, 1, (n_fields, 2)) * [height, width]
    field = KDTree(centres).query(np.indices((height, width)).reshape(2, -1).T, p=1)[1].reshape(height, width)
    cover = np.arange(n_fields) % n_covers
    means = REFLECTANCES[cover] * rng.normal(1, 0.07, (n_fields, 4))
    shade = rng.normal(1, (0.05 + 0.015 * cover)[field])
    light = np.moveaxis(means[field], 2, 0) * shade + rng.normal(0, 45, (4, height, width))
    known = np.arange(n_fields) < labelled * n_fields
    return Scene(light.clip(1).astype(np.uint16), np.where(known, cover + 1, 0)[field].astype(np.uint8), field)


def write_tiff(path, values, names=(), crs=CRS, left=LEFT, **options):
    import rasterio

    values = values.reshape(-1, *values.shape[-2:])
    count, height, width = values.shape
    transform = rasterio.Affine(SIDE, 0, left, 0, -SIDE, TOP)
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, values.dtype, **options) as image:
        image.write(values)
        for band, name in enumerate(names, 1):
            image.set_band_description(band, name)
    return str(path)


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "configs" / "data"
    example = scene(7, 120, 160, n_fields=150, n_covers=6, labelled=0.6)
    write_tiff(folder / "scene.tif", example.light, BANDS, compress="deflate", predictor=2, nodata=0)
    survey = np.stack([example.cover, np.where(example.cover, example.field + 1, 0)]).astype(np.uint8)
    write_tiff(folder / "survey.tif", survey, ["cover", "field"], compress="deflate", nodata=0)
