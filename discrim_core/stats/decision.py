"""From log densities to posteriors and a verdict, in the same way for every method."""

from typing import NamedTuple

import numpy as np

from discrim_core.native.compiled import compiled, frozen
from discrim_core.native.lanes import LANES, below, exp_neg, load, minimum, splat, store, tile

OTHER = -1
NOT_SCORED = -2
TIE = 1e-10
UNDERFLOW = 700.0  # odds below exp(−700) are 0


class Decision(NamedTuple):
    posterior: np.ndarray  # rows by groups; NaN where every density is zero
    into: np.ndarray  # a group, or OTHER
    top: np.ndarray  # the largest posterior


def decide(log_density: np.ndarray, priors: np.ndarray, threshold: float, out: np.ndarray | None = None) -> Decision:
    n = len(log_density)
    decision = Decision(np.empty(log_density.shape) if out is None else out, np.empty(n, np.int32), np.empty(n))
    # Three votes of five meet a threshold of 0.6, however they were rounded.
    _decide(frozen(log_density), np.log(priors), threshold * (1 - TIE), *decision)
    return decision


@compiled()
def _decide(
    log_density: np.ndarray,
    log_priors: np.ndarray,
    threshold: float,
    posterior: np.ndarray,
    into: np.ndarray,
    top: np.ndarray,
) -> None:
    n, g = log_density.shape
    odds, verdict = tile(g, LANES), tile(3, LANES)  # each lane holds one row
    for start in range(0, n, LANES):
        densities, posteriors = log_density[start : start + LANES], posterior[start : start + LANES]
        for i in range(len(densities)):
            for t in range(g):
                odds[t, i] = -densities[i, t]

        # Densities are compared first: a prior's logarithm would be lost beside a remote row's.
        densest = likeliest = splat(np.inf)
        for t in range(g):
            densest = minimum(load(odds, t, 0), densest)
        for t in range(g):
            against = (load(odds, t, 0) - densest) - log_priors[t]
            store(odds, t, 0, against)
            likeliest = minimum(against, likeliest)
        total = leaders = leader = splat(0)
        for t in range(g):
            against = load(odds, t, 0) - likeliest
            term, leads = exp_neg(minimum(against, UNDERFLOW)) * below(against, UNDERFLOW), below(against, TIE)
            store(odds, t, 0, term)
            total, leaders, leader = total + term, leaders + leads, leader + leads * t
        share = 1 / total
        store(verdict, 0, 0, share)
        store(verdict, 1, 0, leaders)
        store(verdict, 2, 0, leader)

        for i in range(len(densities)):
            best = verdict[0, i] if verdict[1, i] else np.nan
            for t in range(g):
                posteriors[i, t] = odds[t, i] * best
            top[start + i] = best
            into[start + i] = int(verdict[2, i]) if verdict[1, i] == 1 and best >= threshold else OTHER
