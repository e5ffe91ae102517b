"""An xlsx workbook, whose sheets openpyxl streams."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel

from discrim_core import limits
from discrim_core.errors import InputError

from .book import Book, Merge, SheetRow

_LAST_ROW = 1 << 20  # Excel's own limit
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)"')
# The built-in formats for dates and times in East Asian and Thai editions, which openpyxl takes for General.
_LOCAL_DATE_FORMATS = {*range(27, 37), *range(50, 59), *range(71, 82)}


class XlsxBook(Book):
    def __init__(self, path: str, file: IO[bytes]) -> None:
        _check_size(path, file)
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it would not save
        self._book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = self._book.worksheets
        self.titles = [sheet.title for sheet in sheets]
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        self._n_rows = {sheet.title: sheet.max_row or 0 for sheet in sheets}

    def rows(self, title: str) -> Iterator[SheetRow]:
        sheet = self._book[title]
        sheet.reset_dimensions()  # some writers declare too few
        for number, cells in enumerate(islice(sheet.iter_rows(), _LAST_ROW), 1):
            yield SheetRow(number, [self._value(cell) for cell in cells])

    def n_rows(self, title: str) -> int:
        return self._n_rows[title]

    def merges(self, title: str) -> list[Merge]:
        found = set()
        with self._book[title]._get_source() as xml:  # openpyxl passes over merges when it streams
            tail = b""
            while block := xml.read(1 << 20):
                for left, first, right, last in _MERGE.findall(tail + block):
                    found.add(Merge(_position(left), int(first), int(last), _position(right)))
                tail = block[-100:]
        return list(found)

    def _value(self, cell: ReadOnlyCell) -> object:
        value = cell.value
        if type(value) not in (int, float) or not cell.has_style:
            return value
        if cell.style_array.numFmtId in _LOCAL_DATE_FORMATS and 0 <= value < 2_958_466:  # to the year 9999
            return from_excel(value, self._book.epoch)
        if re.fullmatch("00+", cell.number_format) and float(value).is_integer():  # 7 that is shown as 007
            return str(int(value)).zfill(len(cell.number_format))
        return value


def _position(letters: bytes) -> int:
    return column_index_from_string(letters.decode()) - 1


def _check_size(path: str, file: IO[bytes]) -> None:
    """All but the sheets is loaded whole, and a small archive can unpack to any size."""
    parts = zipfile.ZipFile(file).infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(f"{path} is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    loaded = [part for part in parts if part.filename.endswith(".xml") and "worksheets/" not in part.filename]
    n_bytes = sum(part.file_size for part in loaded)
    if n_bytes > limits.WORKBOOK_TEXT_BYTES:
        raise InputError(
            f"{path} holds {n_bytes >> 20:,} MiB of text and styles; the limit is "
            f"{limits.WORKBOOK_TEXT_BYTES >> 20} MiB. Save the sheet as CSV."
        )
