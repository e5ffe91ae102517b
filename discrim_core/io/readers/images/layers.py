"""One stored array of an image, read by runs of pixels.

A run of pixels crosses a whole row of tiles. So each thread keeps the strip that it has decoded, in the stored type.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from discrim_core.io.grid import Grid
from discrim_core.io.readers.table import Kind, Values
from discrim_core.io.readers.zarr.values import Decoder

STRIP_BYTES = 2**27  # for a thread, in all the layers. Past that, a row of tiles is decoded in several parts
LEAST_STRIP = 2**19  # pixels, which repay a call of the library


class Layer(ABC):
    """An array over some or all of a grid's dimensions, and perhaps over bands."""

    dimensions: tuple[str, ...]  # without that of the bands
    tile: tuple[int, ...]  # along those
    itemsize: int

    @abstractmethod
    def read(self, window: Sequence[slice], bands: list[int]) -> Values:
        """Of shape (bands, *window), for a slice along each of `dimensions`."""

    def remarks(self) -> list[str]:
        """Warnings that only a look at its files can give."""
        return []


class Band(NamedTuple):
    """One column of an image."""

    layer: Layer
    place: int  # among the layer's bands
    decoder: Decoder
    kind: Kind
    names: Mapping[str, str] = {}  # the grid's name for each dimension that the layer calls otherwise


@dataclass(frozen=True)
class _Strip:
    start: int
    values: Values  # (bands, pixels)

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[1]


class Strips:
    """Some bands of one layer, in the order of a grid's pixels."""

    def __init__(self, grid: Grid, band: Band, bands: list[int], most_pixels: int) -> None:
        self.grid = grid
        self.layer = band.layer
        self.bands = bands
        self._axes = [grid.dimensions.index(band.names.get(name, name)) for name in band.layer.dimensions]
        tile = dict(zip(self._axes, band.layer.tile, strict=True))

        # A strip has one index along the axes before its own, and all along those after it.
        self._axis = next(a for a in range(len(grid.shape)) if prod(grid.shape[a + 1 :]) <= most_pixels)
        self._line = prod(grid.shape[self._axis + 1 :])
        stored = tile.get(self._axis, 1)
        room = most_pixels // self._line
        if stored <= room:
            self._height = stored * max(1, min(LEAST_STRIP // self._line, room) // stored)
        else:
            self._height = -(-stored // -(-stored // room))
        self._held = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _held=threading.local())

    def first_rows(self) -> range:
        """Where strips begin; none, where they begin anew in each plane."""
        return range(0, self.grid.n_pixels if self._axis == 0 else 0, self._height * self._line)

    def read(self, start: int, stop: int) -> Values:
        """(bands, n), which the caller must not write to."""
        parts: list[Values] = []
        while not parts or start < stop:
            strip = self._strip_at(min(start, self.grid.n_pixels - 1))
            part = strip.values[:, start - strip.start : stop - strip.start]
            start = strip.stop
            parts.append(part.copy() if start < stop else part)  # a view would keep that strip beside the next
            del strip, part
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _strip_at(self, row: int) -> _Strip:
        strip: _Strip | None = getattr(self._held, "strip", None)
        if strip is None or not strip.start <= row < strip.stop:
            strip = self._held.strip = None
            strip = self._held.strip = self._decoded(row)
        return strip

    def _decoded(self, row: int) -> _Strip:
        shape = self.grid.shape
        *before, line = map(int, np.unravel_index(row // self._line, shape[: self._axis + 1]))
        top = line - line % self._height
        window = [slice(k, k + 1) for k in before]
        window.append(slice(top, min(top + self._height, shape[self._axis])))
        window += [slice(0, length) for length in shape[self._axis + 1 :]]

        values = self.layer.read([window[axis] for axis in self._axes], self.bands)
        values = values.transpose(0, *(1 + np.argsort(self._axes)))
        values = np.expand_dims(values, [1 + axis for axis in range(len(shape)) if axis not in self._axes])
        values = np.broadcast_to(values, (len(self.bands), *(part.stop - part.start for part in window)))
        start = int(np.ravel_multi_index([part.start for part in window], shape))
        return _Strip(start, values.reshape(len(self.bands), -1))
