"""Delimited text. A quick parser takes each block in which a line is a row; Python's slower reader takes any other."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from discrim_core import limits
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.cells import as_values
from discrim_core.io.readers.notation import looks_numeric
from discrim_core.io.readers.stream import Batch, Row, Stream, batches_of_rows
from discrim_core.io.readers.table import Dialect

from .blocks import LineBlock, TextBlocks
from .guessing import guess_notation
from .header import read_header
from .parsers import Parsers
from .records import DELIMITERS, Records, guess_delimiter, open_quote, spelt_delimiter, split_records
from .tabs import Tabs, are_doubled, single
from .transposed import TURNED_UNIT, TurnedText

BLOCK_BYTES = 1 << 22
SAMPLE_BYTES = 1 << 16
_WIDEST_BLOCK_BYTES = 1 << 24
_SAMPLE_ROWS = 300
_FEWEST_SAMPLE_ROWS = 8  # where lines are long
_DOUBLED_TABS = "took several tabs in a row for one, since every line then has a value for each column"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*')


class TextStream(Stream):
    unit = "line"
    may_hold_totals = True

    def __init__(self, path: str, dialect: Dialect) -> None:
        super().__init__(path)
        self._dialect = dialect
        blocks = self._blocks(SAMPLE_BYTES)
        lines = _first_lines(blocks, n_titles=min(dialect.header or 0, 100_000) + len(dialect.skip))
        self.notes += blocks.notes
        ended = blocks.ended
        first_line = self._settle_delimiter(lines, dialect.delimiter)
        lines = lines[first_line - 1 :]
        self._turned = self._turn(first_line) if dialect.transpose else None
        if self._turned:
            lines = _first_lines(self._turned.blocks(SAMPLE_BYTES), n_titles=0)
            ended = len(lines) >= self._turned.n_lines
            first_line = 1
        doubled = self._delimiter == "\t" and not self._turned and are_doubled(lines)
        if doubled:
            lines = [single(line.encode()).decode() for line in lines]
        sample = self._sample(lines, first_line, ended)

        header = read_header(path, sample, ended, dialect)
        guess = guess_notation(path, (cells[:_SAMPLE_ROWS] for cells in header.cells), dialect, self._delimiter)
        self.columns = header.columns
        self.named = header.named
        self.advice = header.advice
        self.notation = guess.notation
        self.marks = guess.marks
        self.notes += header.notes + guess.notes
        self.warnings += header.warnings + guess.warnings
        self.odd_lines = header.odd_lines
        self._names = header.names
        # Unnamed and empty columns at the end need not be in every line.
        self._fewest_cells = header.names.index(next(reversed(self.columns), header.names[-1])) + 1

        body = [row for row in sample if row.line > header.line]
        self._first_line = body[0].line
        self.counted = ended
        self.n_rows = blocks.rows_in_all(len(body))
        if self._turned and not ended:
            self.n_rows = self._turned.n_lines - header.line
        self._tabs = None
        if self._delimiter == "\t" and not self._turned and self._fewest_cells == len(self._names):
            self._tabs = Tabs(path, len(self._names), doubled or None)
        if doubled:
            self.notes.append(_DOUBLED_TABS)

    def _blocks(self, size: int) -> TextBlocks:
        return TextBlocks(self.name, self._dialect.encoding, size, self._dialect.skip)

    def _settle_delimiter(self, lines: list[str], given_delimiter: str | None) -> int:
        """Returns the first line of the table, which is 2 under Excel's own note of the delimiter."""
        hint = _EXCEL_HINT.fullmatch(lines[0]) if lines else None
        if hint:
            given_delimiter = given_delimiter or hint[1]
        if given_delimiter:
            self._delimiter = spelt_delimiter(self.name, given_delimiter)
        else:
            self._delimiter = guess_delimiter(lines)
            if self._delimiter != "," and any(self._delimiter in line for line in lines):
                self.notes.append(f"took {DELIMITERS[self._delimiter]} for the delimiter (key: delimiter)")
        return 2 if hint else 1

    def _turn(self, first_line: int) -> TurnedText:
        turned = TurnedText(self.name, self._blocks(BLOCK_BYTES), first_line, self._delimiter)
        self._delimiter = turned.delimiter
        self.unit = TURNED_UNIT
        self.notes += [note for note in turned.notes if note not in self.notes]
        return turned

    def _sample(self, lines: list[str], first_line: int, ended: bool) -> list[Row]:
        """The first rows that are not empty."""
        if self._delimiter == " ":
            lines = [line.removeprefix("# ") for line in lines]  # as NumPy writes a header
        records = split_records(self.name, lines, first_line, self._delimiter)
        if records.unfinished and (ended or len(records.rows) < 2):
            raise open_quote(self.name, records.unfinished_line)
        return [row for row in records.rows if any(row.cells)]

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        # Each block costs some time for every column, so a wide table has long blocks.
        size = max(BLOCK_BYTES, min(1024 * len(self.columns), _WIDEST_BLOCK_BYTES))
        text = self._turned or self._blocks(size)
        blocks = text.blocks(size) if isinstance(text, TurnedText) else text
        records = Records([], [], 0)
        batch = None
        parsers = Parsers(self._names, numbers, texts, self._delimiter, self.notation, self.n_rows)
        for block, quick in parsers.attempts(self._of_rows(blocks)):
            if quick is not None and not records.unfinished:
                batch = quick
                yield batch
                continue
            lines = records.unfinished + block.lines()
            records = split_records(self.name, lines, block.line - len(records.unfinished), self._delimiter)
            rows = [self._checked(row) for row in records.rows if any(row.cells)]
            for batch in batches_of_rows(rows, self._names, numbers, texts, self.notation):
                yield batch
        if records.unfinished:
            raise open_quote(self.name, records.unfinished_line)
        if text.ends_mid_line and batch and self._names[-1] in texts:
            _refuse_half_a_label(self.name, batch, self._names[-1])
        late = [*text.notes, _DOUBLED_TABS] if self._tabs and self._tabs.doubled else text.notes
        self.notes += [note for note in late if note not in self.notes]

    def _of_rows(self, blocks: Iterable[LineBlock]) -> Iterator[LineBlock]:
        for block in blocks:
            block = block.from_line(self._first_line)
            if block.n_lines:
                yield self._tabs.mended(block) if self._tabs else block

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
            f"{cure}, correct the line, pass over it with skip: [{row.line}], or set the key delimiter or header."
        )


def _first_lines(blocks: Iterable[LineBlock], n_titles: int) -> list[str]:
    lines: list[str] = []
    n_bytes = 0
    for block in blocks:
        lines += block.lines()
        n_bytes += len(block.data)
        wanted = _FEWEST_SAMPLE_ROWS if n_bytes > 16 * SAMPLE_BYTES else _SAMPLE_ROWS
        if len(lines) >= n_titles + wanted or n_bytes > 2 * limits.LINE_BYTES:
            break
    return lines


def _refuse_half_a_label(name: str, batch: Batch, column: str) -> None:
    """A file that stops within its last label would otherwise gain a group of one row."""
    *above, last = as_values(batch.texts[column]).tolist() or [""]
    if not last.strip() or last in above or looks_numeric(last):
        return
    longer = Counter(label for label in above if label.startswith(last) and label.strip() != last.strip())
    for label, count in longer.most_common(1):
        if count > 1:
            raise InputError(
                f"{name}, line {batch.lines[-1]}: the file seems cut off, since it ends in {quoted([last])}, which is "
                f"the start of {quoted([label])}. Copy it again or, if it is whole, end it with a line break."
            )
