"""A model: the rules of all the by values, with the names that scoring needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers
from discrim_core.stats.rows import split, take

from .roles import ByValue, Roles
from .rule import Rule, check_priors


@dataclass(frozen=True)
class Model:
    roles: Roles
    groups: list[str]  # of all the rules together, in order
    rules: dict[ByValue, Rule]
    skipped: dict[ByValue, str] = field(default_factory=dict)  # the by values that got no rule, and why
    notes: tuple[str, ...] = ()
    training: dict[ByValue, dict[str, Any]] = field(default_factory=dict)  # figures to hold new batches against
    least_freq: float = 1.0
    inputs: tuple[str, ...] = ()  # the identities of the data that the rules were fitted on

    @cached_property
    def local_groups(self) -> Integers:
        """Rules by groups: the group's index within the rule, or -1. A last row and column of -1 serve index -1."""
        place = {label: t for t, label in enumerate(self.groups)}
        table = np.full((len(self.rules) + 1, len(self.groups) + 1), -1, np.int32)
        for stratum, rule in enumerate(self.rules.values()):
            table[stratum, [place[label] for label in rule.groups]] = np.arange(len(rule.groups))
        return table

    @cached_property
    def _strata(self) -> dict[ByValue, int]:
        return {value: stratum for stratum, value in enumerate(self.rules)}

    @cached_property
    def _numeric_by(self) -> list[bool]:
        """For each by column, whether all its labels are numbers."""
        return [all_numbers(set(column) - {""}) for column in zip(*self.rules, *self.skipped, strict=True)]

    def stratum(self, value: ByValue) -> int:
        """The index of a by value's rule, or -1. `NA` among numbers is missing here too."""
        labels = []
        for label, among_numbers in zip(value, self._numeric_by, strict=True):
            labels.append("" if among_numbers and label in MISSING_AMONG_NUMBERS else label)
        return self._strata.get(tuple(labels), -1)

    @property
    def holds_rows(self) -> bool:
        """Whether scoring searches the training rows, as kernels and neighbours do."""
        return any(rule.settings.holds_rows for rule in self.rules.values())

    @property
    def incomplete(self) -> str:
        """What becomes of a row that lacks variables. All the rules agree on it."""
        return next(iter(self.rules.values())).settings.incomplete

    def can_score(self, x: Floats, strata: Integers) -> Mask:
        """For new (n, p) rows, each by the rule of its stratum."""
        rules = list(self.rules.values())
        scorable = np.zeros(len(x), dtype=bool)
        for stratum, index in split(strata):
            scorable[index] = rules[stratum].can_score(take(x, index))
        return scorable

    def narrowed(self) -> "tuple[Model, Integers | None]":
        """Without the predictors that no rule uses; and the places of the variables that stay, if any go."""
        own_places = [rule.steps.places for rule in self.rules.values()]
        if any(places is None for places in own_places):
            return self, None
        predictor_of = self.roles.predictor_of
        used = np.unique(np.concatenate([predictor_of[places] for places in own_places]))
        places = np.flatnonzero(np.isin(predictor_of, used))
        roles = self.roles.with_predictors([self.roles.predictors[j] for j in used])
        return replace(
            self, roles=roles, rules={value: rule.among(places) for value, rule in self.rules.items()}
        ), places

    def with_settings(self, **changes: Any) -> "Model":
        """The same densities, with other settings of those that act after them."""
        check_priors(changes.get("priors", "equal"), self.groups)
        return replace(self, rules={value: rule.with_settings(**changes) for value, rule in self.rules.items()})
