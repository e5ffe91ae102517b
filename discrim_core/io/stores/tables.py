"""A score store as a CSV or Parquet table, a few thousand rows at a time."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Integers
from discrim_core.io.paths import filesystem, is_url
from discrim_core.io.readers.arrow import from_numbers, from_texts
from discrim_core.io.readers.table import Values
from discrim_core.stats.decision import NOT_SCORED, OTHER

from .zarr_files import ZarrArray, open_group

if TYPE_CHECKING:
    from pyarrow.csv import CSVWriter
    from pyarrow.parquet import ParquetWriter

_BATCH_CELLS = 1 << 20
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"

Escape = Callable[[pa.Array], pa.Array]


class _Field(NamedTuple):
    """The table's columns that come from one array of the store."""

    array: str
    names: list[str]
    convert: Callable[[Values], list[pa.Array]]


def export_scores(store: str, dest: str, format: Literal["csv", "parquet"]) -> None:
    """Write a row for each row of the store: ids, actual and assigned labels, fold, and the scores."""
    attributes, arrays = open_group(store)
    ids: list[str] = attributes.get("ids", [])
    escape = _inert if format == "csv" else _unchanged
    fields = [*_id_fields(arrays, ids, escape), *_score_fields(arrays, escape)]
    names = []
    for field in fields:
        names += field.names
    names = _distinct(escape(from_texts(names)).to_pylist(), len(ids))

    n_rows = arrays["into"].shape[0]
    chunk_rows = arrays["into"].chunks[0]
    batch_rows = max(1024, _BATCH_CELLS // len(names))
    read_rows = chunk_rows * max(1, batch_rows // chunk_rows)

    def batches() -> Iterator[pa.RecordBatch]:
        for start in range(0, max(n_rows, 1), read_rows):
            stored = {field.array: arrays[field.array].read(start, start + read_rows) for field in fields}
            for first in range(0, max(len(stored["into"]), 1), batch_rows):
                columns = []
                for field in fields:
                    columns += field.convert(stored[field.array][first : first + batch_rows])
                yield pa.RecordBatch.from_arrays(columns, names=names)

    rest = batches()
    first_batch = next(rest)
    with _written_whole(dest) as file, _writer(file, first_batch.schema, format) as writer:
        writer.write_batch(first_batch)
        for batch in rest:
            writer.write_batch(batch)


def _id_fields(arrays: Mapping[str, ZarrArray], ids: list[str], escape: Escape) -> list[_Field]:
    def convert(values: Values) -> list[pa.Array]:
        return _numbers(values) if values.dtype.kind in "biuf" else [escape(from_texts(values.tolist()))]

    return [_Field(array, [str(arrays[array].attributes["column"])], convert) for array in ids]


def _score_fields(arrays: Mapping[str, ZarrArray], escape: Escape) -> list[_Field]:
    groups = [str(label) for label in arrays["group"].read().tolist()]
    other = "Other"
    while other in groups:
        other = f"({other})"
    labels = escape(from_texts([*groups, other]))

    def actual(codes: Integers) -> list[pa.Array]:
        return [labels.take(from_numbers(codes, codes >= 0))]

    def assigned(codes: Integers) -> list[pa.Array]:
        places = np.where(codes == OTHER, len(groups), codes.astype(int))
        return [labels.take(from_numbers(places, codes != NOT_SCORED))]

    n_components = arrays["canonical"].shape[1] if "canonical" in arrays else 0
    fields = [
        _Field("actual", ["actual"], actual),
        _Field("into", ["into"], assigned),
        _Field("fold", ["fold"], lambda folds: [from_numbers(folds, folds >= 0)]),
        _Field("posterior", [f"posterior_{label}" for label in groups], _numbers),
        _Field("log_density", [f"log_density_{label}" for label in groups], _numbers),
        _Field("canonical", [f"canonical_{k + 1}" for k in range(n_components)], _numbers),
        _Field("typicality", ["typicality"], _numbers),
    ]
    return [field for field in fields if field.array in arrays]


def _numbers(values: Values) -> list[pa.Array]:
    """(n,) or (n, k) numbers as columns, with null for NaN."""
    columns = np.atleast_2d(values.T).copy()
    return [from_numbers(column, ~np.isnan(column)) for column in columns]


def _unchanged(texts: pa.Array) -> pa.Array:
    return texts


def _inert(texts: pa.Array) -> pa.Array:
    """A leading apostrophe keeps a spreadsheet from running text as a formula. A signed number is none."""
    live = pc.and_not(pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _NUMBER))
    return pc.if_else(live, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def _distinct(names: list[str], n_ids: int) -> list[str]:
    """Our own names stay as they are, and an id that has one of them gives way."""
    taken = set()
    result = list(names)
    for position in [*range(n_ids, len(names)), *range(n_ids)]:
        while result[position] in taken:
            result[position] = f"id_{result[position]}"
        taken.add(result[position])
    return result


def _writer(file: IO[bytes], schema: pa.Schema, format: str) -> "CSVWriter | ParquetWriter":
    if format == "csv":
        import pyarrow.csv

        return pyarrow.csv.CSVWriter(file, schema)
    import pyarrow.parquet

    texts = [field.name for field in schema if field.type == pa.string()]
    return pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=texts)


@contextmanager
def _written_whole(dest: str) -> Iterator[IO[bytes]]:
    if is_url(dest):
        system, inner = filesystem(dest)
        file = system.open(inner, "wb", autocommit=False)
        try:
            with file:
                yield file
        except BaseException:
            file.discard()
            raise
        file.commit()
        return
    os.makedirs(os.path.dirname(dest) or ".", exist_ok=True)
    partial = f"{dest}.{uuid.uuid4().hex}.partial"
    try:
        with open(partial, "wb") as file:
            yield file
        os.replace(partial, dest)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)
