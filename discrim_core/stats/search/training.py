"""Where searches get their training rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

from discrim_core.stats.rows import Rows

from .index import SearchIndex


class Training(ABC):
    """Call it for a pass over the training rows, block by block. Some of them may be in no fit."""

    @abstractmethod
    def __call__(self) -> Iterator[Rows]: ...

    @property
    def index(self) -> SearchIndex | None:
        """The same rows, arranged for searching."""
        return None


class RowSource(Training):
    """Training rows in input order, any run of which a task can read."""

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @property
    @abstractmethod
    def block_rows(self) -> int:
        """The rows to read at a time."""

    @abstractmethod
    def between(self, start: int, stop: int) -> Iterator[Rows]:
        """The rows from one position to below another, in blocks."""

    def __call__(self) -> Iterator[Rows]:
        return self.between(0, self.n_rows)


@dataclass(frozen=True)
class Appended(RowSource):
    """One source's rows, then another's. Both must code strata and groups alike."""

    first: RowSource
    second: RowSource

    @property
    def n_rows(self) -> int:
        return self.first.n_rows + self.second.n_rows

    @property
    def block_rows(self) -> int:
        return max(self.first.block_rows, self.second.block_rows)

    def between(self, start: int, stop: int) -> Iterator[Rows]:
        offset = self.first.n_rows
        if start < offset:
            yield from self.first.between(start, min(stop, offset))
        if stop > offset:
            for rows in self.second.between(max(start - offset, 0), stop - offset):
                yield replace(rows, position=rows.position + offset)


@dataclass(frozen=True)
class IndexedRows(RowSource):
    """A source, with an index that was built from it."""

    source: RowSource
    built: SearchIndex

    @property
    def n_rows(self) -> int:
        return self.source.n_rows

    @property
    def block_rows(self) -> int:
        return self.source.block_rows

    @property
    def index(self) -> SearchIndex:
        return self.built

    def between(self, start: int, stop: int) -> Iterator[Rows]:
        return self.source.between(start, stop)


@dataclass(frozen=True)
class HeldRows(Training):
    """Rows that are kept in an index alone, and so in its order. `Rows.position` still tells the input's."""

    held: SearchIndex

    @property
    def index(self) -> SearchIndex:
        return self.held

    def __call__(self) -> Iterator[Rows]:
        for number in range(self.held.n_blocks):
            yield self.held.block(number).rows


@dataclass(frozen=True)
class MappedRows(RowSource):
    """Another source's rows, each block changed on its way."""

    source: RowSource

    @property
    def n_rows(self) -> int:
        return self.source.n_rows

    @property
    def block_rows(self) -> int:
        return self.source.block_rows

    @abstractmethod
    def mapped(self, rows: Rows) -> Rows: ...

    def between(self, start: int, stop: int) -> Iterator[Rows]:
        return map(self.mapped, self.source.between(start, stop))
