"""A score store as a CSV or Parquet table, a few thousand rows at a time."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import zarr

from discrim_core.io.paths import filesystem, is_url, join
from discrim_core.io.readers.arrow import from_numbers, from_texts
from discrim_core.io.readers.zarr.chunks import Chunked

_BATCH_CELLS = 1 << 20
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"

Converter = Callable[[np.ndarray], list[pa.Array]]


def export_scores(store: str, dest: str, format: Literal["csv", "parquet"]) -> None:
    """Write a row for each row of the store: ids, actual and assigned labels, fold, and the scores."""
    group = zarr.open_group(store if is_url(store) else zarr.storage.LocalStore(store, read_only=True), mode="r")
    arrays = dict(group.arrays())
    text = _inert if format == "csv" else (lambda texts: texts)
    names, converters = _layout(arrays, dict(group.attrs), text)
    names = _distinct(text(from_texts(names)).to_pylist(), ids=len(group.attrs.get("ids", [])))  # type: ignore[arg-type]
    stored = {key: Chunked(join(store, key), arrays[key]) for key in converters}
    rows, chunk = stored["into"].n_rows, stored["posterior"].chunk_rows
    step = max(1024, _BATCH_CELLS // len(names))
    step -= step % chunk if step > chunk else 0

    def batch(start: int) -> pa.RecordBatch:
        columns = [
            column for key, convert in converters.items() for column in convert(stored[key].read(start, start + step))
        ]
        return pa.RecordBatch.from_arrays(columns, names=names)

    first = batch(0)
    with _written_whole(dest) as file, _writer(file, first.schema, format) as writer:
        writer.write_batch(first)
        for start in range(step, rows, step):
            writer.write_batch(batch(start))


def _layout(
    arrays: dict[str, zarr.Array], attributes: dict[str, Any], text: Callable[[pa.Array], pa.Array]
) -> tuple[list[str], dict[str, Converter]]:
    """The columns' names, and for each array the function that makes its columns."""
    groups = [str(label) for label in np.asarray(arrays["group"][:]).tolist()]
    other = "Other"
    while other in groups:
        other = f"({other})"
    labels = text(from_texts([*groups, other]))

    def ids(values: np.ndarray) -> list[pa.Array]:
        if values.dtype.kind in "biuf":
            return [from_numbers(values, values == values)]
        return [text(from_texts(values.tolist()))]

    def scores(values: np.ndarray) -> list[pa.Array]:
        return [from_numbers(column, column == column) for column in values.T.copy()]

    components = range(1, arrays["canonical"].shape[1] + 1) if "canonical" in arrays else ()
    known: dict[str, tuple[list[str], Converter]] = {
        **{key: ([str(arrays[key].attrs["column"])], ids) for key in attributes.get("ids", [])},
        "actual": (["actual"], lambda codes: [labels.take(from_numbers(codes, codes >= 0))]),
        "into": (
            ["into"],
            lambda c: [labels.take(from_numbers(np.where(c == -1, len(groups), c.astype(int)), c >= -1))],
        ),
        "fold": (["fold"], lambda folds: [from_numbers(folds, folds >= 0)]),
        "posterior": ([f"posterior_{label}" for label in groups], scores),
        "log_density": ([f"log_density_{label}" for label in groups], scores),
        "canonical": ([f"canonical_{component}" for component in components], scores),
        "typicality": (["typicality"], lambda values: scores(values[:, None])),
    }
    present = [key for key in known if key in arrays]
    return [name for key in present for name in known[key][0]], {key: known[key][1] for key in present}


def _inert(texts: pa.Array) -> pa.Array:
    """A leading apostrophe keeps a spreadsheet from running text as a formula. A signed number is none."""
    live = pc.and_not(pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _NUMBER))
    return pc.if_else(live, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def _distinct(names: list[str], ids: int) -> list[str]:
    """Our own names stay as they are, and an id that has one of them gives way."""
    taken, result = set(), list(names)
    for position in [*range(ids, len(names)), *range(ids)]:
        while result[position] in taken:
            result[position] = f"id_{result[position]}"
        taken.add(result[position])
    return result


def _writer(file: IO[bytes], schema: pa.Schema, format: str) -> Any:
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
