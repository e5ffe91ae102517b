"""A score store as a CSV or Parquet table, a few thousand rows at a time."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Integers
from discrim_core.io.paths import filesystem, is_url
from discrim_core.io.readers.arrow import from_numbers, from_texts
from discrim_core.io.readers.table import Values
from discrim_core.stats.decision import NOT_SCORED, OTHER

from .scores import Heading
from .zarr_files import ZarrArray, open_group

if TYPE_CHECKING:
    from pyarrow.csv import CSVWriter
    from pyarrow.parquet import ParquetWriter

BATCH_CELLS = 1 << 20
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"

Escape = Callable[[pa.Array], pa.Array]


class _Field(NamedTuple):
    """One column of the table."""

    name: str
    array: str
    place: int  # along the array's second dimension
    convert: Callable[[Values], pa.Array]


def export_scores(store: str, dest: str, format: Literal["csv", "parquet"], unscored: bool = True) -> None:
    batches = score_batches(store, unscored, _inert if format == "csv" else _unchanged)
    first = next(batches)
    with _written_whole(dest) as file, _writer(file, first.schema, format) as writer:
        writer.write_batch(first)
        for batch in batches:
            writer.write_batch(batch)


def score_batches(store: str, unscored: bool = True, escape: Escape | None = None) -> Iterator[pa.RecordBatch]:
    """A row for each row of the store, or for each that was scored. There is always a batch, if only an empty one."""
    escape = escape or _unchanged
    attributes, arrays = open_group(store)
    fields: list[_Field] = []
    for name in attributes["table"]:
        fields = _with_fields_of(name, arrays, escape, fields)
    n_copied = sum("column" in arrays[field.array].attributes for field in fields)
    names = _distinct(escape(from_texts([field.name for field in fields])).to_pylist(), n_copied)

    n_rows = arrays["into"].shape[0]
    chunk_rows = arrays["into"].chunks[0]
    batch_rows = max(1024, BATCH_CELLS // len(names))
    read_rows = chunk_rows * max(1, batch_rows // chunk_rows)
    for start in range(0, max(n_rows, 1), read_rows):
        stored = {name: arrays[name].read(start, start + read_rows) for name in attributes["table"]}
        if not unscored:
            is_scored = stored["into"] != NOT_SCORED
            stored = {name: values[is_scored] for name, values in stored.items()}
        for first in range(0, max(len(stored["into"]), 1), batch_rows):
            rows = slice(first, first + batch_rows)
            by_column = {name: np.atleast_2d(values[rows].T).copy() for name, values in stored.items()}
            columns = [field.convert(by_column[field.array][field.place]) for field in fields]
            yield pa.RecordBatch.from_arrays(columns, names=names)


def _with_fields_of(name: str, arrays: Mapping[str, ZarrArray], escape: Escape, earlier: list[_Field]) -> list[_Field]:
    array = arrays[name]
    if "column" in array.attributes:
        return [*earlier, _Field(str(array.attributes["column"]), name, 0, partial(_as_it_is, escape))]
    heading = Heading.of(array.attributes)
    convert: Callable[[Values], pa.Array] = _numbers
    if heading.labels:
        texts = _texts(arrays[heading.labels])
        convert = partial(_labels, escape(from_texts([*texts, _other(texts)])), heading.other)
    across = _texts(arrays[array.dimensions[1]]) if len(array.shape) > 1 else [""]
    own = [_Field(heading.pattern.format(label), name, place, convert) for place, label in enumerate(across)]
    if heading.beside is None:
        return earlier + own
    partners = [field for field in earlier if field.array == heading.beside]
    others = [field for field in earlier if field.array != heading.beside]
    return others + [field for pair in zip(partners, own, strict=True) for field in pair]


def _texts(coordinate: ZarrArray) -> list[str]:
    return [str(label) for label in coordinate.read().tolist()]


def _other(groups: list[str]) -> str:
    other = "Other"
    while other in groups:
        other = f"({other})"
    return other


def _as_it_is(escape: Escape, values: Values) -> pa.Array:
    if values.dtype.kind in "biuf":
        return from_numbers(values, ~np.isnan(values))
    return escape(from_texts(values.tolist()))


def _labels(labels: pa.Array, has_other: bool, codes: Integers) -> pa.Array:
    """The last of `labels` is Other's."""
    places = np.where(codes == OTHER, len(labels) - 1, codes) if has_other else codes
    return labels.take(from_numbers(places, places >= 0))


def _numbers(values: Values) -> pa.Array:
    return from_numbers(values, ~np.isnan(values) if values.dtype.kind == "f" else values >= 0)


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
    unfinished = f"{dest}.{uuid.uuid4().hex}.partial"
    try:
        with open(unfinished, "wb") as file:
            yield file
        os.replace(unfinished, dest)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(unfinished)
