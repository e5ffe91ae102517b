"""The key `transpose`: text that has a column for each sample, turned in memory into a line for each."""

import csv
from collections.abc import Iterator
from itertools import islice
from types import SimpleNamespace

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import check_width
from discrim_core.io.readers.stream import Row

from .blocks import LineBlock, TextBlocks
from .header_line import extent
from .records import Records, open_quote, split_records

MOST_BYTES = 1 << 30  # all of it is held
_FEWEST_ROWS = 16  # taken together, so that the first are not all titles
TURNED_UNIT = "sample in column"


class TurnedText:
    """The file's columns as lines. `blocks` must give its text, and is read to the end."""

    def __init__(self, name: str, blocks: TextBlocks, first_line: int, delimiter: str) -> None:
        self.name = name
        self.delimiter = "\t" if delimiter == " " else delimiter
        self.notes: list[str] = []
        self._lines: list[bytearray] = []  # each ends in a delimiter
        self._titles: list[Row] = []
        n_lines = 0
        for rows in _rows(name, blocks, first_line, delimiter):
            rows = rows if self._lines else self._from_first_full_line(rows)
            n_lines += len(rows)
            check_width(f"{name}, transposed,", n_lines)
            self._add([self._checked(row) for row in rows])
        self.notes += blocks.notes
        self.ends_mid_line = blocks.ends_mid_line

    def blocks(self, size: int) -> Iterator[LineBlock]:
        end = -len(self.delimiter.encode())
        lines = iter(self._lines)
        number = 1
        step = max(1, size // max(map(len, self._lines), default=1))
        while some := list(islice(lines, step)):
            data = b"".join(line[:end] + b"\n" for line in some)
            block = LineBlock(number, data.count(b"\n"), data)
            yield block
            number += block.n_lines

    @property
    def n_lines(self) -> int:
        return len(self._lines)

    def _from_first_full_line(self, rows: list[Row]) -> list[Row]:
        """Without the titles. This settles the number of samples."""
        if not rows:
            return rows
        extents = [extent(row.cells) for row in rows]
        width = max(extents)
        first, *others = rows[n_titles(extents, most_cells=2) :]
        if first is not rows[0]:
            self.notes.append(f"skipped the titles above line {first.line}")
        if others and len(first.cells) == width - 1 == len(others[0].cells) - 1:
            first = Row(first.line, ["", *first.cells])  # R puts no name above the row names
        self._lines = [bytearray() for _ in range(width)]
        return [first, *others]

    def _checked(self, row: Row) -> list[str]:
        width = len(self._lines)
        if len(row.cells) < width or extent(row.cells) > width:
            raise InputError(
                f"{self.name}, line {row.line} has {len(row.cells)} cells, but other lines have {width}. Check that "
                f"the file is not cut off, correct the line, or pass over it with skip: [{row.line}]."
            )
        return row.cells[:width]

    def _add(self, rows: list[list[str]]) -> None:
        written: list[str] = []
        writer = csv.writer(SimpleNamespace(write=written.append), delimiter=self.delimiter, lineterminator="\n")
        writer.writerows(zip(*rows, strict=True))
        for line, text in zip(self._lines, written, strict=False):
            line += (text[:-1] + self.delimiter).encode()


def n_titles(extents: list[int], most_cells: int) -> int:
    """The lines at the top that fill so few cells, and fewer than half of those of the fullest."""
    most = min(most_cells, (max(extents, default=0) - 1) // 2)
    return next((index for index, n_cells in enumerate(extents) if n_cells > most), 0)


def _rows(name: str, blocks: TextBlocks, first_line: int, delimiter: str) -> Iterator[list[Row]]:
    """The rows that are not empty, some at a time."""
    records = Records([], [], 0)
    rows: list[Row] = []
    n_bytes = 0
    for block in blocks:
        n_bytes += len(block.data)
        if n_bytes > MOST_BYTES:
            raise InputError(
                f"{name} has over {MOST_BYTES >> 20:,} MiB of text, the limit for the key transpose. "
                "Split its samples among several files, or save it with a row for each."
            )
        block = block.from_line(first_line)
        records = split_records(
            name, records.unfinished + block.lines(), block.line - len(records.unfinished), delimiter
        )
        rows += [row for row in records.rows if any(row.cells)]
        if len(rows) >= _FEWEST_ROWS:
            yield rows
            rows = []
    if records.unfinished:
        raise open_quote(name, records.unfinished_line)
    yield rows
