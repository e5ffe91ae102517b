"""Delimited text. Arrow parses each block in which a line is a row; Python's slower reader takes any other."""

import csv
import os
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from discrim_core import limits
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.arrow import from_numbers, to_floats, whole
from discrim_core.io.readers.files import size_of
from discrim_core.io.readers.staging import Batch, Stream, batch_of_rows
from discrim_core.io.readers.table import Dialect

from .blocks import TextBlocks
from .header import Row, read_header
from .notation import MISSING, looks_numeric

BLOCK_BYTES = 1 << 22
SAMPLE_BYTES = 1 << 16
_SAMPLE_ROWS = 300
_THREADS = min(4, os.cpu_count() or 1)
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "runs of blanks"}
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class TextStream(Stream):
    unit = "line"
    may_end_in_totals = True

    def __init__(self, path: str, dialect: Dialect) -> None:
        self.name, self._encoding = path, dialect.encoding
        blocks = TextBlocks(path, dialect.encoding, SAMPLE_BYTES)
        text, least = "", _SAMPLE_ROWS + min(dialect.header or 0, 100_000)
        for line, count, block in blocks:
            text += block.decode()
            if line + count > least or (len(text) > 16 * SAMPLE_BYTES and line + count > least - _SAMPLE_ROWS + 8):
                break
            if len(text) > 2 * limits.LINE_BYTES:
                break
        lines = text.split("\n")[:-1]
        self.notes = list(blocks.notes)
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0]) if lines else None  # Excel's own hint
        skip = 1 if declared else 0
        self._delimiter = self._choose_delimiter(dialect.delimiter or (declared and declared[1]), lines)
        if self._delimiter == " ":
            lines = [line.removeprefix("# ") for line in lines]  # as NumPy writes a header
        rows, unfinished = self._records(lines[skip:], 1 + skip, blocks.ended)
        if len(rows) < 2 and unfinished:
            self._records(unfinished, 1 + len(lines) - len(unfinished), True)
        sample = [row for row in rows if any(row[1])]
        self._header = header = read_header(path, sample, blocks.ended, dialect, self._delimiter)
        self.columns, self.notation, self.named = (
            header.columns,
            header.notation,
            header.line > 0 or bool(dialect.columns),
        )
        self.notes += header.notes
        self._first_line = next(number for number, _ in sample if number > header.line)
        seen = sum(number > header.line for number, _ in sample)
        self.counted = blocks.ended
        self.rows = seen if blocks.ended else max(seen, round(seen * size_of(path) / blocks.consumed))
        self._typed = True

    def _choose_delimiter(self, given: str | None, lines: list[str]) -> str:
        if given:
            given = _SPELT.get(given.lower(), given)
            if len(given) != 1 or given in '"\r\n\0':
                raise InputError(f"{self.name}: delimiter is {given!r}. Give one character, tab or space.")
            return given
        lines = [line[:20_000] for line in islice(filter(str.strip, lines), 120)]
        best = max(_DELIMITERS, key=lambda delimiter: _merit(lines, delimiter))
        if best != "," and any(best in line for line in lines):
            self.notes.append(f"took {_DELIMITERS[best]} for the delimiter (key: delimiter)")
        return best

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        blocks = TextBlocks(self.name, self._encoding, max(BLOCK_BYTES, 1024 * len(self.columns)))
        positions = {column: position for position, column in enumerate(self._header.names)}
        unfinished: list[str] = []
        batch = None
        for line, block, batch in self._parsed_ahead(blocks, numbers, texts):
            if batch is None or unfinished:
                lines = unfinished + block.decode().split("\n")[:-1]
                first = line - len(unfinished)
                rows, unfinished = self._records(lines, first, False)
                batch = batch_of_rows([row for row in rows if self._is_row(*row)], positions, numbers, texts)
            yield batch
        if unfinished:
            self._records(unfinished, first + len(lines) - len(unfinished), True)
        if blocks.ends_mid_line and batch and (column := self._header.names[-1]) in texts:
            _refuse_half_a_label(self.name, batch, column)
        self.notes += [note for note in blocks.notes if note not in self.notes]

    def _parsed_ahead(
        self, blocks: TextBlocks, numbers: Sequence[str], texts: Sequence[str]
    ) -> Iterator[tuple[int, bytes, Batch | None]]:
        """Each block of rows, with Arrow's attempt at it. Nothing else can run yet, so a few cores share the work."""
        pending: deque[tuple[int, bytes, Future[Batch | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for line, count, block in blocks:
                if (skipped := self._first_line - line) >= count:
                    continue
                if skipped > 0:
                    line, count, block = line + skipped, count - skipped, block.split(b"\n", skipped)[-1]
                pending.append((line, block, pool.submit(self._by_arrow, block, line, count, numbers, texts)))
                if len(pending) > _THREADS:
                    line, block, attempt = pending.popleft()
                    yield line, block, attempt.result()
            for line, block, attempt in pending:
                yield line, block, attempt.result()

    def _by_arrow(
        self, block: bytes, line: int, count: int, numbers: Sequence[str], texts: Sequence[str]
    ) -> Batch | None:
        mark, has_quotes = self._delimiter.encode(), b'"' in block
        if len(mark) > 1 or (has_quotes and (mark == b" " or (b' "' in block and _opens_late(block, mark)))):
            return None
        if has_quotes and block[block.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2:
            return None
        if mark == b" ":
            block = b"\n".join(b" ".join(text.split()) for text in block.split(b"\n"))
        table = None
        if self._typed:
            table = self._parse(block, set(numbers) - set(texts), [*numbers, *texts], has_quotes)
        if table is None:
            table = self._parse(block, set(), [*numbers, *texts], has_quotes)
            self._typed = self._typed and table is None  # what is not plain in one block seldom is in the next
        if table is None or table.num_rows != count:
            return None
        lines = np.arange(line, line + count)
        cells = {column: whole(table[column]) for column in table.column_names}
        if len(empty := _empty_lines(block, mark, list(cells.values()))):
            keep = np.ones(count, bool)
            keep[empty] = False
            lines, cells = lines[keep], {name: array.filter(from_numbers(keep)) for name, array in cells.items()}
        return Batch(lines, {column: cells[column] for column in numbers}, {column: cells[column] for column in texts})

    def _parse(self, block: bytes, floats: set[str], columns: list[str], has_quotes: bool) -> pa.Table | None:
        names = self._header.names
        columns = list(dict.fromkeys(columns)) or names[:1]
        read = pyarrow.csv.ReadOptions(column_names=names, block_size=len(block) + 1, use_threads=False)
        parse = pyarrow.csv.ParseOptions(
            delimiter=self._delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False
        )
        convert = pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types={column: pa.float64() if column in floats else pa.string() for column in columns},
            include_columns=columns,
            null_values=[*MISSING, *self.notation.missing],
            decimal_point=self.notation.decimal,
        )
        with suppress(pa.ArrowInvalid):
            return pyarrow.csv.read_csv(pa.BufferReader(block), read, parse, convert)
        return None

    def _records(self, lines: list[str], first: int, ended: bool) -> tuple[list[Row], list[str]]:
        """The rows in these lines, and the lines of a last row whose quoted cell goes on beyond them."""
        reader = _reader([*lines, ""], self._delimiter)  # only an open quote swallows the added line
        rows: list[Row] = []
        done = 0
        try:
            for cells in reader:
                if reader.line_num > len(lines):
                    break
                if reader.line_num > done + 1:  # two stray quotes must not join rows
                    list(_reader(lines[done : reader.line_num], self._delimiter, strict=True))
                    if sum(text.count(self._delimiter) for text in cells) >= len(cells) - 1 > 1:
                        _refuse_joined_rows(lines[done : reader.line_num], self._delimiter, len(cells))
                rows.append((first + done, [cell.strip() for cell in cells]))
                done = reader.line_num
            if ended and done < len(lines):
                raise csv.Error
        except csv.Error:
            raise InputError(
                f"{self.name}, line {first + done}: a quote is not closed where it should be, or a cell is over "
                f"{csv.field_size_limit():,} characters long. Correct the line, and check that the file is not cut off."
            ) from None
        return rows, lines[done:]

    def _is_row(self, line: int, cells: list[str]) -> bool:
        if not any(cells):
            return False
        names = self._header.names
        least = len(names) if names[-1] in self.columns else names.index(next(reversed(self.columns))) + 1
        if len(cells) < least or any(cells[len(names) :]):
            cure = "Check that the file is not cut off" if len(cells) < least else "Quote cells that hold the delimiter"
            raise InputError(
                f"{self.name}, line {line} has {len(cells)} cell{'s' * (len(cells) > 1)}, but there are {least} "
                f"columns. {cure}, correct or remove the line, or set the key delimiter or header."
            )
        return True


def _reader(lines: list[str], delimiter: str, strict: bool = False) -> "csv._reader":  # type: ignore[name-defined]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _refuse_joined_rows(lines: list[str], delimiter: str, width: int) -> None:
    if all(line.count(delimiter) == width - 1 for line in lines):
        raise csv.Error


def _refuse_half_a_label(name: str, batch: Batch, column: str) -> None:
    """A file that stops within its last label would otherwise gain a group of one row."""
    *above, last = batch.texts[column].to_pylist() or [""]
    if last.strip() and last not in above and not looks_numeric(last):
        longer = Counter(label for label in above if label.startswith(last) and label.strip() != last.strip())
        if longer and (common := longer.most_common(1)[0])[1] > 1:
            raise InputError(
                f"{name}, line {batch.lines[-1]}: the file seems cut off, since it ends in {quoted([last])}, which is "
                f"the start of {quoted(common[:1])}. Copy it again or, if it is whole, end it with a line break."
            )


def _opens_late(block: bytes, mark: bytes) -> bool:
    """Whether spaces stand before an opening quote, which Arrow would then take for part of the text."""
    return bool(re.search(b"[\n" + re.escape(mark) + b'] +"', b"\n" + block))


def _merit(lines: list[str], delimiter: str) -> float:
    """A good delimiter gives rows of one width, and cells that are numbers."""
    try:
        rows = list(_reader(lines, delimiter))
    except csv.Error:
        return -1
    if rows and len(rows[0]) == 1 and all(len(row) < 3 and looks_numeric(delimiter.join(row)) for row in rows[1:]):
        return -0.5 * (delimiter == ",")  # a single column, perhaps with decimal commas
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if 2 * widths.total() < len(rows) or not widths:
        return 0
    cells = [cell.strip() for row in rows[-20:] for cell in row[:100]]
    numeric = sum(map(looks_numeric, cells)) / max(1, sum(cell not in MISSING for cell in cells))
    return max(widths.values()) / len(rows) + numeric - 0.25 * (delimiter == " ")


def _empty_lines(block: bytes, mark: bytes, columns: list[pa.Array]) -> list[int]:
    """The lines that hold only delimiters and spaces. The columns already parsed rule out nearly all."""
    typed = [array for array in columns if pa.types.is_floating(array.type)]
    if any(not array.null_count for array in typed):
        return []
    lines = block.split(b"\n")[:-1]
    suspects = np.flatnonzero(np.isnan(to_floats(typed[0]))).tolist() if typed else range(len(lines))
    blank = mark + b' \t"' if mark in block else b" \t"  # in a single column, "" is a missing value
    return [index for index in suspects if not lines[index].strip(blank)]
