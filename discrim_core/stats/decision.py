"""From log densities to a verdict, in the same way for every method: posteriors first, and then a decision rule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, frozen, is_large
from discrim_core.native.lanes import LANES, below, exp_neg, load, minimum, splat, store, tile

OTHER = -1
NOT_SCORED = -2
TIE = 1e-10  # posteriors, or expected costs, that differ by less than this share are equal
UNDERFLOW = 700.0  # odds below exp(−700) are 0


class Decision(NamedTuple):
    posterior: Floats  # (n, g); NaN where every density is zero
    into: Integers  # (n,): a group, or OTHER
    confidence: Floats  # (n,): the posterior of that group; for Other, the largest


@dataclass(frozen=True)
class DecisionRule:
    """All that turns densities into verdicts. Another way to decide is added here, and reaches every pass."""

    priors: Floats  # (g,)
    threshold: float = 0.0  # a row whose largest posterior is below this goes into Other
    costs: Floats | None = None  # (g, g), by true and then assigned group; None where every mistake costs 1
    atypical: float = 0.0  # a row whose typicality is below this goes into Other

    def decide(self, log_density: Floats, typicality: Floats | None = None, out: Floats | None = None) -> Decision:
        """Judge (n, g) log densities. `typicality`, (n,), is needed where `atypical` is set.

        The posteriors are written to `out`, if it is given.
        """
        decision = likeliest(log_density, self.priors, out)
        # Three votes of five meet a threshold of 0.6, however they were rounded.
        unsure = decision.confidence < self.threshold * (1 - TIE) if self.threshold else None
        if self.costs is not None:
            decision = _cheapest(decision, self.costs)
        if unsure is not None:
            decision.into[unsure] = OTHER
        if self.atypical:
            assert typicality is not None
            decision.into[typicality < self.atypical] = OTHER
        return decision


def cost_matrix(costs: Mapping[str, Mapping[str, float]], groups: Sequence[str]) -> Floats:
    """(g, g), from costs by true and then assigned label. A label that is no group here may be another by value's."""
    place = {label: t for t, label in enumerate(groups)}
    matrix = 1 - np.eye(len(groups))
    for true, by_assigned in costs.items():
        for assigned, cost in by_assigned.items():
            if true in place and assigned in place:
                matrix[place[true], place[assigned]] = cost
    return matrix


def likeliest(log_density: Floats, priors: Floats, out: Floats | None = None) -> Decision:
    """The posteriors, and for each row the group that has the largest. A tie is Other."""
    n = len(log_density)
    posterior = np.empty(log_density.shape) if out is None else out
    decision = Decision(posterior, np.empty(n, np.int32), np.empty(n))
    softmax = _softmax if is_large(*log_density.shape) else _softmax_of_few
    softmax(frozen(log_density), np.log(priors), *decision)
    return decision


def log_posteriors(log_density: Floats, priors: Floats) -> Floats:
    """(n, g). They stay finite where a posterior underflows to 0."""
    log_odds = _log_odds(log_density, np.log(priors))
    return log_odds - np.log(np.exp(log_odds).sum(axis=1, keepdims=True))


def _log_odds(log_density: Floats, log_priors: Floats) -> Floats:
    """(n, g): against the likeliest group. NaN where every density is zero."""
    # Densities are compared first: a prior's logarithm would be lost beside a remote row's.
    log_odds = log_density - log_density.max(axis=1, keepdims=True)
    log_odds += log_priors
    log_odds -= log_odds.max(axis=1, keepdims=True)
    return log_odds


def _softmax_of_few(
    log_density: Floats, log_priors: Floats, posterior: Floats, into: Integers, largest: Floats
) -> None:
    """`_softmax` in NumPy, which for a few rows is done long before Numba has loaded."""
    with np.errstate(invalid="ignore"):
        log_odds = _log_odds(log_density, log_priors)
    odds = np.exp(log_odds)
    odds[log_odds <= -UNDERFLOW] = 0
    largest[:] = 1 / odds.sum(axis=1)
    np.multiply(odds, largest[:, None], out=posterior)
    leads = log_odds > -TIE
    into[:] = np.where(leads.sum(axis=1) == 1, leads.argmax(axis=1), OTHER)


def _cheapest(likely: Decision, costs: Floats) -> Decision:
    """For each row, the group of least expected cost. A tie is Other, as is a row that has no posteriors."""
    expected = likely.posterior @ costs  # (n, g)
    each_row = np.arange(len(expected))
    cheapest = expected.argmin(axis=1)
    least = expected[each_row, cheapest]
    is_alone = np.count_nonzero(expected <= least[:, None] * (1 + TIE), axis=1) == 1
    into = np.where(is_alone, cheapest, OTHER).astype(np.int32)
    confidence = np.where(is_alone, likely.posterior[each_row, cheapest], likely.confidence)
    return Decision(likely.posterior, into, confidence)


@compiled()
def _softmax(log_density: Floats, log_priors: Floats, posterior: Floats, into: Integers, largest: Floats) -> None:
    """Fill the last three arrays. Rows are taken `LANES` at a time, one in each lane."""
    n, g = log_density.shape
    terms = tile(g, LANES)  # by group: first −ln density, then −ln(prior × density), and last the odds
    top_posterior = tile(1, LANES)
    n_leaders = tile(1, LANES)
    leader = tile(1, LANES)
    for start in range(0, n, LANES):
        densities = log_density[start : start + LANES]
        posteriors = posterior[start : start + LANES]
        for i in range(len(densities)):
            for t in range(g):
                terms[t, i] = -densities[i, t]

        densest = splat(np.inf)
        for t in range(g):
            densest = minimum(load(terms, t, 0), densest)
        best = splat(np.inf)
        for t in range(g):
            penalty = (load(terms, t, 0) - densest) - log_priors[t]
            store(terms, t, 0, penalty)
            best = minimum(penalty, best)

        # Lanes cannot branch, so `below` gives 1 or 0 to multiply by.
        sum_of_odds = splat(0)
        leading = splat(0)
        sum_of_leaders = splat(0)
        for t in range(g):
            behind = load(terms, t, 0) - best
            odds = exp_neg(minimum(behind, UNDERFLOW)) * below(behind, UNDERFLOW)
            store(terms, t, 0, odds)
            sum_of_odds = sum_of_odds + odds
            leads = below(behind, TIE)
            leading = leading + leads
            sum_of_leaders = sum_of_leaders + leads * t
        store(top_posterior, 0, 0, 1 / sum_of_odds)
        store(n_leaders, 0, 0, leading)
        store(leader, 0, 0, sum_of_leaders)

        for i in range(len(densities)):
            top = top_posterior[0, i] if n_leaders[0, i] else np.nan
            for t in range(g):
                posteriors[i, t] = terms[t, i] * top
            largest[start + i] = top
            into[start + i] = int(leader[0, i]) if n_leaders[0, i] == 1 else OTHER
