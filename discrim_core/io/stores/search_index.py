"""A search index as a Zarr group: a chunk for each block, and the blocks' sizes and boxes as attributes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.io.retry import retry
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.block import IndexBlock
from discrim_core.stats.search.index import Bounds, Frame, SearchIndex

from .row_store import Column, RowStore

LAYOUT = 1  # an index of another layout is passed over, and the training rows are searched without it


def row_columns(p: int, for_validation: bool = False) -> dict[str, Column]:
    """What is stored of training rows. Only validation needs to know which row is which."""
    columns = {
        "x": Column("<f8", 0.0, ("variable", p)),
        "stratum": Column("<i4", -1),
        "group": Column("<i4", -1),
        "freq": Column("<f8", 0.0),
        "weight": Column("<f8", 0.0),
    }
    if for_validation:
        columns["position"] = Column("<i8", -1)
        columns["fold"] = Column("<i4", -1)
    return columns


@dataclass(frozen=True)
class StoredIndex(SearchIndex):
    """A block that is shorter than the longest is padded with blank rows."""

    store: RowStore
    sizes: Integers  # (blocks,)
    bounds: Bounds | None = None

    @classmethod
    def at(cls, path: str, sizes: Integers, p: int, for_validation: bool) -> "StoredIndex":
        columns = row_columns(p, for_validation) | {"cut": Column("u1", 0)}
        longest = int(sizes.max())
        return cls(RowStore(path, len(sizes) * longest, longest, columns, checksum=True), sizes)

    @classmethod
    def described(cls, path: str, p: int, attributes: dict[str, Any]) -> "StoredIndex | None":
        """A model's index, from the attributes that `create` wrote."""
        if attributes.get("layout") != LAYOUT:
            return None
        index = cls.at(path, np.array(attributes["sizes"]), p, for_validation=False)
        if "axes" not in attributes:
            return index
        centre, axes, low, high = (np.array(attributes[key], float) for key in ("centre", "axes", "low", "high"))
        return replace(index, bounds=Bounds(Frame(centre, axes), low, high))

    def create(self, token: str) -> None:
        """Write the metadata, which an index in scratch space can do without."""
        attributes = {"layout": LAYOUT, "token": token, "sizes": self.sizes.tolist()}
        if self.bounds:
            attributes["centre"] = self.bounds.frame.centre.tolist()
            attributes["axes"] = self.bounds.frame.axes.tolist()
            attributes["low"] = self.bounds.low.tolist()
            attributes["high"] = self.bounds.high.tolist()
        self.store.create(attributes, {})

    def write(self, number: int, block: IndexBlock) -> None:
        assert block.cuts is not None
        arrays = vars(block.rows) | {"cut": block.cuts}
        retry(lambda: self.store.write(number * self.store.chunk_rows, arrays), f"write {self.store.path}")

    def block(self, number: int) -> IndexBlock:
        return retry(lambda: self._read(number), f"read {self.store.path}")

    def _read(self, number: int) -> IndexBlock:
        start = number * self.store.chunk_rows
        size = self.sizes[number]
        arrays = {name: self.store.read(name, start)[:size] for name in self.store.columns}
        cuts = arrays.pop("cut")
        if "position" not in arrays:
            arrays["position"] = np.arange(start, start + size)
            arrays["fold"] = np.full(size, -1, np.int32)
        return IndexBlock(Rows(**arrays), cuts)
