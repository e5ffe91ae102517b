"""An image's grid: its dimensions, coordinates and projection. Its pixels, last dimension fastest, are the rows."""

import re
from dataclasses import dataclass, field
from math import isqrt, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

BAND_DIMENSIONS = ("band", "variable", "wavelength")  # unless the key bands names another
MISPLACED = 0.01  # of a pixel, by which two grids may differ and still be one
_NORTHING = ("y", "lat", "latitude", "northing")
_METRES = ("m", "metre", "metres", "meter", "meters")
_IN_METRES = re.compile(r'(?is)\s*PROJ(CS|CRS)\[.*UNIT\["met(re|er)"')


class Coordinate(NamedTuple):
    """One of xarray's, as it is stored."""

    dimensions: tuple[str, ...]  # one, or none
    values: NDArray[Any]
    attributes: dict[str, Any]


class Transform(NamedTuple):
    """From a pixel's corner to the map, in GDAL's order."""

    left: float
    x_by_column: float
    x_by_line: float
    top: float
    y_by_column: float
    y_by_line: float


@dataclass(frozen=True, eq=False)
class Grid:
    dimensions: tuple[str, ...]  # two or more
    shape: tuple[int, ...]
    tile: tuple[int, ...]  # the pixels that are stored together
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    by_pixel: tuple[str, ...] = ()  # the coordinates that run along several dimensions, which are read as columns
    mapping: str | None = None  # the coordinate that holds the projection
    transform: Transform | None = None  # a GeoTIFF's
    is_geotiff: bool = False

    @property
    def n_pixels(self) -> int:
        return prod(self.shape)

    @property
    def projection(self) -> str | None:
        """As well-known text."""
        attributes = self.coordinates[self.mapping].attributes if self.mapping else {}
        return attributes.get("crs_wkt") or attributes.get("spatial_ref")

    @property
    def is_placed(self) -> bool:
        """Whether its coordinates are a map's, and do not just count its pixels."""
        values = self.along(self.dimensions[self.map_axes[0]])
        return values is not None and not np.array_equal(values, np.arange(len(values)))

    def along(self, dimension: str) -> NDArray[Any] | None:
        return self.coordinates[dimension].values if dimension in self.coordinates else None

    def place(self, row: int) -> str:
        index = np.unravel_index(row, self.shape)
        return "pixel " + ", ".join(f"{name} {k}" for name, k in zip(self.dimensions, index, strict=True)) + " (from 0)"

    def chunk_shape(self, n_rows: int) -> tuple[int, ...]:
        """That of a chunk of about so many pixels, which are a run of rows: whole lines, unless one is too long."""
        axis = next(a for a in range(len(self.shape)) if prod(self.shape[a + 1 :]) <= n_rows)
        length = min(n_rows // prod(self.shape[axis + 1 :]), self.shape[axis])
        if axis:  # only along the first axis may the last chunk be short
            length = _divisor_near(self.shape[axis], length)
        elif length >= self.tile[0]:
            length -= length % self.tile[0] if length < self.shape[0] else 0
        elif self.tile[0] < self.shape[0] and length <= 2 * (within_tile := _divisor_below(self.tile[0], length)):
            length = within_tile
        return (*[1] * axis, length, *self.shape[axis + 1 :])

    def chunks_of(self, chunk_rows: int) -> tuple[int, ...]:
        """The shape, given the size of one that `chunk_shape` chose."""
        axis = next(a for a in range(len(self.shape)) if prod(self.shape[a + 1 :]) <= chunk_rows)
        return (*[1] * axis, chunk_rows // prod(self.shape[axis + 1 :]), *self.shape[axis + 1 :])

    @property
    def map_axes(self) -> tuple[int, int]:
        """Those that run down and across a picture of it."""
        last = len(self.shape) - 1
        down = next((a for a, name in enumerate(self.dimensions) if name.lower() in _NORTHING), None)
        if down is None:
            return last - 1, last
        across = [a for a, name in enumerate(self.dimensions) if name.lower() in ("x", "lon", "longitude", "easting")]
        return down, across[0] if across else last - (down == last)

    def spacing(self, axis: int) -> float | None:
        """From one pixel to the next, where that is even."""
        values = self.along(self.dimensions[axis])
        if values is None or len(values) < 2 or values.dtype.kind not in "iuf":
            return None
        step = (float(values[-1]) - float(values[0])) / (len(values) - 1)
        return step if step and np.allclose(np.diff(values.astype(float)), step, rtol=0.05) else None

    @property
    def pixel_area(self) -> float | None:
        """In square metres; None unless the grid is known to be in metres."""
        axes = self.map_axes
        names = [self.dimensions[axis] for axis in axes]
        units = [self.coordinates[name].attributes.get("units") for name in names if name in self.coordinates]
        if not (_IN_METRES.match(self.projection or "") or (units and all(unit in _METRES for unit in units))):
            return None
        if self.transform:
            t = self.transform
            return abs(t.x_by_column * t.y_by_line - t.x_by_line * t.y_by_column)
        down, across = map(self.spacing, axes)
        return abs(down * across) if down and across else None


def _divisors(n: int) -> list[int]:
    low = [k for k in range(1, isqrt(n) + 1) if n % k == 0]
    return sorted({*low, *(n // k for k in low)})


def _divisor_below(n: int, most: int) -> int:
    return max(k for k in _divisors(n) if k <= most)


def _divisor_near(n: int, wanted: int) -> int:
    """No more than is wanted, unless that would leave a mere sliver."""
    below = _divisor_below(n, wanted)
    return below if 8 * below >= wanted else min(k for k in _divisors(n) if k > wanted)


def difference(own: Grid, other: Grid, names: dict[str, str]) -> str | None:
    """How another image lies otherwise, if it does. `names` gives our name for each of its dimensions."""
    axes = [own.dimensions.index(names[name]) for name in other.dimensions]
    sizes = tuple(own.shape[axis] for axis in axes)
    if sizes != other.shape:
        return f"it has {_by(other.shape)} pixels, and not {_by(sizes)}"
    if own.projection and other.projection and not _is_same_projection(own.projection, other.projection):
        return f"its projection is {_named(other.projection)}, and not {_named(own.projection)}"
    if own.transform and other.transform and not (own.coordinates.keys() & other.coordinates.keys()) >= {"x", "y"}:
        if np.allclose(own.transform, other.transform, rtol=1e-9):
            return None
        return f"its transform is {tuple(other.transform)}, and not {tuple(own.transform)}"
    for name, axis in zip(other.dimensions, axes, strict=True):
        ours, theirs = own.along(names[name]), other.along(name)
        if ours is not None and theirs is not None and not _are_alike(ours, theirs, own.spacing(axis)):
            return f"its {name} runs from {theirs[0]} to {theirs[-1]}, and not from {ours[0]} to {ours[-1]}"
    return None


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{length:,}" for length in shape)


def _are_alike(ours: NDArray[Any], theirs: NDArray[Any], spacing: float | None) -> bool:
    if spacing and theirs.dtype.kind in "iuf":
        return bool(np.allclose(ours, theirs, rtol=0, atol=MISPLACED * abs(spacing)))
    return ours.tolist() == theirs.tolist()


def _is_same_projection(one: str, two: str) -> bool:
    """One projection has many spellings, which only PROJ can tell apart."""
    if one == two:
        return True
    try:
        from rasterio.crs import CRS

        return bool(CRS.from_wkt(one) == CRS.from_wkt(two))
    except (ImportError, ValueError):
        return _named(one) == _named(two)


def _named(projection: str) -> str:
    name = re.search(r'"([^"]*)"', projection)
    return repr(name[1] if name else projection[:60])
