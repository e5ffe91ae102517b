"""From log densities to posteriors and a verdict, in the same way for every method."""

from typing import NamedTuple

import numpy as np

from .compiled import compiled

OTHER = -1
NOT_SCORED = -2
TIE = 1e-10


class Decision(NamedTuple):
    posterior: np.ndarray  # rows by groups; NaN where every density is zero
    into: np.ndarray  # a group, or OTHER
    top: np.ndarray  # the largest posterior


def decide(log_density: np.ndarray, priors: np.ndarray, threshold: float, out: np.ndarray | None = None) -> Decision:
    n = len(log_density)
    decision = Decision(np.empty(log_density.shape) if out is None else out, np.empty(n, np.int32), np.empty(n))
    log_priors, height = np.log(priors), max(1, 2**16 // len(priors))
    for start in range(0, n, height):
        tile = slice(start, start + height)
        odds = decision.posterior[tile]
        _log_odds_against_best(log_density[tile], log_priors, odds, decision.into[tile])
        np.exp(odds, out=odds)  # NumPy's is vectorised, and Numba's is not
        _normalize(odds, float(threshold), decision.into[tile], decision.top[tile])
    return decision


@compiled()
def _log_odds_against_best(log_density: np.ndarray, log_priors: np.ndarray, out: np.ndarray, into: np.ndarray) -> None:
    n, g = log_density.shape
    for i in range(n):
        best, second, winner = -np.inf, -np.inf, 0
        for t in range(g):
            score = log_density[i, t] + log_priors[t]
            second = max(second, min(score, best))
            winner = t if score > best else winner
            best = max(best, score)
        for t in range(g):
            # Densities first: a prior's logarithm would be lost beside a remote row's.
            out[i, t] = (log_density[i, t] - log_density[i, winner]) + (log_priors[t] - log_priors[winner])
        into[i] = winner if best - second > TIE else OTHER


@compiled()
def _normalize(odds: np.ndarray, threshold: float, into: np.ndarray, top: np.ndarray) -> None:
    n, g = odds.shape
    for i in range(n):
        total = 0.0
        for t in range(g):
            total += odds[i, t]
        share = 1 / total
        for t in range(g):
            odds[i, t] *= share
        top[i] = share
        # Three votes of five meet a threshold of 0.6, however they were rounded.
        if not share >= threshold * (1 - TIE):
            into[i] = OTHER
