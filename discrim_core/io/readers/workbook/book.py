"""What the readers of all kinds of workbook offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple


class SheetRow(NamedTuple):
    number: int  # from 1
    values: list[object]  # from column A: numbers, text, true or false, dates and times; None or "" where blank


class Merge(NamedTuple):
    """A cell that spans several rows or columns."""

    column: int  # from 0
    first_row: int  # from 1
    last_row: int
    last_column: int


class Book(ABC):
    titles: list[str]  # of its worksheets, in order
    visible: list[str]

    @abstractmethod
    def rows(self, title: str) -> Iterator[SheetRow]: ...

    @abstractmethod
    def n_rows(self, title: str) -> int:
        """As the sheet declares, which may be wrong."""

    @abstractmethod
    def merges(self, title: str) -> list[Merge]: ...
