"""How well a score ranks one group's rows above the rest: the ROC curve, the area under it, and DeLong's error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Mask

from .decision import TIE

_CANCELLED = 0.01  # of the largest term
_HUGE = 1e300  # stands for infinite log odds, which can then be subtracted


@dataclass(frozen=True)
class Ranks:
    """The rows at each of m distinct scores, from the highest down. A row counts as often as its freq says."""

    score: Floats  # (m,)
    own: Floats  # (m,): the group's rows
    others: Floats  # (m,)

    @classmethod
    def of(cls, score: Floats, is_own: Mask, freq: Floats) -> "Ranks":
        """From (n,) arrays. Scores that differ only by rounding are tied, so that equal rows are in any chunk."""
        order = np.argsort(score)[::-1]
        score = score[order].clip(-_HUGE, _HUGE)
        freq = freq[order]
        own = freq * is_own[order]
        is_first = np.ones(len(score), dtype=bool)
        is_first[1:] = score[:-1] - score[1:] > TIE * (1 + np.abs(score[1:]))
        if is_first.all():
            return cls(score, own, freq - own)
        firsts = np.flatnonzero(is_first)
        return cls(score[firsts], np.add.reduceat(own, firsts), np.add.reduceat(freq - own, firsts))

    @cached_property
    def _own_so_far(self) -> Floats:
        return self.own.cumsum()

    @cached_property
    def _others_so_far(self) -> Floats:
        return self.others.cumsum()

    @property
    def is_defined(self) -> bool:
        """Whether there are rows of both kinds."""
        return len(self.score) > 0 and self._own_so_far[-1] > 0 and self._others_so_far[-1] > 0

    def area(self) -> tuple[float, float]:
        """The AUC, and its standard error after DeLong, DeLong and Clarke-Pearson (1988)."""
        n_own = self._own_so_far[-1]
        n_others = self._others_so_far[-1]
        # At each score: the share of the other kind that a row there is rightly ranked against. Ties count half.
        own_wins = (n_others - self._others_so_far + self.others / 2) / n_others
        others_wins = (self._own_so_far - self.own / 2) / n_own
        auc = min(float(self.own @ own_wins / n_own), 1.0)
        if min(n_own, n_others) <= 1:
            return auc, np.nan
        own_variance = self.own @ (own_wins - auc) ** 2 / (n_own - 1)
        others_variance = self.others @ (others_wins - auc) ** 2 / (n_others - 1)
        return auc, float(np.sqrt(own_variance / n_own + others_variance / n_others))

    def curve(self, most: int) -> tuple[Floats, Floats]:
        """The false and true positive rates at the curve's corners; or at so many of them, evenly spaced along it."""
        goes_straight_on = self.own[:-1] * self.others[1:] == self.own[1:] * self.others[:-1]
        corners = np.flatnonzero(np.append(~goes_straight_on, True))
        false_positive = np.append(0, self._others_so_far[corners] / self._others_so_far[-1])
        true_positive = np.append(0, self._own_so_far[corners] / self._own_so_far[-1])
        if len(corners) < most:
            return false_positive, true_positive
        kept = sorted(set(np.searchsorted(false_positive + true_positive, np.linspace(0, 2, most)).tolist()))
        return false_positive[kept], true_positive[kept]


def log_odds(log_density: Floats, priors: Floats) -> Floats:
    """(n, g): of each group against the rest. Unlike posteriors, they do not saturate.

    A row at which every density is zero has the odds of the priors.
    """
    joint = log_density.T.copy()  # (g, n), since NumPy is slow to reduce a short last axis
    top = joint.max(axis=0)
    joint -= top
    joint[:, ~np.isfinite(top)] = 0
    joint += np.log(priors)[:, None]
    if len(priors) == 2:
        return (joint - joint[::-1]).T
    joint -= joint.max(axis=0)
    terms = np.exp(joint)
    rest = terms.sum(axis=0) - terms

    # Where one group has nearly all, that subtraction leaves it only rounding.
    groups, rows = np.nonzero(rest < _CANCELLED)
    rivals = joint[:, rows]
    rivals[groups, np.arange(len(rows))] = -np.inf
    second = rivals.max(axis=0).clip(-_HUGE)
    odds = joint - np.log(rest)
    odds[groups, rows] = -second - np.log(np.exp(rivals - second).sum(axis=0))
    return odds.T
