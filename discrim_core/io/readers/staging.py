"""Read files that can only be read from the top, check them, and shelve them in pieces that any task can read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from discrim_core import limits
from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted

from .cells import Cells, distinct, id_type, is_text, trimmed
from .columns import coded, overlaps
from .failures import no_rows
from .names import tidy
from .numeric import NumberColumns, Places
from .respelling import MOST_LABELS
from .shelf import Shelf, room_for
from .stream import Batch, ParsedRows, Piece, Stream
from .table import ColumnSelection, Labels
from .totals import MOST_ROWS, Captions, ColumnSums

_MOST_REMARKS = 20  # notes, or warnings, of all the files together


@dataclass
class Manifest:
    """What staging wrote and learnt."""

    numbers: list[str]  # the columns of each piece's "numbers"
    starts: list[int]  # of each piece, and then the number of rows: the shelf's own list
    file_starts: list[int] = field(default_factory=list)
    file_units: list[str] = field(default_factory=list)  # such as "a.csv, line"
    file_labels: dict[str, list[list[str]]] = field(default_factory=dict)  # by column, each file's distinct labels
    text: list[str] = field(default_factory=list)  # guessed variables that proved to hold text
    empty: list[str] = field(default_factory=list)  # and those that proved to hold nothing
    text_ids: list[str] = field(default_factory=list)  # ids that are text, whatever some pieces store
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Stager:
    """Takes the files of one input, one after another. `n_rows` are those expected."""

    def __init__(self, name: str, wanted: ColumnSelection, folder: str, n_rows: int) -> None:
        self._name = name
        self._wanted = wanted
        numbers = list(dict.fromkeys([*wanted.variables, *wanted.numbers]))
        room = room_for(n_rows, len(numbers), len(wanted.labels) + len(wanted.ids)) if wanted.in_memory else 0
        self.shelf = Shelf(name, folder, len(numbers), room)
        self._manifest = Manifest(numbers, self.shelf.starts)
        self._id_types: dict[str, set[str]] = {}  # that each has in some piece
        self._optional = set(wanted.variables) - set(wanted.numbers) if wanted.guessed else set()
        self._numbers = NumberColumns(self._manifest.numbers, self._optional)

    def add(self, stream: Stream) -> None:
        manifest = self._manifest
        spelling = self._spelling_in(stream)
        numbers = [spelling[name] for name in manifest.numbers]
        texts = [spelling[name] for name in (*self._wanted.labels, *self._wanted.ids)]
        captions = {name: Captions(name) for name in _caption_columns(stream, texts)}
        sums = ColumnSums(len(numbers))
        labels: dict[str, dict[str, None]] = {name: {} for name in self._wanted.labels}
        unit = f"{stream.name}, {stream.unit}"
        first_row = manifest.starts[-1]
        last_line = 0

        for batch in stream.batches(numbers, list(dict.fromkeys([*texts, *captions]))):
            if not len(batch.lines):
                continue
            values = self._parsed(stream, batch, numbers, unit)
            own = {name: self._labels(stream, name, batch.texts[spelling[name]]) for name in labels}
            ids = {name: trimmed(batch.texts[spelling[name]]) for name in self._wanted.ids}
            for name, cells in ids.items():
                self._id_types.setdefault(name, set()).add(id_type(cells))
            self.shelf.add(Piece(batch.lines, values, own, ids))
            for name, held in labels.items():
                if len(held) <= MOST_LABELS:
                    held |= dict.fromkeys(own[name].texts)
            if stream.may_hold_totals and manifest.starts[-1] - first_row <= MOST_ROWS:
                for name, found in captions.items():
                    found.add(batch.texts[name], batch.lines)
            if stream.may_hold_totals:
                sums.add(values)
            last_line = int(batch.lines[-1])

        manifest.file_starts.append(first_row)
        manifest.file_units.append(unit.removeprefix(f"{self._name}, "))
        for name, held in labels.items():
            manifest.file_labels.setdefault(name, []).append(list(held))
        if sums.in_last_row(self._numbers_above_last(first_row)):
            self._skip_last_row(stream, last_line, list(captions.values()))
        self._take_remarks(stream, list(captions.values()))

    def finish(self) -> Manifest:
        manifest = self._manifest
        if not manifest.starts[-1]:
            raise no_rows(self._name)
        self._numbers.check()
        manifest.text_ids = [name for name, types in self._id_types.items() if len(types) > 1 or "text" in types]
        manifest.text = self._numbers.text_columns()
        manifest.empty = [name for name in self._numbers.empty_columns() if name in self._optional]
        manifest.notes = manifest.notes[:_MOST_REMARKS] + [f"{self._name}: {note}" for note in self._numbers.notes()]
        manifest.warnings = manifest.warnings[:_MOST_REMARKS]
        return manifest

    def _spelling_in(self, stream: Stream) -> dict[str, str]:
        """Each wanted column's name in this file, which may differ in letter case."""
        by_folded = {tidy(name).casefold(): name for name in stream.columns}
        spelling = {}
        lacking = []
        for name in self._wanted.columns:
            if name in stream.columns:
                spelling[name] = name
            elif tidy(name).casefold() in by_folded:
                spelling[name] = by_folded[tidy(name).casefold()]
            else:
                lacking.append(name)
        if lacking:
            raise InputError(
                f"{stream.name} has no column {quoted(lacking)}, which the first file has. "
                f"Give all files the same columns.{stream.advice}"
            )
        return spelling

    def _parsed(self, stream: Stream, batch: Batch, numbers: list[str], unit: str) -> Floats:
        if isinstance(batch, ParsedRows):
            return self._numbers.take(batch.numbers)
        places = Places(unit, batch.lines, stream.odd_lines)
        return self._numbers.parse([batch.numbers[name] for name in numbers], stream.notation, places)

    def _labels(self, stream: Stream, column: str, cells: Cells) -> Labels:
        codes, values = distinct(cells)
        if stream.notation.decimal != "." and is_text(cells):
            values = [stream.notation.label(str(text)) for text in values]
        labels = coded(codes, values)
        if column not in self._wanted.many_valued:
            _check_distinct(stream, column, len(labels.texts))
        return labels

    def _numbers_above_last(self, first_row: int) -> Iterator[Floats]:
        for piece, start, stop in overlaps(self.shelf.starts, first_row, self.shelf.starts[-1] - 1):
            yield self.shelf.piece(piece).numbers[start:stop]

    def _skip_last_row(self, stream: Stream, line: int, captions: Sequence[Captions]) -> None:
        self._manifest.starts[-1] -= 1
        words = [word for found in captions if (word := found.forget(line))]
        caption = f" ({quoted(words)})" if words else ""
        stream.warnings.append(
            f"skipped the last row{caption}, {stream.unit} {line}, which holds the totals of the columns above it. "
            "Remove it from the file."
        )

    def _take_remarks(self, stream: Stream, captions: Sequence[Captions]) -> None:
        for found in captions:
            stream.warnings += found.warnings(stream.unit)
        categories = [name for name in stream.categories if name in self._optional]
        if categories:
            stream.warnings.append(
                f"the variable {quoted(categories)} holds the codes of labelled categories, which are taken for "
                "measurements. Name the variables with train.var."
            )
        self._manifest.notes += [f"{stream.name}: {note}" for note in stream.notes]
        self._manifest.warnings += [f"{stream.name}: {warning}" for warning in stream.warnings]


def _caption_columns(stream: Stream, texts: list[str]) -> list[str]:
    """Where a row would say Total: in a label, an id, or the first column of text."""
    if not stream.may_hold_totals or stream.n_rows > MOST_ROWS:
        return []
    if {"_type_", "_name_"} <= set(map(str.casefold, stream.columns)):  # SAS's OUTSTAT=, whose MEAN rows are its data
        return []
    first_text = [name for name, kind in stream.columns.items() if kind != "number"][:1]
    return list(dict.fromkeys([*first_text, *texts[:8]]))


def _check_distinct(stream: Stream, column: str, n_distinct: int) -> None:
    """Refused here, so that nobody waits for all of a large file to learn it. A label may have several spellings."""
    if n_distinct > 2 * max(limits.GROUPS, limits.BY_VALUES, limits.FOLDS):
        raise InputError(
            f"{stream.name}: column {column!r} has at least {n_distinct:,} distinct values, as an id would. "
            f"The limit is {limits.GROUPS:,} groups, {limits.BY_VALUES:,} by values or {limits.FOLDS:,} folds. "
            "Name another column."
        )
