"""What the formats that ReadStat decodes have in common: batches of rows, encodings, dates and value labels."""

import re
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyreadstat

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.arrow import from_numbers, from_texts
from discrim_core.io.readers.columns import check_names
from discrim_core.io.readers.failures import no_rows, reading
from discrim_core.io.readers.opening import open_file
from discrim_core.io.readers.stream import Stream, StreamedRows
from discrim_core.io.readers.table import Dialect
from discrim_core.io.readers.text.blocks import NOT_WESTERN, check_encoding

from .dates import Clocks, TimeScale, clock_of

BATCH_CELLS = 1 << 21
BYTES = "ISO-8859-1"  # maps each byte to itself, which leaves the decoding to us

Cells = list[Any]  # of one column: numbers or strings, and None for any kind of missing value
Metadata = Any  # pyreadstat's record of a file's columns
Reader = Callable[..., tuple[dict[str, Cells], Metadata]]  # one of pyreadstat's functions


class ReadStatStream(Stream):
    unit = "observation"
    what: str  # the kind of file, for messages
    clocks: Clocks

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__(path, dialect.missing)
        self._encoding = dialect.encoding and check_encoding(path, dialect.encoding)
        self._as_bytes = bool(self._encoding)  # whether the decoding of text falls to us
        with self._opened() as file:
            metadata = self._inspect(file)
        if not self.n_rows:
            raise no_rows(path)
        names = self._decoded(metadata.column_names)
        check_names(path, [re.sub(r"_duplicated\d+$", "", name) for name in names])  # as ReadStat marks a repeat
        self._stored_as = dict(zip(names, metadata.column_names, strict=True))
        self._types = {name: metadata.readstat_variable_types[stored] for name, stored in self._stored_as.items()}
        self._dates: dict[str, TimeScale] = {}
        self.columns = {}
        for name, stored in self._stored_as.items():
            is_string = self._types[name] == "string"
            clock = None if is_string else clock_of(metadata.original_variable_types.get(stored), self.clocks)
            if clock:
                self._dates[name] = clock
            self.columns[name] = "text" if is_string or clock else "number"
        if self._dates:
            self.notes.append(f"took {quoted(self._dates)} for dates or times, by the format, not variables (key: var)")
        self._learn_value_labels(metadata)

    @abstractmethod
    def _inspect(self, file: IO[bytes]) -> Metadata:
        """Read the header, and set `n_rows`."""

    @abstractmethod
    def _decode(self, file: IO[bytes], start: int, n_rows: int, options: dict[str, Any]) -> dict[str, Cells]:
        """Some rows, read by pyreadstat with these options."""

    def _learn_value_labels(self, metadata: Metadata) -> None:
        """SAS keeps these in a file of its own."""

    def _batch_rows(self, n_columns: int) -> int:
        # Each call costs some time for every pair of columns, so a wide table has larger batches.
        return max(1, BATCH_CELLS // n_columns, min(n_columns // 50, 8 * BATCH_CELLS // n_columns))

    def _options(self) -> dict[str, Any]:
        return {"encoding": BYTES if self._as_bytes else None, "output_format": "dict"}

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]:
        stored = self._stored_as
        wanted = list({stored[name] for name in [*numbers, *texts]}) or list(stored.values())[:1]
        options = self._options() | {"disable_datetime_conversion": True}
        if len(wanted) < len(stored):
            options["usecols"] = wanted
        step = self._batch_rows(len(wanted))
        start = 0
        with self._opened() as file:
            while start < self.n_rows or not self.counted:
                n_due = min(step, self.n_rows - start) if self.counted else step
                cells = self._decode(file, start, n_due, options)
                n_rows = min(map(len, cells.values()), default=0)
                if n_rows < n_due and self.counted:
                    raise ValueError(f"it has fewer than the {self.n_rows:,} observations that it declares")
                if n_rows:
                    yield StreamedRows(
                        np.arange(start + 1, start + n_rows + 1),
                        {name: self._array(name, cells[stored[name]]) for name in numbers},
                        {name: self._labels(name, cells[stored[name]]) for name in texts},
                    )
                if n_rows < n_due:
                    return
                start += n_rows
                del cells  # before the next batch is made

    def _array(self, name: str, cells: Cells) -> pa.Array:
        """As stored: a date that is named as a variable is a count of days or seconds."""
        if self._types[name] == "string":
            return from_texts(self._decoded([cell or "" for cell in cells]))
        return from_numbers(np.fromiter(cells, np.float64, len(cells)))

    def _labels(self, name: str, cells: Cells) -> pa.Array:
        """As a label or an id."""
        if name in self._dates:
            texts = {count: self._dates[name].text(count) for count in set(cells)}
            return from_texts([texts[count] for count in cells])
        if self._types[name] == "float":  # so that 0.1 is spelt 0.1
            return from_numbers(np.array(cells, np.float32))
        return self._array(name, cells)

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        warnings.filterwarnings("ignore", "column .* is duplicated")
        with reading(self.name, self.what), open_file(self.name) as file:
            try:
                yield file
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                    raise self._undecodable("in the encoding that the file declares") from None
                raise

    def _decoded(self, texts: list[str]) -> list[str]:
        if not self._as_bytes or "".join(texts).isascii():
            return texts
        stored = [text.encode(BYTES) for text in texts]
        if self._encoding:
            candidates = [self._encoding]
        elif NOT_WESTERN.search(b" ".join(stored)):
            candidates = ["utf-8"]
        else:
            candidates = ["utf-8", "cp1252"]
        for encoding in candidates:
            try:
                decoded = [text.decode(encoding) for text in stored]
            except UnicodeError:
                continue
            if encoding == "cp1252" and not self._encoding:
                self.notes.append("is not UTF-8, so its text was read as Windows-1252 (key: encoding)")
            self._encoding = encoding
            return decoded
        raise self._undecodable(self._encoding or "utf-8 or cp1252")

    def _undecodable(self, encoding: str) -> InputError:
        return InputError(f"{self.name}: some text is not {encoding}. Set the key encoding, such as to latin1.")
