"""The classes of a scored image: as a GeoTIFF with its legend, and as a small picture for the report."""

import os
import shutil
import struct
import tempfile
import warnings
import zlib
from collections.abc import Sequence
from xml.sax.saxutils import escape

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.errors import printable
from discrim_core.io.grid import Grid
from discrim_core.io.paths import filesystem, is_url, write_bytes
from discrim_core.io.readers.images.geotiff import gdal_settings
from discrim_core.palette import GREY, colour
from discrim_core.stats.decision import NOT_SCORED, OTHER
from discrim_core.stats.rows import split

from .zarr_files import ZarrArray, open_group

Colour = tuple[int, int, int]

TILE = 256
PICTURE_SIDE = 400  # pixels, at most
WHITE = "#ffffff"


def colours(g: int) -> list[Colour]:
    """For each of a map's codes: not scored, the g groups, and Other."""
    return [
        (int(text[1:3], 16), int(text[3:5], 16), int(text[5:], 16)) for text in (WHITE, *map(colour, range(g)), GREY)
    ]


def _codes(g: int) -> Integers:
    """A map's code for each value of `into`, which indexes it."""
    codes: Integers = np.arange(1, g + 3).astype(np.min_scalar_type(g + 2))
    codes[OTHER] = g + 1
    codes[NOT_SCORED] = 0
    return codes


def _classes(store: str) -> tuple[ZarrArray, list[str]]:
    _, arrays = open_group(store)
    return arrays["into"], arrays["group"].read().tolist()


def _run(into: ZarrArray, start: int, stop: int) -> Integers:
    first = start - start % into.chunks[0]
    return into.read(first, stop)[start - first :]


def write_geotiff(store: str, grid: Grid, dest: str) -> None:
    """GeoTIFF has no place for the names of classes that a GIS reads, so GDAL's side file holds them."""
    into, groups = _classes(store)
    names = ["Not scored", *groups, "Other"]
    with tempfile.TemporaryDirectory() as folder:
        local = os.path.join(folder, "map.tif") if is_url(dest) else dest
        with gdal_settings():
            _write_pixels(local, into, grid, names)
        if is_url(dest):
            system, inner = filesystem(dest)
            with open(local, "rb") as written, system.open(inner, "wb") as file:
                shutil.copyfileobj(written, file)
    categories = "".join(f"<Category>{escape(printable(name))}</Category>" for name in names)
    band = f'<PAMRasterBand band="1"><CategoryNames>{categories}</CategoryNames></PAMRasterBand>'
    write_bytes(f"{dest}.aux.xml", f"<PAMDataset>{band}</PAMDataset>\n".encode())


def _write_pixels(path: str, into: ZarrArray, grid: Grid, names: list[str]) -> None:
    import rasterio

    height, width = grid.shape
    codes = _codes(len(names) - 2)
    place = {
        "crs": grid.projection,
        "transform": rasterio.Affine.from_gdal(*grid.transform) if grid.transform else None,
    }
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "compress": "deflate", "zlevel": 1}
    options = {"dtype": codes.dtype, "nodata": 0, "photometric": "palette", "bigtiff": "if_safer", **place, **layout}
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with rasterio.open(path, "w", "GTiff", width, height, 1, num_threads="all_cpus", **options) as image:
        image.write_colormap(1, {code: (*rgb, 255) for code, rgb in enumerate(colours(len(names) - 2))})
        image.update_tags(1, **{f"CLASS_{code}": printable(name) for code, name in enumerate(names)})
        image.set_band_description(1, "class")
        for top in range(0, height, TILE):
            bottom = min(top + TILE, height)
            lines = codes.take(_run(into, top * width, bottom * width)).reshape(-1, width)
            image.write(lines, 1, window=((top, bottom), (0, width)))


def picture(store: str, grid: Grid) -> bytes:
    """A PNG of evenly spread pixels, with north up. Along any further dimension it shows the first."""
    into, groups = _classes(store)
    axes = grid.map_axes
    step = -(-max(grid.shape[axis] for axis in axes) // PICTURE_SIDE)
    down, across = (np.arange(0, grid.shape[axis], step) * int(np.prod(grid.shape[axis + 1 :])) for axis in axes)
    rows = down[:: -1 if (grid.spacing(axes[0]) or 0) > 0 and grid.is_placed else 1, None] + across

    shown = np.empty(rows.shape, np.int32)
    chunks = rows // into.chunks[0]
    for chunk, index in split(chunks.ravel()):
        start = chunk * into.chunks[0]
        shown.flat[index] = into.read(start, start + into.chunks[0])[rows.flat[index] - start]
    return _png(_codes(len(groups))[shown], colours(len(groups)))


def _png(codes: Integers, palette: Sequence[Colour]) -> bytes:
    def section(kind: bytes, contents: bytes) -> bytes:
        return struct.pack(">I", len(contents)) + kind + contents + struct.pack(">I", zlib.crc32(kind + contents))

    height, width = codes.shape
    lines = np.array(palette, np.uint8)[codes].reshape(height, -1)
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)  # 8 bits each of red, green and blue
    pixels = zlib.compress(np.pad(lines, [(0, 0), (1, 0)]).tobytes())  # each line opens with 0, for no filter
    return b"\x89PNG\r\n\x1a\n" + section(b"IHDR", header) + section(b"IDAT", pixels) + section(b"IEND", b"")
