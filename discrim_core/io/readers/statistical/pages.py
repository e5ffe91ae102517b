"""The pages of a SAS7BDAT file, and the rows on each.

ReadStat starts at the top of a file for every batch, which takes time in the square of the file's length. So it is
given an excerpt instead: the header, the pages that describe the columns, and those that hold the batch.
"""

import io
import struct
from typing import IO, NamedTuple

import numpy as np

HEADER_START = 288  # bytes that every header has

_KIND = 0x0F00  # of a page's type
_DATA = 0x0100
_MIXED = 0x0200  # subheaders, and then rows
_INDEX = 0x9000  # a compressed file's directory, which holds no rows
_HAS_DELETED_ROWS = 0x0080

_WHOLE = 0  # how a subheader is stored
_DROPPED = 1
_PACKED_ROW = 4
_SIGNATURES = (0xF7F7F7F7, 0xF6F6F6F6)  # of subheaders that describe; all the others are small negative numbers
_FIRST_NEGATIVE_SIGNATURE = 0xFFFFFBFE


class Geometry:
    """Where things lie, by the start of the header."""

    def __init__(self, header: bytes) -> None:
        is_64_bit = header[32] == 0x33
        shift = 4 if header[35] == 0x33 else 0
        self.order = "<" if header[37] == 1 else ">"
        self.word = self.order + ("Q" if is_64_bit else "I")
        self.page_count_at = 204 + shift
        self.header_bytes, self.page_bytes = struct.unpack_from(f"{self.order}II", header, 196 + shift)
        (self.n_pages,) = struct.unpack_from(self.word, header, self.page_count_at)
        self.type_at = 32 if is_64_bit else 16  # in a page; the counts of blocks and of subheaders follow
        self.pointers_at = self.type_at + 8
        size = struct.calcsize(self.word)
        self.pointer = np.dtype(
            {
                "names": ["offset", "length", "storage", "may_be_row"],
                "formats": [self.word, self.word, "u1", "u1"],
                "offsets": [0, size, 2 * size, 2 * size + 1],
                "itemsize": 3 * size,
            }
        )

    def read_page(self, file: IO[bytes], page: int, n_bytes: int | None = None) -> bytes:
        file.seek(self.header_bytes + page * self.page_bytes)
        data = file.read(n_bytes or self.page_bytes)
        if len(data) < (n_bytes or self.page_bytes):
            raise ValueError(f"page {page + 1:,} of {self.n_pages:,} is incomplete")
        return data


class _Page(NamedTuple):
    n_rows: int
    describes: bool  # it says something of the columns


class Pages:
    """Make one with `survey`."""

    def __init__(self, header: bytes, pages: list[_Page]) -> None:
        self._header = header
        self._geometry = Geometry(header)
        self._n_rows = np.array([page.n_rows for page in pages], np.int64)
        self._ends = np.cumsum(self._n_rows)
        self._describes = np.array([page.describes for page in pages], bool)

    @classmethod
    def survey(cls, file: IO[bytes], header: bytes, n_rows: int) -> "Pages | None":
        """None unless the pages account for exactly the rows that the file declares."""
        geometry = Geometry(header)
        pages = []
        for number in range(geometry.n_pages):
            page = _survey_page(file, geometry, number)
            if page is None:
                return None
            pages.append(page)
        return cls(header, pages) if sum(page.n_rows for page in pages) == n_rows else None

    def excerpt(self, file: IO[bytes], start: int, stop: int) -> tuple[IO[bytes], int]:
        """A small file that holds those rows, and the position in it of the first."""
        holds_some = (self._ends > start) & (self._ends - self._n_rows < stop)
        included = holds_some | self._describes
        n_left_out_above = int(self._n_rows[~included & (self._ends <= start)].sum())
        header = bytearray(self._header)
        struct.pack_into(self._geometry.word, header, self._geometry.page_count_at, np.count_nonzero(included))
        pages = [self._geometry.read_page(file, page) for page in np.flatnonzero(included).tolist()]
        return io.BytesIO(b"".join([header, *pages])), start - n_left_out_above


def _survey_page(file: IO[bytes], geometry: Geometry, number: int) -> _Page | None:
    """None for a page that only ReadStat can count."""
    top = geometry.read_page(file, number, geometry.pointers_at)
    page_type, n_blocks, n_subheaders = struct.unpack_from(f"{geometry.order}HHH", top, geometry.type_at)
    if page_type & _HAS_DELETED_ROWS:
        return None
    if page_type & _KIND == _DATA:
        return _Page(n_blocks, describes=False)
    if page_type & _INDEX:
        return _Page(0, describes=False)
    if page_type & _KIND == _MIXED:
        return _Page(n_blocks - n_subheaders, describes=True)

    # In a compressed file each row is a subheader: packed, or whole if packing would not shorten it.
    data = geometry.read_page(file, number)
    pointers = np.frombuffer(data, geometry.pointer, n_subheaders, geometry.pointers_at)
    pointers = pointers[(pointers["length"] > 0) & (pointers["storage"] != _DROPPED)]
    is_whole = pointers["storage"] == _WHOLE
    is_packed = pointers["storage"] == _PACKED_ROW
    if not np.all(is_whole | is_packed):
        return None
    n_rows = int(np.count_nonzero(is_packed))
    for offset in pointers["offset"][is_whole & (pointers["may_be_row"] > 0)].tolist():
        (signature,) = struct.unpack_from(f"{geometry.order}I", data, offset)
        if signature not in _SIGNATURES and signature < _FIRST_NEGATIVE_SIGNATURE:
            n_rows += 1
    return _Page(n_rows, describes=n_rows < len(pointers))
