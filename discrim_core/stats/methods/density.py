"""What every method supplies: a log density for each row and group. All that follows is shared."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.rows import Rows

from .settings import Settings


class LogDensities(NamedTuple):
    """ln f = relative + level. The level is the same for all groups, so posteriors never suffer its rounding."""

    relative: np.ndarray  # rows by groups
    level: np.ndarray | float = 0.0
    tie_neutral: np.ndarray | None = None  # `relative` with the row's own group size left whole
    lowered_rank: int = 0  # the rows whose removal lowers a matrix's rank

    def whole(self) -> np.ndarray:
        return np.where(self.relative == -np.inf, -np.inf, self.relative + np.reshape(self.level, (-1, 1)))


class Evaluation(ABC):
    """The densities at some rows, in the making. The training rows are shown to it block by block, while it asks."""

    wants_training = False

    def add(self, training: Rows) -> None:  # noqa: B027
        """Take in a block of the training rows."""

    def end_pass(self) -> None:
        """All the training rows have been shown."""
        self.wants_training = False

    @abstractmethod
    def result(self, settings: Settings, levels: bool) -> LogDensities:
        """The densities for one of the candidates that share this work. The level may be left out unless `levels`."""


class Density(ABC):
    statistics: GroupStatistics
    width: int  # the numbers that an evaluation holds for each row

    @abstractmethod
    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        """With `leave_out`, these are training rows, and each is judged by the rule fitted without it."""
