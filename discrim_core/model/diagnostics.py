"""Warnings: where an answer is defined, but should be doubted."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from discrim_core.errors import quoted
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers, label_text, twins
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import NeighbourSettings
from discrim_core.stats.rule_covariance import RuleCovariance

from .rule import Rule

_NO_VALUE = re.compile(r"#?n/a|null|none|missing|\.[a-z_]|[-?]", re.IGNORECASE)
TIED_VOTES = "Leave-one-out gives each tied vote to the row's own group, as SAS does; on new data a tie is Other."


def about_labels(groups: list[str], missing: Sequence[str]) -> Iterator[str]:
    """`missing` holds the user's own spellings of a missing number."""
    missing_among_numbers = sorted(MISSING_AMONG_NUMBERS.intersection(groups))
    if missing_among_numbers:
        yield (
            f"{quoted(missing_among_numbers)} counts as a group, since the labels are text. If it means missing, "
            "blank it."
        )
    words = [label for label in groups if not all_numbers([label])]
    suspects = {label_text(spelling) for spelling in missing}
    if len(groups) - len(words) >= 2:
        suspects.update(word for word in words if _NO_VALUE.fullmatch(word))
    doubtful = [label for label in groups if label in suspects]
    if doubtful:
        yield f"{quoted(doubtful)} looks like a missing value, but in the class column it is a group. Blank it if so."
    alike = twins(groups)
    if alike:
        yield (
            f"The labels {quoted(alike)} differ only in spelling, but are separate groups. Spell them alike if they "
            "are one."
        )


def about_folds(rule: Rule, parts: list[GroupStatistics], dealt: int | None, forward: bool = False) -> Iterator[str]:
    """`parts` are the training parts, and `dealt` is the number of folds unless a column gave them."""
    whole_count = rule.statistics.moments.count
    n_appearances = np.sum([part.moments.count < whole_count * (1 - 1e-12) for part in parts], axis=0)
    if dealt and (n_appearances < dealt).any():
        small = quoted(np.compress(n_appearances < dealt, rule.groups))
        yield f"Group {small} has too few rows to appear in all {dealt} folds."
    absent = ~np.all([part.present for part in parts], axis=0)
    if absent.any() and forward:
        yield (
            f"Group {quoted(np.compress(absent, rule.groups))} is absent from the first folds, so its rows are "
            "misclassified until a fold has brought some."
        )
    elif absent.any():
        yield (
            f"Group {quoted(np.compress(absent, rule.groups))} lies wholly in one fold. It is absent from that fold's "
            "training part, so cross validation misclassifies all its rows."
        )
    fewest = min(part.count for part in parts)
    if isinstance(rule.settings, NeighbourSettings) and (rule.settings.k or 0) > fewest:
        yield f"A fold's training part has only {fewest:g} rows, fewer than k. All of them vote."
    if not rule.settings.select:  # or else each part has variables of its own
        yield from _about_ranks(rule, parts)


def about_forward_order(column: str | None, folds: list[str]) -> Iterator[str]:
    """Numbers are in the order of time, and so is text that differs only in digits and starts with the year."""
    patterns = {re.sub(r"[0-9]", "0", fold) for fold in folds}
    pattern = patterns.pop()
    starts_with_year = "0000" not in pattern or re.match(r"[^0]*0000", pattern)
    if not all_numbers(folds) and (patterns or not starts_with_year):
        yield (
            f"The forward folds of {quoted([column])} run in the order {quoted(folds, 6)}. If that is not the order of "
            "time, give it as numbers or as ISO dates."
        )


def _about_ranks(rule: Rule, parts: list[GroupStatistics]) -> Iterator[str]:
    lowered: set[int] = set()  # groups
    at_fault = np.zeros(rule.statistics.p, dtype=bool)
    for part in parts:
        covariance = RuleCovariance(part, rule.covariance.recipe)
        for t in [0] if rule.pooled else np.flatnonzero(part.present).tolist():
            before = rule.whitener(t)
            after = covariance.whitener(t)
            if after.rank < before.rank:
                lowered.add(t)
                at_fault |= before.swept & ~after.swept
    if lowered:
        name = "pooled matrix" if rule.pooled else f"matrix of group {quoted(rule.groups[t] for t in sorted(lowered))}"
        yield (
            f"Without some fold, the {name} loses rank, so that fold's error is doubtful. Variables at fault: "
            f"{quoted(np.compress(at_fault, rule.variables))}."
        )


def about_leave_one_out(rule: Rule, lowered_rank: int) -> Iterator[str]:
    """`lowered_rank` counts the rows whose leaving lowers a matrix's rank."""
    statistics, settings = rule.statistics, rule.settings
    single = statistics.moments.count <= 1
    if single.any():
        yield f"Group {quoted(np.compress(single, rule.groups))} has one row, which leave-one-out must misclassify."
    if isinstance(settings, NeighbourSettings) and settings.neighbours(statistics.count) > statistics.count - 1:
        yield "Leaving one out leaves fewer rows than k. All of them vote."
    if statistics.p > statistics.moments.n_rows.sum():
        yield (
            "Leave-one-out is biased where variables outnumber rows, since the row's own group is always one row "
            "short. Use k-fold cross validation, such as validate.folds: 10."
        )
    if settings.select:
        yield (
            "Leave-one-out holds the variables that every row helped to select, so its error is optimistic. Use k-fold "
            "cross validation, such as validate.folds: 10, which selects again for each fold."
        )
    if lowered_rank:
        yield (
            f"Leaving a row out lowers a covariance matrix's rank for {lowered_rank:,} of the rows. Those are judged "
            "by a quasi inverse, so the leave-one-out error is doubtful."
        )
