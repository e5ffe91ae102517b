"""An output's error rates, confusion tables and drift, as Markdown artifacts for Prefect's UI."""

import re
from collections.abc import Callable, Iterator, Sequence
from heapq import nlargest
from typing import Any

from discrim_core.errors import printable, redact

MOST_GROUPS = 30
MOST_VALUES = 50
MOST_CHARACTERS = 60
PAGE_CHARACTERS = 20_000
PASSES = {"resubstitution": "Resubstitution", "crossvalidation": "Cross-validation", "test": "Test data"}

Results = dict[str, Any]


def _text(value: object, most: int = MOST_CHARACTERS) -> str:
    """Users' text as a code span: escapes alone would not stop `www.x.org` from becoming a link."""
    text = printable(redact(str(value)))
    text = text if len(text) <= most else text[: most - 1] + "…"
    # In a table, a bar ends the cell even inside a code span, and a backslash before it would undo its escape.
    text = re.sub(r"\\(?=\|)", "\\\\\u200b", text).replace("|", "\\|")
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def _rate(value: float | None) -> str:
    return "–" if value is None else f"{value:.4f}"


def _count(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.2f}"


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    rule = [":--", *["--:"] * (len(head) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows))


def _at(results: Any, *keys: str) -> Any:
    for key in keys:
        results = (results or {}).get(key)
    return results


def _ran(results: Results) -> list[str]:
    return [key for key in PASSES if results.get(key)]


def _rates(results: Results) -> Iterator[str]:
    rows = [
        [
            PASSES[key],
            _rate(_at(results, key, "error_count", "total")),
            _rate(_at(results, key, "posterior_error", "stratified", "total")),
            _rate(_at(results, key, "posterior_error", "unstratified", "total")),
        ]
        for key in _ran(results)
    ]
    if not rows:
        return
    yield _table(["Estimate", "Error count", "Posterior, stratified", "Posterior, unstratified"], rows)
    if results.get("experiment"):
        yield "This rule was chosen for its cross-validated error, so that figure is optimistic."
    if counted := [key for key in _ran(results) if _at(results, key, "error_count", "by_group")]:
        groups = results["groups"]
        rates = [results[key]["error_count"]["by_group"] for key in counted]
        worst = sorted(nlargest(MOST_GROUPS, range(len(groups)), key=lambda group: rates[-1][group] or 0))
        if len(worst) < len(groups):
            yield f"The {len(worst)} groups with the highest error, of {len(groups):,}:"
        rows = [[_text(groups[group]), *(_rate(rate[group]) for rate in rates)] for group in worst]
        yield _table(["Group", *(PASSES[key] for key in counted)], rows)


def _confusion(results: Results) -> Iterator[str]:
    for key in _ran(results):
        if not (matrix := _at(results, key, "confusion")):
            continue
        groups = results["groups"]
        into = [*map(_text, groups), "Other"]
        yield f"### {PASSES[key]}"
        if len(groups) <= MOST_GROUPS:
            yield _table(["From / into", *into], [[into[g], *map(_count, row)] for g, row in enumerate(matrix)])
            continue
        cells = ((n, g, h) for g, row in enumerate(matrix) for h, n in enumerate(row) if n and g != h)
        largest = nlargest(MOST_GROUPS, cells, key=lambda cell: cell[0])
        yield f"The most common mistakes among {len(groups):,} groups. `results.json` has the whole table."
        yield _table(["From", "Into", "Rows"], [[into[g], into[h], _count(n)] for n, g, h in largest])


def _posterior_error(section: Results | None) -> str:
    return _rate(_at(section, "posterior_error", "unstratified", "total"))


def _drift(results: Results) -> Iterator[str]:
    now, before = _at(results, "test", "shares"), _at(results, "training", "shares")
    if not (now and before):
        return
    groups = results["groups"]
    moved = sorted(nlargest(MOST_GROUPS, range(len(groups)), key=lambda g: abs((now[g] or 0) - (before[g] or 0))))
    if len(moved) < len(groups):
        yield f"The {len(moved)} groups whose shares have moved most, of {len(groups):,}:"
    rows = [[f"Share of {_text(groups[group])}", _rate(now[group]), _rate(before[group])] for group in moved]
    rows.append(["Share of Other", _rate(now[-1]), _rate(before[-1])])
    rows.append(["Posterior error rate", _posterior_error(results["test"]), _posterior_error(results["training"])])
    yield _table(["Figure", "Test data", "Training data"], rows)


def _value(analysis: Results) -> str:
    return _text(", ".join(label or "(missing)" for label in analysis["value"]))


def _rates_by_value(analyses: list[Results]) -> Iterator[str]:
    passes = [key for key in PASSES if any(analysis.get(key) for analysis in analyses)]

    def total(analysis: Results, key: str) -> str:
        return "skipped" if "skipped" in analysis else _rate(_at(analysis, key, "error_count", "total"))

    rows = [[_value(analysis), *(total(analysis, key) for key in passes)] for analysis in analyses[:MOST_VALUES]]
    yield _table(["Value", *(PASSES[key] for key in passes)], rows)
    if len(analyses) > MOST_VALUES:
        yield f"The first {MOST_VALUES} values of {len(analyses):,}. `results.json` has them all."


def _for_each_value(blocks: Callable[[Results], Iterator[str]], analyses: list[Results]) -> Iterator[str]:
    room = PAGE_CHARACTERS
    for analysis in analyses:
        if room < 0:
            yield "`results.json` has the other values."
            return
        if own := list(blocks(analysis)):
            yield from (f"## {_value(analysis)}", *own)
            room -= sum(map(len, own))


def pages(results: Results) -> dict[str, str]:
    """Markdown by artifact. Its size is bounded, whatever the number of groups or `by` values."""
    if analyses := _at(results, "by", "analyses"):
        blocks = _rates_by_value(analyses), _for_each_value(_confusion, analyses), _for_each_value(_drift, analyses)
    else:
        blocks = _rates(results), _confusion(results), _drift(results)
    made = zip(("error-rates", "confusion", "drift"), map("\n\n".join, blocks), strict=True)
    return {kind: markdown for kind, markdown in made if markdown}


def create(results: Results, job: str, output: str) -> None:
    """One key for each job and kind, so that the UI shows a job's runs as that artifact's history."""
    from prefect.artifacts import create_markdown_artifact

    stem = re.sub(r"[^a-z0-9]+", "-", job.lower()).strip("-") or "discrim"
    for kind, markdown in pages(results).items():
        create_markdown_artifact(markdown, key=f"{stem}-{kind}", description=_text(output, 500))
