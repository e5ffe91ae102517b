"""What won an automatic search, by how much, and how to ask for it by name."""

from collections.abc import Iterator

from discrim_core.config.automatic import as_yaml
from discrim_core.errors import printable
from discrim_core.results.records.classification import CandidateResult, ExperimentResults

from .cells import counted, percent, rate
from .table import ReportTable, View
from .words import candidate_names

GUARD = "Powers, ranking and subclasses win only where they beat every plainer candidate by over a standard error."


def sentence(experiment: ExperimentResults) -> str | None:
    """None unless the grid was `auto`."""
    if experiment.automatic is None:
        return None
    candidates = experiment.candidates
    measure, figure = _score(candidates[experiment.best], experiment.rank_by)
    among = counted(len(candidates), "candidate")
    linear = experiment.automatic.linear
    if linear == experiment.best:
        return f"Of {among}, the linear rule itself won, with a cross-validated {measure} of {figure}."
    name = candidate_names(candidates)[experiment.best]
    won = f"Of {among}, the winner is “{name}”, with a cross-validated {measure} of {figure}"
    if linear is None:
        return f"{won}."
    return f"{won}, against {_score(candidates[linear], experiment.rank_by)[1]} for the linear rule."


def _score(candidate: CandidateResult, rank_by: str | None) -> tuple[str, str]:
    if rank_by == "auc":
        return "AUC", rate(candidate.auc)
    if rank_by == "brier":
        return "Brier score", rate(candidate.brier)
    if candidate.expected_cost is not None:
        return "expected cost", rate(candidate.expected_cost)
    return "error", percent(candidate.error)


def rule_section(experiment: ExperimentResults) -> str | None:
    """One line, ready to paste into a config in place of `rule` and `experiment`."""
    return printable(f"rule: {as_yaml(experiment.automatic.rule)}") if experiment.automatic else None


def table(view: View) -> Iterator[ReportTable]:
    experiment = view.analysis.experiment
    if experiment and experiment.automatic:
        head = ["To fit it alone, put this in place of rule and experiment:"]
        yield ReportTable("The Winner", head, [[str(rule_section(experiment))]], [str(sentence(experiment)), GUARD])
