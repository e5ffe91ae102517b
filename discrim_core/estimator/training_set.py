"""What the estimator keeps of the rows that it has been shown, and the rule that it fits from that."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.engine.arrays.labelled import LabelledArrays
from discrim_core.engine.arrays.validation import ArrayValidation
from discrim_core.engine.index.keep_rows import hold_training_rows
from discrim_core.engine.passes.refine import refined_here
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.arrays import label_texts
from discrim_core.io.readers.table import Values
from discrim_core.model.diagnostics import about_labels
from discrim_core.model.extent import Extent, choose_form
from discrim_core.model.fitted import Fitted
from discrim_core.model.judging import check_costs
from discrim_core.model.model import Model
from discrim_core.model.roles import Roles
from discrim_core.model.rule import check_priors, fit_rule
from discrim_core.model.steps.categories import MoreLevels
from discrim_core.model.steps.kinds import surveyed_kinds
from discrim_core.model.steps.step import NO_STEPS, Steps
from discrim_core.model.update import merged_moments, regrouped_rows
from discrim_core.stats.accumulator import Form
from discrim_core.stats.deferred_moments import follow_rows
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments
from discrim_core.stats.rows import Rows

TrainingRows = Callable[[], Iterable[Rows]]


@dataclass(frozen=True)
class TrainingSet:
    variables: tuple[str, ...]
    classes: Values  # (g,) those that have usable rows, sorted
    moments: Moments
    least_freq: float
    training_rows: TrainingRows | None  # for kernels and neighbours, and until any subclasses are fitted
    warnings: tuple[str, ...] = ()  # about the latest rows
    steps: Steps = NO_STEPS  # as a survey of the rows has started them

    @classmethod
    def of(cls, data: LabelledArrays, settings: Settings) -> "TrainingSet":
        n, p = data.x.shape
        form = choose_form(Extent(n, p, len(data.classes)), [settings], matrices=False, source="X")
        steps = NO_STEPS
        if surveyed_kinds(settings):
            moments, steps = _after_a_survey(data, settings, form)
            blocks = list(data.rows()) if settings.holds_rows else []
        else:
            moments, blocks = data.moments_and_rows(form, settings) if settings.holds_rows else (data.moments(form), [])
        has_rows = moments.count > 0
        places = (np.cumsum(has_rows) - 1).astype(np.int32)
        warnings = tuple(_about_lost_rows(data, moments))
        if not has_rows.all():
            moments = moments.of_groups(np.flatnonzero(has_rows))
        training_rows: TrainingRows | None = _regrouped(blocks.copy, places).copy if settings.holds_rows else None
        if settings.n_passes:
            training_rows = partial(_read_again, data, places)
        return cls(data.variables, data.classes[has_rows], moments, data.least_freq, training_rows, warnings, steps)

    def joined(self, later: "TrainingSet", settings: Settings) -> "TrainingSet":
        """As if the rows of both had been shown at once."""
        if later.training_rows and not self.training_rows:
            raise InputError("The earlier rows were not kept, which this method needs. Call fit with all the rows.")
        classes = union(self.classes, later.classes)
        own_places = np.searchsorted(classes, self.classes).astype(np.int32)
        later_places = np.searchsorted(classes, later.classes).astype(np.int32)
        moments = merged_moments(
            self.moments.regrouped(own_places, len(classes)),
            later.moments.regrouped(later_places, len(classes)),
            [settings],
        )
        training_rows = None
        if self.training_rows and later.training_rows:
            blocks = _regrouped(self.training_rows, own_places) + _regrouped(later.training_rows, later_places)
            training_rows = blocks.copy
        least_freq = min(self.least_freq, later.least_freq)
        return TrainingSet(self.variables, classes, moments, least_freq, training_rows, later.warnings)

    def with_levels(self, earlier: Roles, later: Roles) -> "TrainingSet":
        """In the variables of a coding that may have gained levels."""
        if earlier.levels == later.levels:
            return self
        more = MoreLevels(earlier.categories, later.categories)
        blocks = [replace(rows, x=more.apply(rows.x)) for rows in self.training_rows()] if self.training_rows else None
        moments = more.map_moments(self.moments)
        return replace(self, variables=later.variables, moments=moments, training_rows=blocks.copy if blocks else None)

    def copied(self) -> "TrainingSet":
        """With rows of its own, where they are still views of the caller's array."""
        if self.training_rows is None:
            return self
        blocks = [Rows.joined([rows]) for rows in self.training_rows()]
        follow_rows(self.moments, blocks.copy)
        return replace(self, training_rows=blocks.copy)

    def fit(self, settings: Settings, named: Values, offered: Values) -> ScoringState:
        """`named` are the classes that priors and costs may name; `offered`, those that get a column of posteriors."""
        labels = np.array(label_texts(named), dtype=object)
        groups = labels[np.searchsorted(named, self.classes)].tolist()
        if not groups:
            raise InputError("X has no usable row: each has a missing value, or a weight of 0.")
        check_priors(settings.priors, labels.tolist())
        check_costs(settings.costs, labels.tolist())
        settings = settings.without_priors_of(set(labels) - set(groups))
        with np.errstate(all="ignore"):
            try:
                rule = fit_rule(self.moments, groups, self.variables, settings, steps=self.steps)
            except InputError as error:
                raise InputError(f"X: {error}") from None
            model = Model(
                Roles(self.variables),
                labels[np.searchsorted(named, offered)].tolist(),
                {(): rule},
                notes=tuple(about_labels(groups, ())),
                least_freq=self.least_freq,
            )
            fitted = Fitted.of(model)
        if self.training_rows is None:
            return ScoringState(fitted)
        if settings.n_passes:
            return ScoringState(refined_here(fitted, self.training_rows))
        held = hold_training_rows(self.training_rows, fitted)
        follow_rows(self.moments, held)
        return ScoringState(fitted, held)


def _after_a_survey(data: LabelledArrays, settings: Settings, form: Form) -> tuple[Moments, Steps]:
    """By a job's own passes."""
    summary, _ = ArrayValidation.of(data, folds=None).summarize(settings, form)
    if not summary.cells:
        raise InputError("X has no usable row: each has a missing value, or a weight of 0.")
    kinds = surveyed_kinds(settings)
    return summary.moments_of(summary.cells, label_texts(data.classes), kinds), summary.preparation.started((), kinds)


def _about_lost_rows(data: LabelledArrays, moments: Moments) -> Iterator[str]:
    """Rows with a missing value are left out as a matter of course, unless a class or most rows go with them."""
    n_given = len(data.x) if data.freq is None else np.count_nonzero(data.freq)
    n_lost = n_given - int(moments.n_rows.sum())
    if not n_lost:
        return
    has_weight = slice(None) if data.freq is None else data.freq > 0
    vanished = np.setdiff1d(np.asarray(data.y)[has_weight], data.classes[moments.count > 0])
    if len(vanished) or 2 * n_lost > n_given:
        whole_classes = f", among them all those of class {quoted(vanished)}" if len(vanished) else ""
        yield (
            f"{n_lost:,} of {n_given:,} rows have a missing value and are left out{whole_classes}. Set incomplete to "
            '"mean", or drop the sparse column.'
        )


def union(classes: Values, more: Values) -> Values:
    are_numbers = [each.dtype.kind in "biuf" for each in (classes, more) if len(each) and each.dtype != object]
    if len(set(are_numbers)) > 1:
        raise InputError("y mixes numbers with the text of earlier labels. Give every label the same type.")
    return np.union1d(classes, more)


def _regrouped(training_rows: TrainingRows, places: Integers) -> list[Rows]:
    return [regrouped_rows(rows, places) for rows in training_rows()]


def _read_again(data: LabelledArrays, places: Integers) -> Iterator[Rows]:
    return (regrouped_rows(rows, places) for rows in data.rows())
