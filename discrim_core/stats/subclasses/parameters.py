"""The parameters of the groups' mixtures. There are K subclasses in all, group after group."""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.moments import Moments
from discrim_core.stats.rule_covariance import Recipe, RuleCovariance


@dataclass(frozen=True)
class Subclasses:
    sizes: Integers  # (g,) how many each group has; 0 for one that is absent from a training part
    moments: Moments  # of the K subclasses, where each row counts by its share

    @property
    def group(self) -> Integers:
        """Each subclass's group, (K,)."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @property
    def starts(self) -> Integers:
        """Where each group's subclasses begin, and last K: (g + 1,)."""
        return np.append(0, self.sizes.cumsum())

    @property
    def shares(self) -> Floats:
        """Each subclass's share of its group, (K,)."""
        count = self.moments.count
        return count / np.bincount(self.group, count)[self.group]

    def covariance(self, recipe: Recipe, singular: float) -> RuleCovariance:
        """The subclasses' matrices, which are blended and shrunk as groups' are."""
        return RuleCovariance(SubclassStatistics(self.moments, singular), recipe)


class SubclassStatistics(GroupStatistics):
    """The subclasses in the place of groups. EM maximises the likelihood, so no mean costs a degree of freedom."""

    def __init__(self, moments: Moments, singular: float) -> None:
        super().__init__(moments, singular)
        self.df = self.count

    def df_of(self, group: int | None = None) -> float:
        return self.df if group is None else float(self.moments.count[group])

    def max_rank_of(self, group: int | None = None) -> float:
        """Summed shares set no bound."""
        return np.inf
