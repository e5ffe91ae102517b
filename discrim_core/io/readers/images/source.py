"""An image as a source and as a table, whichever format holds its bands."""

from collections.abc import Collection, Sequence
from math import prod

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted
from discrim_core.io.grid import Grid, difference
from discrim_core.io.readers.columns import check_names, without_codes
from discrim_core.io.readers.names import tidy
from discrim_core.io.readers.table import ColumnSelection, Labels, Source, Table, Values
from discrim_core.native.compiled import compiled

from .layers import STRIP_BYTES, Band, Layer, Strips


class ImageSource(Source):
    grid: Grid

    def __init__(self, name: str, grid: Grid, bands: Sequence[tuple[str, Band]], missing: tuple[str, ...]) -> None:
        names = [tidy(column) or f"band{place + 1}" for place, (column, _) in enumerate(bands)]
        if repeated := sorted({column for column in names if names.count(column) > 1}):
            raise InputError(f"{name} has several bands or arrays named {quoted(repeated)}. Give each its own name.")
        check_names(name, names)
        self.name = name
        self.grid = grid
        self.n_rows = grid.n_pixels
        self.chunk_rows = prod(grid.shape[1:])
        self.bands = {column: band for column, (_, band) in zip(names, bands, strict=True)}
        self.columns = {column: band.kind for column, band in self.bands.items()}
        self._missing = missing

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        columns = dict.fromkeys([*wanted.columns, *self.grid.by_pixel])
        table = ImageTable(self.name, self.grid, {column: self.bands[column] for column in columns}, self._missing)
        measured = dict.fromkeys(self.bands[column].layer for column in wanted.variables)
        table.warnings = tuple(warning for layer in measured for warning in layer.remarks())
        return table

    def joined(self, other: "ImageSource", stem: str, sought: Collection[str]) -> "ImageSource":
        """With the bands of another image on the same grid. One alone is named `stem`, after its file, unless
        the job has `sought` its own name."""
        own, theirs = self.grid, other.grid
        if set(theirs.dimensions) <= set(own.dimensions):
            names = {name: name for name in theirs.dimensions}
        elif len(theirs.dimensions) == 2:
            names = {
                theirs.dimensions[a]: own.dimensions[b] for a, b in zip(theirs.map_axes, own.map_axes, strict=True)
            }
        else:
            raise InputError(
                f"{other.name} has the dimensions {quoted(theirs.dimensions)}, but {self.name} has "
                f"{quoted(own.dimensions)}. Give both the same."
            )
        if how := difference(own, theirs, names):
            raise InputError(
                f"{other.name} is not on the grid of {self.name}: {how}. Resample it, by nearest neighbour."
            )
        added = [(name, band._replace(names=names)) for name, band in other.bands.items() if band.kind != "index"]
        is_sought = other.named and any(name in sought and name not in self.bands for name, _ in added)
        if len(added) == 1 and not is_sought and (theirs.is_geotiff or stem in sought or not other.named):
            added = [(stem, added[0][1])]
        elif not other.named:
            added = [(f"{stem}{place + 1}", band) for place, (_, band) in enumerate(added)]
        if shared := [name for name, _ in added if name in self.bands]:
            raise InputError(f"{self.name} and {other.name} both have {quoted(shared)}. Rename one of them.")

        both = ImageSource(self.name, own, [*self.bands.items(), *added], self._missing)
        both.notes = self.notes + other.notes
        both.warnings = self.warnings + other.warnings
        both.advice = f" {other.name} adds {quoted(name for name, _ in added)}."
        if bool(own.projection) != bool(theirs.projection):
            placeless = other.name if own.projection else self.name
            both.warnings += (f"{placeless} has no map projection, so it is taken to have that of the other image.",)
        return both


class ImageTable(Table):
    grid: Grid

    def __init__(self, name: str, grid: Grid, bands: dict[str, Band], missing: tuple[str, ...]) -> None:
        self.name = name
        self.grid = grid
        self.n_rows = grid.n_pixels
        self._bands = bands
        self._missing = missing
        by_layer: dict[Layer, list[Band]] = {}
        for band in bands.values():
            by_layer.setdefault(band.layer, []).append(band)
        most_pixels = STRIP_BYTES // max(sum(band.layer.itemsize for band in bands.values()), 1)
        self._strips = {
            layer: Strips(grid, own[0], sorted({band.place for band in own}), most_pixels)
            for layer, own in by_layer.items()
        }
        if self._strips:
            self.entry_rows = next(iter(self._strips.values())).first_rows()

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        return self.numbers_at(columns, start, stop, slice(None))

    def numbers_at(self, columns: Sequence[str], start: int, stop: int, index: Integers | slice) -> Floats:
        stored = {layer: self._strips[layer].read(start, stop)[:, index] for layer in self._layers_of(columns)}
        vectors = [self._as_numbers(column, self._own(column, stored[self._bands[column].layer])) for column in columns]
        return without_codes(_interleaved(np.stack(vectors)), self._missing)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return self._bands[column].decoder.labels(self._stored(column, start, stop))

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self._bands[column].decoder.ids(self._stored(column, start, stop))

    def place(self, row: int) -> str:
        return self.grid.place(row)

    def _layers_of(self, columns: Sequence[str]) -> set[Layer]:
        return {self._bands[column].layer for column in columns}

    def _stored(self, column: str, start: int, stop: int) -> Values:
        return self._own(column, self._strips[self._bands[column].layer].read(start, stop))

    def _own(self, column: str, of_layer: Values) -> Values:
        band = self._bands[column]
        return of_layer[self._strips[band.layer].bands.index(band.place)]

    def _as_numbers(self, column: str, stored: Values) -> Values:
        if stored.dtype.kind not in "biuf":
            raise InputError(
                f"{self.name}: {column!r} holds no real numbers. Leave it out with train.drop or, if it holds text, "
                "list it under train.categorical."
            )
        values = self._bands[column].decoder.numbers(stored)
        return values if values.dtype.isnative and values.dtype != np.float16 else values.astype(float)


@compiled()
def _interleaved(bands: Values) -> Floats:
    """From (p, n) of any real type to (n, p)."""
    p, n = bands.shape
    out = np.empty((n, p))
    for first in range(0, n, 256):  # so many rows stay in the cache, while each band is written into them
        for j in range(p):
            for i in range(first, min(first + 256, n)):
                out[i, j] = bands[j, i]
    return out
