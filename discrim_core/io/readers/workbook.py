"""A sheet of an xlsx workbook. Its cells become text, so that headers, typos and labels are judged as in a CSV file."""

import datetime
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from discrim_core import limits
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.readers.text.header import Row, read_header
from discrim_core.io.readers.text.notation import Notation, looks_numeric

from .files import open_file, reading
from .staging import Batch, Stream, batch_of_rows
from .table import Dialect

_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]+(\d+)"')
_SAMPLE_ROWS = 300
_BATCH_CELLS = 1 << 18
_LAST_ROW = 1 << 20  # Excel's own limit


class SheetStream(Stream):
    may_end_in_totals = True

    def __init__(self, path: str, dialect: Dialect) -> None:
        self._path, self.notes = path, []
        with _workbook(path) as book:
            sheet = self._choose(book, dialect.sheet)
            self.name, self._title = f"{path}, sheet {sheet.title!r}", sheet.title
            declared, most = sheet.max_row or 0, _SAMPLE_ROWS + min(dialect.header or 0, _LAST_ROW)
            sample = list(islice(_rows(sheet, Notation()), most))
        self.counted = len(sample) < most
        # Cells that are stored as numbers have no notation, so there is none to guess.
        marks = {"decimal": dialect.decimal or ("," if dialect.thousands == "." else ".")}
        self._header = header = read_header(self.name, sample, self.counted, replace(dialect, **marks))  # type: ignore[arg-type]
        self.notation = replace(header.notation, thousands=dialect.thousands)
        self.columns, self.named = header.columns, header.line > 0 or bool(dialect.columns)
        self.notes += [note for note in header.notes if "key: thousands" not in note]
        seen = sum(number > header.line for number, _ in sample)
        self.rows = seen if self.counted else max(seen, declared - header.line)

    def _choose(self, book: Any, title: str | None) -> Any:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if title is not None:
            alike = [name for name in sheets if name.strip().casefold() == title.strip().casefold()]
            if title not in sheets and not alike:
                raise InputError(f"{self._path} has no sheet {title!r}. {suggestion(title, sheets)}")
            return sheets[title if title in sheets else alike[0]]
        if len(sheets) == 1:
            return book.worksheets[0]
        shown = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"] or book.worksheets
        tables = [sheet for sheet in shown if _holds_a_table(sheet)] or shown[:1]
        if len(tables) > 1:
            self.notes.append(f"is the first of the sheets {quoted(sheet.title for sheet in tables)} (key: sheet)")
        else:
            self.notes.append("is the only visible sheet that holds a table (key: sheet)")
        return book[tables[0].title]

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        positions = {column: position for position, column in enumerate(self._header.names)}
        with _workbook(self._path) as book:
            sheet = book[self._title]
            rows = _filled_down((row for row in _rows(sheet, self.notation) if row[0] > self._header.line), sheet)
            while some := list(islice(rows, max(64, _BATCH_CELLS // len(positions)))):
                yield batch_of_rows(some, positions, numbers, texts)


@contextmanager
def _workbook(path: str) -> Iterator[Any]:
    with reading(path, "workbook"), open_file(path) as file:
        parts = {part.filename: part.file_size for part in zipfile.ZipFile(file).infolist()}
        if not any(name.endswith("workbook.xml") for name in parts):
            raise InputError(f"{path} is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        # All but the sheets is loaded whole, and a small archive can unpack to any size.
        loaded = sum(size for name, size in parts.items() if name.endswith(".xml") and "worksheets/" not in name)
        if loaded > limits.WORKBOOK_TEXT_BYTES:
            raise InputError(
                f"{path} holds {loaded >> 20:,} MiB of text and styles; the limit is "
                f"{limits.WORKBOOK_TEXT_BYTES >> 20} MiB. Save the sheet as CSV."
            )
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it would not save
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            yield book


def _holds_a_table(sheet: Any) -> bool:
    """Whether it has several numbers side by side with other cells, as a cover or a page of notes has not."""
    rows = [cells for _, cells in islice(_rows(sheet, Notation()), 60) if sum(map(bool, cells)) > 1]
    return sum(any(map(looks_numeric, cells)) for cells in rows) > 1


def _rows(sheet: Any, notation: Notation) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare too few
    for number, cells in enumerate(islice(sheet.iter_rows(), _LAST_ROW), 1):
        texts = [_text(cell, notation.decimal) if cell.value is not None else "" for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield number, texts


def _filled_down(rows: Iterator[Row], sheet: Any) -> Iterator[Row]:
    """A label that is merged over several rows is stored in the first alone."""
    merged: dict[int, set[tuple[int, int]]] = defaultdict(set)  # by first row: the column and the last row
    with sheet._get_source() as xml:  # openpyxl passes over merges when it streams
        tail = b""
        while block := xml.read(1 << 20):
            for column, first, last in _MERGE.findall(tail + block):
                merged[int(first)].add((column_index_from_string(column.decode()) - 1, int(last)))
            tail = block[-100:]
    held: dict[int, tuple[int, str]] = {}
    for number, cells in rows:
        held = {column: span for column, span in held.items() if span[0] >= number}
        held |= {column: (last, cells[column]) for column, last in merged.get(number, ()) if column < len(cells)}
        for column, (_, text) in held.items():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = text
        yield number, cells


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if type(value) is int and re.fullmatch("00+", cell.number_format):  # 7 that is shown as 007
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip()
