"""Warnings on test data that the rule was not made for. Each names a cause, and the variable where there is one."""

from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.engine.scoring.tally import Tally
from discrim_core.errors import quoted
from discrim_core.model.judging import typicality_of
from discrim_core.model.roles import Roles
from discrim_core.model.rule import Rule
from discrim_core.stats import departures
from discrim_core.stats.departures import Ranges, Residuals
from discrim_core.stats.typicality import ATYPICAL
from discrim_core.stats.variable_sums import VariableSums

from .collectors.errors import Counts
from .collectors.samples import Atypical, Examples
from .drift import about_gaps, about_levels
from .records.classification import TrainingFigures

MOST_NAMED = 5  # variables with a warning of their own, for each cause
MOST_VARIABLES_TRACED = 1000  # tracing a distance to its variable takes a p × p matrix
ROWS_PER_VARIABLE = 10  # with fewer, the training rows look far better to a rule than new ones do
ASSUMED_ERROR = 0.5  # where the training error is unknown, or is no guide


@dataclass(frozen=True)
class Noticed:
    warnings: list[str]
    many_atypical: bool = False  # so the estimated error cannot be trusted


def about_test_data(rule: Rule, roles: Roles, tally: Tally, sums: VariableSums, training: TrainingFigures) -> Noticed:
    """`sums` are those of all the model's variables."""
    variables = list(rule.variables)
    own_sums = sums.among(rule.steps.places)
    counts = tally[Counts]
    if not counts.n_scored:
        return Noticed(_nothing_scored(variables, own_sums))
    by_column = [*about_gaps(sums, rule, roles), *about_levels(sums, rule, roles, counts.n_scored)]
    examples = tally[Atypical].examples()
    if examples:
        # Values near the limits of floating point overflow here, and are then simply far.
        with np.errstate(all="ignore"):
            ranges = _ranges(rule)
            # A gap tells nothing, so it is given the mean of the group that its row went into.
            filled = np.where(np.isnan(examples.x), ranges.means[np.maximum(examples.into, 0)], examples.x)
            is_level = rule.steps.kept(~np.isin(np.arange(len(roles.variables)), roles.categories.numeric_places))
            inspection = _Inspection(
                rule,
                variables,
                is_level,
                ranges,
                counts,
                tally[Atypical],
                replace(examples, x=filled),
                own_sums,
                training,
            )
            noticed = inspection.findings(by_column)
        if noticed.warnings:
            return noticed
    return Noticed(by_column or _wrong_labels(rule, counts, training))


def _ranges(rule: Rule) -> Ranges:
    """In the user's units."""
    if rule.observed is None:
        return Ranges.of(rule.statistics)
    own = rule.observed.among(rule.steps.places)
    return Ranges.of_groups(rule.statistics.moments, own.means, own.variances, own.mean, own.variance)


def _nothing_scored(variables: list[str], sums: VariableSums) -> list[str]:
    missing = sums.missing
    if not (missing > 0).any():
        return []
    empty = np.flatnonzero(missing == 1)
    if len(empty):
        cause = f"every value of {quoted(variables[j] for j in empty)} is missing"
    else:
        worst = int(missing.argmax())
        cause = f"each lacks some variable, most often {quoted([variables[worst]])}"
    return [f"No test row could be scored: {cause}. Check how the file was exported."]


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 or not share else f"{100 * share:.2g}%"


def _rounded(value: float) -> str:
    """To two digits, since it is an estimate."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if 10 <= abs(value) < 1e12 else f"{value:g}"


@dataclass(frozen=True)
class _Inspection:
    """Looks first for what is wrong with single variables, and only then at whole rows."""

    rule: Rule
    variables: list[str]
    is_level: Mask  # (p,): the 0/1 variables of categorical columns, which have no units
    ranges: Ranges
    counts: Counts
    atypical: Atypical
    examples: Examples
    sums: VariableSums
    training: TrainingFigures

    def findings(self, known: list[str]) -> Noticed:
        """`known` are the causes that have been found already."""
        many_atypical = self._has_many_atypical()
        causes = [*known, *self._about_variables()] or self._about_rows(many_atypical) or self._about_slighter_shift()
        if many_atypical:
            usual = self.training.atypical
            against = "" if usual is None else f", against {_share(usual)} of the training rows"
            share = _share(self.atypical.share or 0)
            causes.append(
                f"{share} of the test rows are atypical of every group{against}, "
                "so the estimated error cannot be trusted."
            )
        return Noticed(causes, many_atypical)

    def _name(self, j: int) -> str:
        return quoted([self.variables[j]])

    def _has_many_atypical(self) -> bool:
        statistics = self.rule.statistics
        n_training = self.ranges.n_rows
        typicality = typicality_of(self.rule)
        # Such a matrix flatters the rows that made it, and their share of atypical ones is no guide.
        flattered = ~typicality.exact & (typicality.df < ROWS_PER_VARIABLE * statistics.p)
        usual = departures.ASSUMED_ATYPICAL if self.training.atypical is None else self.training.atypical
        usual = min(1, usual + n_training[flattered].sum() / n_training.sum())

        into = self.examples.into[self.examples.typicality >= ATYPICAL]
        n_typical = np.bincount(into[into >= 0], minlength=statistics.g)
        assigned = np.array(self.training.shares[:-1], dtype=float)
        usual_shares = np.fmax(n_training / n_training.sum(), assigned)
        allowed = departures.allowed_atypical(usual, n_training.sum(), usual_shares, n_typical)
        return bool(departures.is_too_many(self.atypical.n_atypical, self.atypical.n_judged, allowed, alpha=0.004))

    def _about_variables(self) -> list[str]:
        x = self.examples.x
        codes = departures.missing_codes(self.ranges, x, np.array([self.sums.least, self.sums.most]))
        moved = departures.shifted(self.ranges, x) | departures.stretched(self.ranges, x)
        moved |= departures.collapsed(self.ranges, x)
        moved[list(codes)] = False
        constant = self._constant()
        constant[list(codes)] = False
        moved &= ~constant & ~self.is_level

        warnings = []
        for code in dict.fromkeys(codes.values()):
            names = quoted(self.variables[j] for j in codes if codes[j] == code)
            warnings.append(
                f"The test data hold {code:.10g} in {names}, which looks like a code for a missing value, but was "
                f"scored as a number. If it is one, add it to test.missing."
            )
        if constant.any():
            warnings.append(self._about_constant(np.flatnonzero(constant)))
        places = np.flatnonzero(moved)
        warnings += [self._about_moved(j) for j in places[:MOST_NAMED]]
        if len(places) > MOST_NAMED:
            others = quoted(self.variables[j] for j in places[MOST_NAMED:])
            warnings.append(f"These have shifted too, or are in other units: {others}.")
        return warnings

    def _constant(self) -> Mask:
        """(p,). Labels tell the batch's mixture of the groups; verdicts do not, since a constant sways them."""
        sums = self.sums
        labelled = self.counts.confusion.sum(axis=1)
        sizes = labelled if 2 * self.counts.n_labelled > self.counts.n_scored else self.ranges.n_rows
        n_values = np.minimum(sums.present, self.counts.n_scored)  # a row counts once, whatever its freq
        return departures.constant(self.ranges, sums.least, sums.most, n_values, sizes)

    def _about_constant(self, places: Integers) -> str:
        values = [f"{self._name(j)} is always {self.sums.least[j]:.6g}" for j in places[:MOST_NAMED]]
        if len(places) > MOST_NAMED:
            values.append(f"{len(places) - MOST_NAMED:,} more have one value each")
        return (
            f"Constant in the test data, though it varied in training: {', '.join(values)}. Check how it was exported "
            "and coded, and any text that train.derive compares it with."
        )

    def _about_slighter_shift(self) -> list[str]:
        j = departures.shifted_within(self.ranges, self.examples.x)
        return [] if j is None else [self._about_moved(j)]

    def _about_moved(self, j: int) -> str:
        factor = departures.scale_factor(self.ranges, self.examples.x[:, j], j)
        if factor is not None and not self.is_level[j]:
            size = f"{_rounded(factor)} times" if factor > 1 else f"1/{_rounded(1 / factor)} of"
            return (
                f"The test data's {self._name(j)} seems to be in other units: its values are about {size} the "
                "training data's. Convert it, or the scores are wrong."
            )
        mean = self.sums.mean[j]
        usual = self.ranges.mean[j]
        deviation = self.ranges.deviation[j]
        if not deviation:
            return f"The test data's {self._name(j)} has shifted from {usual:.6g}, its one value in the training data."
        step = (mean - usual) / deviation
        return (
            f"The test data's {self._name(j)} has shifted by {step:+.3g} training deviations: its mean is {mean:.6g}, "
            f"against {usual:.6g}. No mixture of the groups accounts for that. Check how it was measured."
        )

    def _about_rows(self, many_atypical: bool) -> list[str]:
        x = self.examples.x
        odd = self.examples.typicality < ATYPICAL if many_atypical else departures.far_rows(self.ranges, x)
        if np.count_nonzero(odd) < 3:
            return []
        some = f"About {_share(odd.mean())} of the test rows"
        statistics = self.rule.statistics
        if statistics.p > min(MOST_VARIABLES_TRACED, statistics.max_rank / 2):
            return [f"{some} lie far from every group, most of all in {self._furthest(odd)}."]

        steps = self.rule.steps
        transformed = (steps if steps.places is None else steps.among(steps.places)).apply(x)
        residuals = Residuals.of(transformed, Ranges.of(statistics), statistics)
        j = residuals.shifted_variable()
        if j is not None:
            return [self._about_moved(j)]
        if residuals.is_cluster(odd):
            return [
                f"{some} lie close together and far from every group, most of all in {self._furthest(odd)}: they may "
                f"be of an unknown group. Add it to the training data{self._about_atypical(odd)}"
            ]
        j = residuals.culprit(odd)
        where = "" if j is None else f" in {self._name(j)}"
        return [
            f"{some} are scattered far from every group and from each other: they look like noise{where}. "
            f"Check their source{self._about_atypical(odd)}"
        ]

    def _about_atypical(self, rows: Mask) -> str:
        """The end of the advice on these rows."""
        if not self.rule.settings.atypical:
            return ", or set rule.atypical to send them to Other."
        return f". rule.atypical sends {_share(float(np.mean(self.examples.into[rows] < 0)))} of them to Other."

    def _furthest(self, rows: Mask) -> str:
        """The variable in which these rows are furthest from the groups that they went into."""
        group = np.maximum(self.examples.into[rows], 0)
        steps: Floats = (self.examples.x[rows] - self.ranges.means[group]) / self.ranges.deviations[group]
        return self._name(int(np.median(np.abs(steps), axis=0).argmax()))


def _wrong_labels(rule: Rule, counts: Counts, training: TrainingFigures) -> list[str]:
    """Far more rows than in training go into a group that is not their own. Those in Other are not held against it."""
    statistics = rule.statistics
    confusion = counts.confusion[:, :-1].copy()
    sizes = counts.confusion.sum(axis=1)
    if not sizes.any():
        return []
    np.fill_diagonal(confusion, 0)
    error = confusion.sum() / sizes.sum()

    by_group = training.error_count.by_group if training.error_count else [None] * statistics.g
    errors = np.array(by_group, dtype=float)
    n_per_matrix = statistics.count if rule.pooled else statistics.moments.count.min()
    fits_closely = not rule.settings.is_one_normal or n_per_matrix < ROWS_PER_VARIABLE * statistics.p
    is_guide = not np.isnan(errors).any() and (training.from_ == "crossvalidation" or not fits_closely)
    if not is_guide:
        errors = np.fmax(errors, ASSUMED_ERROR)
    usual = errors @ sizes / sizes.sum()
    allowed = departures.allowed_error(errors, statistics.moments.n_rows, sizes)
    if not departures.is_too_many(round(error * counts.n_labelled), counts.n_labelled, allowed, alpha=0.01):
        return []

    actual, into = np.unravel_index(confusion.argmax(), confusion.shape)
    against = f", against {_share(usual)} in training" if is_guide else ""
    return [
        f"The test data's labels may be wrong: {_share(error)} of the labelled rows went into another group{against}. "
        f"Most often, {quoted([rule.groups[actual]])} went into {quoted([rule.groups[into]])}. Check that the labels "
        "belong to their rows, and are coded as in the training data."
    ]
