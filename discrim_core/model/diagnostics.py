"""Warnings: where an answer is defined, but should be doubted."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from discrim_core.errors import quoted
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers, label_text, twins
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import NeighbourSettings

from .rule import Rule

_NO_VALUE = re.compile(r"#?n/a|null|none|missing|\.[a-z_]|[-?]", re.IGNORECASE)
TIED_VOTES = "Leave-one-out gives each tied vote to the row's own group, as SAS does; on new data a tie is Other."


def about_labels(groups: list[str], missing: Sequence[str]) -> Iterator[str]:
    if doubtful := sorted(MISSING_AMONG_NUMBERS.intersection(groups)):
        yield f"{quoted(doubtful)} counts as a group, since the labels are text. If it means missing, blank it."
    words = [label for label in groups if not all_numbers([label])]
    strays = [label for label in words if _NO_VALUE.fullmatch(label)] if len(groups) - len(words) >= 2 else []
    if doubtful := [label for label in groups if label in strays or label in map(label_text, missing)]:
        yield f"{quoted(doubtful)} looks like a missing value, but in the class column it is a group. Blank it if so."
    if alike := twins(groups):
        yield (
            f"The labels {quoted(alike)} differ only in spelling, but are separate groups. Spell them alike if they "
            "are one."
        )


def about_folds(rule: Rule, parts: list[GroupStatistics], dealt: int | None, variables: Sequence[str]) -> Iterator[str]:
    """`parts` are the training parts, and `dealt` is the number of folds unless a column gave them."""
    whole, settings = rule.statistics, rule.settings
    appearances = np.sum([part.moments.count < whole.moments.count * (1 - 1e-12) for part in parts], axis=0)
    if dealt and (small := appearances < dealt).any():
        yield f"Group {quoted(np.compress(small, rule.groups))} has too few rows to appear in all {dealt} folds."
    if (absent := ~np.all([part.present for part in parts], axis=0)).any():
        yield (
            f"Group {quoted(np.compress(absent, rule.groups))} lies wholly in one fold. It is absent from that fold's "
            "training part, so cross validation misclassifies all its rows."
        )
    if (
        isinstance(settings, NeighbourSettings)
        and settings.k
        and settings.k > (fewest := min(part.count for part in parts))
    ):
        yield f"A fold's training part has only {fewest:g} rows, fewer than k. All of them vote."
    matrices: Sequence[int | None] = [None] if rule.pooled else range(whole.g)
    lowered = {
        t: set(found.dependent) - set(before.dependent)
        for t in matrices
        for part in parts
        if (t is None or part.present[t])
        and (found := part.whitener(t, settings.covariance_metric)).rank
        < (before := whole.whitener(t, settings.covariance_metric)).rank
    }
    if lowered:
        name = "pooled matrix" if rule.pooled else f"matrix of group {quoted(rule.groups[t or 0] for t in lowered)}"
        yield (
            f"Without some fold, the {name} loses rank, so that fold's error is doubtful. Variables at fault: "
            f"{quoted(variables[j] for j in sorted(set().union(*lowered.values())))}."
        )


def about_leave_one_out(rule: Rule, lowered_rank: int) -> Iterator[str]:
    if (single := rule.statistics.moments.count <= 1).any():
        yield f"Group {quoted(np.compress(single, rule.groups))} has one row, which leave-one-out must misclassify."
    if (
        isinstance(rule.settings, NeighbourSettings)
        and rule.settings.neighbours(rule.statistics.count) > rule.statistics.count - 1
    ):
        yield "Leaving one out leaves fewer rows than k. All of them vote."
    if lowered_rank:
        yield (
            f"Leaving a row out lowers a covariance matrix's rank for {lowered_rank:,} of the rows. Those are judged "
            "by a quasi inverse, so the leave-one-out error is doubtful."
        )
