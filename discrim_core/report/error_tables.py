"""The tables of how well a rule classifies: confusion, error rates, folds, candidates and drift."""

from collections.abc import Iterator, Sequence
from heapq import nlargest
from itertools import compress

from .table import (
    MISSING,
    MOST_COLUMNS,
    MOST_ROWS,
    Axis,
    Results,
    Section,
    Table,
    apart,
    at,
    by_columns,
    cut,
    fixed,
    names,
    rate,
    short,
    whole,
)
from .words import OPTIMISTIC, PASSES, candidate_names, method, scheme

MOST_IDS = 5
MOST_PAIRS = 20


def error_sections(analysis: Results) -> list[Section]:
    sections = [Section("Experiment", [_candidates(analysis)])] if analysis.get("experiment") else []
    for key, name in PASSES.items():
        if analysis.get(key):
            name = {"crossvalidation": f"{scheme(analysis)} {name}", "test": "Test Data"}.get(key, name)
            title = f"{name} Summary using {method(analysis['rule']).title()}"
            sections.append(Section(title, list(_classification(analysis, key))))
    if analysis.get("test"):
        sections.append(Section("Drift", [drift(analysis)]))
    return sections


def _largest(sizes: Sequence[float | None], most: int) -> list[int]:
    """The places of the largest few, in their own order."""
    return sorted(nlargest(most, range(len(sizes)), key=lambda place: sizes[place] or 0))


def _classification(analysis: Results, key: str) -> Iterator[Table]:
    groups, priors, section = Axis.groups(analysis), analysis["priors"], analysis[key]
    if key == "test":
        profile = {"Read": at(analysis, "scored", key, "read"), "Used": section["rows"]["scored"]}
        rows = [[f"Number of Observations {name}", whole(n)] for name, n in profile.items() if n is not None]
        yield Table("Observation Profile for Test Data", rows=rows)
    into = f"Number of Observations and Percent Classified into {groups.title}"
    counts: dict[str, list[int]] = {}
    if section["confusion"]:
        counts |= dict(zip(groups.labels, section["confusion"], strict=True))
    if any(section["unlabelled"]):
        counts[apart("No label", groups.labels)] = section["unlabelled"]
    if any(section["unknown"]["total"]):
        counts[apart("Unknown label", groups.labels)] = section["unknown"]["total"]
    if len(groups) <= MOST_COLUMNS:
        yield _classified(into, groups, counts, section["assigned"], priors)
    else:
        every = Axis(groups.title, groups.with_other(), "groups")
        percents = [share and 100 * share for share in section["shares"]]
        yield by_columns(into, every, {"Number": (section["assigned"], whole), "Percent": (percents, fixed(2))})
        if section["confusion"]:
            yield commonest_mistakes(groups, section["confusion"])
    if section["error_count"]:
        yield _rates(f"Error Count Estimates for {groups.title}", groups, {"Rate": section["error_count"]}, priors)
    if at(section, "tie_neutral", "error_count"):
        title = f"Tie-Neutral Error Count Estimates for {groups.title}"
        neutral = _rates(title, groups, {"Rate": section["tie_neutral"]["error_count"]}, priors)
        neutral.notes.append("Here a tied vote goes to Other, as it would on new data.")
        yield neutral
    if posterior := {name.title(): rates for name, rates in section["posterior_error"].items() if rates}:
        yield _rates(f"Posterior Probability Error Rate Estimates for {groups.title}", groups, posterior, priors)
    if section["unknown"]["labels"]:
        yield _unknown(groups, section["unknown"])
    if folds := section.get("folds"):
        columns = {"Observations": (folds["counts"], whole), "Error": (folds["error"], rate)}
        table = by_columns("Error Count Estimates by Fold", Axis("Fold", names(folds["values"]), "folds"), columns)
        table.notes.insert(0, f"Mean {rate(folds['mean'])}, standard deviation {rate(folds['sd'])}")
        yield table


def _classified(
    title: str, groups: Axis, counts: dict[str, list[int]], assigned: list[int], priors: list[float]
) -> Table:
    """SAS's table: each count over its percentage of the row, and Other only where a row went there."""
    width, total = len(groups) + bool(assigned[-1]), apart("Total", groups.labels)

    def cells(row: list[int]) -> list[str]:
        n = sum(row)
        return [f"{count}\n{f'{100 * count / n:.2f}' if n else MISSING}" for count in (*row[:width], n)]

    rows = [[label, *cells(row)] for label, row in counts.items()] if len(counts) > 1 else []
    rows.append([total, *cells(assigned)])
    rows.append([apart("Priors", groups.labels), *map(fixed(5), priors), *[""] * (width + 1 - len(groups))])
    return Table(title, [f"From {groups.title}", *groups.with_other()[:width], total], rows)


def commonest_mistakes(groups: Axis, confusion: list[list[int]]) -> Table:
    into = groups.with_other()
    cells = [(row[u], t, u) for t, row in enumerate(confusion) for u in compress(range(len(row)), row) if u != t]
    rows = [
        [into[t], into[u], whole(n), f"{100 * n / sum(confusion[t]):.2f}"]
        for n, t, u in nlargest(MOST_PAIRS, cells, key=lambda cell: cell[0])
    ]
    notes = cut(len(rows), len(cells), "pairs", "the commonest") if rows else ["No row is misclassified."]
    return Table("Commonest Misclassifications", ["From", "Into", "Number", "Percent"], rows, notes, stubs=2)


def _rates(title: str, groups: Axis, estimates: dict[str, Results], priors: list[float]) -> Table:
    shown = _largest(next(iter(estimates.values()))["by_group"], MOST_COLUMNS)
    rows = [
        [name, *(rate(rates["by_group"][t]) for t in shown), rate(rates["total"])] for name, rates in estimates.items()
    ]
    rows.append(["Priors", *(rate(priors[t]) for t in shown), ""])
    head = ["", *(groups.labels[t] for t in shown), apart("Total", groups.labels)]
    return Table(title, head, rows, cut(len(shown), len(groups), "groups", "the worst"))


def _unknown(groups: Axis, unknown: Results) -> Table:
    into = groups.with_other()
    used = [u for u in _largest(unknown["total"], MOST_COLUMNS) if unknown["total"][u]]
    rows = [
        [label, *(whole(row[u]) for u in used), whole(sum(row))]
        for label, row in zip(names(unknown["labels"]), unknown["confusion"], strict=True)
    ]
    notes = ["These rows are left out of the error rates."]
    notes += cut(len(used), sum(map(bool, unknown["total"])), "groups", "the largest")
    if others := sum(unknown["total"]) - sum(map(sum, unknown["confusion"])):
        notes.append(f"{others:,} more observations have yet other labels.")
    head = ["Label", *(into[u] for u in used), apart("Total", groups.labels)]
    return Table(f"Observations with Unknown Labels, Classified into {groups.title}", head, rows, notes)


def ranked(experiment: Results) -> list[tuple[str, float | None]]:
    """The candidates' names and errors: the winner, then the others from best to worst."""
    errors = [candidate["error"] for candidate in experiment["candidates"]]
    named = candidate_names(experiment["candidates"])
    order = sorted(range(len(errors)), key=lambda i: (i != experiment["best"], errors[i] is None, errors[i] or 0))
    return [(named[i], errors[i]) for i in order]


def _candidates(analysis: Results) -> Table:
    ranking = ranked(analysis["experiment"])
    rows = [
        [str(rank), name, rate(error), "winner (optimistic)" if rank == 1 else ""]
        for rank, (name, error) in enumerate(ranking[:MOST_ROWS], 1)
    ]
    notes = [OPTIMISTIC, *cut(len(rows), len(ranking), "candidates", "the best")]
    if scheme(analysis) == "Leave-one-out" and any(
        candidate["rule"]["method"] == "knn" or candidate["rule"].get("kernel") == "uniform"
        for candidate in analysis["experiment"]["candidates"]
    ):
        notes.append("Neighbours and the uniform kernel are ranked by their tie-neutral error.")
    return Table("Candidates by Cross-validated Error", ["Rank", "Rule", "Error", ""], rows, notes, stubs=2)


def drift(analysis: Results) -> Table:
    """The test data's share of each group beside the training data's. It needs no labels."""
    groups, test, training = Axis.groups(analysis), analysis["test"], analysis["training"]
    into = groups.with_other()

    def compared(name: str, before: float | None, now: float | None) -> list[str]:
        return [name, rate(before), rate(now), MISSING if before is None or now is None else f"{now - before:+z.4f}"]

    pairs = list(zip(training["shares"], test["shares"], strict=True))
    moved = _largest([abs((now or 0) - (before or 0)) for before, now in pairs[:-1]], MOST_COLUMNS)
    rows = [compared(f"Share of {into[t]}", *pairs[t]) for t in (*moved, -1)]
    errors = (at(figures, "posterior_error", "unstratified", "total") for figures in (training, test))
    rows.append(compared("Posterior error rate", *errors))
    if test["error_count"]:
        rows.append(
            compared("Error count estimate", at(training, "error_count", "total"), test["error_count"]["total"])
        )
    if training["from"] == "counts":
        notes = ["The training shares are the groups' own sizes, since those rows were not classified."]
    else:
        notes = [f"Shares are of rows assigned. The training figures are from {PASSES[training['from']].lower()}."]
        priors = zip(training["priors"], analysis["priors"], strict=True)
        if training["threshold"] != analysis["rule"]["threshold"] or any(abs(a - b) > 1e-12 for a, b in priors):
            notes.append("They were made with other priors or another threshold, which alone moves the shares.")
    notes += cut(len(moved), len(groups), "groups", "the most changed")
    return Table("Test Data beside Training Data", ["", "Training", "Test", "Change"], rows, notes)


def confident_mistakes(groups: Axis, section: Results) -> Table:
    mistakes = section["mistakes"]
    ids = list(mistakes[0]["id"])[:MOST_IDS]
    rows = [
        [
            *(MISSING if one["id"][name] is None else short(one["id"][name], 60) for name in ids),
            str(one["row"]),
            groups.labels[one["actual"]],
            groups.labels[one["into"]],
            rate(one["posterior"]),
        ]
        for one in mistakes
    ]
    head = [*names(ids), "Row", f"From {groups.title}", "Classified into", "Posterior"]
    notes = cut(len(ids), len(mistakes[0]["id"]), "id columns")
    return Table("Most Confident Mistakes", head, rows, notes, stubs=len(head) - 1)
