"""A Zarr store as a table: a 1-D array for each column, a 2-D array of rows by variables, or both."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import zarr

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import is_url, join, split_archive
from discrim_core.io.readers.columns import check_names, check_width, natural
from discrim_core.io.readers.failures import no_rows, reading
from discrim_core.io.readers.files import exists, listing
from discrim_core.io.readers.opening import is_web
from discrim_core.io.readers.screening import screen
from discrim_core.io.readers.table import ColumnSelection, Dialect, Kind, Source, Table

from .chunks import SPARE_BYTES, Chunked
from .opening import CONVERTED, StoreContents
from .table import StoredColumn, ZarrTable
from .values import Decoder

_ROW_WORDS = re.compile(r"(rows?|obs|observations?|samples?|cases?|index|records?|subjects?)", re.IGNORECASE)
_VARIABLE_WORDS = re.compile(r"(var|variable|feature|column|col)s?", re.IGNORECASE)
_METADATA = ("zarr.json", ".zarray", ".zattrs")
_MOST_NOTES = 20

Arrays = dict[str, zarr.Array]


class _Found(NamedTuple):
    name: str
    kind: Kind
    column: StoredColumn


class _RowEvidence(NamedTuple):
    """That a dimension runs over the rows; the weightiest first."""

    by_name: int  # 1 for a name such as "sample", and -1 for one such as "feature"
    n_columns: int  # the 1-D arrays along it
    is_unlabelled: bool  # it has such arrays, and no names of its own


class ZarrSource(Source):
    def __init__(self, path: str, store: StoreContents, dialect: Dialect) -> None:
        self.name = path
        self._missing = dialect.missing
        self._given_names = dialect.columns
        self._row_dimension: str | None = None
        if store.broken:
            self._note(f"left out {quoted(store.broken)}, with no metadata. Check that it was copied whole")
        with reading(path, "store's metadata"):
            found = self._lay_out(store)
        check_names(path, [each.name for each in found])
        if not self.n_rows:
            raise no_rows(path)
        self.columns = {each.name: each.kind for each in found}
        self._stored = {each.name: each.column for each in found}
        numeric = [each.column for each in found if each.kind == "number"]
        self.chunk_rows = _commonest_chunk_rows(numeric or self._stored.values())
        self.slow_to_read = is_url(path) or not all(column.array.is_raw for column in numeric)

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        table = ZarrTable(self.name, self.n_rows, {name: self._stored[name] for name in wanted.columns}, self._missing)
        variables = [self._stored[name] for name in wanted.variables]
        table.chunk_rows = _commonest_chunk_rows(variables) if variables else self.chunk_rows
        arrays = dict.fromkeys(column.array for column in variables)
        for array in arrays:
            array.spare_bytes = SPARE_BYTES // len(arrays)
            n_absent = n_absent_chunks(array)
            if n_absent > 0 and len(table.notes) < _MOST_NOTES:
                table.notes += (
                    f"{array.path}: {n_absent:,} of its {array.n_files:,} chunks are not stored, and are read as its "
                    f"fill value, {array.fill}. Check that the store was copied whole",
                )
        for name, column in zip(wanted.variables, variables, strict=True):
            unit = column.decoder.duration_unit
            if unit and len(table.notes) < _MOST_NOTES:
                table.notes += (f"{self.name}: read the duration {name!r} in {unit}. All data must have that unit",)
        screen(table, wanted)
        return table

    def _note(self, text: str) -> None:
        self.notes += (f"{self.name}: {text}",)

    def _lay_out(self, store: StoreContents) -> list[_Found]:
        """The columns. This sets `n_rows`."""
        arrays = store.arrays
        vectors = {name: arrays[name] for name in sorted(arrays, key=natural) if arrays[name].ndim == 1}
        matrices = [name for name in sorted(arrays) if arrays[name].ndim == 2]
        cubes = [name for name in sorted(arrays) if arrays[name].ndim > 2]
        self._check_shapes(arrays, vectors, matrices, cubes)
        if cubes:
            self._note(f"left out {quoted(cubes)}, with more than two dimensions")
            self.advice = f" {_cube_refusal(self.name, cubes[0], arrays[cubes[0]])}"
        coordinates = listed_coordinates(store)

        found = []
        if matrices:
            found = self._matrix_columns(matrices[0], arrays[matrices[0]], vectors, coordinates)
        elif self._given_names:
            raise InputError(f"{self.name} names its own columns. Remove the key columns.")
        else:
            self._take_rows_from(vectors)

        converted = store.attributes.get(CONVERTED)
        entries = {entry["array"]: entry for entry in converted["columns"]} if converted else {}
        if converted:
            if lost := [name for name in entries if name not in vectors]:
                raise InputError(f"{self.name} has lost the array {quoted(lost)}. Copy or convert it again.")
            self.named = converted["named"]
        for name in dict.fromkeys([*entries, *vectors]):
            array = vectors[name]
            if not self._runs_along_rows(name, array):
                continue
            column = StoredColumn(Chunked(join(self.name, name), array, complete=name in entries), Decoder.of(array))
            if name in entries:
                found.append(_Found(entries[name]["name"], entries[name]["kind"], column))
            elif name in coordinates or _is_own_coordinate(name, array):
                found.append(_Found(name, "index", column))
            else:
                found.append(_Found(name, _kind(column), column))
        return found

    def _check_shapes(self, arrays: Arrays, vectors: Arrays, matrices: list[str], cubes: list[str]) -> None:
        n_columns = sum(not _is_own_coordinate(name, array) for name, array in vectors.items())
        # Beside a cube, one array alone gives its classes; more make a table of their own.
        has_measured_matrix = any(arrays[name].dtype.kind == "f" for name in matrices)
        is_only_classes = n_columns + len(matrices) <= 1 and not has_measured_matrix
        if cubes and (len(matrices) > 1 or is_only_classes):
            raise _cube_refusal(self.name, cubes[0], arrays[cubes[0]])
        if len(matrices) > 1:
            grid = dimensions_of(arrays[matrices[0]])
            stacking = f" Or make a row of each point of the grid: {_stacking(grid)}" if all(grid) else ""
            raise InputError(
                f"{self.name} has the 2-D arrays {quoted(matrices)}. Keep one, of rows by variables.{stacking}"
            )
        if "" in vectors or not (vectors or matrices):
            held = "is a 1-D array" if vectors else "holds no 1-D or 2-D array"
            raise InputError(f"{self.name} {held}. Give the path of the group that has the columns.")

    def _take_rows_from(self, vectors: Arrays) -> None:
        """The rows run along the dimension that most of the arrays share."""
        data = [array for name, array in vectors.items() if not _is_own_coordinate(name, array)]
        lengths = Counter((dimensions_of(array)[0], array.shape[0]) for array in data or vectors.values())
        self._row_dimension, self.n_rows = max(lengths, key=lengths.__getitem__)

    def _runs_along_rows(self, name: str, array: zarr.Array) -> bool:
        (dimension,) = dimensions_of(array)
        (length,) = array.shape
        if dimension and self._row_dimension and dimension != self._row_dimension:
            if dimension == name:
                return False
            if length != self.n_rows:
                self._note(f"left out {name!r}, which runs along {dimension!r}, not the rows")
                return False
        if length != self.n_rows:
            raise InputError(
                f"{self.name}: {name!r} has {length:,} rows, but other arrays have {self.n_rows:,}. "
                "Give every array a value for each row, and check that the store was written whole."
            )
        return True

    def _matrix_columns(self, name: str, array: zarr.Array, vectors: Arrays, coordinates: set[str]) -> list[_Found]:
        """The 2-D array's columns. What describes those columns is taken out of `vectors`."""
        along, across = dimensions_of(array)
        self.n_rows, width = array.shape
        transposed = False
        if along and across and _evidence(across, vectors, coordinates) > _evidence(along, vectors, coordinates):
            transposed = True
            across, along = dimensions_of(array)
            width, self.n_rows = array.shape
            self._note(f"took the dimension {along!r} for the rows, and {across!r} for the variables")
        self._row_dimension = along
        check_width(self.name, width)

        names = self._matrix_names(across, width, vectors)
        if across and across != along:
            for describing in [key for key, vector in vectors.items() if dimensions_of(vector) == (across,)]:
                del vectors[describing]
        stored = Chunked(join(self.name, name) if name else self.name, array, transposed)
        decoder = Decoder.of(array)
        kind = _kind(StoredColumn(stored, decoder))
        return [_Found(text, kind, StoredColumn(stored, decoder, position)) for position, text in enumerate(names)]

    def _matrix_names(self, across: str | None, width: int, vectors: Arrays) -> Sequence[str]:
        names = [f"x{position + 1}" for position in range(width)]
        if self._given_names:
            if len(self._given_names) != width:
                raise InputError(
                    f"{self.name} has {width:,} columns in its 2-D array, but the key columns has "
                    f"{len(self._given_names):,} names. Give one name for each."
                )
            return self._given_names
        if across is None or across not in vectors or vectors[across].shape != (width,):
            self.named = False
            return names
        coordinate = vectors.pop(across)
        codes, texts = Decoder.of(coordinate).labels(Chunked(join(self.name, across), coordinate).read(0, width))
        return [texts[code] if code >= 0 else name for name, code in zip(names, codes, strict=True)]


def dimensions_of(array: zarr.Array) -> tuple[str | None, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return tuple(names) if isinstance(names, list | tuple) and names else (None,) * array.ndim


def _is_own_coordinate(name: str, array: zarr.Array) -> bool:
    return dimensions_of(array) == (name,)


def listed_coordinates(store: StoreContents) -> set[str]:
    """The arrays that xarray's attribute `coordinates` names."""
    names = set(str(store.attributes.get("coordinates", "")).split())
    for array in store.arrays.values():
        names.update(str(array.attrs.get("coordinates", "")).split())
    return names


def _evidence(dimension: str, vectors: Arrays, coordinates: set[str]) -> _RowEvidence:
    by_name = 0
    if _ROW_WORDS.fullmatch(dimension):
        by_name = 1
    elif _VARIABLE_WORDS.fullmatch(dimension):
        by_name = -1
    along = {name for name, array in vectors.items() if dimensions_of(array) == (dimension,)} - {dimension}
    has_names = dimension in vectors and vectors[dimension].dtype.kind in "OSTU"
    return _RowEvidence(by_name, len(along - coordinates), bool(along) and not has_names)


def _cube_refusal(path: str, name: str, array: zarr.Array) -> InputError:
    dimensions = dimensions_of(array)
    if name and all(dimensions):
        how = _stacking(dimensions[-2:])
        cure = (
            "If it is an image, name its dimension of bands with the key bands. Otherwise stack the dimensions that "
            f"make the rows (or, as `variable=`, those that make the variables): {how}"
        )
    else:
        cure = "Stack its dimensions, as with array.reshape(len(array), -1) or array.reshape(-1, array.shape[-1])."
    subject = f"{path}: {name!r}" if name else path
    return InputError(f"{subject} is a {array.ndim}-D array, but a table has only rows and variables. {cure}")


def _stacking(dimensions: tuple[str | None, ...]) -> str:
    return f"xarray.open_zarr(PATH).stack(row={dimensions!r}).reset_index('row').drop_encoding().compute().to_zarr(NEW)"


def _kind(column: StoredColumn) -> Kind:
    is_numeric = column.array.dtype.kind in "iuf" and not column.decoder.is_time and not column.decoder.boolean
    return "number" if is_numeric else "text"


def _commonest_chunk_rows(columns: Iterable[StoredColumn]) -> int:
    counts = Counter(column.array.chunk_rows for column in columns)
    return max(counts, key=counts.__getitem__)


def n_absent_chunks(array: Chunked) -> int:
    if array.complete:  # reading one that is absent is an error
        return 0
    if is_web(array.path):  # the web has no listings
        with ThreadPoolExecutor(16) as pool:
            return sum(not found for found in pool.map(exists, array.paths()))
    stored = [path for path in listing(array.path) if not split_archive(path)[0].endswith(_METADATA)]
    return array.n_files - len(stored)
