"""The step of a fit that chooses its variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, suggestion
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments
from discrim_core.stats.selection import CrossProducts, SelectionPath, levels, select


@dataclass(frozen=True)
class SelectedVariables:
    """A rule's own variables, among those of its model."""

    names: tuple[str, ...]
    columns: Integers  # their places
    model_moments: Moments  # of all the model's variables, which is what a saved model holds
    candidates: tuple[str, ...] = ()  # a saved model has neither these nor the history
    history: SelectionPath | None = None

    @classmethod
    def named(cls, names: Sequence[str], variables: Sequence[str], moments: Moments) -> "SelectedVariables":
        return cls(tuple(names), places_of(names, variables), moments)

    def among(self, columns: Integers) -> "SelectedVariables":
        """In a model that keeps only these of its variables."""
        places = np.searchsorted(columns, self.columns)
        return replace(self, columns=places, model_moments=self.model_moments.subset(columns))


def select_variables(statistics: GroupStatistics, variables: Sequence[str], settings: Settings) -> SelectedVariables:
    """Candidates that select alike share the work, whatever their methods."""
    key = ("selection", settings.select, levels(settings), tuple(settings.include), settings.max_variables)
    history = statistics.shared(key, partial(_select, statistics, variables, settings))
    if not history.variables and settings.if_none == "stop":
        slentry, slstay = levels(settings)
        level = f"rule.slstay, now {slstay:g}" if settings.select == "backward" else f"rule.slentry, now {slentry:g}"
        raise InputError(f"{settings.select} selection keeps no variable. Raise {level}, or name one in rule.include.")
    kept = history.variables or range(len(variables))
    names = tuple(variables[j] for j in kept)
    return SelectedVariables(names, np.array(kept), statistics.moments, tuple(variables), history)


def _select(statistics: GroupStatistics, variables: Sequence[str], settings: Settings) -> SelectionPath:
    n_groups = int(np.count_nonzero(statistics.present))
    if n_groups < 2:
        raise InputError("selection needs rows of two groups or more.")

    def columns(j: int) -> tuple[Floats, Floats]:
        variable = np.array([j])
        return statistics.within_columns(variable)[:, 0], statistics.total_columns(variable)[:, 0]

    products = CrossProducts(statistics.within_squares, statistics.total_squares, columns, statistics.df, n_groups)
    with np.errstate(all="ignore"):
        return select(products, settings, included_columns(settings, variables))


def included_columns(settings: Settings, variables: Sequence[str]) -> list[int]:
    """The places of `include`'s variables, whose names match in any letter case where that leaves no doubt."""
    columns = []
    for name in settings.include:
        exact = [j for j, variable in enumerate(variables) if variable == name]
        found = exact or [j for j, variable in enumerate(variables) if variable.casefold() == name.casefold()]
        if len(found) != 1:
            raise InputError(f"rule.include names {name!r}, which is no variable. {suggestion(name, variables)}")
        columns += found
    return list(dict.fromkeys(columns))


def places_of(names: Sequence[str], variables: Sequence[str]) -> Integers:
    place = {variable: j for j, variable in enumerate(variables)}
    return np.array([place[name] for name in names])
