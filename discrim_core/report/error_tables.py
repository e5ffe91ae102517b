"""The tables of how well a rule classifies. Each takes the name of a pass: resubstitution, crossvalidation or test."""

from collections.abc import Iterator

from discrim_core.results.records.classification import Classification, Confusion, ErrorCounts, Rates, RowId

from .cells import MISSING, apart, fixed, names, rate, short, whole
from .table import MOST_COLUMNS, Axis, Columns, ReportTable, View, by_columns, cut, largest
from .words import PASSES, method

MOST_IDS = 5
MOST_PAIRS = 20


def observation_profile(name: str, view: View) -> Iterator[ReportTable]:
    if name != "test":
        return
    sizes = {}
    if view.results.by is None:  # the rows read are not known by value
        scored = view.results.scored["test"]
        sizes["Read"] = scored.read
        if scored.excluded:
            sizes["Excluded by where"] = scored.excluded
    sizes["Used"] = view.analysis.passes[name].rows.scored
    rows = [[f"Number of Observations {kind}", whole(size)] for kind, size in sizes.items()]
    yield ReportTable("Observation Profile for Test Data", rows=rows)


def classified_into(name: str, view: View) -> Iterator[ReportTable]:
    groups = view.groups
    classification = view.analysis.passes[name]
    title = f"Number of Observations and Percent Classified into {groups.title}"
    if len(groups) <= MOST_COLUMNS:
        yield _counts_and_percents(title, view, classification)
        return
    percents = [None if share is None else 100 * share for share in classification.shares]
    columns: Columns = {"Number": (classification.assigned, whole), "Percent": (percents, fixed(2))}
    yield by_columns(title, Axis(groups.title, groups.with_other(), "groups"), columns)
    if classification.error_count:
        yield commonest_mistakes(groups, classification)


def _counts_and_percents(title: str, view: View, classification: Classification) -> ReportTable:
    """SAS's table: each count over its percentage of the row, and Other only where a row went there."""
    groups = view.groups
    counts = dict(zip(groups.labels, classification.confusion or [], strict=False))
    if any(classification.unlabelled):
        counts[apart("No label", groups.labels)] = classification.unlabelled
    if any(classification.unknown.total):
        counts[apart("Unknown label", groups.labels)] = classification.unknown.total
    into = groups.with_other() if classification.assigned[-1] else groups.labels
    total = apart("Total", groups.labels)

    def cells(row: list[int]) -> list[str]:
        n = sum(row)
        return [f"{count}\n{fixed(2)(100 * count / n if n else None)}" for count in (*row[: len(into)], n)]

    rows = [[label, *cells(row)] for label, row in counts.items()] if len(counts) > 1 else []
    rows.append([total, *cells(classification.assigned)])
    blanks = [""] * (len(into) + 1 - len(groups))
    rows.append([apart("Priors", groups.labels), *map(fixed(5), view.analysis.priors), *blanks])
    return ReportTable(title, [f"From {groups.title}", *into, total], rows)


def commonest_mistakes(groups: Axis, counts: ErrorCounts) -> ReportTable:
    into = groups.with_other()
    mistakes = counts.commonest_mistakes()

    def cells(mistake: Confusion) -> list[str]:
        return [into[mistake.actual], into[mistake.into], whole(mistake.count), f"{100 * mistake.share:.2f}"]

    rows = [cells(mistake) for mistake in mistakes[:MOST_PAIRS]]
    notes = [] if rows else ["No row is misclassified."]
    if len(mistakes) > MOST_PAIRS:
        rest = " results.json has them all." if counts.confusion else ""
        notes.append(f"Shown: the commonest {MOST_PAIRS} pairs.{rest}")
    return ReportTable("Commonest Misclassifications", ["From", "Into", "Number", "Percent"], rows, notes, stubs=2)


def error_counts(name: str, view: View) -> Iterator[ReportTable]:
    classification = view.analysis.passes[name]
    yield from error_count_table("Error Count Estimates", view, classification)
    if classification.tie_neutral:
        for table in error_count_table("Tie-Neutral Error Count Estimates", view, classification.tie_neutral):
            table.notes.append("Here a tied vote goes to Other, as it would on new data.")
            yield table


def error_count_table(title: str, view: View, counts: ErrorCounts) -> Iterator[ReportTable]:
    """Nothing where no row is labelled."""
    if counts.error_count is None:
        return
    lines = {"Rate": counts.error_count}
    if counts.expected_cost and view.analysis.rule.get("costs"):
        lines["Expected Cost"] = counts.expected_cost
    table = _rates(title, view, lines)
    total = counts.error_count
    if total.interval:
        table.notes.insert(0, f"95% interval for the total rate: {' to '.join(map(rate, total.interval))}")
    if total.standard_error:  # it is 0 where each group is all right or all wrong, which is no certainty
        table.notes.insert(0, f"Standard error of the total rate: {rate(total.standard_error)}")
    yield table


def posterior_errors(name: str, view: View) -> Iterator[ReportTable]:
    errors = view.analysis.passes[name].posterior_error
    both = {"Stratified": errors.stratified, "Unstratified": errors.unstratified}
    lines = {kind: rates for kind, rates in both.items() if rates}
    if lines:
        yield _rates("Posterior Probability Error Rate Estimates", view, lines)


def _rates(title: str, view: View, lines: dict[str, Rates]) -> ReportTable:
    """Of many groups, those that do worst on the first line."""
    groups = view.groups
    shown = largest(next(iter(lines.values())).by_group, MOST_COLUMNS)
    rows = []
    for kind, rates in lines.items():
        rows.append([kind, *(rate(rates.by_group[t]) for t in shown), rate(rates.total)])
    rows.append(["Priors", *(rate(view.analysis.priors[t]) for t in shown), ""])
    head = ["", *groups.only(shown).labels, apart("Total", groups.labels)]
    return ReportTable(f"{title} for {groups.title}", head, rows, cut(len(shown), len(groups), "groups", "the worst"))


def unknown_labels(name: str, view: View) -> Iterator[ReportTable]:
    unknown = view.analysis.passes[name].unknown
    if not unknown.labels:
        return
    into = view.groups.with_other()
    shown = [u for u in largest(unknown.total, MOST_COLUMNS) if unknown.total[u]]
    rows = []
    for label, counts in zip(names(unknown.labels), unknown.confusion, strict=True):
        rows.append([label, *(whole(counts[u]) for u in shown), whole(sum(counts))])
    notes = ["These rows are left out of the error rates."]
    notes += cut(len(shown), len(unknown.total) - unknown.total.count(0), "groups", "the largest")
    others = sum(unknown.total) - sum(map(sum, unknown.confusion))
    if others:
        notes.append(f"{others:,} more observations have yet other labels.")
    head = ["Label", *(into[u] for u in shown), apart("Total", view.groups.labels)]
    yield ReportTable(f"Observations with Unknown Labels, Classified into {view.groups.title}", head, rows, notes)


def folds_and_repeats(name: str, view: View) -> Iterator[ReportTable]:
    folds = view.analysis.passes[name].folds
    if folds:
        columns: Columns = {"Observations": (folds.counts, whole), "Error": (folds.error, rate)}
        is_own = folds.column and not folds.dealt
        down = Axis(short(folds.column) if is_own else "Fold", names(folds.values), "folds")
        table = by_columns("Error Count Estimates by Fold", down, columns)
        if folds.forward:
            table.notes.append("Each is classified by a rule fitted on those before it, so the first is not scored.")
        table.notes.insert(0, f"Mean {rate(folds.mean)}, standard deviation {rate(folds.sd)}")
        yield table
    repeats = view.analysis.passes[name].repeats
    if repeats and len(repeats.error) > 1:
        down = Axis("Repeat", [str(repeat) for repeat in range(len(repeats.error))], "repeats")
        table = by_columns("Error Count Estimates by Repeat", down, {"Error": (repeats.error, rate)})
        table.notes.append(f"Mean {rate(repeats.mean)}, standard deviation {rate(repeats.sd)}")
        table.notes.append("The other tables and the scores are those of repeat 0.")
        yield table


def id_cells(row_id: RowId) -> list[str]:
    return [MISSING if value is None else short(value, 60) for value in list(row_id.values())[:MOST_IDS]]


def confident_mistakes(name: str, view: View) -> Iterator[ReportTable]:
    mistakes = view.analysis.passes[name].mistakes
    if not mistakes:
        return
    labels = view.groups.labels
    ids = list(mistakes[0].id)
    rows = [
        [*id_cells(one.id), str(one.row), labels[one.actual], labels[one.into], rate(one.posterior)] for one in mistakes
    ]
    head = [*names(ids[:MOST_IDS]), "Row", f"From {view.groups.title}", "Classified into", "Posterior"]
    notes = cut(MOST_IDS, len(ids), "id columns")
    yield ReportTable("Most Confident Mistakes", head, rows, notes, stubs=len(head) - 1)


def listed_rows(name: str, view: View) -> Iterator[ReportTable]:
    """The rows that LIST, LISTERR or their like asked for. Of many groups, only the largest posterior."""
    listed = view.analysis.passes[name].listed
    if listed is None:
        return
    groups = view.groups
    kind = "Classification" if name == "test" else PASSES[name]
    yield ReportTable(f"{kind} Results using {method(view.analysis.rule).title()}")
    title = f"Posterior Probability of Membership in {groups.title}"
    if not listed.row:
        yield ReportTable(title, notes=["No row is misclassified."])
        return
    every_group = len(groups) <= MOST_COLUMNS
    ids = names(list(listed.id[0])[:MOST_IDS])
    stubs = [*(ids or ["Obs"]), f"From\n{groups.title}", f"Classified\ninto {groups.title}", ""]
    table = ReportTable(title, [*stubs, *(groups.labels if every_group else ["Largest"])], stubs=len(stubs))
    own_labels = [*groups.labels, MISSING]
    assigned_labels = groups.with_other()
    for row, row_id, actual, into, posterior in zip(
        listed.row, listed.id, listed.actual, listed.into, listed.posterior, strict=True
    ):
        mark = "*" if actual >= 0 and into != actual else ""
        shown = posterior if every_group else [max(value or 0 for value in posterior)]
        name_cells = id_cells(row_id) or [str(row)]
        table.rows.append([*name_cells, own_labels[actual], assigned_labels[into], mark, *map(rate, shown)])
    if any(row[len(stubs) - 1] for row in table.rows):
        table.notes.append("* Misclassified observation")
    if len(listed.row) < listed.total:
        table.notes.append(f"Shown: the first {len(listed.row):,} of {listed.total:,} rows. {name}.zarr has them all.")
    yield table
