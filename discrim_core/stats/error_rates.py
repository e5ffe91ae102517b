"""Error rates and expected costs. A confusion table is (g, g + 1): true groups, by assigned groups and then Other."""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats

from .intervals import effective_size, wilson


class Rate(NamedTuple):
    by_group: Floats  # (g,); NaN for a group that has no rows
    total: float  # over the groups that have a rate, weighted by their priors


class PosteriorError(NamedTuple):
    stratified: Rate | None
    unstratified: Rate | None


def error_count(confusion: Floats, priors: Floats) -> Rate:
    """The share of each group's rows that went elsewhere."""
    sizes = confusion.sum(axis=1)
    return error_from_hits(confusion.diagonal(), sizes, priors)


def error_from_hits(hits: Floats, sizes: Floats, priors: Floats) -> Rate:
    """The same, from each group's rows and those of them that were classified rightly, both (g,)."""
    return _rate((sizes - hits) / sizes, priors)


def expected_cost(confusion: Floats, priors: Floats, costs: Floats | None) -> Rate:
    """The mean cost of each group's rows. Other costs as much as the group's worst mistake."""
    if costs is None:
        return error_count(confusion, priors)
    return _rate(_mean_by_group(confusion, _with_other(costs)), priors)


def standard_error(confusion: Floats, priors: Floats, costs: Floats | None = None) -> float:
    """That of the total error count; or, given costs, of the total expected cost. Rows are taken to be independent."""
    sizes = confusion.sum(axis=1)
    if costs is None:
        errors = error_count(confusion, priors).by_group
        variances = errors * (1 - errors)
    else:
        losses = _with_other(costs)
        deviations = losses - _mean_by_group(confusion, losses)[:, None]
        variances = _mean_by_group(confusion, deviations**2)
    seen = sizes > 0
    weights = priors[seen] / priors[seen].sum()
    return float(np.sqrt(weights**2 @ (variances[seen] / sizes[seen])))


def interval(confusion: Floats, priors: Floats) -> tuple[float, float]:
    """At 95%, about the total error count."""
    size = effective_size(confusion.sum(axis=1).tolist(), priors.tolist())
    return wilson(error_count(confusion, priors).total, size)


def accuracy(confusion: Floats) -> float:
    """The share of the rows that went into their own group, whatever the priors."""
    return float(confusion.trace() / confusion.sum())


def kappa(confusion: Floats) -> float:
    """Cohen's: how far the accuracy is from that of chance, on the way to 1."""
    chance = confusion.sum(axis=1) @ confusion[:, :-1].sum(axis=0) / confusion.sum() ** 2
    return float((accuracy(confusion) - chance) / (1 - chance)) if chance < 1 else np.nan


def precision(confusion: Floats) -> Floats:
    """(g,): of the rows put into each group, the share that belong there."""
    return confusion.diagonal() / confusion[:, :-1].sum(axis=0)


def posterior_error(confidence: Floats, counts: Floats, priors: Floats) -> PosteriorError:
    """From the labelled rows, or from the unlabelled ones where there are no others.

    `confidence` has its sums by true and assigned group, and `counts` the rows of each true group. In both, the
    unlabelled rows come after the groups.
    """
    g = len(priors)
    sizes = counts[:g]
    if not sizes.any():
        n_unlabelled = counts[g]
        if not n_unlabelled:
            return PosteriorError(None, None)
        return PosteriorError(None, _rate(1 - confidence[g, :g] / (n_unlabelled * priors), priors))
    sums = confidence[:g, :g]
    seen = sizes > 0
    stratified = 1 - (priors[seen] / sizes[seen]) @ sums[seen] / priors
    unstratified = 1 - sums.sum(axis=0) / (sizes.sum() * priors)
    return PosteriorError(_rate(np.where(seen, stratified, np.nan), priors), _rate(unstratified, priors))


def _rate(by_group: Floats, priors: Floats) -> Rate:
    defined = ~np.isnan(by_group)
    return Rate(by_group, float(priors[defined] @ by_group[defined] / priors[defined].sum()))


def _with_other(costs: Floats) -> Floats:
    return np.column_stack([costs, costs.max(axis=1)])


def _mean_by_group(confusion: Floats, values: Floats) -> Floats:
    """The mean, over each true group's rows, of a value for each cell of the table."""
    return (confusion * values).sum(axis=1) / confusion.sum(axis=1)
