"""The record of one by value's analysis."""

from collections.abc import Iterator
from dataclasses import dataclass

from discrim_core.config.output import Output
from discrim_core.io.stores.results import FORMAT
from discrim_core.model.diagnostics import about_leave_one_out
from discrim_core.model.fitting import Fitted
from discrim_core.model.roles import ByValue
from discrim_core.model.rule import Rule
from discrim_core.stats.tally import Tally

from .classification import about_test_labels, about_ties, classification, plot_sample, training_figures
from .figures import counts, matrix, vector
from .fit import LEFT_OUT, MOST_NUMBERS, FitTables, resolved
from .records.classification import Classification, ExperimentResults, TrainingFigures
from .records.codec import from_dict
from .records.job import AnalysisResults, RowCounts


@dataclass(frozen=True)
class Findings:
    """What the passes found for one by value."""

    stratum: int  # its place among the model's rules
    value: ByValue
    tallies: dict[str, Tally]  # by pass
    experiment: ExperimentResults | None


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
    tables = FitTables(rule, output.matrices, within_matrices, output.signs)
    canonical = tables.canonical()
    passes = {name: classification(tally, rule, fitted.folds, output.matrices) for name, tally in found.tallies.items()}
    if any(one.commonest is not None for one in passes.values()):
        tables.undefined["confusion"] = LEFT_OUT
    stored = fitted.model.training.get(found.value)
    if stored:
        training = from_dict(TrainingFigures, stored)
    else:
        training = training_figures(found.tallies, passes, rule, chosen=found.experiment is not None)

    warnings = [*rule.warnings, *analysis.fold_warnings(fitted), *_about_passes(fitted, rule, found, passes)]
    if output.canonical and canonical is None:
        warnings.append(f"The canonical scores are missing. {tables.undefined['canonical']}")
    if output.signs == "sas" and canonical and not rule.canonical.has_sas_signs:
        warnings.append("SAS's signs need a total covariance matrix of full rank, so the usual signs are kept.")
    return AnalysisResults(
        format=FORMAT,
        groups=rule.groups,
        variables=list(fitted.model.roles.variables),
        warnings=warnings,
        rows=RowCounts(read=analysis.read, used=analysis.used) if trained else None,
        rule=resolved(rule),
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
        undefined=tables.undefined,
        resubstitution=passes.get("resubstitution"),
        crossvalidation=passes.get("crossvalidation"),
        test=passes.get("test"),
        sample=plot_sample(found.tallies, rule, output.signs),
        training=training,
        experiment=found.experiment,
    )


def _about_passes(fitted: Fitted, rule: Rule, found: Findings, passes: dict[str, Classification]) -> Iterator[str]:
    """What the reader of the error rates should be told."""
    if "crossvalidation" in passes and not fitted.folds:
        yield from about_leave_one_out(rule, int(found.tallies["crossvalidation"].rows[2]))
        yield from about_ties(passes["crossvalidation"])
    if "test" in passes:
        yield from about_test_labels(passes["test"], rule.groups)
