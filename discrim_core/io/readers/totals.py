"""Notice a spreadsheet's rows of totals and averages, which would otherwise join the analysis as rows of data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import quoted

from .cells import Cells, as_arrow, is_text

MOST_ROWS = 1 << 20  # a spreadsheet holds no more
_FEWEST_ROWS = 8  # among fewer, a row may equal the others' sum by chance
_FEW_WORDS = 5000  # Python matches so many in less time than Arrow takes to import
_FEW_GROUPS = 200  # and so many in less than it takes to compile the pattern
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
        self._last = np.zeros(n_columns)

    def add(self, values: Floats) -> None:
        """`values` is (n, columns)."""
        self._n_rows += len(values)
        if self._n_rows > MOST_ROWS:
            return
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.einsum("ij->j", values[:-1])
            if not np.isfinite(sums).all():
                sums = _finite(values[:-1]).sum(axis=0)
            self._sums += _finite(self._last) + sums
        self._last = values[-1].copy()

    def in_last_row(self, above: Iterable[Floats]) -> bool:
        """Every number in it is its column's sum, and two of them are larger than any row above.

        `above` gives those rows again, and is read only if two of the sums are right.
        """
        if not _FEWEST_ROWS <= self._n_rows <= MOST_ROWS:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            if np.count_nonzero(np.isclose(self._last, self._sums, rtol=2e-6, atol=0)) < 2:
                return False
            largest = np.zeros(len(self._last))
            for values in above:
                largest = np.maximum(largest, np.abs(_finite(values)).max(axis=0, initial=0))
            is_sum = np.isclose(self._last, self._sums, rtol=1e-6, atol=1e-9 * largest)
        stands_out = np.abs(self._last) > largest
        return bool(np.all(is_sum | np.isnan(self._last)) and np.count_nonzero(stands_out) > 1)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


class Captions:
    """The rows in which one column of text holds a word such as Total or Average."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._lines: dict[int, str] = {}
        self._others: Counter[str] = Counter()  # the rows of each ordinary value, for the first few of those

    def add(self, cells: Cells, lines: Integers) -> None:
        """`lines` is (n,), the line of each cell."""
        if not is_text(cells) or len(self._lines) > _MOST_CAPTIONS:
            return
        ordinary, captions = _sorted_few(cells) if isinstance(cells, list) else _sorted_many(cells)
        if len(self._others) < _MOST_CAPTIONS:
            self._others.update(ordinary)
        for row in captions[: _MOST_CAPTIONS + 1]:
            self._lines[int(lines[row])] = str(cells[row]).strip()

    def forget(self, line: int) -> str | None:
        """The caption, if any, of a row that has been skipped."""
        return self._lines.pop(line, None)

    def warnings(self, unit: str) -> Iterator[str]:
        """A class may be called Average. A word is a caption only if it is rare, and heads one row a group at most."""
        if not self._lines or len(self._lines) > _MOST_CAPTIONS:
            return
        sizes = [count for text, count in self._others.items() if text.strip()] or [1]
        median = float(np.median(sizes))
        most = min(len(sizes) + 1, max(median / 2, 1))
        if median == 1:  # the column names each row, so no word is a class
            most = _MOST_CAPTIONS
        rare = [text for text, count in Counter(self._lines.values()).items() if count <= most]
        if rare:
            lines = [line for line, text in self._lines.items() if text in rare]
            shown = ", ".join(map(str, lines[:8])) + (", …" if len(lines) > 8 else "")
            yield (
                f"column {self._column!r} holds {quoted(rare)} ({unit} {shown}), as rows of totals or averages do. "
                "They are read as rows of data: remove them if they are none."
            )


def _sorted_few(cells: list[str]) -> tuple[dict[str, int], list[int]]:
    """The counts of the first ordinary values, and the rows that hold a caption."""
    counts = Counter(cells)
    if len(counts) > _FEW_WORDS:
        return _sorted_many(cells)
    captions = {text for text in counts if not text.isdecimal() and is_summary_word(text)}
    ordinary = [(text, count) for text, count in counts.items() if text not in captions]
    rows = [row for row, text in enumerate(cells) if text in captions] if captions else []
    return dict(ordinary[:_MOST_CAPTIONS]), rows


def _sorted_many(cells: Cells) -> tuple[dict[str, int], list[int]]:
    import pyarrow.compute as pc

    from .arrow import to_mask

    array = as_arrow(cells)
    texts, counts = pc.value_counts(array).flatten()
    if len(texts) <= _FEW_GROUPS and not any(map(is_summary_word, texts.to_pylist())):
        return dict(zip(texts.to_pylist(), counts.to_pylist(), strict=True)), []
    is_summary = pc.match_substring_regex(texts, _SUMMARY)
    ordinary = (column.filter(pc.invert(is_summary))[:_MOST_CAPTIONS].to_pylist() for column in (texts, counts))
    rows = []
    if pc.any(is_summary).as_py():
        rows = np.flatnonzero(to_mask(pc.is_in(array, texts.filter(is_summary)))).tolist()
    return dict(zip(*ordinary, strict=True)), rows
