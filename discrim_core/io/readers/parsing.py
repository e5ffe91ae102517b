"""Numbers from Arrow's cells of text, in any notation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Floats, Integers

from .arrow import from_numbers, from_texts, to_floats, to_mask, to_numbers
from .columns import without_codes
from .notation import CURRENCIES, MISSING, SPACES, UNITS, Notation

_CELLS_TOGETHER = 1 << 16  # short columns are parsed end to end, since each call of Arrow takes its time
_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_MARK_PATTERNS = {".": r"\.", ",": ",", " ": f"[{SPACES}]", "'": "['’]"}
# Each is a pattern and its replacement. Accountants put a negative amount in brackets.
_WITHOUT_UNIT = (
    (rf"^\((.*[{UNITS}].*)\)$", r"-\1"),
    (rf"^([{CURRENCIES}])[{SPACES}]*\((.*)\)$", r"-\1\2"),
    (rf"^([+-]?)[{CURRENCIES}][{SPACES}]*([^{UNITS}]+)$", r"\1\2"),
    (rf"^([^{UNITS}]*[^{UNITS}{SPACES}])[{SPACES}]*[{UNITS}]$", r"\1"),
)
_NONE_BAD = np.empty(0, np.intp)


class Parsed(NamedTuple):
    values: Floats  # (n,) NaN where there is no number
    bad: Integers = _NONE_BAD  # the positions of cells that are neither numbers nor missing
    units: Integers | None = None  # (n,) each cell's position in UNITS, or -1; None where no cell has a unit


def parse(cells: pa.Array, notation: Notation) -> Parsed:
    """The numbers in cells that are text, or are floats already."""
    if pa.types.is_floating(cells.type):
        parsed = Parsed(to_floats(cells))
    else:
        cells = _null_where_missing(cells, notation)
        try:
            parsed = Parsed(to_floats(_with_plain_marks(cells, notation)))
        except pa.ArrowInvalid:
            parsed = _parse_with_care(cells, notation)
    return parsed._replace(values=without_codes(parsed.values, notation.missing, notation.decimal))


def parse_all(columns: Sequence[pa.Array], notation: Notation, n_rows: int) -> Iterator[Parsed]:
    """What each column holds. Neighbours of one type are parsed in one call."""
    most = max(1, _CELLS_TOGETHER // n_rows)
    run: list[pa.Array] = []
    for column in columns:
        if run and (len(run) == most or column.type != run[0].type):
            yield from _parse_together(run, notation, n_rows)
            run = []
        run.append(column)
    if run:
        yield from _parse_together(run, notation, n_rows)


def _parse_together(columns: list[pa.Array], notation: Notation, n_rows: int) -> Iterator[Parsed]:
    if len(columns) == 1:
        yield parse(columns[0], notation)
        return
    values, bad, units = parse(pa.concat_arrays(columns), notation)
    for start in range(0, len(values), n_rows):
        stop = start + n_rows
        own_bad = bad[bad.searchsorted(start) : bad.searchsorted(stop)] - start if len(bad) else bad
        yield Parsed(values[start:stop], own_bad, None if units is None else units[start:stop])


def with_truth_values(cells: pa.Array, parsed: Parsed) -> Parsed:
    values = _truth_values(cells, parsed.values)
    if values is None:
        return parsed
    return Parsed(values, parsed.bad[np.isnan(values[parsed.bad])], parsed.units)


def _null_where_missing(cells: pa.Array, notation: Notation) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    missing = pc.is_in(cells, from_texts([*MISSING, *notation.missing]))
    return pc.if_else(missing, pa.nulls(len(cells), pa.string()), cells)


def _with_plain_marks(cells: pa.Array, notation: Notation) -> pa.Array:
    """With a decimal point, and nothing between thousands. A mark out of its place leaves no number."""
    if notation.thousands:
        thousands = _MARK_PATTERNS[notation.thousands]
        decimal = _MARK_PATTERNS[notation.decimal]
        well_grouped = pc.match_substring_regex(cells, rf"^[+-]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({decimal}\d*)?$")
        cells = pc.if_else(well_grouped, pc.replace_substring_regex(cells, thousands, ""), cells)
    if notation.decimal == ",":
        cells = pc.replace_substring(cells, ".", "?")
        cells = pc.replace_substring(cells, ",", ".")
    return cells


def _parse_with_care(cells: pa.Array, notation: Notation) -> Parsed:
    """For cells of which some are no plain numbers."""
    cells = pc.replace_substring(cells, "−", "-")
    units = _units(cells)
    if units is not None:
        for pattern, replacement in _WITHOUT_UNIT:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    cells = _with_plain_marks(cells, notation)
    if units is not None:
        # An exponent gives the float nearest to 0.055, which dividing 5.5 by 100 may miss.
        hundredths = pc.replace_substring_regex(cells, r"^(.+)$", r"\1e-2")
        cells = pc.if_else(from_numbers(units == UNITS.index("%")), hundredths, cells)
    is_number = to_mask(pc.match_substring_regex(cells, _PLAIN))
    numbers = pc.if_else(from_numbers(is_number), cells, pa.nulls(len(cells), pa.string()))
    bad = np.flatnonzero(~is_number & to_mask(cells.is_valid()))
    return Parsed(to_floats(numbers), bad, None if units is None else np.where(is_number, units, -1))


def _units(cells: pa.Array) -> Integers | None:
    (signs,) = pc.extract_regex(cells, f"(?P<unit>[{UNITS}])").flatten()
    if signs.null_count == len(signs):
        return None
    return to_numbers(pc.index_in(signs, from_texts(list(UNITS))), null=-1)


def _truth_values(cells: pa.Array, numbers: Floats) -> Floats | None:
    """(n,) 1 for true and 0 for false, beside the `numbers` of the other cells; None if those are not 0 or 1 too."""
    if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
        return None
    words = pc.utf8_lower(pc.utf8_trim_whitespace(cells.cast(pa.string())))
    truths = to_numbers(pc.index_in(words, from_texts(["false", "true"])), null=-1)
    return np.where(truths >= 0, truths, numbers)
