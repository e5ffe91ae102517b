"""A sheet of a workbook. Its cells become text, so that headers, typos and labels are judged as in a CSV file."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice, zip_longest

from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.formats import format_of
from discrim_core.io.readers.notation import Notation, looks_numeric
from discrim_core.io.readers.opening import open_file
from discrim_core.io.readers.stream import Batch, Row, Stream, batches_of_rows
from discrim_core.io.readers.table import Dialect
from discrim_core.io.readers.text.guessing import guess_notation
from discrim_core.io.readers.text.header import Header, read_header
from discrim_core.io.readers.text.header_line import extent
from discrim_core.io.readers.text.transposed import TURNED_UNIT

from .book import Book, Merge, SheetRow
from .transposed import turned

_SAMPLE_ROWS = 300
_SAMPLE_CELLS = 1 << 18


class SheetStream(Stream):
    may_hold_totals = True

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__(path)
        self._path = path
        self._dialect = dialect
        with _open_book(path) as book:
            self._title = self._find(book, dialect.sheet) if dialect.sheet else self._choose(book)
            self.name = f"{path}, sheet {self._title!r}"
            others = [title for title in book.titles if title != self._title]
            declared = book.n_rows(self._title)
            sample, self.counted = _first_rows(self._rows(book, self._title, self.notes), dialect.header or 0)
        if others:
            self.advice = f" If the table is on another sheet, set the key sheet to one of {quoted(others)}."

        try:
            header = self._read_header(sample, self.counted)
        except InputError as error:
            error.args = (f"{error}{self.advice}",)
            raise
        self.columns = header.columns
        self.named = header.named
        self.advice += header.advice
        self.notes += header.notes
        self.warnings += header.warnings
        self.odd_lines = header.odd_lines
        if dialect.transpose:
            self.unit = TURNED_UNIT
        self._names = header.names
        self._header_line = header.line
        body = [row for row in sample if row.number > header.line]
        self._guess_notation(body, dialect)
        self.n_rows = len(body) if self.counted else max(len(body), declared - header.line)

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        with _open_book(self._path) as book:
            rows = _as_text(self._rows(book, self._title), self.notation.decimal)
            body = (row for row in rows if row.line > self._header_line)
            merges = [] if self._dialect.transpose else book.merges(self._title)
            yield from batches_of_rows(_filled_down(body, merges), self._names, numbers, texts, self.notation)

    def _rows(self, book: Book, title: str, notes: list[str] | None = None) -> Iterator[SheetRow]:
        skipped = set(self._dialect.skip)
        rows = (row for row in book.rows(title) if row.number not in skipped)
        if not self._dialect.transpose:
            return rows
        return turned(self.name, rows, book.merges(title), [] if notes is None else notes)

    def _find(self, book: Book, title: str) -> str:
        if title in book.titles:
            return title
        for own in book.titles:
            if own.strip().casefold() == title.strip().casefold():
                return own
        raise InputError(f"{self._path} has no sheet {title!r}. {suggestion(title, book.titles)}")

    def _choose(self, book: Book) -> str:
        if not book.titles:
            raise InputError(f"{self._path} has no worksheet. Check that it was saved whole.")
        if len(book.titles) == 1:
            return book.titles[0]
        shown = book.visible or book.titles
        tables = [title for title in shown if _holds_a_table(book.rows(title))] or shown[:1]
        best = self._with_sought_columns(book, list(dict.fromkeys([*tables, *shown])))
        if best != tables[0]:
            self.notes.append("is the first visible sheet that has the columns needed (key: sheet)")
        elif len(tables) > 1:
            self.notes.append(f"is the first of the sheets {quoted(tables)} (key: sheet)")
        else:
            self.notes.append("is the only visible sheet that holds a table (key: sheet)")
        return best

    def _with_sought_columns(self, book: Book, titles: list[str]) -> str:
        """The first sheet that has the most of the columns that the job needs."""
        sought = {name.strip().casefold() for name in self._dialect.sought}
        if not sought:
            return titles[0]
        n_found = dict.fromkeys(titles, 0)
        for title in titles:
            with suppress(InputError):
                header = self._read_header(*_first_rows(self._rows(book, title), self._dialect.header or 0))
                n_found[title] = len(sought.intersection(map(str.casefold, header.columns)))
            if n_found[title] == len(sought):
                break
        return max(titles, key=n_found.__getitem__)

    def _read_header(self, sample: list[SheetRow], complete: bool) -> Header:
        rows = list(_as_text(sample, "."))
        # A sheet does not store the blank cells at the end of a row, as a CSV file does.
        width = max((len(row.cells) for row in rows), default=0)
        padded = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
        return read_header(self.name, padded, complete, self._dialect, in_sheet=True)

    def _guess_notation(self, body: list[SheetRow], dialect: Dialect) -> None:
        """Only cells that are stored as text have one. A few such among numbers are slips, and prove nothing."""
        columns = []
        for values in zip_longest(*(row.values for row in body)):
            texts = [value.strip() for value in values if isinstance(value, str) and looks_numeric(value.strip())]
            n_numbers = sum(type(value) in (int, float) for value in values)
            if len(texts) > n_numbers:
                columns.append(texts)
        if not columns:
            dialect = replace(dialect, inherited=None)
        guess = guess_notation(self.name, columns, dialect, delimiter=None)
        self.notation: Notation = guess.notation
        self.marks = guess.marks
        self.notes += guess.notes


@contextmanager
def _open_book(path: str) -> Iterator[Book]:
    form = format_of(path)
    with reading(path, "workbook"), open_file(path) as file:
        if form in ("xls", "ods"):
            from .calamine import CalamineBook

            yield CalamineBook(path, file)
        else:
            from .xlsx import XlsxBook

            yield XlsxBook(path, file)


def _first_rows(rows: Iterator[SheetRow], header_line: int) -> tuple[list[SheetRow], bool]:
    """The first that are not blank, and whether those are all."""
    sample = []
    n_cells = 0
    for row in rows:
        if all(value is None or value == "" for value in row.values):
            continue
        sample.append(row)
        n_cells += len(row.values)
        wanted = 16 if n_cells > _SAMPLE_CELLS else _SAMPLE_ROWS
        if len(sample) >= header_line + wanted:
            return sample, False
    return sample, True


def _holds_a_table(rows: Iterator[SheetRow]) -> bool:
    """Whether it has several numbers side by side with other cells, as a cover or a page of notes has not."""
    n_found = 0
    for row in islice(_as_text(rows, "."), 60):
        if sum(map(bool, row.cells)) > 1 and any(map(looks_numeric, row.cells)):
            n_found += 1
        if n_found > 1:
            return True
    return False


def _as_text(rows: Iterable[SheetRow], decimal: str) -> Iterator[Row]:
    """Without blank rows, and without the blank cells at the end of a row."""
    for row in rows:
        cells = [_text(value, decimal) for value in row.values]
        if n_cells := extent(cells):
            yield Row(row.number, cells[:n_cells])


def _text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        is_whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if is_whole else repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value).strip()


def _filled_down(rows: Iterable[Row], merges: list[Merge]) -> Iterator[Row]:
    """A label that is merged over several rows is stored in the first alone."""
    starting = defaultdict(list)
    for merge in merges:
        starting[merge.first_row].append(merge)
    held: dict[Merge, str] = {}
    for line, cells in rows:
        held = {merge: text for merge, text in held.items() if merge.last_row >= line}
        for merge in starting.get(line, ()):
            if merge.column < len(cells):
                held[merge] = cells[merge.column]
        for merge, text in held.items():
            cells += [""] * (merge.column + 1 - len(cells))
            cells[merge.column] = text
        yield Row(line, cells)
