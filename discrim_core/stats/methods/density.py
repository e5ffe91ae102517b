"""What every method supplies: a log density for each row and group. All that follows is shared."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.removal import Removal
from discrim_core.stats.rows import Rows, Transform
from discrim_core.stats.search.searches import Search

from .settings import Settings


class LogDensities(NamedTuple):
    """ln f = relative + level. The level is the same for all groups, so posteriors never suffer its rounding."""

    relative: Floats  # (n, g)
    level: Floats | float = 0.0  # (n,)
    tie_neutral: Floats | None = None  # (n, g): `relative` with the row's own group size left whole
    lowered_rank: int = 0  # the rows whose removal lowers a matrix's rank
    lost: tuple[int, ...] = ()  # the rows whose removal lost its digits. They need the other rows summed again

    def whole(self) -> Floats:
        """ln f, (n, g)."""
        return np.where(self.relative == -np.inf, -np.inf, self.relative + np.reshape(self.level, (-1, 1)))


class Evaluation(ABC):
    """The densities at some rows, in the making."""

    def searches(self) -> Iterator[Sequence[Search]]:
        """The searches for each pass over the training rows. Each pass is made before the next is asked for."""
        return iter(())

    @abstractmethod
    def result(self, settings: Settings, levels: bool) -> LogDensities:
        """The densities for one of the candidates that share this work. The level may be left out unless `levels`."""


class Density(ABC):
    statistics: GroupStatistics
    width: int  # the numbers that an evaluation holds for each row
    transform: Transform | None = None  # what its searches make of the training rows, unless they take them as they are

    @abstractmethod
    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        """With `leave_out`, these are training rows, and each is judged by the rule fitted without it."""


def per_group_size(
    log_sums: Floats, level: Floats | float, statistics: GroupStatistics, left_out: Rows | None, tie_neutral: bool
) -> LogDensities:
    """Divide each group's (n, g) sum of masses by its size, which leave-one-out lessens for the row's own group."""
    sizes = statistics.moments.weight_sum
    whole = log_sums - np.log(np.where(statistics.present, sizes, np.inf))
    if left_out is None:
        return LogDensities(whole, level)
    Removal(statistics, left_out)  # refuses a row so heavy that the rest of its group is lost in rounding
    own = (np.arange(len(left_out)), left_out.group)
    rest = sizes[left_out.group] - left_out.copy_left_out * left_out.weight
    relative = whole.copy()
    relative[own] = log_sums[own] - np.log(np.where(rest > 0, rest, np.inf))
    return LogDensities(relative, level, whole if tie_neutral else None)
