"""What is learnt before the moments are gathered: from a survey of the rows, each by value's steps as they start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.labels import in_order
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.rows import put, split, take
from discrim_core.stats.shortlist import Shortlist
from discrim_core.stats.variable_sums import VariableSums

from .folds import Class
from .observed import Observed
from .roles import ByValue, Roles, by_values
from .steps.kinds import Surveyed, surveyed_kinds
from .steps.step import Step, Steps, Sums, Survey


@dataclass(frozen=True)
class ClassSurvey:
    """What a survey keeps of one class's rows."""

    variables: VariableSums
    has_gaps: Mask  # (p,): whether any row lacks the variable, even one with no weight
    for_steps: dict[type[Step], Sums]

    @classmethod
    def of(cls, x: Floats, weights: Floats, kinds: Sequence[type[Step]]) -> "ClassSurvey":
        variables = VariableSums.of(x, weights)
        return cls(
            variables, np.logical_or.reduce(np.isnan(x), axis=0), {kind: kind.sums_of(x, weights) for kind in kinds}
        )

    def __add__(self, other: "ClassSurvey") -> "ClassSurvey":
        for_steps = {kind: sums + other.for_steps[kind] for kind, sums in self.for_steps.items()}
        return ClassSurvey(self.variables + other.variables, self.has_gaps | other.has_gaps, for_steps)


@dataclass(frozen=True)
class Preparation:
    """By default there are no steps, and the moments are those of the variables as they are read."""

    n_marks: dict[Surveyed, int] = field(default_factory=lambda: {(): 0})  # the columns that each set of steps adds
    steps: dict[tuple[ByValue, Surveyed], Steps] = field(default_factory=dict)
    sums: dict[Class, VariableSums] = field(default_factory=dict)
    value_of: dict[ByValue, ByValue] = field(default_factory=dict)  # a missing by value has several spellings
    shortlist: Shortlist | None = None  # for that form of moments, once a first pass has found it

    @classmethod
    def of(cls, surveys: Mapping[Class, ClassSurvey], candidates: Sequence[Settings], roles: Roles) -> "Preparation":
        p = len(roles.variables)
        labels = set(in_order(label for _, label in surveys))
        value_of = by_values(list(dict.fromkeys(value for value, _ in surveys)))
        by_value: dict[ByValue, list[ClassSurvey]] = {}
        sums: dict[Class, VariableSums] = {}
        for (spelling, label), survey in sorted(surveys.items()):
            if label in labels:  # and is no NA among numbers
                value = value_of[spelling]
                by_value.setdefault(value, []).append(survey)
                earlier = sums.get((value, label))
                sums[value, label] = earlier + survey.variables if earlier else survey.variables

        has_gaps = reduce(np.logical_or, (survey.has_gaps for survey in surveys.values()), np.zeros(p, dtype=bool))
        gaps = np.where(has_gaps, roles.categories.predictor_of, -1)
        n_marks = dict.fromkeys(map(surveyed_kinds, candidates), 0)
        steps = {}
        for value, parts in by_value.items():
            whole = reduce(add, parts)
            for kinds in n_marks:
                started = Steps()
                for kind in kinds:
                    started = Steps((*started, kind.start(Survey(whole.for_steps[kind], gaps, started))))
                steps[value, kinds] = started
                n_marks[kinds] = started.gathered(np.zeros((1, p))).shape[1] - p
        return cls(n_marks, steps, sums, value_of)

    def started(self, value: ByValue, kinds: Surveyed) -> Steps:
        return self.steps.get((self.value_of.get(value, value), kinds), Steps())

    def gathered(self, kinds: Surveyed, x: Floats, by: Integers, values: list[ByValue]) -> Floats:
        """The rows whose moments are to be gathered. Row i has the by value `values[by[i]]`."""
        if not kinds:
            return x
        if len(values) == 1 and (steps := self.started(values[0], kinds)):
            return steps.gathered(x)
        gathered = np.zeros((len(x), x.shape[1] + self.n_marks[kinds]))
        for code, index in split(by):
            if steps := self.started(values[code], kinds):  # or else none of its rows is in a fit
                put(gathered, index, steps.gathered(take(x, index)))
        return gathered

    def observed(self, value: ByValue, groups: Sequence[str]) -> Observed:
        return Observed.of([self.sums[self.value_of.get(value, value), label] for label in groups])
