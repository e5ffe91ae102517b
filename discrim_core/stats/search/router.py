"""Dealing rows into blocks that each fill a compact piece of space, by cuts that are learnt from a sample."""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen
from discrim_core.native.search.boxes import route
from discrim_core.stats.rows import Rows

from .index import Frame


@dataclass(frozen=True)
class Router:
    """The blocks are halved again and again. Entry b of each (blocks,) array describes the cut before block b.

    Rows that tie at a cut are parted by their positions, so that the blocks stay even among any number of duplicates.
    """

    frame: Frame
    axes: Integers
    values: Floats
    positions: Integers

    @classmethod
    def of(cls, sample: Rows, frame: Frame, n_blocks: int) -> "Router":
        """The sample has a row for each block at least."""
        router = cls(frame, np.zeros(n_blocks, np.int64), np.zeros(n_blocks), np.zeros(n_blocks, np.int64))
        router._cut(frame.places(sample.x, sample.stratum), sample.position, 0, n_blocks)
        return router

    def _cut(self, places: Floats, position: Integers, first: int, stop: int) -> None:
        """Share some of the sample among the blocks from `first` to below `stop`."""
        if stop - first == 1:
            return
        middle = (first + stop) // 2
        axis = _widest_axis(places)
        order = np.lexsort((position, places[:, axis]))
        before, after = np.split(order, [len(order) * (middle - first) // (stop - first)])
        self.axes[middle] = axis
        self.values[middle] = places[after[0], axis]
        self.positions[middle] = position[after[0]]
        self._cut(places[before], position[before], first, middle)
        self._cut(places[after], position[after], middle, stop)

    @property
    def n_blocks(self) -> int:
        return len(self.axes)

    def blocks_of(self, rows: Rows) -> Integers:
        places = self.frame.places(rows.x, rows.stratum)
        blocks: Integers = route(frozen(places), frozen(rows.position), self.axes, self.values, self.positions)
        return blocks


def _widest_axis(places: Floats) -> int:
    """The stratum while that parts the places well, since no search crosses strata. Outliers have no say."""
    low, high = np.quantile(places[:: len(places) // 256 + 1], [0.1, 0.9], axis=0)
    if low[-1] < high[-1]:
        return places.shape[1] - 1
    return int(np.argmax(high - low))
