"""Files that can only be read from the top are copied once into Arrow files, from which any rows are then read."""

import hashlib
import json
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core import limits
from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import is_url, join, read_bytes, write_bytes
from discrim_core.io.readers.text.notation import Evidence, Notation
from discrim_core.io.readers.text.totals import Totals

from .arrow import PiecedTable, from_numbers, from_texts, is_text, to_numbers
from .columns import no_rows
from .files import identify, size_of
from .table import ColumnSelection, Dialect, Kind, Source, Table


class Batch(NamedTuple):
    lines: np.ndarray  # where the user finds each row
    numbers: dict[str, pa.Array]  # float64, or text that is yet to be parsed
    texts: dict[str, pa.Array]  # labels and ids, as they are stored


class Stream(ABC):
    """One file whose header has been read, and whose rows come in order."""

    name: str
    columns: dict[str, Kind]
    rows: int
    notes: list[str]
    counted = True
    named = True
    unit = "row"
    may_end_in_totals = False  # as a spreadsheet often does
    notation = Notation()

    @abstractmethod
    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]: ...


def batch_of_rows(
    rows: Sequence[tuple[int, list[str]]], positions: dict[str, int], numbers: Sequence[str], texts: Sequence[str]
) -> Batch:
    cells = {}
    for column in {*numbers, *texts}:
        position = positions[column]
        cells[column] = from_texts([row[position] if position < len(row) else "" for _, row in rows])
    lines = np.array([line for line, _ in rows], np.int64)
    return Batch(lines, {column: cells[column] for column in numbers}, {column: cells[column] for column in texts})


class StagedSource(Source):
    """One or more files with the same columns, read one after another."""

    def __init__(self, name: str, files: list[str], dialect: Dialect, opener: Callable[[str, Dialect], Stream]) -> None:
        first = opener(files[0], dialect)
        self.name, self.columns, self.named = name, first.columns, first.named
        self.notes = tuple(f"{first.name}: {note}" for note in first.notes)
        self.rows, self.counted = first.rows, first.counted and len(files) == 1
        if len(files) > 1:
            some = files[:: len(files) // 20 + 1]
            self.rows = round(first.rows * len(files) * sum(map(size_of, some)) / len(some) / size_of(files[0]))
        self._files, self._dialect, self._opener = files, dialect, opener

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        key = ascii((self.name, identify(self.name)["digest"], self._dialect, wanted))
        folder = join(scratch, f"rows-{hashlib.sha256(key.encode()).hexdigest()[:20]}")
        # The manifest is written last, and every run writes the same bytes: so two at once do no harm.
        manifest = read_bytes(join(folder, "manifest.json"))
        if manifest is None:
            manifest = json.dumps(self._stage(wanted, folder)).encode()
            write_bytes(join(folder, "manifest.json"), manifest)
        return StagedTable(self.name, folder, json.loads(manifest))

    def _stage(self, wanted: ColumnSelection, folder: str) -> dict[str, Any]:
        numbers = list(dict.fromkeys([*wanted.variables, *wanted.numbers]))
        texts = list(dict.fromkeys([*wanted.labels, *wanted.ids]))
        optional = set(wanted.variables) - set(wanted.numbers) if wanted.guessed else set()
        evidence: dict[str, Evidence] = defaultdict(Evidence)
        starts, files, notes = [0], [], []
        for path in self._files:
            stream = self._opener(path, self._dialect)
            spelling = self._spelling_in(stream, [*numbers, *texts])
            files.append((starts[-1], f"{stream.name}, {stream.unit}".removeprefix(f"{self.name}, ")))
            totals = Totals(stream.may_end_in_totals)
            for batch in stream.batches([spelling[name] for name in numbers], [spelling[name] for name in texts]):
                if not len(batch.lines):
                    continue
                arrays = {"line": from_numbers(batch.lines)}
                for column in numbers:
                    seen = evidence[column]
                    values = _parse(stream, batch.numbers[spelling[column]], batch.lines, seen)
                    if seen.others and (column not in optional or seen.numbers > seen.others + 1000):
                        raise seen.error(column)
                    arrays[f"number {column}"] = from_numbers(values)
                    totals.add(column, values)
                arrays |= {
                    f"label {name}": _encode(stream, name, batch.texts[spelling[name]]) for name in wanted.labels
                }
                arrays |= {f"id {name}": _trimmed(batch.texts[spelling[name]]) for name in wanted.ids}
                _write_piece(join(folder, f"{len(starts) - 1}.arrow"), arrays)
                starts.append(starts[-1] + len(batch.lines))
            if totals.in_last_row():
                starts[-1] -= 1
                stream.notes.append("skipped the last row, which holds the totals of the columns above it")
            notes += [f"{stream.name}: {note}" for note in stream.notes]
        if not starts[-1]:
            raise no_rows(self.name)
        for column in numbers:
            if evidence[column].others and not evidence[column].is_text:
                raise evidence[column].error(column)
        left_out = [
            name for name in numbers if name in optional and (evidence[name].others or not evidence[name].numbers)
        ]
        notes = [note for note in notes if note not in self.notes][:20]
        return {"starts": starts, "files": files, "left_out": left_out, "notes": notes}

    def _spelling_in(self, stream: Stream, columns: list[str]) -> dict[str, str]:
        folded = {name.casefold(): name for name in stream.columns}
        spelling = {name: name if name in stream.columns else folded.get(name.casefold(), "") for name in columns}
        if lacking := [name for name in columns if not spelling[name]]:
            raise InputError(
                f"{stream.name} has no column {quoted(lacking)}, which {self._files[0]} has. "
                "Give all files the same columns."
            )
        return spelling


def _parse(stream: Stream, cells: pa.Array, lines: np.ndarray, evidence: Evidence) -> np.ndarray:
    values, bad = stream.notation.parse(cells)
    others = pc.utf8_trim_whitespace(cells.take(from_numbers(bad))).to_pylist() if len(bad) else []
    if others and not evidence.others:
        evidence.first = f"{stream.name}, {stream.unit} {lines[bad[0]]}", others[0]
    evidence.add(values, others)
    return values


def _encode(stream: Stream, column: str, cells: pa.Array) -> pa.Array:
    coded = pc.dictionary_encode(cells)
    # Refused here, so that nobody waits for all of a large file to learn it. A stored dictionary may be mostly unused.
    most = 2 * max(limits.GROUPS, limits.BY_VALUES, limits.FOLDS)  # a label may have several spellings
    if len(coded.dictionary) > most and not pa.types.is_dictionary(cells.type):
        raise InputError(
            f"{stream.name}: column {column!r} has at least {len(coded.dictionary):,} distinct values, as an id would. "
            f"The limit is {limits.GROUPS:,} groups, {limits.BY_VALUES:,} by values or {limits.FOLDS:,} folds. "
            "Name another column."
        )
    if stream.notation.decimal == "." or not is_text(cells.type):
        return coded
    labels = [stream.notation.label(text) for text in coded.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(coded.indices, from_texts(labels))


def _trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(cells) if is_text(cells.type) else cells


def _write_piece(path: str, arrays: dict[str, pa.Array]) -> None:
    batch = pa.RecordBatch.from_arrays(list(arrays.values()), names=list(arrays))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    write_bytes(path, memoryview(sink.getvalue()))


class StagedTable(PiecedTable):
    def __init__(self, name: str, folder: str, manifest: dict[str, Any]) -> None:
        self.name, self._folder, self._files = name, folder, manifest["files"]
        self.starts, self.rows = manifest["starts"], manifest["starts"][-1]
        self.left_out, self.notes = tuple(manifest["left_out"]), tuple(manifest["notes"])

    def _piece(self, piece: int) -> pa.RecordBatch:
        path = join(self._folder, f"{piece}.arrow")
        contents = read_bytes(path) if is_url(path) else pa.memory_map(path).read_buffer()
        if contents is None:
            raise FileNotFoundError(f"{path}, a working copy of rows from {self.name}, has been removed")
        return pa.ipc.open_stream(contents).read_next_batch()

    def read(self, piece: int, role: str, columns: Sequence[str], start: int, stop: int) -> list[pa.Array]:
        batch = self._piece(piece).slice(start, stop - start)
        return [batch.column(f"{role} {column}") for column in columns]

    def place(self, row: int) -> str:
        piece = bisect_right(self.starts, row) - 1
        line = to_numbers(self._piece(piece).column("line"))[row - self.starts[piece]]
        unit = next(unit for start, unit in reversed(self._files) if start <= row)
        return f"{unit} {line}"
