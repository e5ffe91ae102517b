"""Files that are staged before they are read: as a source, and as the table that their pieces make."""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import quoted
from discrim_core.io.paths import join, read_bytes, write_bytes

from .cells import as_text, as_values, trimmed
from .columns import joined, overlaps, some_of
from .failures import NoRowsError, no_rows
from .files import identify, size_of
from .names import copies
from .respelling import matched_across_files
from .screening import screen
from .shelf import Shelf
from .staging import Manifest, Stager
from .stream import Stream
from .table import FIRST_CELLS, ColumnSelection, Dialect, Labels, Source, Table, Values, repeated_name

Opener = Callable[[str, Dialect], Stream]

_FILES_MEASURED = 20


class StagedSource(Source):
    """One or more files with the same columns, read one after another."""

    def __init__(self, name: str, files: list[str], dialect: Dialect, opener: Opener) -> None:
        self.name = name
        self._files = files
        self._dialect = dialect
        self._opener = opener
        path, first = next(self._streams([]))
        self.columns = first.columns
        self.named = first.named
        self.marks = first.marks
        self.advice = first.advice
        self.notes = tuple(f"{first.name}: {note}" for note in first.notes)
        self.counted = first.counted and len(files) == 1
        self.n_rows = first.n_rows
        if len(files) > 1:
            some = files[:: len(files) // _FILES_MEASURED + 1]
            all_bytes = len(files) * sum(map(size_of, some)) / len(some)
            self.n_rows = max(first.n_rows, round(first.n_rows * all_bytes / max(size_of(path), 1)))

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        folder = self._folder(wanted, scratch)
        # The manifest is written last, and every run writes the same bytes: so two at once do no harm.
        stored = read_bytes(join(folder, "manifest.json"))
        if stored is None:
            manifest, shelf = self._stage(wanted, folder)
            if not shelf.in_memory:
                write_bytes(join(folder, "manifest.json"), json.dumps(asdict(manifest)).encode())
        else:
            manifest = Manifest(**json.loads(stored))
            shelf = Shelf(self.name, folder, len(manifest.numbers))
            shelf.starts = manifest.starts
        table = StagedTable(self.name, shelf, manifest)
        table.notes = tuple(note for note in manifest.notes if note not in self.notes)
        screen(table, wanted, manifest.empty)
        if wanted.guessed:
            self._refuse_repeated(set(wanted.variables).difference(table.left_out))
        return matched_across_files(table, manifest.file_labels)

    def first_cells(self, column: str) -> list[str]:
        _, stream = next(self._streams([]))
        batch = next(stream.batches([], [column]), None)
        return [] if batch is None else list(map(str, as_values(trimmed(batch.texts[column][:FIRST_CELLS]))))

    def _folder(self, wanted: ColumnSelection, scratch: str) -> str:
        """Where a rerun finds the rows, as long as the files are unchanged."""
        key = ascii((self.name, identify(self.name)["digest"], self._dialect, wanted))
        return join(scratch, f"rows-{hashlib.sha256(key.encode()).hexdigest()[:20]}")

    def _refuse_repeated(self, variables: set[str]) -> None:
        repeated = {name: apart for name, apart in copies(list(self.columns)).items() if variables.intersection(apart)}
        if repeated:
            raise repeated_name(self.name, repeated)

    def _stage(self, wanted: ColumnSelection, folder: str) -> tuple[Manifest, Shelf]:
        stager = Stager(self.name, wanted, folder, self.n_rows)
        empty: list[str] = []
        for _, stream in self._streams(empty):
            stager.add(stream)
        manifest = stager.finish()
        if empty:
            manifest.warnings.append(empty_files_warning(empty))
        return manifest, stager.shelf

    def _streams(self, empty: list[str]) -> Iterator[tuple[str, Stream]]:
        """Each file that has rows; the others are added to `empty`. A file inherits the marks of those before it."""
        dialect = self._dialect
        have_headers = True
        for path in self._files:
            try:
                stream = self._opener(path, dialect)
            except NoRowsError as error:
                have_headers &= error.has_header
                if len(self._files) == 1:
                    raise
                empty.append(path)
                continue
            if stream.marks and not dialect.inherited:
                dialect = replace(dialect, inherited=stream.marks)
            yield path, stream
        if len(empty) == len(self._files):
            raise no_rows(self.name, have_headers)


def empty_files_warning(files: Sequence[str]) -> str:
    names = [path.rpartition("/")[2] for path in files]
    return f"Passed over {quoted(names)}, with no rows. Check that nothing was lost in writing or copying."


class StagedTable(Table):
    def __init__(self, name: str, shelf: Shelf, manifest: Manifest) -> None:
        self.name = name
        self.n_rows = shelf.starts[-1]
        self.left_out = tuple(manifest.text)
        self.warnings = tuple(manifest.warnings)
        self.shelf = shelf
        self._positions = {column: position for position, column in enumerate(manifest.numbers)}
        self._text_ids = set(manifest.text_ids)
        self._file_starts = manifest.file_starts
        self._file_units = manifest.file_units

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        if not columns:
            return np.empty((min(stop, self.n_rows) - start, 0))
        positions = [self._positions[column] for column in columns]
        in_a_run = positions == list(range(positions[0], positions[-1] + 1))
        chosen = slice(positions[0], positions[-1] + 1) if in_a_run else np.array(positions)
        return self.shelf.numbers(chosen, start, stop)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        pieces = overlaps(self.shelf.starts, start, stop)
        return joined(some_of(self.shelf.piece(piece).labels_of(column), low, high) for piece, low, high in pieces)

    def ids(self, column: str, start: int, stop: int) -> Values:
        if start >= min(stop, self.n_rows):
            return self.ids(column, 0, 1)[:0]
        pieces = overlaps(self.shelf.starts, start, stop)
        parts = [self.shelf.piece(piece).ids_of(column)[low:high] for piece, low, high in pieces]
        return np.concatenate([as_values(as_text(part) if column in self._text_ids else part) for part in parts])

    def place(self, row: int) -> str:
        piece, within, _ = next(overlaps(self.shelf.starts, row, row + 1))
        file = bisect_right(self._file_starts, row) - 1
        return f"{self._file_units[file]} {self.shelf.piece(piece).lines[within]}"
