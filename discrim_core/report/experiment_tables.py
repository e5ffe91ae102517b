"""The tables of an experiment: its candidates, a grid of pool by shrinkage, and the nested error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from discrim_core.results.records.classification import CandidateResult, ExperimentResults
from discrim_core.results.records.codec import Figure, Vector

from .cells import MISSING, names, rate
from .error_tables import error_count_table
from .table import MOST_COLUMNS, MOST_ROWS, Axis, ReportTable, View, cut, matrix
from .words import candidate_names, scheme


@dataclass(frozen=True)
class Ranked:
    name: str
    candidate: CandidateResult
    score: Figure  # what the candidates are ranked by
    winner: bool


@dataclass(frozen=True)
class RegularizationGrid:
    """The best score for each pair of values, over whatever else the candidates vary."""

    pools: list[str]
    shrinkages: list[str]
    scores: list[Vector]  # (pools, shrinkages); None where no candidate has the pair
    winner: tuple[int, int] | None  # None where the winner is of another method
    notes: list[str]


class Criterion(NamedTuple):
    """What ranks the candidates."""

    name: str
    heading: str
    of: Callable[[CandidateResult], Figure]
    sign: int = 1  # −1 where higher is better


ERROR = Criterion("error", "Error", lambda candidate: candidate.error)
_EXPECTED_COST = Criterion("expected cost", "Expected Cost", lambda candidate: candidate.expected_cost)
_RANK_BY = {
    "auc": Criterion("AUC", "AUC", lambda candidate: candidate.auc, sign=-1),
    "brier": Criterion("Brier score", "Brier Score", lambda candidate: candidate.brier),
}


def criterion(experiment: ExperimentResults) -> Criterion:
    if experiment.rank_by in _RANK_BY:
        return _RANK_BY[experiment.rank_by]
    return _EXPECTED_COST if all(each.expected_cost is not None for each in experiment.candidates) else ERROR


def optimism(experiment: ExperimentResults) -> str:
    fair = "The nested error is" if experiment.nested else "Test data that played no part in the choice give"
    measure = criterion(experiment).name
    good = "low" if criterion(experiment).sign > 0 else "high"
    chosen = f"The winner was chosen for its {good} cross-validated {measure}, so that {measure} is optimistic."
    return f"{chosen} {fair} a fair one."


def ranked(experiment: ExperimentResults) -> list[Ranked]:
    """The winner, then the others from best to worst."""
    measure = criterion(experiment)
    named = zip(candidate_names(experiment.candidates), experiment.candidates, strict=True)
    found = [
        Ranked(name, candidate, measure.of(candidate), place == experiment.best)
        for place, (name, candidate) in enumerate(named)
    ]
    return sorted(found, key=lambda one: (not one.winner, one.score is None, measure.sign * (one.score or 0)))


def candidates(view: View) -> Iterator[ReportTable]:
    experiment = view.analysis.experiment
    if experiment is None:
        return
    ranking = ranked(experiment)
    measure = criterion(experiment)
    shown = list(dict.fromkeys([measure, ERROR]))
    head = ["Rank", "Rule", *(each.heading.replace(" ", "\n") for each in shown), ""]
    table = ReportTable(f"Candidates by Cross-validated {measure.heading}", head, stubs=2)
    for rank, one in enumerate(ranking[:MOST_ROWS], 1):
        figures = [each.of(one.candidate) for each in shown]
        table.rows.append([str(rank), one.name, *map(rate, figures), _mark(one)])
    table.notes.append(optimism(experiment))
    if any(one.candidate.near_best for one in ranking[1:]):
        table.notes.append(
            "SE is the winner's standard error. The data cannot tell a candidate within it from the winner."
        )
    table.notes += cut(len(table.rows), len(ranking), "candidates", "the best")
    if scheme(view.analysis) == "Leave-one-out" and any(map(_counts_votes, experiment.candidates)):
        table.notes.append("Neighbours and the uniform kernel are ranked by their tie-neutral error.")
    yield table


def _mark(one: Ranked) -> str:
    if one.winner:
        return "winner (optimistic)"
    return "within 1 SE" if one.candidate.near_best else ""


def _counts_votes(candidate: CandidateResult) -> bool:
    return candidate.rule["method"] == "knn" or candidate.rule.get("kernel") == "uniform"


def _asked(candidate: CandidateResult, key: str) -> float | str:
    value: float | str = (candidate.asked or {}).get(key, 0)
    ends: dict[float | str, float | str] = {"no": 0, "yes": 1}
    return ends.get(value, value)


def _in_order(values: set[float | str]) -> list[float | str]:
    """The numbers, then a word such as auto."""
    return sorted(values, key=lambda value: (isinstance(value, str), value))


def regularization_grid(experiment: ExperimentResults) -> RegularizationGrid | None:
    """None unless the normal rule's candidates vary in both pool and shrinkage."""
    if experiment.automatic:  # whose candidates fill no such grid
        return None
    normal = [one for one in ranked(experiment) if one.candidate.rule["method"] == "normal"]
    best: dict[tuple[float | str, float | str], Ranked] = {}
    for one in normal:
        best.setdefault((_asked(one.candidate, "pool"), _asked(one.candidate, "shrinkage")), one)
    pools = _in_order({pool for pool, _ in best})
    shrinkages = _in_order({shrinkage for _, shrinkage in best})
    if not (1 < len(pools) <= MOST_COLUMNS and 1 < len(shrinkages) <= MOST_COLUMNS):
        return None
    scores: list[Vector] = [[None] * len(shrinkages) for _ in pools]
    winner = None
    for (pool, shrinkage), one in best.items():
        i = pools.index(pool)
        j = shrinkages.index(shrinkage)
        scores[i][j] = one.score
        if one.winner:
            winner = (i, j)
    notes = ["Pool 0 is the quadratic rule, and 1 the linear one."]
    if len(normal) > len(best):
        notes.append("Each cell has its best candidate, over the other settings.")
    return RegularizationGrid(_labels(pools), _labels(shrinkages), scores, winner, notes)


def _labels(values: list[float | str]) -> list[str]:
    return [value if isinstance(value, str) else f"{value:g}" for value in values]


def pool_by_shrinkage(view: View) -> Iterator[ReportTable]:
    experiment = view.analysis.experiment
    grid = regularization_grid(experiment) if experiment else None
    if experiment and grid:
        title = f"Cross-validated {criterion(experiment).heading} by Pool and Shrinkage"
        down = Axis("Pool \\ Shrinkage", grid.pools, "values of pool")
        across = Axis("", grid.shrinkages, "values of shrinkage")
        table = matrix(title, down, across, grid.scores, rate)
        table.notes += grid.notes
        yield table


def nested_errors(view: View) -> Iterator[ReportTable]:
    experiment = view.analysis.experiment
    if experiment and experiment.nested:
        yield from error_count_table("Nested Error Count Estimates", view, experiment.nested)
        yield from fold_winners(view)


def fold_winners(view: View) -> Iterator[ReportTable]:
    experiment = view.analysis.experiment
    if experiment is None or experiment.nested is None:
        return
    winners = experiment.nested.winners
    validated = view.analysis.crossvalidation
    folds = names(validated.folds.values) if validated and validated.folds else list(map(str, range(len(winners))))
    named = candidate_names(experiment.candidates)
    rows = [
        [fold, MISSING if won is None else named[won]] for fold, won in zip(folds[:MOST_ROWS], winners, strict=False)
    ]
    others = "earlier" if validated and validated.folds and validated.folds.forward else "other"
    notes = [f"Each was chosen and fitted on the {others} folds alone, and then classified this one."]
    notes += cut(len(rows), len(winners), "folds")
    yield ReportTable("Winner of Each Fold", ["Fold", "Rule"], rows, notes, stubs=2)
