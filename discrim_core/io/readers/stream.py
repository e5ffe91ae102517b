"""A file that can only be read from the top, and the batches in which its rows come."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from discrim_core.arrays import Integers
from discrim_core.marks import Marks

from .arrow import from_texts
from .notation import Notation
from .table import Kind

_TEXT_CELLS = 1 << 18  # in a batch whose cells are Python's strings


class Row(NamedTuple):
    line: int  # where the user finds it
    cells: list[str]  # without their outer spaces


class StreamedRows(NamedTuple):
    lines: Integers  # (n,) where the user finds each row
    numbers: dict[str, pa.Array]  # float64, or text that is yet to be parsed
    texts: dict[str, pa.Array]  # labels and ids, as they are stored


class Stream(ABC):
    """One file whose header has been read, and whose rows come in order. See `Source` for most attributes."""

    columns: dict[str, Kind]
    n_rows: int
    counted = True
    named = True
    marks: Marks | None = None
    advice = ""
    unit = "row"  # what `Batch.lines` counts
    may_hold_totals = False  # as a spreadsheet often does
    odd_lines: Sequence[int] = ()  # under the names, and like units or types: the key skip may be meant for them
    categories: Sequence[str] = ()  # numeric columns whose numbers are only codes

    def __init__(self, name: str, missing: tuple[str, ...] = ()) -> None:
        self.name = name
        self.notation = Notation(missing=missing)
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @abstractmethod
    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]: ...


def batches_of_rows(
    rows: Iterable[Row], names: Sequence[str], numbers: Sequence[str], texts: Sequence[str]
) -> Iterator[StreamedRows]:
    """`names` gives the column of each cell. A row that is short is blank at its end."""
    positions = {name: position for position, name in enumerate(names)}
    size = max(16, _TEXT_CELLS // len(names))
    rows = iter(rows)
    while some := list(islice(rows, size)):
        by_position = list(zip_longest(*(row.cells for row in some), fillvalue=""))
        blank = [""] * len(some)
        arrays = {}
        for name in {*numbers, *texts}:
            position = positions[name]
            arrays[name] = from_texts(by_position[position] if position < len(by_position) else blank)
        lines = np.array([row.line for row in some], np.int64)
        yield StreamedRows(lines, {name: arrays[name] for name in numbers}, {name: arrays[name] for name in texts})
