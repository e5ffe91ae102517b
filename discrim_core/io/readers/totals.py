"""Notice a spreadsheet's rows of totals and averages, which would otherwise join the analysis as rows of data."""

import re
from collections import Counter
from collections.abc import Iterator
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import quoted

from .arrow import is_text, to_mask

MOST_ROWS = 1 << 20  # a spreadsheet holds no more
_FEWEST_ROWS = 8  # among fewer, a row may equal the others' sum by chance
_MOST_CAPTIONS = 1000  # a word that heads more rows is an ordinary value

_SUMS = (
    "totals?|sub[ -]?totals?|sums?|gesamt|summe|gesamtsumme|gesamtergebnis|zwischensumme|totale|totaal|totalt|somme|"
    "suma|soma|итого|всего|合计|合計|总计|小计|小計"
)
_AVERAGES = "averages?|avg|means?|mittelwert|durchschnitt|moyenne|promedio|média|gemiddelde|среднее|平均|平均值"
_OTHERS = r"median|min|max|minimum|maximum|count|overall|all|variance|sd|std|st\.? ?dev|std\.? ?dev|standard deviation"
# The word alone, or a sum or an average with a few others: "Grand total", "setosa Average", "Total (n=50)".
_SUMMARY = rf"(?i)^\s*((\S+\s+){{0,3}}({_SUMS}|{_AVERAGES})|({_SUMS}|{_AVERAGES})[\s:(].{{0,30}}|{_OTHERS})[\s:.]*$"


def is_summary_word(text: str) -> bool:
    return len(text) < 200 and re.match(_SUMMARY, text) is not None


class ColumnSums:
    """Tells whether the last row of a file holds the sums of those above it."""

    def __init__(self, n_columns: int) -> None:
        self._n_rows = 0
        self._sums = np.zeros(n_columns)  # of the rows above the last
        self._largest = np.zeros(n_columns)  # in size, among those rows
        self._last = np.zeros(n_columns)

    def add(self, values: Floats) -> None:
        """`values` is (n, columns)."""
        self._n_rows += len(values)
        if self._n_rows > MOST_ROWS:
            return
        for above in (self._last[None], values[:-1]):
            is_finite = np.isfinite(above)
            finite = above if is_finite.all() else np.where(is_finite, above, 0.0)
            with np.errstate(over="ignore", invalid="ignore"):
                self._sums += finite.sum(axis=0)
            self._largest = np.maximum(self._largest, np.abs(finite).max(axis=0, initial=0))
        self._last = values[-1].copy()

    def in_last_row(self) -> bool:
        """Every number in it is its column's sum, and two of them are larger than any row above."""
        if not _FEWEST_ROWS <= self._n_rows <= MOST_ROWS:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.isclose(self._last, self._sums, rtol=1e-6, atol=1e-9 * self._largest)
        stands_out = np.abs(self._last) > self._largest
        return bool(np.all(is_sum | np.isnan(self._last)) and np.count_nonzero(stands_out) > 1)


class Captions:
    """The rows in which one column of text holds a word such as Total or Average."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._lines: dict[int, str] = {}
        self._others: Counter[str] = Counter()  # the rows of each ordinary value, for the first few of those

    def add(self, cells: pa.Array, lines: Integers) -> None:
        """`lines` is (n,), the line of each cell."""
        if not is_text(cells.type) or len(self._lines) > _MOST_CAPTIONS:
            return
        texts, counts = pc.value_counts(cells).flatten()
        is_summary = pc.match_substring_regex(texts, _SUMMARY)
        if len(self._others) < _MOST_CAPTIONS:
            ordinary = pc.invert(is_summary)
            some = texts.filter(ordinary)[:_MOST_CAPTIONS].to_pylist()
            self._others.update(dict(zip(some, counts.filter(ordinary)[:_MOST_CAPTIONS].to_pylist(), strict=True)))
        if pc.any(is_summary).as_py():
            found = np.flatnonzero(to_mask(pc.is_in(cells, texts.filter(is_summary))))
            for row in found[: _MOST_CAPTIONS + 1].tolist():
                self._lines[int(lines[row])] = str(cells[row]).strip()

    def forget(self, line: int) -> str | None:
        """The caption, if any, of a row that has been skipped."""
        return self._lines.pop(line, None)

    def warnings(self, unit: str) -> Iterator[str]:
        """A class may be called Average. A word is a caption only if it is rare, and heads one row a group at most."""
        if not self._lines or len(self._lines) > _MOST_CAPTIONS:
            return
        sizes = [count for text, count in self._others.items() if text.strip()] or [1]
        most = min(len(sizes) + 1, max(median(sizes) / 2, 1))
        if median(sizes) == 1:  # the column names each row, so no word is a class
            most = _MOST_CAPTIONS
        rare = [text for text, count in Counter(self._lines.values()).items() if count <= most]
        if rare:
            lines = [line for line, text in self._lines.items() if text in rare]
            shown = ", ".join(map(str, lines[:8])) + (", …" if len(lines) > 8 else "")
            yield (
                f"column {self._column!r} holds {quoted(rare)} ({unit} {shown}), as rows of totals or averages do. "
                "They are read as rows of data: remove them if they are none."
            )
