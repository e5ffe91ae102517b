"""A Zarr store as an image: one array with a dimension of bands, or an array for each band."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import zarr

from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.grid import BAND_DIMENSIONS, Coordinate, Grid
from discrim_core.io.paths import join
from discrim_core.io.readers.columns import natural
from discrim_core.io.readers.failures import no_rows, reading
from discrim_core.io.readers.opening import is_web
from discrim_core.io.readers.table import Dialect, Kind, Values
from discrim_core.io.readers.zarr.chunks import Chunked, refuse_pickles
from discrim_core.io.readers.zarr.opening import StoreContents
from discrim_core.io.readers.zarr.source import dimensions_of, listed_coordinates, n_absent_chunks
from discrim_core.io.readers.zarr.values import Decoder

from .layers import Band, Layer
from .source import ImageSource

_NOT_COPIED = ("_ARRAY_DIMENSIONS", "_FillValue", "coordinates", "bounds")


def _names(array: zarr.Array) -> tuple[str, ...]:
    """Those of its dimensions; none, unless each has its own."""
    names = tuple(filter(None, dimensions_of(array)))
    return names if len(set(names)) == array.ndim else ()


class _Contents:
    """A store's arrays, sorted into those that may be bands and those that only describe them."""

    def __init__(self, store: StoreContents, dialect: Dialect) -> None:
        self.arrays = {name: store.arrays[name] for name in sorted(store.arrays, key=natural)}
        mappings = [str(array.attrs.get("grid_mapping", "")) for array in self.arrays.values()]
        self.mapping = next((name for name in (*mappings, "spatial_ref") if name and name in self.arrays), None)
        self.coordinates = listed_coordinates(store) | {name for name, a in self.arrays.items() if _names(a) == (name,)}
        self.coordinates |= {str(array.attrs.get("bounds")) for array in self.arrays.values()}
        self.data = {name: a for name, a in self.arrays.items() if _names(a) and name not in self.coordinates}
        found = {name for array in self.data.values() if array.ndim > 2 for name in _names(array)}
        offered = [dialect.bands] if dialect.bands else BAND_DIMENSIONS
        self.across = next(
            (name for wanted in offered for name in sorted(found) if name.lower() == wanted.lower()), None
        )

    @property
    def cubes(self) -> list[str]:
        return [name for name, array in self.data.items() if array.ndim > 2 and self.across in _names(array)]

    def widest(self) -> list[str]:
        """The arrays that share the most dimensions."""
        n_dimensions = max((array.ndim for array in self.data.values()), default=0)
        sets = Counter(frozenset(_names(array)) for array in self.data.values() if array.ndim == n_dimensions > 1)
        commonest = max(sets, key=sets.__getitem__, default=None)
        return [name for name, array in self.data.items() if frozenset(_names(array)) == commonest]


def is_image(store: StoreContents, dialect: Dialect) -> bool:
    """A table of 1-D arrays may have cubes beside it, and stays a table."""
    if dialect.bands:
        return True
    contents = _Contents(store, dialect)
    widest = contents.widest()
    if dialect.beside_image:
        return bool(widest)
    vectors = [array for array in contents.data.values() if array.ndim == 1 and _names(array) != (contents.across,)]
    if contents.cubes:
        matrices = [array for array in contents.data.values() if array.ndim == 2 and array.dtype.kind == "f"]
        return not vectors or len(vectors) + len(matrices) < 2
    in_layers = sum(array.ndim > 1 for array in contents.data.values())
    return not vectors and (len(widest) > 1 or (in_layers > 1 and any(name in dialect.sought for name in widest)))


def open_cube(path: str, store: StoreContents, dialect: Dialect) -> ImageSource:
    contents = _Contents(store, dialect)
    cubes = contents.cubes
    if dialect.bands and not cubes:
        offered = sorted({name for array in contents.data.values() if array.ndim > 2 for name in _names(array)})
        hint = suggestion(dialect.bands, offered) if offered else "Remove the key bands."
        raise InputError(f"{path} has no cube with the dimension {dialect.bands!r} (bands). {hint}")
    if len(cubes) > 1:
        raise InputError(
            f"{path} has several arrays of bands: {quoted(cubes)}. Keep one, or join them along the bands."
        )
    first = contents.arrays[(cubes or contents.widest())[0]]
    with reading(path, "store"):
        grid = _grid(contents, first)
        bands = _bands_of_cube(path, cubes[0], contents, dialect) if cubes else []
    if not grid.n_pixels:
        raise no_rows(path)

    left_out = []
    for name, array in contents.arrays.items():
        own = _names(array)
        if name in cubes or (not own and not array.ndim):
            continue
        if not own or not set(own) <= set(grid.dimensions):
            left_out += [] if name in contents.coordinates or own == (contents.across,) else [name]
            continue
        _check_shape(path, name, array, grid)
        is_band = not cubes and name not in contents.coordinates and len(own) == len(grid.dimensions)
        decoder = Decoder.of(array)
        kind: Kind = "number" if array.dtype.kind in "iuf" and not (decoder.is_time or decoder.boolean) else "text"
        if name in contents.coordinates or (kind == "number" and not (is_band or dialect.beside_image)):
            kind = "index"  # it is no variable unless the config names it
        bands.append((name, Band(ZarrLayer(join(path, name), array, None), 0, decoder, kind)))

    source = ImageSource(path, grid, bands, dialect.missing)
    source.named = bool(not cubes or dialect.columns or contents.across in contents.arrays or not dialect.beside_image)
    if left_out:
        source.notes += (f"{path}: left out {quoted(left_out)}, on other dimensions than {quoted(grid.dimensions)}",)
    if store.broken:
        source.warnings += (
            f"{path}: left out {quoted(store.broken)}, with no metadata. Check that it was copied whole.",
        )
    return source


def _grid(contents: _Contents, first: zarr.Array) -> Grid:
    axes = [axis for axis, name in enumerate(_names(first)) if name != contents.across]
    dimensions = tuple(_names(first)[axis] for axis in axes)
    coordinates = {}
    by_pixel = []
    for name, array in contents.arrays.items():
        is_coordinate = name in contents.coordinates or name == contents.mapping
        if not is_coordinate or len(_names(array)) < array.ndim or not set(_names(array)) <= set(dimensions):
            continue
        refuse_pickles(name, array)
        if array.ndim > 1:
            by_pixel.append(name)
        else:
            attributes: dict[str, Any] = {key: value for key, value in array.attrs.items() if key not in _NOT_COPIED}
            coordinates[name] = Coordinate(_names(array), np.asarray(array[...]), attributes)
    shape = tuple(first.shape[axis] for axis in axes)
    tile = tuple(first.chunks[axis] for axis in axes)
    mapping = contents.mapping if contents.mapping in coordinates else None
    return Grid(dimensions, shape, tile, coordinates, tuple(by_pixel), mapping)


def _bands_of_cube(path: str, name: str, contents: _Contents, dialect: Dialect) -> list[tuple[str, Band]]:
    assert contents.across
    given = dialect.columns
    array = contents.arrays[name]
    layer = ZarrLayer(join(path, name), array, contents.across)
    n_bands = array.shape[_names(array).index(contents.across)]
    names = list(given or [""] * n_bands)
    if not given and n_bands == 1 and dialect.beside_image:  # as rioxarray opens an image of labels
        names = [name]
    elif not given and contents.across in contents.arrays:
        coordinate = contents.arrays[contents.across]
        refuse_pickles(contents.across, coordinate)
        codes, texts = Decoder.of(coordinate).labels(np.asarray(coordinate[...]))
        names = [texts[code] if code >= 0 else "" for code in codes]
    if len(names) != n_bands:
        raise InputError(f"{path} has {n_bands:,} bands, but {len(names):,} names for them. Give each band one name.")
    decoder = Decoder.of(array)
    return [(text, Band(layer, index, decoder, "number")) for index, text in enumerate(names)]


def _check_shape(path: str, name: str, array: zarr.Array, grid: Grid) -> None:
    for dimension, length in zip(_names(array), array.shape, strict=True):
        expected = grid.shape[grid.dimensions.index(dimension)]
        if length != expected:
            raise InputError(
                f"{path}: {name!r} has {length:,} pixels along {dimension!r}, but other arrays have {expected:,}. "
                "Check that the store was written whole."
            )


class ZarrLayer(Layer):
    def __init__(self, path: str, array: zarr.Array, across: str | None) -> None:
        refuse_pickles(path, array)
        names = _names(array)
        self._path = path
        self._array = array
        self._band_axis = names.index(across) if across else None
        self.dimensions = tuple(name for name in names if name != across)
        self.tile = tuple(length for name, length in zip(names, array.chunks, strict=True) if name != across)
        self.itemsize = array.dtype.itemsize

    def read(self, window: Sequence[slice], bands: list[int]) -> Values:
        selection: list[Any] = list(window)
        if self._band_axis is not None:
            is_a_run = bands == list(range(bands[0], bands[-1] + 1))
            selection.insert(self._band_axis, slice(bands[0], bands[-1] + 1) if is_a_run else np.array(bands))
        with reading(self._path, "array"):
            values = np.asarray(self._array.oindex[tuple(selection)])
        return values[None] if self._band_axis is None else np.moveaxis(values, self._band_axis, 0)

    def remarks(self) -> list[str]:
        """Zarr stores no chunk that holds only the fill value. That is harmless where the value means missing."""
        array = self._array
        fill = array.fill_value
        is_missing = fill != fill or fill in Decoder.of(array).absent
        if is_missing or is_web(self._path):
            return []
        chunks = Chunked(self._path, array)
        n_absent = n_absent_chunks(chunks)
        if n_absent <= 0:
            return []
        return [
            f"{self._path}: {n_absent:,} of its {chunks.n_files:,} chunks are not stored, and are read as {fill}. "
            "Check that the store was copied whole. If that value means no data, list it under missing."
        ]
