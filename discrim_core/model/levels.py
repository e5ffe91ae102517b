"""From the labels that the categorical columns hold to their levels, with what the user should be told of those."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from discrim_core import limits
from discrim_core.errors import InputError, quoted
from discrim_core.labels import MISSING_AMONG_NUMBERS, twins

from .roles import Roles
from .steps.categories import ordered_levels

MOST_AUTO_LEVELS = 50
FEWEST_LIKE_IDS = 10  # levels, each of one row
MOST_COUNTED = 200  # of a column's new levels,
MOST_NAMED = 10  # of which a warning names the commonest


class FoundLevels(NamedTuple):
    roles: Roles
    notes: list[str]
    warnings: list[str]


def most_labels(roles: Roles, on_trial: Collection[str]) -> dict[str, int]:
    """For each categorical column, how many labels are worth counting. Some may only stand for missing."""
    spare = len(roles.missing) + len(MISSING_AMONG_NUMBERS)
    return {column: spare + (MOST_AUTO_LEVELS if column in on_trial else limits.LEVELS) for column in roles.levels}


def found_levels(
    roles: Roles, counts: Mapping[str, Counter[str]], on_trial: Collection[str], source: str
) -> FoundLevels:
    """`counts` has each column's rows by label. Any levels that the roles have already, from a saved model, stay."""
    levels = {
        column: ordered_levels([*known, *counts[column]], roles.missing) for column, known in roles.levels.items()
    }
    too_many = [column for column in on_trial if len(levels[column]) > MOST_AUTO_LEVELS]
    empty = [column for column in levels if not levels[column]]
    single = [column for column in levels if len(levels[column]) == 1]
    for column in levels:
        if len(levels[column]) > limits.LEVELS and column not in too_many:
            raise InputError(
                f"{source}: the categorical column {column!r} has more than {limits.LEVELS:,} levels, which is the "
                "limit. If it is an id, list it under train.id. Otherwise merge its levels with train.derive, or leave "
                "it out."
            )
    kept = set(roles.predictors).difference(too_many, set(empty).intersection(on_trial))
    roles = replace(roles, levels=levels).with_predictors(kept)
    check_variables(roles, source)

    notes = []
    if too_many:
        notes.append(
            f"Text columns left out, since they have more than {MOST_AUTO_LEVELS} levels: {quoted(too_many, 50)}. To "
            "use one, name it in train.categorical."
        )
    if empty or single:
        notes.append(
            f"Categorical columns that give no variable, for want of two levels: {quoted(empty + single, 50)}."
        )
    warnings = [warning for column in roles.levels for warning in _doubts(column, levels[column], counts[column])]
    return FoundLevels(roles, notes, warnings)


def check_variables(roles: Roles, source: str) -> None:
    n_variables = len(roles.variables)
    if not n_variables:
        raise InputError(
            f"{source} gives no variable: it has no numeric column, and no categorical one with from 2 to "
            f"{MOST_AUTO_LEVELS} levels. Name the variables with train.var or train.categorical."
        )
    if n_variables > limits.VARIABLES:
        raise InputError(
            f"{source} has {n_variables:,} variables; the limit is {limits.VARIABLES:,}. Choose with train.var."
        )
    if repeated := roles.categories.repeated_names():
        raise InputError(
            f"{source}: a level and a column both give the variable {quoted(repeated)}. Rename the column."
        )


def _doubts(column: str, levels: tuple[str, ...], counts: Counter[str]) -> Iterator[str]:
    if like_missing := sorted(MISSING_AMONG_NUMBERS.union(["?", "N/A", "n/a", "NULL", "null"]).intersection(levels)):
        yield f"{quoted(like_missing)} counts as a level of {column!r}. If it means missing, add it to train.missing."
    if alike := twins(levels):
        yield (
            f"The levels {quoted(alike)} of {column!r} differ only in spelling, but are separate. Spell them alike if "
            "they are one."
        )
    if len(levels) >= FEWEST_LIKE_IDS and all(counts[level] == 1 for level in levels):
        yield f"Each row has a level of {column!r} to itself, as in an id. List it under train.id, or in train.drop."


@dataclass(frozen=True)
class NewLevels:
    """One column's levels that training lacked."""

    counts: dict[str, int]  # the rows of the first in order, so that the same are counted whatever the chunks
    n_rows: int  # of them all

    def __add__(self, other: "NewLevels") -> "NewLevels":
        counts = Counter(self.counts) + Counter(other.counts)
        return NewLevels(dict(sorted(counts.items())[:MOST_COUNTED]), self.n_rows + other.n_rows)

    def warning(self, column: str, incomplete: str) -> str:
        named = Counter(dict(sorted(self.counts.items()))).most_common(MOST_NAMED)
        listed = [f"{quoted([level])} in {n_rows:,}" for level, n_rows in named]
        if n_others := self.n_rows - sum(n_rows for _, n_rows in named):
            listed.append(f"others in {n_others:,}")
        outcome = "are not scored" if incomplete == "drop" else f"are scored by rule.incomplete: {incomplete}"
        return (
            f"The column {column!r} has levels that the training data lacked: {', '.join(listed)} of the rows. Such a "
            f"level counts as missing, so those rows {outcome}."
        )
