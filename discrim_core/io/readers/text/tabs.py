"""Tabs that are doubled to line the columns up. In any other file, two tabs stand around an empty cell."""

import re

from discrim_core.errors import InputError

from .blocks import LineBlock

_SPARE_TABS = re.compile(rb"(?m)^\t+|\t+$|(?<=\t)\t+")


def _n_values(line: str) -> int:
    return sum(1 for cell in line.split("\t") if cell.strip())


def are_doubled(lines: list[str]) -> bool:
    """Whether a file's first lines, below any titles, have equally many values but not equally many tabs."""
    lines = [line for line in lines if line.strip()]
    if not any("\t\t" in line.strip() for line in lines):
        return False
    counts = list(map(_n_values, lines))
    n_titles = counts.index(max(counts))
    rows = lines[n_titles:]
    is_even = len(set(counts[n_titles:])) == 1 and len(rows) > n_titles
    return is_even and len({line.rstrip().count("\t") for line in rows}) > 1


def single(data: bytes) -> bytes:
    return _SPARE_TABS.sub(b"", data)


class Tabs:
    """Takes a file's blocks in order. The first two tabs in a row settle what such a pair means in that file."""

    def __init__(self, name: str, n_columns: int, doubled: bool | None) -> None:
        self._name = name
        self._n_columns = n_columns
        self.doubled = doubled  # None until a pair is met

    def mended(self, block: LineBlock) -> LineBlock:
        if self.doubled is False or (not self.doubled and b"\t\t" not in block.data):
            return block
        for number, line in enumerate(block.lines(), block.line):
            if "\t\t" not in line.strip():
                continue
            is_full = _n_values(line) == self._n_columns
            if self.doubled and not is_full:
                raise InputError(
                    f"{self._name}, line {number} has {_n_values(line)} values for {self._n_columns} columns. Other "
                    "lines have doubled tabs, so a gap cannot be placed. Write . for a missing value."
                )
            self.doubled = is_full
            if not is_full:
                break
        return block._replace(data=single(block.data)) if self.doubled else block
