"""SAS's own data sets."""

import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyreadstat

from discrim_core.io.readers.stream import StreamedRows

from .dates import SAS_CLOCKS
from .pages import HEADER_START, Geometry, Pages
from .readstat import BYTES, Cells, Metadata, Reader, ReadStatStream

_EXCERPT_BYTES = 1 << 26
_TRIAL_ROWS = 50
_FIRST_RELEASE = re.compile(rb"([89])\.0000M0")
_RELEASE_AT = 216  # or up to 8 bytes later

_read_sas7bdat: Reader = pyreadstat.read_sas7bdat


class Sas7bdatStream(ReadStatStream):
    what = "SAS file"
    clocks = SAS_CLOCKS

    def _inspect(self, file: IO[bytes]) -> Metadata:
        _, metadata = _read_sas7bdat(file, metadataonly=True, **self._options())
        self.n_rows = metadata.number_rows or 0
        self._row_bytes = max(1, sum(metadata.variable_storage_width.values()))
        file.seek(0)
        header = file.read(HEADER_START)
        header += file.read(Geometry(header).header_bytes - HEADER_START)
        self._header = _header_that_aligns_rows(file, header) if self.n_rows else header
        self._pages: Pages | None = None
        return metadata

    def _batch_rows(self, n_columns: int) -> int:
        return min(super()._batch_rows(n_columns), max(1, _EXCERPT_BYTES // self._row_bytes))

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]:
        with self._opened() as file:
            self._pages = Pages.survey(file, self._header, self.n_rows)
        yield from super().batches(numbers, texts)

    def _decode(self, file: IO[bytes], start: int, n_rows: int, options: dict[str, Any]) -> dict[str, Cells]:
        if self._pages is None:
            return _read(file, self._header, row_offset=start, row_limit=n_rows, **options)
        excerpt, offset = self._pages.excerpt(file, start, start + n_rows)
        return _read_sas7bdat(excerpt, row_offset=offset, row_limit=n_rows, **options)[0]


def _header_that_aligns_rows(file: IO[bytes], header: bytes) -> bytes:
    """The header that ReadStat must see to find the first rows.

    SAS may put four bytes of padding before them, and Stat/Transfer puts none. ReadStat takes any file of release
    9.0000M0 for Stat/Transfer's, though SAS 9.0 wrote that too. So such a file is read both ways, and the numbers
    decide: those that are read four bytes off have wild exponents.
    """
    release = _FIRST_RELEASE.search(header, _RELEASE_AT, _RELEASE_AT + 16)
    if release is None:
        return header
    later = header[: release.start()] + release[1] + b".0101M0" + header[release.end() :]
    return min([later, header], key=lambda candidate: _n_wild_numbers(file, candidate))


def _n_wild_numbers(file: IO[bytes], header: bytes) -> int:
    options = {"encoding": BYTES, "disable_datetime_conversion": True, "output_format": "dict"}
    numbers = []
    for cells in _read(file, header, row_limit=_TRIAL_ROWS, **options).values():
        numbers += [cell for cell in cells if isinstance(cell, float) and cell != 0]
    sizes = np.abs(numbers)
    return int(np.count_nonzero((sizes < 1e-30) | (sizes > 1e30)))


def _read(file: IO[bytes], header: bytes, **options: Any) -> dict[str, Cells]:
    file.seek(0)
    return _read_sas7bdat(_WithHeader(file, header), **options)[0]


class _WithHeader:
    """A file, seen with another header of the same length."""

    def __init__(self, file: IO[bytes], header: bytes) -> None:
        self._file = file
        self._header = header

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def read(self, size: int = -1) -> bytes:
        start = self._file.tell()
        data = self._file.read(size)
        replaced = self._header[start : start + len(data)]
        return replaced + data[len(replaced) :]
