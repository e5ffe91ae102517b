"""What a fit leaves for the scoring: the rules of every by value and candidate, and their densities for every fold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from discrim_core.arrays import Mask
from discrim_core.stats.methods.density import Density
from discrim_core.stats.moments import Moments
from discrim_core.stats.rows import Rows, finite_rows

from .diagnostics import about_folds
from .model import Model
from .rule import Rule, density_of
from .summary import Cell

NO_FOLD = -1


@dataclass(frozen=True)
class Family:
    """Candidates that share a density, since they differ only in what comes after it, such as priors or costs."""

    candidates: list[int]
    whole: Density
    by_fold: dict[int, Density] = field(default_factory=dict)  # each fitted without that fold
    fold_rules: dict[int, Rule] = field(default_factory=dict)  # the first candidate's, which those densities come from


@dataclass(frozen=True)
class Analysis:
    """One by value's candidates."""

    rules: list[Rule]
    families: list[Family]
    n_read: int = 0  # rows
    n_used: int = 0
    cells: dict[int, list[Cell]] = field(default_factory=dict)  # of the summary, by fold
    failures: list[str] = field(default_factory=list)  # for each candidate that is left out, the reason
    n_earlier: int | None = None  # the rows of a saved rule that these were added to
    earlier: Moments | None = None  # in an update, those of the saved rule's rows
    added: Moments | None = None  # in an update, those of the new rows

    def family_of(self, candidate: int) -> Family:
        return next(family for family in self.families if candidate in family.candidates)

    def fold_warnings(self, fitted: "Fitted") -> list[str]:
        """For the first candidate."""
        parts = [rule.statistics for rule in self.families[0].fold_rules.values()]
        if not parts:
            return []
        n_stratified = fitted.n_stratified if self.n_earlier is None else None
        return list(about_folds(self.rules[0], parts, n_stratified, fitted.forward))

    def only(self, candidate: int) -> "Analysis":
        family = replace(self.family_of(candidate), candidates=[0])
        return replace(self, rules=[self.rules[candidate]], families=[family])


@dataclass(frozen=True)
class Fitted:
    """All that a scoring task needs. `analyses` run in the order of `model.rules`, which holds their first rules."""

    model: Model
    analyses: list[Analysis]
    folds: list[str] = field(default_factory=list)  # their names
    forward: bool = False  # each fold's rule is fitted on the folds before it, so the first has none
    held_out: int = NO_FOLD  # in nested validation, the fold whose rows are neither fitted nor scored
    training_rows: Callable[[], Iterable[Rows]] | None = None  # reads them again, which leave-one-out may need

    # Of this fit's own rows. A saved model does not keep them.
    n_excluded: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, model: Model) -> "Fitted":
        """For a saved model."""
        analyses = []
        for rule in model.rules.values():
            analyses.append(Analysis([rule], [Family([0], density_of([rule], model.least_freq))]))
        return cls(model, analyses)

    def unseen_folds(self, fold: int) -> tuple[int, ...]:
        """Those whose rows have no part in the rule that classifies this fold."""
        return tuple(range(fold, len(self.folds))) if self.forward else (fold,)

    def is_in_fit(self, rows: Rows) -> Mask:
        """For training rows. With `incomplete: marginal`, one that lacks a variable has a rule, but no part in it."""
        return rows.is_fitted & finite_rows(rows.x) if self.model.incomplete == "marginal" else rows.is_fitted

    @property
    def n_stratified(self) -> int | None:
        """The number of folds, where each is meant to hold a share of every group."""
        return None if self.model.roles.fold else len(self.folds)

    def only(self, winners: list[int]) -> "Fitted":
        """With one candidate for each by value."""
        analyses = [analysis.only(winner) for analysis, winner in zip(self.analyses, winners, strict=True)]
        rules = {value: analysis.rules[0] for value, analysis in zip(self.model.rules, analyses, strict=True)}
        return replace(self, model=replace(self.model, rules=rules), analyses=analyses)
