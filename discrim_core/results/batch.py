"""A scored batch in a few figures: what the checks judge, and what the history shows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from heapq import nlargest
from typing import Any

from .records.job import AnalysisResults, Results

MOST_GROUPS = 30  # a summary keeps the largest shares,
MOST_VARIABLES = 50  # the largest shifts,
MOST_WARNINGS = 5  # and the first warnings
MODEL_ID_LENGTH = 12


@dataclass(frozen=True)
class Figures:
    """The test data as a whole, over all `by` values. None stands for what could not be measured."""

    n_rows: int
    unscored: float | None  # a share of the rows that `where` kept
    other: float | None  # a share of the scored rows, as are the next two
    atypical: float | None
    shares: dict[str, float]  # by group
    error: float | None
    shifts: dict[str, float]  # by variable, the largest first

    @property
    def shift(self) -> float | None:
        return max(map(abs, self.shifts.values()), default=None)


@dataclass(frozen=True)
class BatchSummary:
    name: str  # of its output's folder
    arrived: str  # when its data were last modified
    started: str  # when it was scored
    model: str  # the id of the model that scored it
    fingerprint: str
    digest: str  # of its data
    figures: Figures
    checked: list[str]  # the names of the limits that were set
    failures: dict[str, str]  # a sentence for each limit that it broke
    n_warnings: int
    warnings: list[str]


@dataclass(frozen=True)
class UnscoredBatch:
    """A batch that the last run could not score."""

    name: str
    arrived: str
    cause: str


@dataclass(frozen=True)
class History:
    batches: list[BatchSummary]  # the oldest first
    unscored: list[UnscoredBatch]
    feed_warnings: list[str]


def model_id(identity: Mapping[str, Any]) -> str:
    """A short name for a saved model, which changes whenever its files do."""
    return identity["digest"][:MODEL_ID_LENGTH]


def measure_test_data(results: Results) -> Figures:
    tests = []
    assigned: Counter[str] = Counter()
    for analysis in results.analyses:
        if analysis.test:
            tests.append(analysis.test)
            assigned.update(dict(zip(analysis.groups, analysis.test.assigned, strict=False)))
    n_other = sum(test.assigned[-1] for test in tests)
    n_assigned = assigned.total() + n_other

    counts = results.scored["test"]
    n_kept = counts.read - (counts.excluded or 0)
    errors = [(test.error_count.total, test.rows.labelled) for test in tests if test.error_count]
    return Figures(
        n_rows=counts.read,
        unscored=(n_kept - counts.scored) / n_kept if n_kept else None,
        other=n_other / n_assigned if n_assigned else None,
        atypical=_weighted_mean([(test.atypical, test.rows.scored) for test in tests]),
        shares={group: count / n_assigned for group, count in assigned.most_common(MOST_GROUPS) if n_assigned},
        error=_weighted_mean(errors),
        shifts=_largest_shifts(results.analyses),
    )


def _weighted_mean(pairs: Sequence[tuple[float | None, float]]) -> float | None:
    known = [(value, weight) for value, weight in pairs if value is not None and weight]
    if len(known) == 1:
        return known[0][0]  # to the last digit
    total = sum(weight for _, weight in known)
    return sum(value * weight for value, weight in known) / total if total else None


def _largest_shifts(analyses: list[AnalysisResults]) -> dict[str, float]:
    """With `by`, each variable's largest."""
    shifts: dict[str, float] = {}
    for analysis in analyses:
        if not (analysis.test and analysis.test.variables):
            continue
        for variable, shift in zip(analysis.variables, analysis.test.variables.shift, strict=True):
            if shift is not None and abs(shift) >= abs(shifts.get(variable, 0)):
                shifts[variable] = shift
    return dict(nlargest(MOST_VARIABLES, shifts.items(), key=lambda item: abs(item[1])))


_BREACHES = {
    "shift": "the mean of {variable!r} has moved by {value} training deviations",
    "unscored": "the share of rows that were not scored is {value}",
    "other": "the share of rows that went into Other is {value}",
    "atypical": "the share of atypical rows is {value}",
    "error": "the error count's total is {value}",
}


def failed_checks(results: Results) -> dict[str, str]:
    """A sentence for each limit that these rows broke. `age` is about the feed, and is no fault of theirs."""
    failures = {}
    for name, check in (results.checks or {}).items():
        if check.passed or name not in _BREACHES:
            continue
        value = f"{check.value:.4g}"
        if float(value) <= check.limit:  # rounded, it would seem to pass
            value = repr(check.value)
        most_shifted = next(iter(_largest_shifts(results.analyses)), "")
        breach = _BREACHES[name].format(value=value, variable=most_shifted)
        failures[name] = f"checks.{name} failed: {breach}, above the limit of {check.limit:g}."
    return failures


def summarize_batch(name: str, results: Results) -> BatchSummary:
    run = results.run
    assert run
    failures = failed_checks(results)
    warnings = [warning for warning in results.warnings if warning not in failures.values()]
    return BatchSummary(
        name=name,
        arrived=run.inputs["test"]["modified"],
        started=run.started,
        model=model_id(run.inputs["model"]),
        fingerprint=run.fingerprint,
        digest=run.inputs["test"]["digest"],
        figures=measure_test_data(results),
        checked=[check for check in results.checks or {} if check in _BREACHES],
        failures=failures,
        n_warnings=len(warnings),
        warnings=warnings[:MOST_WARNINGS],
    )
