"""The listing: a run's tables as plain text, laid out as SAS lays them out."""

from collections.abc import Iterator
from itertools import zip_longest
from textwrap import wrap

from .outline import Part, by_summary, messages, parts
from .table import Results, Table, rate
from .words import described, estimates

WIDTH = 120
GAP = 3


def listing(results: Results) -> str:
    """The summary comes last, where a terminal leaves it in view."""
    shown = parts(results)
    lines = ["Discriminant Analysis", ""]
    for part in shown:
        lines += _part(part)
    if "by" in results:
        lines += [*_heading("Summary"), *_table(by_summary(results, len(shown))), *_messages(results)]
    return "\n".join(lines).rstrip("\n") + "\n"


def _part(part: Part) -> Iterator[str]:
    for section in part.sections:
        yield from _heading(section.title, part.name)
        for table in section.tables:
            yield from _table(table)
    yield from (*_heading("Summary", part.name), *_paragraph(described(part.analysis["rule"])), "")
    for name, error, meaning in estimates(part.analysis):
        figure = f"{name:<22}{rate(error):>8}{' ' * GAP}"
        yield from _paragraph(figure + meaning, indent=len(figure))
    yield from ("", *_messages(part.analysis))


def _messages(results: Results) -> Iterator[str]:
    for key, word in (("notes", "NOTE: "), ("warnings", "WARNING: ")):
        for message in messages(results, key):
            yield from _paragraph(word + message, indent=len(word))


def _width(text: str) -> int:
    """In a terminal's columns, of which a Chinese character takes two and an accent none."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _paragraph(text: str, indent: int = 0) -> list[str]:
    return wrap(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def _heading(title: str, by_value: str = "") -> list[str]:
    title = f"{by_value}: {title}" if by_value else title
    return ["", *_paragraph(title), "=" * min(_width(title), WIDTH), ""]


def _table(table: Table) -> Iterator[str]:
    yield from (table.title, "")
    if table.rows:
        yield from _lines(table.rows, table.stubs, table.head)
        yield ""
    for note in table.notes:
        yield from _paragraph(note)
    if table.notes:
        yield ""


def _lines(rows: list[list[str]], stubs: int, head: list[str] | None = None) -> Iterator[str]:
    """As many panels as the columns need, each of which repeats the rows' names."""
    # Headings stand on their last line, and cells hang from their first.
    top = list(zip_longest(*(name.split("\n")[::-1] for name in head or []), fillvalue=""))[::-1]
    body = [line for row in rows for line in zip_longest(*(cell.split("\n") for cell in row), fillvalue="")]
    widths = [max(map(_width, column)) for column in zip(*top, *body, strict=True)]

    def laid(line: tuple[str, ...], columns: list[int]) -> str:
        padded = ((line[j], " " * (widths[j] - _width(line[j])), j < stubs) for j in columns)
        return (" " * GAP).join(text + pad if left else pad + text for text, pad, left in padded).rstrip()

    for number, columns in enumerate(_panels(widths, stubs)):
        if number:
            yield ""
        if top:
            yield from (laid(line, columns) for line in top)
            yield "-" * (sum(widths[j] + GAP for j in columns) - GAP)
        yield from filter(None, (laid(line, columns) for line in body))


def _panels(widths: list[int], stubs: int) -> list[list[int]]:
    panels = [list(range(stubs))]
    for column in range(stubs, len(widths)):
        if len(panels[-1]) > stubs and sum(widths[j] + GAP for j in panels[-1]) + widths[column] > WIDTH:
            panels.append(list(range(stubs)))
        panels[-1].append(column)
    return panels
