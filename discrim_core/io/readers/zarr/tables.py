"""A Zarr store as a table: a 1-D array for each column, a 2-D array of rows by variables, or both."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import zarr

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import is_url, join
from discrim_core.io.readers.columns import (
    check_names,
    check_width,
    coded,
    empty_columns,
    joined,
    natural,
    no_rows,
    side_by_side,
    without_codes,
)
from discrim_core.io.readers.files import is_folder, is_hidden, listing, reading
from discrim_core.io.readers.table import ColumnSelection, Dialect, Kind, Labels, Source, Table

from .chunks import SPARE_BYTES, Chunked
from .values import Decoder

CONVERTED = "discrim_table"  # the root attribute of a store that `convert` wrote
_ROW_WORDS = re.compile(r"(rows?|obs|observations?|samples?|cases?|index|records?|subjects?)", re.IGNORECASE)
_VARIABLE_WORDS = re.compile(r"(var|variable|feature|column|col)s?", re.IGNORECASE)
_STRAY = re.compile(r"Object at (.+) is not recognized")
_METADATA = ("zarr.json", ".zarray", ".zattrs")


class Column(NamedTuple):
    array: Chunked
    meaning: Decoder
    position: int | None = None  # in the 2-D array


def _dimensions(array: zarr.Array) -> tuple[Any, ...]:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return tuple(names) if names else (None,) * array.ndim


class ZarrSource(Source):
    def __init__(self, path: str, dialect: Dialect) -> None:
        self.name, self._missing = path, dialect.missing
        self.columns = {}
        self._stored: dict[str, Column] = {}
        with reading(path, "store's metadata"), warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            node = self._open()
            if isinstance(node, zarr.Array):
                if node.ndim != 2:
                    raise InputError(f"{path} is a {node.ndim}-D array. Give rows by variables, or the group above it.")
                self._lay_out({"": node}, {})
            else:
                self._lay_out(dict(node.arrays()), dict(node.attrs))
        strays = [found[1] for warning in warned if (found := _STRAY.match(str(warning.message)))]
        if broken := [name for name in strays if not is_hidden(name) and is_folder(join(path, name))]:
            self.notes += (f"{path}: left out {quoted(broken)}, with no metadata. Check that it was copied whole",)
        if not self.rows:
            raise no_rows(path)
        numeric = [self._stored[name] for name, kind in self.columns.items() if kind == "number"]
        self.chunk_rows = _chunk_rows(numeric or list(self._stored.values()))

    def _open(self) -> Any:
        store: Any = self.name
        options = {"storage_options": {"use_listings_cache": False}} if is_url(store) else {}
        if not options:
            store = zarr.storage.LocalStore(store, read_only=True)
        # Consolidated metadata go stale when an array is added or grows.
        listed = {} if self.name.startswith("http") else {"use_consolidated": False}
        try:
            return zarr.open_group(store, mode="r", **listed, **options)  # type: ignore[arg-type]
        except (zarr.errors.ContainsArrayError, zarr.errors.NodeNotFoundError, zarr.errors.NodeTypeValidationError):
            return zarr.open_array(store, mode="r", **options)  # type: ignore[arg-type]

    def _lay_out(self, arrays: dict[str, zarr.Array], attributes: dict[str, Any]) -> None:
        converted = attributes.get(CONVERTED)
        listed = " ".join(str(a.get("coordinates", "")) for a in [attributes, *(a.attrs for a in arrays.values())])
        vectors = {name: arrays[name] for name in sorted(arrays, key=natural) if arrays[name].ndim == 1}
        matrices = [name for name in sorted(arrays) if arrays[name].ndim == 2]
        if len(matrices) > 1:
            raise InputError(f"{self.name} has the 2-D arrays {quoted(matrices)}. Keep one, of rows by variables.")
        if not vectors and not matrices:
            raise InputError(f"{self.name} holds no 1-D or 2-D array. Give the path of the group that has the columns.")
        if higher := [name for name in sorted(arrays) if arrays[name].ndim > 2]:
            self.notes += (f"{self.name}: left out {quoted(higher)}, with more than two dimensions",)
        found: list[tuple[str, Kind, Column]] = []
        if matrices:
            found, along = self._matrix(matrices[0], arrays[matrices[0]], vectors, listed.split())
        else:
            data = [array for name, array in vectors.items() if _dimensions(array) != (name,)] or vectors.values()
            along, self.rows = Counter((_dimensions(a)[0], a.shape[0]) for a in data).most_common(1)[0][0]
        if converted:
            if lost := [entry["array"] for entry in converted["columns"] if entry["array"] not in vectors]:
                raise InputError(f"{self.name} has lost the array {quoted(lost)}. Copy or convert it again.")
            self.named = converted["named"]
            vectors = {entry["array"]: vectors[entry["array"]] for entry in converted["columns"]} | vectors
        entries = {entry["array"]: entry for entry in converted["columns"]} if converted else {}
        for name, array in vectors.items():
            (dimension,) = _dimensions(array)
            if dimension and along and dimension != along and (dimension == name or array.shape[0] != self.rows):
                if dimension != name:
                    self.notes += (f"{self.name}: left out {name!r}, which runs along {dimension!r}, not the rows",)
                continue
            if array.shape[0] != self.rows:
                raise InputError(
                    f"{self.name}: {name!r} has {array.shape[0]:,} rows, but other arrays have {self.rows:,}. "
                    "Give every array a value for each row, and check that the store was written whole."
                )
            column = Column(Chunked(join(self.name, name), array, complete=name in entries), Decoder.of(array))
            kind = "index" if name in (dimension, *listed.split()) else _kind(column)
            entry = entries.get(name, {"name": name, "kind": kind})
            found.append((entry["name"], entry["kind"], column))
        check_names(self.name, [name for name, _, _ in found])
        self.columns = {name: kind for name, kind, _ in found}
        self._stored = {name: column for name, _, column in found}

    def _matrix(
        self, name: str, array: zarr.Array, vectors: dict[str, zarr.Array], coordinates: list[str]
    ) -> tuple[list[tuple[str, Kind, Column]], str | None]:
        """The 2-D array's columns and the rows' dimension. Takes what describes the variables out of `vectors`."""
        first, second = _dimensions(array)
        transposed = bool(first and second) and _rowness(second, vectors, coordinates) > _rowness(
            first, vectors, coordinates
        )
        along, across = (second, first) if transposed else (first, second)
        self.rows, width = array.shape[::-1] if transposed else array.shape
        check_width(self.name, width)
        if transposed:
            self.notes += (f"{self.name}: took the dimension {along!r} for the rows, and {across!r} for the variables",)
        names = [f"x{position + 1}" for position in range(width)]
        if across in vectors and vectors[across].shape == (width,):
            coordinate = vectors.pop(across)
            codes, texts = Decoder.of(coordinate).labels(Chunked(join(self.name, across), coordinate).read(0, width))
            names = [texts[code] if code >= 0 else names[position] for position, code in enumerate(codes)]
        else:
            self.named = False
        for key in [
            key for key, vector in vectors.items() if across and across != along and _dimensions(vector) == (across,)
        ]:
            del vectors[key]
        stored = Chunked(join(self.name, name) if name else self.name, array, transposed)
        meaning = Decoder.of(array)
        kind = _kind(Column(stored, meaning))
        return [(text, kind, Column(stored, meaning, position)) for position, text in enumerate(names)], along

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        names = [*wanted.variables, *wanted.numbers, *wanted.labels, *wanted.ids]
        table = ZarrTable(self.name, self.rows, {name: self._stored[name] for name in names}, self._missing)
        variables = [self._stored[name] for name in wanted.variables]
        table.chunk_rows = _chunk_rows(variables) if variables else self.chunk_rows
        arrays = dict.fromkeys(column.array for column in variables)
        for array in arrays:
            array.spare_bytes = SPARE_BYTES // len(arrays)
            if array.complete or array.path.startswith("http"):  # the web has no listings
                continue
            if (absent := array.files() - sum(not path.endswith(_METADATA) for path in listing(array.path))) > 0:
                table.notes += (
                    f"{array.path}: {absent:,} of its {array.files():,} chunks are not stored, and are read as its "
                    f"fill value, {array.fill}. Check that the store was copied whole",
                )
        if wanted.guessed:
            table.left_out = empty_columns(table, wanted.variables)
        return table


def _rowness(dimension: str, vectors: dict[str, zarr.Array], coordinates: list[str]) -> tuple[int, int, bool]:
    """The evidence that a dimension runs over the rows: its name, the columns along it, and no names of its own."""
    along = [name for name, array in vectors.items() if _dimensions(array) == (dimension,) and name != dimension]
    word = bool(_ROW_WORDS.fullmatch(dimension)) - bool(_VARIABLE_WORDS.fullmatch(dimension))
    names_things = dimension in vectors and vectors[dimension].dtype.kind in "OSTU"
    return word, len(set(along) - set(coordinates)), bool(along) and not names_things


def _kind(column: Column) -> Kind:
    numeric = column.array.dtype.kind in "iuf" and not column.meaning.since and not column.meaning.boolean
    return "number" if numeric else "text"


def _chunk_rows(columns: list[Column]) -> int:
    return Counter(column.array.chunk_rows for column in columns).most_common(1)[0][0]


class ZarrTable(Table):
    def __init__(self, name: str, rows: int, columns: dict[str, Column], missing: tuple[str, ...]) -> None:
        self.name, self.rows, self._columns, self._missing = name, rows, columns, missing

    def _stored(self, name: str, start: int, stop: int) -> np.ndarray:
        array, _, position = self._columns[name]
        if position is None:
            return array.read(start, stop)
        return array.read(start, stop, slice(position, position + 1))[:, 0]

    def _vector(self, name: str, start: int, stop: int) -> np.ndarray:
        stored = self._stored(name, start, stop)
        if stored.dtype.kind in "biuf":
            return self._columns[name].meaning.numbers(stored)
        from discrim_core.io.readers.arrow import from_texts
        from discrim_core.io.readers.text.notation import numbers_in

        return numbers_in(from_texts(self._columns[name].meaning.ids(stored).tolist()), name, self.name, start)

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> np.ndarray:
        stored = [self._columns[name] for name in columns]
        within = {
            index: column.position
            for index, column in enumerate(stored)
            if column.position is not None and column.array.dtype.kind in "biuf"
        }
        vectors = {}
        if within:
            array, meaning, _ = stored[next(iter(within))]
            low, high = min(within.values()), max(within.values()) + 1
            block = meaning.numbers(array.read(start, stop, slice(low, high)))
            positions = [position - low for position in within.values()]
            if len(within) == len(columns):
                block = block if positions == list(range(high - low)) else block.take(positions, axis=1)
                return without_codes(np.require(block, np.float64, ["C", "A"]), self._missing)
            vectors = {index: block[:, position] for index, position in zip(within, positions, strict=True)}

        def part(index: int) -> np.ndarray:
            return vectors[index] if index in vectors else self._vector(columns[index], start, stop)

        with ThreadPoolExecutor(8) as pool:  # an object store answers slowly, but to many requests at once
            parts = list((pool.map if is_url(self.name) else map)(part, range(len(columns))))
        out = np.empty((min(stop, self.rows) - start, len(columns)))
        return without_codes(side_by_side(parts, out), self._missing)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        array, meaning, _ = self._columns[column]
        if parts := array.strings(start, stop):
            return joined(
                coded(codes, ["" if text in meaning.absent else text for text in texts]) for codes, texts in parts
            )
        return meaning.labels(self._stored(column, start, stop))

    def ids(self, column: str, start: int, stop: int) -> np.ndarray:
        return self._columns[column].meaning.ids(self._stored(column, start, stop))
