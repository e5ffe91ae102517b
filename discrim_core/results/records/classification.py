"""What follows from the classified rows."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from heapq import nlargest
from itertools import compress
from typing import Any, Self

from .codec import CountMatrix, Figure, Matrix, Vector

COMMONEST = 30  # mistakes

# A method's settings, as resolved. Its settings class names the keys, so that a new setting needs no change here.
RuleKeys = dict[str, Any]
RowId = dict[str, str | float | None]  # by id column


@dataclass(frozen=True, kw_only=True)
class Rates:
    """An error rate or a cost."""

    by_group: Vector  # (g,)
    total: Figure  # weighted by the priors, over the groups that have a figure
    standard_error: Figure = None  # of an error count's total
    interval: list[float] | None = None  # its ends: Wilson's at 95%, about that total


@dataclass(frozen=True, kw_only=True)
class Confusion:
    """One of the commonest mistakes."""

    actual: int  # a group
    into: int  # a column of the confusion table, where Other is last
    count: int
    share: float  # of the actual group


@dataclass(frozen=True, kw_only=True)
class RocCurve:
    """Empty for a group that has no rows, or has them all."""

    false_positive: Vector  # a share of the other rows
    true_positive: Vector  # a share of the group's


@dataclass(frozen=True, kw_only=True)
class Roc:
    """Each group against the rest."""

    auc: Vector  # (g,)
    standard_error: Vector  # (g,): DeLong's
    mean_auc: Figure
    curves: list[RocCurve]  # (g,)


@dataclass(frozen=True, kw_only=True)
class ErrorCounts:
    """How well some labelled rows were classified. All are None where there are none."""

    confusion: CountMatrix | None  # (g, g + 1): true group by assigned group
    error_count: Rates | None
    expected_cost: Rates | None
    commonest: list[Confusion] | None = None  # in place of a `confusion` that is left out
    baseline: Figure  # the error count of always choosing the group of largest prior

    # These count the rows as they come, and not by the priors.
    accuracy: Figure
    kappa: Figure
    precision: Vector | None  # (g,)
    brier: Figure
    roc: Roc | None  # None too where the groups are very many

    def error_counts(self) -> "ErrorCounts":
        """Without what a subclass adds."""
        return ErrorCounts(**{field.name: getattr(self, field.name) for field in fields(ErrorCounts)})

    def commonest_mistakes(self) -> list[Confusion]:
        """The largest few cells off the diagonal, the largest first."""
        if self.confusion is None:
            return self.commonest or []
        return nlargest(COMMONEST, _mistakes(self.confusion), key=lambda mistake: mistake.count)

    def without_confusion(self) -> Self:
        """With the commonest mistakes in place of the whole table."""
        return self if self.confusion is None else replace(self, confusion=None, commonest=self.commonest_mistakes())

    def differs_from(self, other: "ErrorCounts") -> bool:
        if self.confusion is None or other.confusion is None:
            return self.error_count != other.error_count
        return list(self.confusion) != list(other.confusion)


def _mistakes(confusion: CountMatrix) -> Iterator[Confusion]:
    for actual, counts in enumerate(confusion):
        size = sum(counts)
        for into in compress(range(len(counts)), counts):
            if into != actual:
                yield Confusion(actual=actual, into=into, count=counts[into], share=counts[into] / size)


@dataclass(frozen=True, kw_only=True)
class PosteriorRates:
    """Error rates from the posteriors alone."""

    stratified: Rates | None  # needs labels
    unstratified: Rates | None


@dataclass(frozen=True, kw_only=True)
class ClassifiedRows:
    """Each row counts once, whatever its freq."""

    scored: int
    labelled: int  # those whose class the rule knows
    incomplete: int | None = None  # those of the scored that lack a variable


@dataclass(frozen=True, kw_only=True)
class IncompleteErrors:
    """Of the labelled rows that were scored though they lack a variable."""

    labelled: int
    error_count: Rates
    accuracy: Figure


@dataclass(frozen=True, kw_only=True)
class UnknownLabels:
    """The rows of classes that the rule does not know."""

    labels: list[str]  # the first few
    confusion: CountMatrix  # (labels, g + 1)
    total: list[int]  # (g + 1,), of all such rows


@dataclass(frozen=True, kw_only=True)
class CalibrationBins:
    """The labelled rows, in b bins of their largest posterior."""

    edges: Vector  # (b + 1,)
    count: list[int]  # (b,)
    posterior: Vector  # (b,): the mean
    right: Vector  # (b,): the share classified rightly


@dataclass(frozen=True, kw_only=True)
class RarerCalibration:
    """With two groups: the labelled rows in b bins of equal count, by their posterior of the rarer one."""

    group: str
    count: list[int]  # (b,), as are the others
    posterior: Vector  # the mean
    share: Vector  # of the bin's rows, those that belong to the group


@dataclass(frozen=True, kw_only=True)
class Cutoffs:
    """With two groups: what comes of flagging the rows whose posterior of the rarer one is above a cut-off."""

    group: str
    cutoff: Vector  # (c,), as are the others
    sensitivity: Vector
    specificity: Vector
    precision: Vector
    share: Vector  # of the labelled rows, those that are flagged
    cost: Vector  # of missing one of the group's rows, where a false alarm costs 1, that would apply the cut-off


@dataclass(frozen=True, kw_only=True)
class ConfidentMistake:
    row: int  # from 1
    id: RowId
    actual: int  # a group
    into: int  # a group
    posterior: float


@dataclass(frozen=True, kw_only=True)
class FoldErrors:
    values: list[str]  # (folds,)
    counts: list[int]  # (folds,)
    error: Vector  # (folds,)
    mean: Figure
    sd: Figure
    column: str | None = None  # that gave the folds
    dealt: bool | None = None  # True where its values were dealt into fewer folds
    forward: bool | None = None  # True where each fold's rule was fitted on the folds before it


@dataclass(frozen=True, kw_only=True)
class RepeatErrors:
    """Cross validation with the folds dealt anew each time."""

    error: Vector  # (repeats,)
    mean: Figure
    sd: Figure


@dataclass(frozen=True, kw_only=True)
class VariableDrift:
    """The test data's variables."""

    mean: Vector  # (p,), as are the others
    sd: Vector
    missing: Vector  # a share of the rows
    shift: Vector  # the mean less the training mean, over the training deviation
    training_mean: Vector | None = None  # these two where the rule's own are of transformed or filled variables
    training_sd: Vector | None = None


@dataclass(frozen=True, kw_only=True)
class LevelDrift:
    """The shares of one categorical column's levels, among the rows that have a known one."""

    training: Vector  # (levels,)
    test: Vector
    distance: Figure  # the share of the test rows that would have to change level, for the two to agree


@dataclass(frozen=True, kw_only=True)
class ListedRows:
    """The m rows that an option such as SAS's LIST or LISTERR asks for."""

    row: list[int]  # (m,), from 1
    id: list[RowId]  # (m,)
    actual: list[int]  # (m,): a group, or -1 for none that the rule knows
    into: list[int]  # (m,): a group, or -1 for Other
    posterior: Matrix  # (m, g)
    total: int  # how many there are, listed or not


@dataclass(frozen=True, kw_only=True)
class Classification(ErrorCounts):
    """Resubstitution, cross validation, or the test data."""

    rows: ClassifiedRows
    posterior_error: PosteriorRates
    assigned: list[int]  # (g + 1,): all the scored rows
    shares: Vector  # (g + 1,)
    unlabelled: list[int]  # (g + 1,): the rows with no class
    unknown: UnknownLabels
    calibration: CalibrationBins
    mistakes: list[ConfidentMistake]
    cutoffs: Cutoffs | None = None
    rarer_calibration: RarerCalibration | None = None
    tie_neutral: ErrorCounts | None = None  # in leave-one-out with votes: a tie goes to Other, as on new data
    folds: FoldErrors | None = None
    repeats: RepeatErrors | None = None
    incomplete: IncompleteErrors | None = None
    variables: VariableDrift | None = None
    levels: dict[str, LevelDrift] | None = None  # by categorical column
    atypical: Figure = None  # the share of rows whose typicality is below 0.001
    untrusted: bool | None = None  # True where so many are atypical that the estimated error cannot be trusted
    listed: ListedRows | None = None


@dataclass(frozen=True, kw_only=True)
class TrainingFigures:
    """What a later batch is held against. The model stores them."""

    from_: str  # crossvalidation, resubstitution, or counts, which gives shares alone
    shares: Vector  # (g + 1,)
    error_count: Rates | None
    expected_cost: Rates | None
    posterior_error: PosteriorRates | None
    priors: Vector | None  # (g,); these and the threshold are those behind the figures
    threshold: Figure
    atypical: Figure = None
    optimistic: bool | None = None  # True where the rule was chosen for this error


@dataclass(frozen=True, kw_only=True)
class CandidateResult:
    rule: RuleKeys
    error: Figure  # cross-validated; tie-neutral where there is such a figure; the mean of any repeats
    asked: RuleKeys | None  # the settings that `rule` has resolved, as the grid gave them
    standard_error: Figure = None
    expected_cost: Figure = None  # with costs
    auc: Figure = None  # the groups' mean, where it ranks the candidates
    brier: Figure = None  # where it ranks them
    near_best: bool | None = None  # within one standard error of the winner


@dataclass(frozen=True, kw_only=True)
class NestedErrors(ErrorCounts):
    """Cross validation of the whole search."""

    winners: list[int | None]  # (folds,): the candidate that the other folds chose


@dataclass(frozen=True, kw_only=True)
class AutomaticSearch:
    """Of `grid: auto`."""

    rule: RuleKeys  # the winner's `rule` section
    linear: int | None  # the plain linear rule's place among the candidates, unless `rule` kept it out


@dataclass(frozen=True, kw_only=True)
class ExperimentResults:
    candidates: list[CandidateResult]  # in the grid's order
    best: int
    rank_by: str | None = None  # auc or brier; None for the error, or with costs the expected cost
    nested: NestedErrors | None = None
    automatic: AutomaticSearch | None = None
