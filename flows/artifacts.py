"""The report's tables of error rates, confusion and drift, as Markdown artifacts for Prefect's UI."""

import re
from collections.abc import Iterator
from typing import Any

from discrim_core.errors import printable, redact
from discrim_core.report.artifact_tables import artifact_tables
from discrim_core.report.cells import UserText
from discrim_core.report.table import Chapter, ReportTable

MOST_CHARACTERS = 500
_SHARE = "Share of "  # our own words, which come before a label in the drift table


def _code_span(text: str) -> str:
    """Users' text goes in a code span: escapes alone would not stop `www.x.org` from becoming a link."""
    text = printable(redact(text))
    if len(text) > MOST_CHARACTERS:
        text = text[: MOST_CHARACTERS - 1] + "…"
    # In a table, a bar ends the cell even inside a code span, and a backslash before it would undo its escape.
    text = re.sub(r"\\(?=\|)", "\\\\\u200b", text).replace("|", "\\|")
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def _inline(text: str) -> str:
    if not isinstance(text, UserText):
        return text
    if text.startswith(_SHARE):
        return _SHARE + _code_span(text.removeprefix(_SHARE))
    return _code_span(text)


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(map(_inline, cells))} |"


def _grid(table: ReportTable) -> str:
    alignment = [":--"] + ["--:"] * (len(table.head) - 1)
    return "\n".join(map(_line, [table.head, alignment, *table.rows]))


def _blocks(chapters: list[Chapter]) -> Iterator[str]:
    for chapter in chapters:
        if chapter.title:
            yield f"## {_inline(chapter.title)}"
        for table in chapter.tables:
            if table.title:
                yield f"### {_inline(table.title)}"
            if table.rows:
                yield _grid(table)
            yield from table.notes


def pages(results: dict[str, Any]) -> dict[str, str]:
    """Markdown, by the ending of the artifact's key."""
    return {kind: "\n\n".join(_blocks(chapters)) for kind, chapters in artifact_tables(results).items()}


def create(results: dict[str, Any], job: str, output: str) -> None:
    """One key for each job and kind, so that the UI shows a job's runs as that artifact's history."""
    from prefect.artifacts import create_markdown_artifact

    stem = re.sub(r"[^a-z0-9]+", "-", job.lower()).strip("-") or "discrim"
    for kind, markdown in pages(results).items():
        create_markdown_artifact(markdown, key=f"{stem}-{kind}", description=_code_span(output))
