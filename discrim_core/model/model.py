"""A model: the rules of all the by values, with the names that scoring needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers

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
    n_candidates: int = 1  # more where the rules won an experiment, so that their cross-validated error is optimistic
    inputs: tuple[str, ...] = ()  # the identities of the data that the rules were fitted on

    @cached_property
    def local_groups(self) -> np.ndarray:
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
        return [all_numbers(set(column) - {""}) for column in zip(*self.rules, *self.skipped, strict=True)]

    def stratum(self, value: ByValue) -> int:
        """The index of a by value's rule, or -1. `NA` among numbers is missing here too."""
        labels = zip(value, self._numeric_by, strict=True)
        return self._strata.get(tuple("" if numeric and v in MISSING_AMONG_NUMBERS else v for v, numeric in labels), -1)

    @property
    def holds_rows(self) -> bool:
        return any(rule.settings.holds_rows for rule in self.rules.values())

    def with_settings(self, **changes: Any) -> "Model":
        check_priors(changes.get("priors", "equal"), self.groups)
        return replace(self, rules={value: rule.with_settings(**changes) for value, rule in self.rules.items()})
