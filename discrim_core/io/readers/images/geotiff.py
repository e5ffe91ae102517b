"""A GeoTIFF as an image, through rasterio."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from discrim_core.errors import InputError
from discrim_core.io.grid import Coordinate, Grid, Transform
from discrim_core.io.paths import is_url
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.opening import open_file
from discrim_core.io.readers.table import Dialect, Values
from discrim_core.io.readers.zarr.values import Decoder

from .layers import Band, Layer
from .source import ImageSource

CACHE_BYTES = 2**25  # GDAL's own, which would else grow to a twentieth of the machine's memory
MAPPING = "spatial_ref"


def gdal_settings() -> Any:
    """With no cloud session: rasterio would else look for AWS credentials, at each opening of a local file."""
    import rasterio

    return rasterio.Env(session=rasterio.session.DummySession(), GDAL_CACHEMAX=CACHE_BYTES)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    """By the TIFF driver alone, and through our own file systems: GDAL's other ways may read what a file names."""
    try:
        import rasterio
    except ImportError:
        raise InputError(f'{path} is a GeoTIFF, which needs the extra raster: pip install ".[raster]"') from None

    with reading(path, "image"), ExitStack() as stack:

        def opener(name: str, mode: str = "rb") -> Any:
            if name != "image.tif":  # GDAL looks for side files
                raise FileNotFoundError(name)
            return stack.enter_context(open_file(path))

        stack.enter_context(gdal_settings())
        warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
        try:
            place = {"fp": "image.tif", "opener": opener} if is_url(path) else {"fp": path}
            yield stack.enter_context(rasterio.open(**place, driver="GTiff"))
        except rasterio.errors.RasterioError as error:
            raise ValueError(str(error.__cause__ or error)) from None


def open_geotiff(path: str, dialect: Dialect) -> ImageSource:
    with _opened(path) as image:
        grid = _grid(image)
        is_alpha = [kind.name == "alpha" for kind in image.colorinterp]
        flags = {flag.name for flag in image.mask_flag_enums[0]}
        # GDAL calls the fourth of four 8-bit bands alpha unless it is told otherwise, though it is mostly infrared.
        takes_alpha = any(is_alpha) and not image.descriptions[is_alpha.index(True)] and _is_a_mask(image, is_alpha)
        layer = GeoTiffLayer(path, image, is_masked="per_dataset" in flags and (takes_alpha or "alpha" not in flags))
        bands = []
        for index, name in enumerate(image.descriptions):
            nodata = image.nodatavals[index]
            absent = () if nodata is None or nodata != nodata else (nodata,)
            decoder = Decoder(absent, scale=image.scales[index], offset=image.offsets[index])
            if not (takes_alpha and is_alpha[index]):
                bands.append((name or f"band{index + 1}", Band(layer, index, decoder, "number")))
        is_described = any(image.descriptions)
    if dialect.columns and len(dialect.columns) != len(bands):
        raise InputError(f"{path} has {len(bands)} bands, but the key columns has {len(dialect.columns)} names.")
    if dialect.columns:
        bands = [(name, band) for name, (_, band) in zip(dialect.columns, bands, strict=True)]
    source = ImageSource(path, grid, bands, dialect.missing)
    source.named = is_described or not dialect.beside_image
    if takes_alpha:
        source.notes += (f"{path}: took band {is_alpha.index(True) + 1} for a mask, since it is marked as alpha",)
    return source


def _is_a_mask(image: Any, is_alpha: list[bool]) -> bool:
    """Whether the alpha band is only clear or opaque, in a few lines of it."""
    lines = np.unique(np.linspace(0, image.height - 1, 9).astype(int)).tolist()
    values = np.concatenate(
        [image.read(is_alpha.index(True) + 1, window=((k, k + 1), (0, image.width))) for k in lines]
    )
    return bool(np.isin(values, [0, 255, 65535]).all())


def _grid(image: Any) -> Grid:
    transform = None if image.transform.is_identity else Transform(*image.transform.to_gdal())
    coordinates = {}
    if transform and not (transform.x_by_line or transform.y_by_column):  # a turned grid has none along its axes
        y = transform.top + (np.arange(image.height) + 0.5) * transform.y_by_line
        x = transform.left + (np.arange(image.width) + 0.5) * transform.x_by_column
        coordinates = {"y": Coordinate(("y",), y, {"axis": "Y"}), "x": Coordinate(("x",), x, {"axis": "X"})}
    attributes = {"GeoTransform": " ".join(map(repr, transform))} if transform else {}
    if image.crs:
        attributes |= dict.fromkeys(["crs_wkt", MAPPING], image.crs.to_wkt())
    if attributes:
        coordinates[MAPPING] = Coordinate((), np.array(0), attributes)
    mapping = MAPPING if attributes else None
    shape = (image.height, image.width)
    return Grid(("y", "x"), shape, image.block_shapes[0], coordinates, (), mapping, transform, is_geotiff=True)


class GeoTiffLayer(Layer):
    """Each read opens the file anew, since one of GDAL's handles serves only one thread."""

    dimensions = ("y", "x")

    def __init__(self, path: str, image: Any, is_masked: bool) -> None:
        if "complex" in image.dtypes[0]:
            raise InputError(f"{path} holds complex numbers. Save their amplitude, or their two parts, as bands.")
        self._path = path
        self._is_masked = is_masked
        self.tile = image.block_shapes[0]
        self.itemsize = 8 if is_masked else np.dtype(image.dtypes[0]).itemsize

    def read(self, window: Sequence[slice], bands: list[int]) -> Values:
        box = tuple((part.start, part.stop) for part in window)
        with _opened(self._path) as image:
            values: Values = image.read([index + 1 for index in bands], window=box)
            return np.where(image.read_masks(1, window=box), values, np.nan) if self._is_masked else values
