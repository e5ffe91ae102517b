"""The step that chooses a rule's variables, in each training part anew."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, suggestion
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.selection import CrossProducts, SelectionPath, levels, select

from .step import Step


@dataclass(frozen=True, eq=False)
class Selection(Step):
    names: tuple[str, ...] = ()  # none until it is learnt
    kept: Integers | None = None  # their places among the model's variables, unless it has no others
    candidates: tuple[str, ...] = ()  # a saved model has neither these nor the history
    history: SelectionPath | None = None

    key = "variables"
    is_surveyed = False

    @staticmethod
    def is_asked(settings: Settings) -> bool:
        return settings.select is not None

    def learn(self, statistics: GroupStatistics, variables: Sequence[str], settings: Settings) -> Self:
        """Candidates that select alike share the work, whatever their methods."""
        if self.names:
            return self
        key = ("selection", settings.select, levels(settings), tuple(settings.include), settings.max_variables)
        history = statistics.shared(key, partial(_select, statistics, variables, settings))
        if not history.variables and settings.if_none == "stop":
            raise _none_kept(settings)
        chosen = self.restored([variables[j] for j in history.variables or range(len(variables))], variables)
        return replace(chosen, candidates=tuple(variables), history=history)

    def map_moments(self, statistics: GroupStatistics) -> GroupStatistics:
        if self.kept is None:
            return statistics
        return statistics.shared(("subset", self.names), partial(statistics.subset, self.kept))

    def apply(self, x: Floats) -> Floats:
        return x if self.kept is None else x.take(self.kept, axis=1)

    @property
    def places(self) -> Integers | None:
        return self.kept

    @property
    def changes_training_rows(self) -> bool:
        return self.kept is not None

    def among(self, places: Integers) -> Self:
        if self.kept is None or len(self.kept) == len(places):
            return replace(self, kept=None)
        return replace(self, kept=np.searchsorted(places, self.kept))

    def stored(self) -> tuple[str, ...]:
        return self.names

    @classmethod
    def restored(cls, stored: Sequence[str], variables: Sequence[str]) -> Self:
        place = {variable: j for j, variable in enumerate(variables)}
        kept = np.array([place[name] for name in stored])
        return cls(tuple(stored), kept if len(kept) < len(variables) else None)


def _none_kept(settings: Settings) -> InputError:
    if settings.select == "rank":
        return InputError("every variable is constant, so none can be ranked. Check train.var.")
    slentry, slstay = levels(settings)
    level = f"rule.slstay, now {slstay:g}" if settings.select == "backward" else f"rule.slentry, now {slentry:g}"
    return InputError(f"{settings.select} selection keeps no variable. Raise {level}, or name one in rule.include.")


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
    """The places of `include`'s variables, whose names match in any letter case where that leaves no doubt.

    A categorical column stands for all its variables.
    """
    columns = []
    for name in settings.include:
        exact = [j for j, variable in enumerate(variables) if variable == name]
        found = exact or [j for j, variable in enumerate(variables) if variable.casefold() == name.casefold()]
        of_levels = [j for j, variable in enumerate(variables) if variable.startswith(f"{name}=")]
        if len(found) != 1 and not of_levels:
            raise InputError(f"rule.include names {name!r}, which is no variable. {suggestion(name, variables)}")
        columns += found if len(found) == 1 else of_levels
    columns = list(dict.fromkeys(columns))
    if settings.max_variables and len(columns) > settings.max_variables:
        raise InputError(f"rule.include gives {len(columns)} variables, more than rule.max_variables. Raise that.")
    return columns
