"""The seam between searches and storage: an index gives the blocks that can matter to some queries.

Each block has a box in the index's frame. A ball in any metric reaches a known way along each of the frame's axes, so
one index serves every fold, group and candidate.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen
from discrim_core.native.search.boxes import farthest_coordinates, nearest_boxes
from discrim_core.native.search.collect import UNBOUNDED
from discrim_core.native.search.product import centred_product
from discrim_core.stats.rows import Rows

from .block import IndexBlock
from .metric import Metric

MOST_AXES = 8
MOST_VARIABLES = 256  # a frame needs a dense matrix
ROUNDING = 1e-10  # of a sum's terms: more than its rounding, for any matrix that counts as regular


@dataclass(frozen=True)
class Frame:
    """A few linear functions of the rows, along which they spread most. A row's place is those, then its stratum."""

    centre: Floats  # (p,)
    axes: Floats  # (p, m − 1)

    @classmethod
    def of(cls, sample: Floats, metric: Metric) -> "Frame":
        """The whitened coordinates along which (n, p) rows spread most. Cuts along them suit a tree's boxes too."""
        points = metric.whiten(sample)
        low, high = np.quantile(points[:: len(points) // 1024 + 1], [0.1, 0.9], axis=0)
        widest = np.argsort(low - high, kind="stable")[:MOST_AXES]
        return cls(metric.centre, metric.whitener.coefficients(np.eye(points.shape[1])[:, widest]))

    def places(self, x: Floats, stratum: Integers | int) -> Floats:
        """(n, m), for (n, p) rows."""
        places = centred_product(x, self.centre, np.column_stack([self.axes, np.zeros(len(self.axes))]))
        places[:, -1] = stratum
        return places

    def box(self, rows: Rows) -> tuple[Floats, Floats]:
        """The (m,) low and high corners of the rows' places."""
        places = np.ascontiguousarray(self.places(rows.x, rows.stratum).T)
        return places.min(axis=1, initial=UNBOUNDED), places.max(axis=1, initial=-UNBOUNDED)

    def stretch(self, metric: Metric) -> Floats:
        """(m,): how far a ball of radius 1 reaches along each axis, with room for rounding."""
        return np.append(metric.stretch(self.axes) * (1 + 1e-6), 0)

    def slack(self, x: Floats) -> Floats:
        """(m,): more than rounding can move the places of these (n, p) rows, or of rows beside them."""
        farthest = farthest_coordinates(frozen(x), frozen(self.centre))
        return np.append(farthest @ np.abs(self.axes) * ROUNDING, 0)


@dataclass(frozen=True)
class Bounds:
    """The box of each of an index's blocks."""

    frame: Frame
    low: Floats  # (blocks, m)
    high: Floats

    def touching(self, low: Floats, high: Floats) -> Integers:
        """The blocks that a box with these (m,) corners touches."""
        is_apart = (self.low > high) | (self.high < low)
        return np.flatnonzero(~is_apart.any(axis=1))

    def nearest(self, places: Floats, blocks: Integers) -> Integers:
        """Among some blocks, the nearest to each of (n, m) places."""
        return blocks[nearest_boxes(frozen(places), self.low[blocks], self.high[blocks])]

    def nearest_first(self, place: Floats, blocks: Integers) -> Integers:
        """Some blocks, in order of their distance from an (m,) place."""
        gaps = np.maximum(self.low[blocks] - place, place - self.high[blocks]).clip(min=0)
        return blocks[np.argsort((gaps**2).sum(axis=1), kind="stable")]


class SearchIndex(ABC):
    """Training rows in numbered blocks. Without bounds, every block can matter to every query."""

    sizes: Integers  # (blocks,) the rows in each
    bounds: Bounds | None

    @property
    def n_blocks(self) -> int:
        return len(self.sizes)

    @abstractmethod
    def block(self, number: int) -> IndexBlock: ...


class HeldIndex(SearchIndex):
    """Blocks in memory."""

    def __init__(self, blocks: Sequence[IndexBlock], bounds: Bounds | None = None) -> None:
        self.blocks = blocks
        self.sizes = np.array([len(block) for block in blocks])
        self.bounds = bounds

    def block(self, number: int) -> IndexBlock:
        return self.blocks[number]
