"""Delimited text. Arrow parses each block in which a line is a row; Python's slower reader takes any other."""

import os
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from discrim_core import limits
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.notation import looks_numeric
from discrim_core.io.readers.stream import Row, Stream, StreamedRows, batches_of_rows
from discrim_core.io.readers.table import Dialect

from .blocks import LineBlock, TextBlocks
from .guessing import guess_notation
from .header import read_header
from .quick import QuickParser
from .records import DELIMITERS, Records, guess_delimiter, open_quote, spelt_delimiter, split_records

BLOCK_BYTES = 1 << 22
SAMPLE_BYTES = 1 << 16
_WIDEST_BLOCK_BYTES = 1 << 24
_SAMPLE_ROWS = 300
_FEWEST_SAMPLE_ROWS = 8  # where lines are long
_THREADS = min(4, os.cpu_count() or 1)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*')


class TextStream(Stream):
    unit = "line"
    may_hold_totals = True

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__(path)
        self._encoding = dialect.encoding
        blocks = TextBlocks(path, dialect.encoding, SAMPLE_BYTES)
        lines = _first_lines(blocks, n_titles=min(dialect.header or 0, 100_000))
        self.notes += blocks.notes
        sample = self._sample(lines, dialect.delimiter, blocks.ended)

        header = read_header(path, sample, blocks.ended, dialect)
        guess = guess_notation(path, (cells[:_SAMPLE_ROWS] for cells in header.cells), dialect, self._delimiter)
        self.columns = header.columns
        self.named = header.named
        self.advice = header.advice
        self.notation = guess.notation
        self.marks = guess.marks
        self.notes += header.notes + guess.notes
        self.warnings += guess.warnings
        self._names = header.names
        # Unnamed and empty columns at the end need not be in every line.
        self._fewest_cells = header.names.index(next(reversed(self.columns), header.names[-1])) + 1

        body = [row for row in sample if row.line > header.line]
        self._first_line = body[0].line
        self.counted = blocks.ended
        self.n_rows = blocks.rows_in_all(len(body))

    def _sample(self, lines: list[str], given_delimiter: str | None, ended: bool) -> list[Row]:
        """The first rows that are not empty. This settles the delimiter."""
        first_line = 1
        hint = _EXCEL_HINT.fullmatch(lines[0]) if lines else None
        if hint:
            given_delimiter = given_delimiter or hint[1]
            lines = lines[1:]
            first_line = 2
        if given_delimiter:
            self._delimiter = spelt_delimiter(self.name, given_delimiter)
        else:
            self._delimiter = guess_delimiter(lines)
            if self._delimiter != "," and any(self._delimiter in line for line in lines):
                self.notes.append(f"took {DELIMITERS[self._delimiter]} for the delimiter (key: delimiter)")
        if self._delimiter == " ":
            lines = [line.removeprefix("# ") for line in lines]  # as NumPy writes a header
        records = split_records(self.name, lines, first_line, self._delimiter)
        if records.unfinished and (ended or len(records.rows) < 2):
            raise open_quote(self.name, records.unfinished_line)
        return [row for row in records.rows if any(row.cells)]

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]:
        # Each block costs some time for every column, so a wide table has long blocks.
        size = max(BLOCK_BYTES, min(1024 * len(self.columns), _WIDEST_BLOCK_BYTES))
        blocks = TextBlocks(self.name, self._encoding, size)
        parser = QuickParser(self._names, numbers, texts, self._delimiter, self.notation)
        records = Records([], [], 0)
        batch = None
        for block, quick in self._parsed_ahead(blocks, parser):
            if quick is not None and not records.unfinished:
                batch = quick
                yield batch
                continue
            lines = records.unfinished + block.lines()
            records = split_records(self.name, lines, block.line - len(records.unfinished), self._delimiter)
            rows = [self._checked(row) for row in records.rows if any(row.cells)]
            for batch in batches_of_rows(rows, self._names, numbers, texts):
                yield batch
        if records.unfinished:
            raise open_quote(self.name, records.unfinished_line)
        if blocks.ends_mid_line and batch and self._names[-1] in texts:
            _refuse_half_a_label(self.name, batch, self._names[-1])
        self.notes += [note for note in blocks.notes if note not in self.notes]

    def _parsed_ahead(self, blocks: TextBlocks, parser: QuickParser) -> Iterator[tuple[LineBlock, StreamedRows | None]]:
        """Each block of rows, with Arrow's attempt at it. Nothing else can run yet, so a few cores share the work."""
        pending: deque[tuple[LineBlock, Future[StreamedRows | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for block in blocks:
                block = block.from_line(self._first_line)
                if block.n_lines:
                    pending.append((block, pool.submit(parser.parse, block)))
                if len(pending) > _THREADS:
                    block, attempt = pending.popleft()
                    yield block, attempt.result()
            for block, attempt in pending:
                yield block, attempt.result()

    def _checked(self, row: Row) -> Row:
        if len(row.cells) < self._fewest_cells:
            cure = "Check that the file is not cut off"
        elif any(row.cells[len(self._names) :]):
            cure = "Quote cells that hold the delimiter"
        else:
            return row
        cells = "1 cell" if len(row.cells) == 1 else f"{len(row.cells)} cells"
        raise InputError(
            f"{self.name}, line {row.line} has {cells}, but there are {self._fewest_cells} columns. "
            f"{cure}, correct or remove the line, or set the key delimiter or header."
        )


def _first_lines(blocks: TextBlocks, n_titles: int) -> list[str]:
    lines: list[str] = []
    n_bytes = 0
    for block in blocks:
        lines += block.lines()
        n_bytes += len(block.data)
        wanted = _FEWEST_SAMPLE_ROWS if n_bytes > 16 * SAMPLE_BYTES else _SAMPLE_ROWS
        if len(lines) >= n_titles + wanted or n_bytes > 2 * limits.LINE_BYTES:
            break
    return lines


def _refuse_half_a_label(name: str, batch: StreamedRows, column: str) -> None:
    """A file that stops within its last label would otherwise gain a group of one row."""
    *above, last = batch.texts[column].to_pylist() or [""]
    if not last.strip() or last in above or looks_numeric(last):
        return
    longer = Counter(label for label in above if label.startswith(last) and label.strip() != last.strip())
    for label, count in longer.most_common(1):
        if count > 1:
            raise InputError(
                f"{name}, line {batch.lines[-1]}: the file seems cut off, since it ends in {quoted([last])}, which is "
                f"the start of {quoted([label])}. Copy it again or, if it is whole, end it with a line break."
            )
