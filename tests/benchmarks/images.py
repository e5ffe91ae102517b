"""A scene from a file to a map, against Spectral Python, which holds it in memory."""

import shutil
import sys

import numpy as np
import rasterio
import zarr
from measure import process, race, report, scaled
from whole_jobs import Job

SPECTRAL = """
import sys, numpy as np, rasterio, spectral
spectral.settings.show_progress = False
with rasterio.open(sys.argv[1]) as scene, rasterio.open(sys.argv[2]) as survey:
    light, cover, profile = np.moveaxis(scene.read(), 0, 2), survey.read(1), survey.profile
rule = spectral.GaussianClassifier(spectral.create_training_classes(light, cover, True))
with rasterio.open(sys.argv[3], "w", **profile) as out:
    out.write(rule.classify_image(light).astype(np.uint8), 1)
"""
LINES = 256  # written at a time


def write_scene(folder, height, width, n_bands, dtype, g=6):
    """Square fields, a few of which are labelled. As a GeoTIFF, and as a Zarr cube."""
    rng = np.random.default_rng(0)
    one_in = 100 if width > 1000 else 3
    level = np.iinfo(dtype).max // 8
    means = rng.uniform(2, 5, (n_bands, g)).astype("f4") * level
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6), "tiled": True}
    cube = zarr.create_group(folder / "scene.zarr", overwrite=True)
    light = cube.create_array(
        "light",
        shape=(n_bands, height, width),
        chunks=(n_bands, LINES, 512),
        dtype=dtype,
        dimension_names=["band", "y", "x"],
    )
    with (
        rasterio.open(folder / "scene.tif", "w", "GTiff", width, height, n_bands, dtype=dtype, **place) as scene,
        rasterio.open(
            folder / "y.tif", "w", "GTiff", width, height, 1, dtype="uint8", nodata=0, compress="deflate", **place
        ) as survey,
    ):
        for top in range(0, height, LINES):
            lines = slice(top, min(top + LINES, height))
            fields = rng.integers(0, one_in * g, (LINES // 32, width // 32 + 1)).repeat(32, 0).repeat(32, 1)
            fields = fields[: lines.stop - top, :width]
            noise = rng.standard_normal((n_bands, *fields.shape), "f4") * (0.3 + 0.05 * (fields % g)).astype("f4")
            light[:, lines] = values = (means[:, fields % g] + level * noise).clip(1, 8 * level).astype(dtype)
            window = ((top, lines.stop), (0, width))
            scene.write(values, window=window)
            survey.write(np.where(fields < g, fields + 1, 0).astype("uint8"), 1, window=window)


def map_job(scene, times=1, memory=False, posteriors=True):
    return Job(
        scene,
        times,
        memory,
        train={"path": str(scene), "join": str(scene.with_name("y.tif")), "class": "y"},
        test={"path": str(scene)},
        rule={"pool": "no"},
        validate={"resubstitution": False},
        output={"path": str(scene.parent / "out"), "posteriors": posteriors},
    )


def images(folder):
    for side, n_bands, dtype in [(500, 4, "uint8"), (500, 7, "uint16"), (6000, 4, "uint8"), (6000, 7, "uint16")]:
        write_scene(folder, scaled(side) if side > 500 else side, side, n_bands, dtype)
        is_target = side == 6000
        theirs = process([sys.executable, "-c", SPECTRAL, folder / "scene.tif", folder / "y.tif", folder / "peer.tif"])
        with rasterio.open(folder / "peer.tif") as peer:
            expected = peer.read(1)
        print(f"  {side:,} × {side:,}, {n_bands} bands of {8 * np.dtype(dtype).itemsize} bits")
        for name, posteriors, target in [("scene.tif", True, 3), ("scene.tif", False, 8), ("scene.zarr", False, 8)]:
            ours = map_job(folder / name, 2, posteriors=posteriors)
            assert np.mean(zarr.open_array(ours.output / "test.zarr/into")[...] + 1 != expected) < 1e-7
            case = f"  {name}, {'with' if posteriors else 'without'} posteriors"
            race(case, ours.seconds, theirs.seconds, target if is_target else None, "Spectral Python")


def image_memory(folder):
    for height, width in [(6000, 6000), (19_000, 19_000)]:
        write_scene(folder, scaled(height), width, 4, "uint8")
        shutil.rmtree(folder / "scene.zarr")
        ours = map_job(folder / "scene.tif", memory=True, posteriors=False)
        report(f"{height:,} × {width:,}, 4 bands", f"{ours.seconds:.1f} s", ours.mib, at_most=1024, unit=" MiB")


PARTS = {"images": images, "image_memory": image_memory}
