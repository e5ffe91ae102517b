"""Groups that a rule all but never chooses. The total error can look well while one group is wholly missed."""

from collections.abc import Callable, Iterator

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.errors import quoted
from discrim_core.stats.decision import OTHER

from .judging import decision_rule
from .rule import Rule

FEW = 0.2  # of a group's size: a group that is given fewer rows than this is lost
FEW_IF_OVERSHRUNK = 0.7  # the same, where the cause is known
OVERSHRUNK = 2  # times the least shrinkage of any group
FEWEST_ROWS = 5  # a group with fewer may be missed by chance
SAMPLE = 200  # rows of a group, which are enough to tell


def lost_groups(rule: Rule, confusion: Floats) -> Mask:
    """(g,): those that receive hardly any row, in a (g, g + 1) confusion table."""
    return _are_few(rule, confusion[:, :-1].sum(axis=0), confusion.sum(axis=1))


def about_lost_groups(rule: Rule, lost: Mask, confusion: Floats, rows: str) -> str:
    """`rows` says what the confusion table counts, such as "test rows"."""
    names = quoted(np.compress(lost, rule.groups))
    n_found = confusion.diagonal()[lost].sum()
    n_rows = confusion[lost].sum()
    how_many = "Few rows are" if confusion[:, :-1][:, lost].any() else "No row is"
    their = "its" if lost.sum() == 1 else "their"
    undecided = 2 * confusion[lost, OTHER].sum() > n_rows
    return (
        f"{how_many} put into group {names}: the rule finds {n_found:,.0f} of {n_rows:,.0f} of {their} {rows}. "
        f"{_cure(rule, lost, undecided)}"
    )


def about_own_rows(rule: Rule, classify: Callable[[int], Integers]) -> Iterator[str]:
    """The same warning for a fit that classifies no rows, as the estimator's does not.

    A group is suspect if the rule would not put the group's own mean into it, which the moments tell. Only then is
    `classify` called, with the group's index. It gives the groups that up to `SAMPLE` of its training rows go into.
    """
    suspects = _suspects(rule)
    if not len(suspects):
        return
    g = len(rule.groups)
    confusion = np.zeros((g, g + 1))
    for t in suspects.tolist():
        np.add.at(confusion[t], classify(t), 1)
    lost = _are_few(rule, confusion.diagonal(), confusion.sum(axis=1))
    if lost.any():
        yield about_lost_groups(rule, lost, confusion, "training rows that were tried")


def _suspects(rule: Rule) -> Integers:
    statistics = rule.statistics
    settings = rule.settings
    g = statistics.g
    is_even = rule.pooled and settings.priors == "equal" and not (settings.costs or settings.threshold)
    # With kernels or neighbours it would take a search, and with very many groups more work than the fit did.
    if is_even or settings.holds_rows or g * g > statistics.moments.n_rows.sum() * (statistics.p if rule.pooled else 4):
        return np.empty(0, int)
    with np.errstate(all="ignore"):
        log_density = -rule.distances / 2
        if not rule.pooled:
            log_density += [rule.whitener(t).log_peak for t in range(g)]
        into = decision_rule(rule).decide(log_density, typicality=np.ones(g)).into
    return np.flatnonzero(into != np.arange(g))


def _overshrunk(rule: Rule) -> Mask:
    """(g,). `auto` shrinks a small group's matrix most, which swells its determinant and so lowers its density."""
    if rule.pooled or rule.covariance.recipe.shrinkage != "auto":
        return np.zeros(len(rule.groups), dtype=bool)
    shrinkage = rule.covariance.shrinkage
    return shrinkage > OVERSHRUNK * shrinkage.min()


def _are_few(rule: Rule, counts: Floats, sizes: Floats) -> Mask:
    """All are (g,). A count must be few even with one more, since one row in ten is no finding."""
    few = np.where(_overshrunk(rule), FEW_IF_OVERSHRUNK, FEW) * sizes
    return (sizes >= FEWEST_ROWS) & ((counts == 0) | (counts + 1 < few))


def _cure(rule: Rule, lost: Mask, undecided: bool) -> str:
    if undecided and (rule.settings.threshold or rule.settings.atypical):
        return "Most go into Other. Lower threshold or atypical, or favour the group by priors or costs."
    if _overshrunk(rule)[lost].any():
        return (
            "Automatic shrinkage is strongest for a small group, which handicaps it. Set pool: yes, or one number for "
            "shrinkage, or favour the group by priors or costs."
        )
    priors = "a larger share in priors" if rule.settings.priors == "equal" else "priors: equal"
    cure = f"If the group matters, try {priors}, or costs that make missing it dear"
    if rule.pooled:
        return f"{cure}. If it differs in spread, try pool: no."
    return f"{cure}. If it has too few rows for a matrix of its own, try pool: yes."
