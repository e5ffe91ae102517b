"""An xls, xlsb or ods workbook, of which calamine loads a whole sheet at a time."""

import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from discrim_core.errors import InputError
from discrim_core.io.readers.failures import without_panics

from .book import Book, Merge, SheetRow

UNPACKED_BYTES = 1 << 30  # of an ods or xlsb file, since all of it is loaded
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class CalamineBook(Book):
    def __init__(self, path: str, file: IO[bytes]) -> None:
        self._file = file
        file.seek(0)
        if file.read(2) == b"PK":
            _check_size(path, file)
        file.seek(0)
        try:
            with without_panics():
                self._book = CalamineWorkbook.from_filelike(file)
        except PasswordError:
            raise InputError(f"{path} is a workbook with a password. Save it with none.") from None
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.titles = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def rows(self, title: str) -> Iterator[SheetRow]:
        sheet = self._sheet(title)
        top, left = sheet.start or (0, 0)
        margin: list[object] = [None] * left
        for number, values in enumerate(sheet.to_python(skip_empty_area=True), top + 1):
            yield SheetRow(number, [*margin, *values])

    def n_rows(self, title: str) -> int:
        end = self._sheet(title).end
        return end[0] + 1 if end else 0

    def merges(self, title: str) -> list[Merge]:
        ranges = self._sheet(title).merged_cell_ranges
        if ranges is None:
            return _ods_merges(self._file, title)
        return [Merge(left, top + 1, bottom + 1, right) for (top, left), (bottom, right) in ranges]

    def _sheet(self, title: str) -> CalamineSheet:
        with without_panics():
            return self._book.get_sheet_by_name(title)


def _check_size(path: str, file: IO[bytes]) -> None:
    n_bytes = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
    if n_bytes > UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {n_bytes >> 20:,} MiB; the limit is {UNPACKED_BYTES >> 20:,} MiB. "
            "Save the sheet as CSV."
        )


def _ods_merges(file: IO[bytes], title: str) -> list[Merge]:
    """Calamine does not report these, and the rows below a merged label would lose it."""
    archive = zipfile.ZipFile(file)
    if "content.xml" not in archive.namelist():
        return []
    merges: list[Merge] = []
    sheet = None
    number = 1
    with archive.open("content.xml") as xml:
        for event, element in iterparse(xml, events=("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                sheet = element.get(f"{_TABLE}name")
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                if sheet == title:
                    merges += _merges_in_row(element, number)
                    number += int(element.get(f"{_TABLE}number-rows-repeated", 1))
                element.clear()
    return merges


def _merges_in_row(row: Element, number: int) -> Iterator[Merge]:
    column = 0
    for cell in row:
        n_rows = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
        n_columns = int(cell.get(f"{_TABLE}number-columns-spanned", 1))
        if n_rows > 1 or n_columns > 1:
            yield Merge(column, number, number + n_rows - 1, column + n_columns - 1)
        column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
