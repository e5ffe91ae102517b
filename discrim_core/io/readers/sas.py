"""SAS data sets: SAS7BDAT, and transport files of versions 5 and 8. ReadStat decodes them in batches."""

import io
import re
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from discrim_core.errors import InputError
from discrim_core.io.readers.text.blocks import NOT_WESTERN, check_encoding
from discrim_core.io.readers.text.notation import Notation

from .arrow import from_numbers, from_texts
from .columns import check_names, no_rows
from .files import open_file, reading, size_of
from .staging import Batch, Stream
from .table import Dialect

BATCH_CELLS = 1 << 21
_BYTES = "ISO-8859-1"  # maps each byte to itself, which leaves the decoding to us
_CARD = 80  # a transport file is a deck of cards
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


class _SasStream(Stream):
    """What the two formats share. ReadStat gives None for `.` and for the special missing values alike."""

    unit = "observation"

    def __init__(self, path: str, dialect: Dialect) -> None:
        self.name, self.notes, self.notation = path, [], Notation(missing=dialect.missing)
        self._encoding = dialect.encoding and check_encoding(path, dialect.encoding)
        with reading(path, "SAS file"), open_file(path) as file:
            self._as_bytes, self.rows = self._inspect(file)
            if not self.rows:
                raise no_rows(path)
            sample = self._read(file, 0, min(self.rows, 100), None, dates=True)
        names = self._decoded(list(sample))
        check_names(path, [re.sub(r"_duplicated\d+$", "", name) for name in names])  # as ReadStat marks a repeat
        self._stored_as = dict(zip(names, sample, strict=True))
        self.columns = {
            name: "number" if all(value is None or isinstance(value, float | int) for value in values) else "text"
            for name, values in zip(names, sample.values(), strict=True)
        }

    @abstractmethod
    def _inspect(self, file: Any) -> tuple[bool, int]:
        """Whether the decoding of text falls to us, and the number of rows."""

    @abstractmethod
    def _decode_rows(self, file: Any, start: int, count: int, **options: Any) -> dict[str, list[Any]]: ...

    def _read(self, file: Any, start: int, count: int, columns: list[str] | None, dates: bool) -> dict[str, Any]:
        warnings.filterwarnings("ignore", "column .* is duplicated")
        options = {"usecols": columns, "disable_datetime_conversion": not dates, "output_format": "dict"}
        try:
            values = self._decode_rows(file, start, count, encoding=_BYTES if self._as_bytes else None, **options)
        except OverflowError:  # a date beyond Python's calendar
            if not dates:
                raise
            return self._read(file, start, count, columns, dates=False)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise self._undecodable("in the encoding that the file declares") from None
            raise
        if any(len(column) != count for column in values.values()):
            raise ValueError(f"it has fewer than the {self.rows:,} observations that it declares")
        return values

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        stored = self._stored_as
        # A date that is named as a variable is SAS's count of days; as a label or an id it is a date.
        dates = not any(self.columns[name] == "text" for name in numbers)
        wanted = list({stored[name] for name in [*numbers, *texts]}) or list(stored.values())[:1]
        step = max(1, BATCH_CELLS // self._width(len(wanted)))
        with reading(self.name, "SAS file"), open_file(self.name) as file:
            for start in range(0, self.rows, step):
                count = min(step, self.rows - start)
                values = self._read(file, start, count, wanted, dates)
                arrays = {name: self._array(name, values.pop(stored[name])) for name in {*numbers, *texts}}
                lines = np.arange(start + 1, start + count + 1)
                yield Batch(lines, {name: arrays[name] for name in numbers}, {name: arrays[name] for name in texts})

    def _width(self, wanted: int) -> int:
        return wanted

    def _array(self, name: str, values: list[Any]) -> pa.Array:
        if self.columns[name] == "number" and isinstance(next((v for v in values if v is not None), 0.0), float | int):
            return from_numbers(np.array(values, np.float64))
        return from_texts(self._decoded(["" if value is None else str(value) for value in values]))

    def _decoded(self, texts: list[str]) -> list[str]:
        if not self._as_bytes or "".join(texts).isascii():
            return texts
        for encoding in [self._encoding] if self._encoding else ["utf-8", "cp1252"]:
            if not self._encoding and encoding == "cp1252" and NOT_WESTERN.search(" ".join(texts).encode(_BYTES)):
                break
            try:
                texts = [text.encode(_BYTES).decode(encoding) for text in texts]
            except UnicodeError:
                continue
            if encoding == "cp1252" and not self._encoding:
                self.notes.append("is not UTF-8, so its text was read as Windows-1252 (key: encoding)")
            self._encoding = encoding
            return texts
        raise self._undecodable(self._encoding or "utf-8 or cp1252")

    def _undecodable(self, encoding: str) -> InputError:
        return InputError(f"{self.name}: some text is not {encoding}. Set the key encoding, such as to latin1.")


class Sas7bdatStream(_SasStream):
    def _inspect(self, file: Any) -> tuple[bool, int]:
        _, metadata = pyreadstat.read_sas7bdat(file, metadataonly=True, encoding=_BYTES, output_format="dict")
        return bool(self._encoding), metadata.number_rows or 0

    def _decode_rows(self, file: Any, start: int, count: int, **options: Any) -> dict[str, list[Any]]:
        file.seek(0)
        return pyreadstat.read_sas7bdat(file, row_offset=start, row_limit=count, **options)[0]


class XportStream(_SasStream):
    """ReadStat would read a cut-off file, or a second data set, without a word: so we find where the rows lie."""

    def _inspect(self, file: Any) -> tuple[bool, int]:
        cards = [file.read(_CARD)]
        if not cards[0].startswith(b"HEADER RECORD*******LIB"):
            raise ValueError("it does not start as a transport file does")
        while not cards[-1].startswith(b"HEADER RECORD*******OBS"):
            cards.append(file.read(_CARD))
            if len(cards[-1]) < _CARD or len(cards) > 1 << 18:
                raise ValueError("its header has no end")
        self._header = b"".join(cards)
        _, metadata = pyreadstat.read_xport(
            io.BytesIO(self._header), metadataonly=True, encoding=_BYTES, output_format="dict"
        )
        self._row_bytes = sum(metadata.variable_storage_width.values())
        size = size_of(self.name) - len(self._header)
        rows = size // self._row_bytes
        # Blanks fill up the last card, and may be as long as several rows.
        file.seek(len(self._header) + (tail := max(0, size - _CARD - self._row_bytes)))
        used = tail + len(file.read().rstrip(b" "))
        while rows and (rows - 1) * self._row_bytes >= max(used, size - _CARD + 1):
            rows -= 1
        declared = cards[-1][48:].split()[:1] if b"OBSV8" in cards[-1] else []
        if size % _CARD or used > rows * self._row_bytes or any(n.isdigit() and int(n[:15]) > rows for n in declared):
            file.seek(len(self._header))
            while block := file.read(_CARD << 16):
                self._refuse_members(block)
            raise ValueError("its last observation is incomplete")
        return True, rows

    def _width(self, wanted: int) -> int:
        return max(wanted, self._row_bytes // 32)

    def _decode_rows(self, file: Any, start: int, count: int, **options: Any) -> dict[str, list[Any]]:
        file.seek(len(self._header) + start * self._row_bytes)
        block = file.read(count * self._row_bytes + _CARD)
        self._refuse_members(block)
        # ReadStat takes blank rows at the end for padding, unless another row follows.
        rows = block[: count * self._row_bytes] + b"0" * self._row_bytes
        return pyreadstat.read_xport(io.BytesIO(self._header + rows), row_limit=count, **options)[0]

    def _refuse_members(self, block: bytes) -> None:
        if _MEMBER.search(block):
            raise InputError(f"{self.name} holds several data sets. Save the one that you need in a file of its own.")
