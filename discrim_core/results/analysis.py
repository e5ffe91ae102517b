"""The record of one by value's analysis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.config.output import Output
from discrim_core.engine.scoring.judged import Purpose
from discrim_core.engine.scoring.tally import Assessment, Tally
from discrim_core.io.stores.results import FORMAT
from discrim_core.model.diagnostics import about_forward_order, about_leave_one_out
from discrim_core.model.fitted import Fitted
from discrim_core.model.lost_groups import about_lost_groups, lost_groups
from discrim_core.model.roles import ByValue
from discrim_core.model.rule import Rule
from discrim_core.model.steps.powers import Powers
from discrim_core.stats.separability import jeffries_matusita
from discrim_core.stats.variable_sums import VariableSums

from .collectors import classification
from .collectors.errors import Counts
from .collectors.samples import Plotted
from .drift import level_drift, variable_drift
from .figures import counts, matrix, vector
from .fit import LEFT_OUT, MOST_NUMBERS, FitTables, resolved
from .importance import importance
from .noticing import about_test_data
from .passes import about_test_labels, about_ties, repeat_errors, training_figures
from .records.classification import Classification, ExperimentResults, TrainingFigures
from .records.codec import Matrix, from_dict
from .records.job import AnalysisResults, RowCounts
from .selection import selection_results
from .subclasses import subclass_results

MOST_GROUPS_KEPT = 40  # with `matrices: false`, a confusion table stays as long as a report would show it
MOST_SEPARATING = 2**34  # multiplications
_ROWS = {"test": "test rows", "crossvalidation": "rows in cross validation", "resubstitution": "own training rows"}


@dataclass(frozen=True)
class Findings:
    """What the passes found for one by value."""

    stratum: int  # its place among the model's rules
    value: ByValue
    tallies: dict[str, Tally]  # by pass
    purposes: dict[str, Purpose]
    later_repeats: list[Floats]  # a confusion table for each further deal of the folds
    test_variables: VariableSums | None
    experiment: ExperimentResults | None
    mapped: str | None = None  # the pass that drew a map, if an image was scored


def lists_within_matrices(fitted: Fitted) -> bool:
    rules = fitted.model.rules.values()
    return sum(rule.statistics.g * rule.statistics.p**2 for rule in rules) <= MOST_NUMBERS


def analysis_results(
    fitted: Fitted, found: Findings, output: Output, within_matrices: bool, trained: bool
) -> AnalysisResults:
    """`trained` is false for a saved model."""
    analysis = fitted.analyses[found.stratum]
    rule = fitted.model.rules[found.value]
    moments = rule.statistics.moments
    variables = list(rule.variables)
    tables = FitTables(rule, variables, output.matrices, within_matrices, output.signs)
    canonical = tables.canonical()
    passes = _passes(found, rule, fitted)
    stored = fitted.model.training.get(found.value)
    if stored:
        training = from_dict(TrainingFigures, stored)
    else:
        chosen = found.experiment is not None or (rule.settings.select is not None and not fitted.folds)
        training = training_figures(found.tallies, passes, rule, chosen)

    warnings = [*rule.warnings, *analysis.fold_warnings(fitted), *_about_passes(fitted, rule, found, passes)]
    sound = dict(found.tallies)
    if found.test_variables and "test" in passes:
        noticed = about_test_data(rule, fitted.model.roles, found.tallies["test"], found.test_variables, training)
        warnings += noticed.warnings
        if noticed.warnings:  # the data are at fault for whatever group they miss, and not the rule
            del sound["test"]
        if noticed.many_atypical:
            passes["test"] = replace(passes["test"], untrusted=True)
    warnings += _about_lost_groups(rule, sound)
    if output.canonical and canonical is None:
        warnings.append(f"The canonical scores are missing. {tables.undefined['canonical']}")
    if output.reasons and rule.settings.method != "normal":
        warnings.append(f"The reasons are empty: they need normal theory, and the method is {rule.settings.method}.")
    if output.signs == "sas" and canonical and not rule.canonical.has_sas_signs:
        warnings.append("SAS's signs need a total covariance matrix of full rank, so the usual signs are kept.")
    powers = rule.steps.find(Powers)
    experiment = found.experiment
    if not output.matrices and len(rule.groups) > MOST_GROUPS_KEPT:
        tables.undefined["confusion"] = LEFT_OUT
        passes = {name: _without_confusions(one) for name, one in passes.items()}
        if experiment and experiment.nested:
            experiment = replace(experiment, nested=experiment.nested.without_confusion())
    return AnalysisResults(
        format=FORMAT,
        groups=rule.groups,
        variables=variables,
        warnings=warnings,
        rows=RowCounts(read=analysis.n_read, used=analysis.n_used, earlier=analysis.n_earlier) if trained else None,
        rule=resolved(rule) | ({"powers": vector(rule.steps.kept(powers.powers))} if powers else {}),
        counts=counts(moments.count),
        weights=vector(moments.weight_sum),
        priors=rule.priors.tolist(),
        means=matrix(moments.mean),
        simple=tables.simple(),
        covariance=tables.covariance(),
        homogeneity=tables.homogeneity(),
        distances=tables.distances(),
        linear_function=tables.linear_function(),
        anova=tables.anova(),
        manova=tables.manova(),
        canonical=canonical,
        importance=importance(rule, fitted.model.roles),
        separability=_separability(rule) if found.mapped else None,
        undefined=tables.undefined,
        resubstitution=passes.get("resubstitution"),
        crossvalidation=passes.get("crossvalidation"),
        test=passes.get("test"),
        sample=next((tally[Plotted].sample() for tally in found.tallies.values() if Plotted in tally), None),
        training=training,
        experiment=experiment,
        subclasses=subclass_results(rule, output.signs if canonical else None),
        selection=selection_results(rule, analysis.families[0].fold_rules.values(), output.listing),
    )


def _passes(found: Findings, rule: Rule, fitted: Fitted) -> dict[str, Classification]:
    passes = {}
    for name, tally in found.tallies.items():
        passes[name] = classification(tally, Assessment(found.purposes[name], fitted, found.stratum))
    if found.later_repeats:
        repeats = repeat_errors([found.tallies["crossvalidation"][Counts].confusion, *found.later_repeats], rule.priors)
        passes["crossvalidation"] = replace(passes["crossvalidation"], repeats=repeats)
    if "test" in passes and found.test_variables:
        drift = variable_drift(found.test_variables.among(rule.steps.places), rule)
        levels = level_drift(found.test_variables, rule, fitted.model.roles)
        passes["test"] = replace(passes["test"], variables=drift, levels=levels)
    return passes


def _separability(rule: Rule) -> Matrix | None:
    """Each pair of groups takes an inverse, so not where they or the variables are very many."""
    statistics = rule.statistics
    is_affordable = statistics.g <= MOST_GROUPS_KEPT and statistics.g**2 * statistics.p**3 <= MOST_SEPARATING
    return matrix(jeffries_matusita(statistics)) if statistics.has_group_matrices and is_affordable else None


def _without_confusions(whole: Classification) -> Classification:
    neutral = whole.tie_neutral.without_confusion() if whole.tie_neutral else None
    return replace(whole.without_confusion(), tie_neutral=neutral)


def _about_lost_groups(rule: Rule, tallies: dict[str, Tally]) -> Iterator[str]:
    """Each is named once, by the most trustworthy pass that loses it."""
    named = np.zeros(len(rule.groups), dtype=bool)
    for name, rows in _ROWS.items():
        if name in tallies:
            confusion = tallies[name][Counts].confusion
            lost = lost_groups(rule, confusion) & ~named
            if lost.any():
                yield about_lost_groups(rule, lost, confusion, rows)
            named |= lost


def _about_passes(fitted: Fitted, rule: Rule, found: Findings, passes: dict[str, Classification]) -> Iterator[str]:
    """What the reader of the error rates should be told."""
    if "crossvalidation" in passes and not fitted.folds:
        yield from about_leave_one_out(rule, found.tallies["crossvalidation"][Counts].n_lowered_rank)
        yield from about_ties(passes["crossvalidation"])
    if fitted.forward:
        yield from about_forward_order(fitted.model.roles.fold, fitted.folds)
    if "test" in passes:
        yield from about_test_labels(passes["test"], rule.groups, is_image=found.mapped == "test")
