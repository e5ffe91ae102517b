"""A file that can only be read from the top, and the batches in which its rows come."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.marks import Marks

from .cells import Cells, as_arrow
from .columns import without_codes
from .notation import Notation
from .table import Kind, Labels

if TYPE_CHECKING:
    import pyarrow as pa

_TEXT_CELLS = 1 << 18  # in a batch whose cells are Python's strings
FEW_CELLS = 20_000  # Python reads so many in less time than Arrow takes to import


class Row(NamedTuple):
    line: int  # where the user finds it
    cells: list[str]  # without their outer spaces


class StreamedRows(NamedTuple):
    lines: Integers  # (n,) where the user finds each row
    numbers: dict[str, "pa.Array"]  # float64, or text that is yet to be parsed
    texts: dict[str, "pa.Array"]  # labels and ids, as they are stored


class ParsedRows(NamedTuple):
    """A batch in which every number was plain, or missing."""

    lines: Integers
    numbers: Floats  # (n, p), in the order asked for
    texts: dict[str, Cells]


Batch = StreamedRows | ParsedRows


class Piece(NamedTuple):
    """A batch as it is staged."""

    lines: Integers
    numbers: Floats
    labels: dict[str, Labels]
    ids: dict[str, Cells]

    def labels_of(self, column: str) -> Labels:
        return self.labels[column]

    def ids_of(self, column: str) -> Cells:
        return self.ids[column]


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
    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]: ...


def batches_of_rows(
    rows: Iterable[Row], names: Sequence[str], numbers: Sequence[str], texts: Sequence[str], notation: Notation
) -> Iterator[Batch]:
    """`names` gives the column of each cell. A row that is short is blank at its end."""
    positions = {name: position for position, name in enumerate(names)}
    size = max(16, _TEXT_CELLS // len(names))
    rows = iter(rows)
    while some := list(islice(rows, size)):
        by_position = list(zip_longest(*(row.cells for row in some), fillvalue=""))
        by_position += [("",) * len(some)] * (len(names) - len(by_position))
        cells = {name: list(by_position[positions[name]]) for name in {*numbers, *texts}}
        lines = np.array([row.line for row in some], np.int64)
        plain = None
        if len(some) * len(cells) <= FEW_CELLS:
            plain = notation.plain_numbers([cell for name in numbers for cell in cells[name]])
        if plain is not None:
            values = np.array(plain).reshape(len(numbers), len(some)).T.copy()
            yield ParsedRows(lines, without_codes(values, notation.missing), {name: cells[name] for name in texts})
        else:
            arrays = {name: as_arrow(column) for name, column in cells.items()}
            yield StreamedRows(lines, {name: arrays[name] for name in numbers}, {name: arrays[name] for name in texts})
