"""A table whose cells are already text, so that the listing and the page show the same figures."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from discrim_core.errors import printable

Results = dict[str, Any]
Format = Callable[[Any], str]

MISSING = "."
MOST_ROWS = 100
MOST_COLUMNS = 40
LABEL_CHARACTERS = 40


@dataclass
class Table:
    """A cell or a heading may hold several lines. A table with no rows is its notes alone."""

    title: str
    head: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    stubs: int = 1  # the leading columns that name a row


@dataclass
class Section:
    title: str
    tables: list[Table]


def at(results: Any, *keys: str) -> Any:
    """The value down a path of keys, or None where any step is absent or null."""
    for key in keys:
        results = (results or {}).get(key)
    return results


def fixed(decimals: int) -> Format:
    """For a figure with no units, where what rounds to zero is as good as zero."""
    return lambda x: MISSING if x is None else f"{x:z.{decimals}f}" if abs(x) < 1e12 else f"{x:.{decimals}E}"


def measured(decimals: int) -> Format:
    """For a figure in the data's units, which keeps at least three digits however small those are."""
    plain, least = fixed(decimals), 10.0 ** (2 - decimals)
    return lambda x: f"{x:.4E}" if x and abs(x) < least else plain(x)


rate = fixed(4)


def whole(x: float | None) -> str:
    """A count, or degrees of freedom, which may have a fraction."""
    return MISSING if x is None else f"{x:.5g}" if x < 1e4 else f"{x:.0f}"


def p_value(p: float | None) -> str:
    return "<.0001" if p is not None and p < 0.0001 else rate(p)


def short(value: object, most: int = LABEL_CHARACTERS) -> str:
    """Users' text on one line. A long one loses its middle, since names tend to differ at their ends."""
    text = printable(str(value))
    end = (most - 3) // 2
    return text if len(text) <= most else f"{text[: most - 3 - end]}...{text[-end:]}"


def names(texts: Sequence[str]) -> list[str]:
    """Shortened, with its position added to any that would then pass for another."""
    shown = [short(text) for text in texts]
    times = Counter(shown)
    return [f"{text} #{place}" if times[text] > 1 else text for place, text in enumerate(shown, 1)]


def apart(word: str, labels: Sequence[str]) -> str:
    """Our own word, such as Other or Total, in brackets if a group has that name."""
    while word in labels:
        word = f"({word})"
    return word


def cut(shown: int, total: int, what: str, which: str = "the first") -> list[str]:
    return [f"Shown: {which} {shown:,} of {total:,} {what}. results.json has them all."] if shown < total else []


@dataclass(frozen=True)
class Axis:
    """What runs down or across a table."""

    title: str
    labels: list[str]
    plural: str

    @classmethod
    def groups(cls, analysis: Results) -> "Axis":
        return cls(short(at(analysis, "columns", "class") or "Class"), names(analysis["groups"]), "groups")

    @classmethod
    def variables(cls, analysis: Results) -> "Axis":
        return cls("Variable", names(analysis["variables"]), "variables")

    def with_other(self) -> list[str]:
        return [*self.labels, apart("Other", self.labels)]

    def __len__(self) -> int:
        return len(self.labels)


def by_columns(title: str, down: Axis, columns: dict[str, tuple[Sequence[Any], Format]]) -> Table:
    """A row for each label, and a column for each list of figures."""
    rows = [
        [label, *(form(values[i]) for values, form in columns.values())]
        for i, label in enumerate(down.labels[:MOST_ROWS])
    ]
    return Table(title, [down.title, *columns], rows, cut(len(rows), len(down), down.plural))


def matrix(title: str, down: Axis, across: Axis, values: Sequence[Sequence[Any]], form: Format) -> Table:
    width = min(len(across), MOST_COLUMNS)
    height = min(len(down), MOST_COLUMNS if width > 10 else MOST_ROWS)
    rows = [[down.labels[i], *map(form, values[i][:width])] for i in range(height)]
    notes = [*cut(height, len(down), down.plural), *cut(width, len(across), across.plural)]
    return Table(title, [down.title, *across.labels[:width]], rows, list(dict.fromkeys(notes)))
