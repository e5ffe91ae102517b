"""Which analyses a report shows in full, and the tables that sum a run up."""

from dataclasses import dataclass

from discrim_core.errors import printable

from .error_tables import error_sections
from .fit_tables import fit_sections
from .table import MISSING, Results, Section, Table, at, cut, rate, short, whole
from .words import PASSES, by_value, method

MOST_VALUES = 200  # by values in the summary
MOST_ANALYSES = 20  # by values in full
MOST_CELLS = 30_000  # no further analysis is begun once the tables hold this many
MOST_MESSAGES = 60


@dataclass(frozen=True)
class Part:
    """One analysis with its tables."""

    name: str  # its by value; empty without `by`
    analysis: Results
    sections: list[Section]


def parts(results: Results) -> list[Part]:
    if "by" not in results:
        # With a saved model, `rows` counts the test data and not those of the fit.
        return [_part("", results | {"rows": None} if at(results, "run", "inputs", "model") else results)]
    shown: list[Part] = []
    room = MOST_CELLS
    for analysis in _fitted(results)[:MOST_ANALYSES]:
        shown.append(_part(by_value(results["by"]["columns"], analysis), analysis | {"columns": results["columns"]}))
        room -= sum(len(row) for section in shown[-1].sections for table in section.tables for row in table.rows)
        if room < 0:
            break
    return shown


def _part(name: str, analysis: Results) -> Part:
    return Part(name, analysis, fit_sections(analysis) + error_sections(analysis))


def _fitted(results: Results) -> list[Results]:
    return [analysis for analysis in results["by"]["analyses"] if "skipped" not in analysis]


def by_summary(results: Results, in_full: int) -> Table:
    columns, analyses = results["by"]["columns"], results["by"]["analyses"]
    passes = [key for key in PASSES if any(at(analysis, key, "error_count") for analysis in analyses)]
    paths: dict[str, tuple[str, ...]] = {PASSES[key]: (key, "error_count", "total") for key in passes}
    if any(at(analysis, "crossvalidation", "tie_neutral") for analysis in analyses):
        paths["Tie-neutral"] = ("crossvalidation", "tie_neutral", "error_count", "total")
    if "test" not in passes and any(analysis.get("test") for analysis in analyses):
        paths["Test data,\nfrom posteriors"] = ("test", "posterior_error", "unstratified", "total")
    rows = [
        [
            *("(missing)" if value is None else short(value) for value in analysis["value"]),
            "No rule" if "skipped" in analysis else method(analysis["rule"]).removesuffix(" discriminant function"),
            whole(sum(analysis["counts"])) if "counts" in analysis else MISSING,
            *(rate(at(analysis, *path)) for path in paths.values()),
        ]
        for analysis in analyses[:MOST_VALUES]
    ]
    notes = cut(len(rows), len(analyses), "by values")
    notes += cut(in_full, len(_fitted(results)), "analyses", "the full tables of the first")
    if any(analysis.get("experiment") for analysis in analyses):
        notes.append("Each value's rule was chosen for its cross-validated error, so that error is optimistic.")
    head = [*map(short, columns), "Rule", "Sample\nSize", *paths]
    return Table("Error Rates by Value", head, rows, notes, stubs=len(columns) + 1)


def messages(results: Results, key: str) -> list[str]:
    """The warnings or the notes."""
    texts = results.get(key) or []
    return [*map(printable, texts[:MOST_MESSAGES]), *cut(MOST_MESSAGES, len(texts), key)]
