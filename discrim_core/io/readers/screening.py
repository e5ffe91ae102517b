"""A first look at the variables that a header suggested, for those that are empty, or are really ids or dates."""

import re
from collections.abc import Sequence

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import quoted

from .table import ColumnSelection, Table

_CELLS = 1 << 21  # read at a time
_FEWEST_ROWS = 10  # among fewer, measurements may count up by chance
_FEWEST_SHUFFLED = 16  # or fill a range without a gap, in one of many columns
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|#")  # of SampleID, sample_id or "Sample #"
_ID_WORDS = {"id", "ids", "uid", "pid", "identifier", "rowid", "seqn", "rownames"}
# These name a count or a measurement too, so they tell only where no value is repeated.
_COUNTER_WORDS = {
    *("no", "nr", "num", "number", "#", "index", "idx", "key", "code", "serial"),
    *("row", "obs", "case", "record", "subject", "sample", "patient"),
}
_DATE_WORDS = {"date", "datum", "fecha", "dob", "datetime", "timestamp"}
_DATE_RANGES = ((10_000, 70_000), (19_000_101, 21_001_231), (5e8, 4e9), (5e11, 4e12))  # serials, digits, Unix times
_RECENT_SERIALS = ((36_526, 49_309),)  # a spreadsheet's days from 2000 to 2034: too narrow a range for most else


def screen(table: Table, wanted: ColumnSelection, empty: Sequence[str] | None = None) -> None:
    """Add to the table's `left_out` and `warnings`. `empty` names its empty variables, if those are known already."""
    left_out = set(table.left_out)
    variables = [name for name in wanted.variables if name not in left_out]
    if not (wanted.guessed and variables):
        return
    n_rows = min(table.n_rows, 1000, max(64, _CELLS // len(variables)))
    head = table.numbers(variables, 0, n_rows)
    if empty is None:
        empty = _empty_columns(table, _blank(variables, head), n_rows)
    table.left_out += tuple(empty)
    table.warnings += _doubts(table.name, variables, head)


def _blank(columns: Sequence[str], values: Floats) -> list[str]:
    return [columns[position] for position in np.flatnonzero(np.isnan(values).all(axis=0)).tolist()]


def _empty_columns(table: Table, suspects: list[str], start: int) -> list[str]:
    """Those of the suspects that hold nothing from this row on."""
    while suspects and start < table.n_rows:
        stop = min(start + max(1024, _CELLS // max(len(suspects), 8)), table.n_rows)
        suspects = _blank(suspects, table.numbers(suspects, start, stop))
        start = stop
    return suspects


def _doubts(name: str, variables: list[str], head: Floats) -> tuple[str, ...]:
    """`head` is (n, p): the first rows."""
    is_whole = np.all((head == np.rint(head)) | np.isnan(head), axis=0)
    ids = []
    dates = []
    for position, variable in enumerate(variables):
        words = [word.lower() for word in _WORD.findall(variable)]
        if _is_date(words, head[:, position], is_whole[position]):
            dates.append(variable)
        elif is_whole[position] and _is_id(words, head[:, position]):
            ids.append(variable)
    cure = "To leave it out, list it under train.id, or name the variables with train.var."
    warnings = []
    if ids:
        warnings.append(f"{name}: the variable {quoted(ids)} looks like an id, which can give the class away. {cure}")
    if dates:
        warnings.append(f"{name}: the variable {quoted(dates)} looks like a date that is stored as a number. {cure}")
    return tuple(warnings)


def _is_id(words: list[str], values: Floats) -> bool:
    """By the words of its name and its whole numbers, (n,); or by those alone, if they count the rows."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return False
    if words and (words[0] in _ID_WORDS or words[-1] in _ID_WORDS):
        return True
    ordered = np.sort(values)
    if (ordered[1:] == ordered[:-1]).any():
        return False
    if len(values) < _FEWEST_ROWS:
        return False
    is_named = bool(words) and (words[-1] in _COUNTER_WORDS or words[-1].endswith("id"))
    is_shuffled_count = len(values) >= _FEWEST_SHUFFLED and ordered[-1] - ordered[0] == len(values) - 1
    counts_up = np.mean(np.diff(values) == 1) >= 0.7
    return bool(is_named or is_shuffled_count or counts_up)


def _is_date(words: list[str], values: Floats, are_whole: bool) -> bool:
    if _DATE_WORDS.intersection(words):
        return _lie_within(values, _DATE_RANGES)
    return are_whole and len(values) >= _FEWEST_ROWS and _lie_within(values, _RECENT_SERIALS)


def _lie_within(values: Floats, ranges: Sequence[tuple[float, float]]) -> bool:
    values = values[np.isfinite(values)]
    return len(values) > 0 and any(low <= values.min() and values.max() <= high for low, high in ranges)
