"""The results of one analysis, and of the whole job."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from discrim_core.errors import InputError, quoted

from .classification import Classification, ExperimentResults, RuleKeys, TrainingFigures
from .codec import INLINE, Figure, Matrix, Vector, from_dict
from .fit import (
    AnovaTable,
    CanonicalTable,
    CovarianceTables,
    DiscriminantFunction,
    GroupDistances,
    HomogeneityTest,
    Importance,
    ManovaTable,
    PlotSample,
    SimpleStatistics,
)
from .maps import ClassMap
from .selection import SelectionResults
from .subclasses import Subclass


@dataclass(frozen=True, kw_only=True)
class RowCounts:
    """Each row counts once, whatever its freq."""

    read: int
    used: int
    excluded: int | None = None  # by `where`
    earlier: int | None = None  # those of the saved model that `train.update` added these to


@dataclass(frozen=True, kw_only=True)
class AnalysisResults:
    """One rule: its fit, and how it classifies. A job has one for each by value."""

    format: int
    groups: list[str]
    variables: list[str]
    warnings: list[str]
    rows: RowCounts | None  # of the training data; None with a saved model
    rule: RuleKeys
    counts: list[int]  # (g,): Σ freq
    weights: Vector  # (g,): Σ freq × weight
    priors: list[float]  # (g,)
    means: Matrix  # (g, p)
    simple: SimpleStatistics
    covariance: CovarianceTables
    homogeneity: HomogeneityTest | None
    distances: GroupDistances
    linear_function: DiscriminantFunction | None
    anova: AnovaTable
    manova: ManovaTable | None
    canonical: CanonicalTable | None
    importance: Importance | None  # None in the results of early releases
    separability: Matrix | None = None  # (g, g): Jeffries and Matusita's, where an image was scored
    undefined: dict[str, str]  # for each table that is None, the reason
    resubstitution: Classification | None = None
    crossvalidation: Classification | None = None
    test: Classification | None = None
    sample: PlotSample | None
    training: TrainingFigures
    experiment: ExperimentResults | None = None
    selection: SelectionResults | None = None
    subclasses: list[list[Subclass]] | None = None  # by group

    @property
    def passes(self) -> dict[str, Classification]:
        """Those that ran, by name, from the least trustworthy to the most."""
        every = {"resubstitution": self.resubstitution, "crossvalidation": self.crossvalidation, "test": self.test}
        return {name: classification for name, classification in every.items() if classification}

    @property
    def best_labelled_pass(self) -> str | None:
        """The name of the most trustworthy pass that has an error count."""
        return next((name for name, found in reversed(self.passes.items()) if found.error_count), None)


@dataclass(frozen=True, kw_only=True)
class ByEntry:
    """One by value's analysis, or the reason why it has none."""

    value: list[str | None]  # a label for each by column; None where it is missing
    skipped: str | None = None
    analysis: AnalysisResults | None = field(default=None, metadata={INLINE: "rule"})

    def named_warnings(self, columns: list[str]) -> list[str]:
        """Its warnings as the whole job gives them, each after the by value."""
        if self.analysis and not self.analysis.warnings:
            return []
        labels = [quoted([label]) if label else "missing" for label in self.value]
        name = ", ".join(f"{column} = {label}" for column, label in zip(columns, labels, strict=True))
        if self.analysis is None:
            return [f"{name} has no rule: {self.skipped}"]
        return [f"{name}: {warning}" for warning in self.analysis.warnings]


@dataclass(frozen=True, kw_only=True)
class ByResults:
    columns: list[str]
    analyses: list[ByEntry]


@dataclass(frozen=True, kw_only=True)
class ColumnNames:
    class_: str | None
    freq: str | None
    weight: str | None


@dataclass(frozen=True, kw_only=True)
class ScoredRows:
    read: int
    scored: int
    excluded: int | None = None  # by `where`


@dataclass(frozen=True, kw_only=True)
class CheckResult:
    """One limit under `checks`."""

    limit: float
    value: Figure
    passed: bool


@dataclass(frozen=True, kw_only=True)
class ScoringModel:
    """The saved model that scored a batch."""

    path: str
    id: str
    modified: str | None


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """How the results were made."""

    versions: dict[str, str]
    started: str  # in UTC
    config: dict[str, Any]  # as written, with no secret
    inputs: dict[str, dict[str, Any]]  # what identifies each of train, test and model
    fingerprint: str
    threads: int
    reused_chunks: int  # of an interrupted run
    seconds: dict[str, float]  # by stage
    model: ScoringModel | None = None


@dataclass(frozen=True, kw_only=True)
class Results:
    """A job has `analysis` or `by`, never both."""

    format: int
    groups: list[str]  # over all the by values
    variables: list[str]
    levels: dict[str, list[str]] | None = None  # by categorical column
    columns: ColumnNames
    warnings: list[str]
    notes: list[str]
    rows: RowCounts  # of the training data; of the test data, with a saved model
    scored: dict[str, ScoredRows]  # by score store
    listing: str | list[str] | None = None  # output.listing, unless it is standard
    map: ClassMap | None = None
    checks: dict[str, CheckResult] | None = None
    analysis: AnalysisResults | None = field(default=None, metadata={INLINE: "rule"})
    by: ByResults | None = None
    run: RunRecord | None = None

    @classmethod
    def of(cls, results: "Results | Mapping[str, Any]") -> "Results":
        """The records, from the contents of a results.json of this release or an earlier one."""
        if isinstance(results, Results):
            return results
        try:
            return from_dict(cls, results)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"The results are damaged, at {error}. Run the job again.") from None

    @property
    def analyses(self) -> list[AnalysisResults]:
        """The one analysis, or that of each by value that has a rule."""
        found = [entry.analysis for entry in self.by.analyses] if self.by else [self.analysis]
        return [analysis for analysis in found if analysis]

    @property
    def from_saved_model(self) -> bool:
        return self.run is not None and "model" in self.run.inputs and "train" not in self.run.inputs
