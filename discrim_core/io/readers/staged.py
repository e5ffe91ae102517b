"""Files that are staged before they are read: as a source, and as the table that their pieces make."""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np
import pyarrow as pa

from discrim_core.arrays import Floats
from discrim_core.errors import quoted
from discrim_core.io.paths import is_url, join, read_bytes, write_bytes

from .arrow import to_numbers, to_texts
from .failures import NoRowsError, no_rows
from .files import identify, size_of
from .names import copies
from .pieces import Overlap, PiecedTable, Role, overlaps
from .respelling import matched_across_files
from .screening import screen
from .staging import Manifest, Stager, piece_path
from .stream import Stream
from .table import FIRST_CELLS, ColumnSelection, Dialect, Source, Table, repeated_name

Opener = Callable[[str, Dialect], Stream]

_FILES_MEASURED = 20
_MANY_IDS = 100
_PIECES_KEPT = 64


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
        key = ascii((self.name, identify(self.name)["digest"], self._dialect, wanted))
        folder = join(scratch, f"rows-{hashlib.sha256(key.encode()).hexdigest()[:20]}")
        # The manifest is written last, and every run writes the same bytes: so two at once do no harm.
        stored = read_bytes(join(folder, "manifest.json"))
        if stored is None:
            stored = json.dumps(asdict(self._stage(wanted, folder))).encode()
            write_bytes(join(folder, "manifest.json"), stored)
        manifest = Manifest(**json.loads(stored))
        table = StagedTable(self.name, folder, manifest)
        table.notes = tuple(note for note in manifest.notes if note not in self.notes)
        screen(table, wanted, manifest.empty)
        if wanted.guessed:
            self._refuse_repeated(set(wanted.variables).difference(table.left_out))
        return matched_across_files(table, manifest.file_labels)

    def first_cells(self, column: str) -> list[str]:
        _, stream = next(self._streams([]))
        batch = next(stream.batches([], [column]), None)
        return [] if batch is None else [text.strip() for text in to_texts(batch.texts[column][:FIRST_CELLS]).tolist()]

    def _refuse_repeated(self, variables: set[str]) -> None:
        repeated = {name: apart for name, apart in copies(list(self.columns)).items() if variables.intersection(apart)}
        if repeated:
            raise repeated_name(self.name, repeated)

    def _stage(self, wanted: ColumnSelection, folder: str) -> Manifest:
        stager = Stager(self.name, wanted, folder)
        empty: list[str] = []
        for _, stream in self._streams(empty):
            stager.add(stream)
        manifest = stager.finish()
        if empty:
            manifest.warnings.append(empty_files_warning(empty))
        return manifest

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


class StagedTable(PiecedTable):
    def __init__(self, name: str, folder: str, manifest: Manifest) -> None:
        self.name = name
        self.starts = manifest.starts
        self.n_rows = manifest.starts[-1]
        self.left_out = tuple(manifest.text)
        self.warnings = tuple(manifest.warnings)
        self._folder = folder
        self._positions = {column: position for position, column in enumerate(manifest.numbers)}
        self._file_starts = manifest.file_starts
        self._file_units = manifest.file_units
        self._wide_pieces: dict[int, pa.RecordBatch] = {}  # mapped, not loaded

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_wide_pieces": {}}

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        out = np.empty((min(stop, self.n_rows) - start, len(columns)))
        if not columns:
            return out
        positions = [self._positions[column] for column in columns]
        in_a_run = positions == list(range(positions[0], positions[-1] + 1))
        chosen = slice(positions[0], positions[-1] + 1) if in_a_run else np.array(positions)
        done = 0
        for overlap in overlaps(self.starts, start, stop):
            stored = to_numbers(self._piece(overlap.piece).column("numbers").values)
            block = stored.reshape(-1, len(self._positions))[overlap.start : overlap.stop]
            out[done : done + len(block)] = block[:, chosen]
            done += len(block)
        return out

    def arrays(self, overlap: Overlap, role: Role, column: str) -> Iterator[pa.Array]:
        yield self._piece(overlap.piece).column(f"{role} {column}")[overlap.start : overlap.stop]

    def place(self, row: int) -> str:
        piece = bisect_right(self.starts, row) - 1
        line = to_numbers(self._piece(piece).column("line"))[row - self.starts[piece]]
        file = bisect_right(self._file_starts, row) - 1
        return f"{self._file_units[file]} {line}"

    def _piece(self, piece: int) -> pa.RecordBatch:
        path = piece_path(self._folder, piece)
        if piece in self._wide_pieces:
            return self._wide_pieces[piece]
        contents = read_bytes(path) if is_url(path) else pa.memory_map(path).read_buffer()
        if contents is None:
            raise FileNotFoundError(f"{path}, a working copy of rows from {self.name}, has been removed")
        batch = pa.ipc.open_stream(contents).read_next_batch()
        # Opening a piece takes time for each id, and a conversion reads every column as one.
        if batch.num_columns > _MANY_IDS and not is_url(path):
            self._wide_pieces = dict([*self._wide_pieces.items(), (piece, batch)][-_PIECES_KEPT:])
        return batch
