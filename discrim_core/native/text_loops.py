"""Compiled loops that split plain delimited text into cells, and read its numbers exactly as `float` does.

They take only what is beyond doubt, and give up on the rest, which the careful readers then judge. Whole numbers are
unsigned throughout: Numba would test a signed index for being negative, and make a float of a mixed sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import compiled, inlined
from .lanes import borrowed

Bytes = NDArray[np.uint8]
Whole = np.uint64

_0, _1, _8, _10 = map(Whole, (0, 1, 8, 10))
_NEWLINE, _QUOTE, _SPACE, _PLUS, _MINUS, _ZERO, _E, _CAPITAL_E = map(Whole, b'\n" +-0eE')
_EACH_BYTE = Whole(0x0101_0101_0101_0101)
_MOST_DIGITS = 19  # that 64 bits hold
_EXACT_DIGITS = 15  # that a float holds
_EXACT_POWER = 22  # of ten, that a float holds
_MOST_POWER = 100
_TENS = 10 ** np.arange(9, dtype=Whole)


def _power_of_ten(exponent: int) -> tuple[float, float]:
    """The nearest float, and what that lacks."""
    top, bottom = 10 ** max(exponent, 0), 10 ** max(-exponent, 0)
    near_top, near_bottom = (top / bottom).as_integer_ratio()
    return top / bottom, (top * near_bottom - near_top * bottom) / (bottom * near_bottom)


_POWERS = np.array([_power_of_ten(exponent) for exponent in range(-_MOST_POWER, _MOST_POWER + 1)])


class LineFormat(NamedTuple):
    delimiter: Whole
    decimal: Whole
    number_at: NDArray[np.int64]  # (columns,) each one's place among the numbers, or -1
    text_at: NDArray[np.int64]  # (columns,) its place among the texts, or -1
    missing: NDArray[np.uint64]  # the spellings of a missing number that fit 8 bytes, each as a little-endian number


@inlined
def _next_eight(data: Bytes, at: Whole) -> Whole:
    """As a little-endian number. The compiler makes one load of this."""
    word = _0
    for k in range(8):
        word |= Whole(data[at + Whole(k)]) << Whole(8 * k)
    return word


@inlined
def _digits(data: Bytes, at: Whole, value: Whole) -> tuple[Whole, Whole]:
    """The end of a run of digits, and `value` with those digits after it. Eight are read at a time."""
    while at + _8 <= Whole(len(data)):
        digits = _next_eight(data, at) ^ (_ZERO * _EACH_BYTE)
        others = (digits | (digits + Whole(0x76) * _EACH_BYTE)) & (Whole(0x80) * _EACH_BYTE)  # bytes above 9
        before_first = ((others - _1) & ~others) >> Whole(7)
        count = ((before_first & _EACH_BYTE) * _EACH_BYTE) >> Whole(56)
        spare = (_8 - count) * Whole(4)
        digits = digits << spare << spare  # in two steps, since a shift by 64 is undefined
        pairs = (digits * _10 + (digits >> _8)) & Whole(0x00FF_00FF_00FF_00FF)
        fours = (pairs * Whole(100) + (pairs >> Whole(16))) & Whole(0x0000_FFFF_0000_FFFF)
        value = value * _TENS[count] + ((fours * Whole(10_000) + (fours >> Whole(32))) & Whole(0xFFFF_FFFF))
        if others:
            return at + count, value
        at += _8
    while Whole(data[at]) - _ZERO < _10:
        value = value * _10 + (Whole(data[at]) - _ZERO)
        at += _1
    return at, value


@inlined
def _halves(value: float) -> tuple[float, float]:
    """Veltkamp's split into two floats of 26 bits, whose products are exact."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


@inlined
def _scaled(whole: Whole, exponent: int) -> float:
    """The float nearest to whole × 10^exponent, or NaN where that lies too near the middle between two.

    Dekker's product holds it to about 2⁻¹⁰³ of its size, as the sum of two floats.
    """
    top = float(np.int64(whole >> Whole(32))) * 2.0**32
    bottom = float(np.int64(whole & Whole(0xFFFF_FFFF)))
    near = top + bottom
    rest = bottom - (near - top)
    power = _POWERS[Whole(exponent + _MOST_POWER), 0]
    power_rest = _POWERS[Whole(exponent + _MOST_POWER), 1]
    a, b = _halves(near)
    c, d = _halves(power)
    product = near * power
    lacking = (((a * c - product) + a * d + b * c) + b * d) + (near * power_rest + rest * power)
    doubt = product * 2.0**-95
    low = product + (lacking - doubt)
    return low if low == product + (lacking + doubt) else np.nan


@inlined
def _number(data: Bytes, at: Whole, decimal: Whole) -> tuple[Whole, float]:
    """The end of the number that starts here, and its value; NaN where there is none that is easy to read."""
    is_negative = data[at] == _MINUS
    first = at + Whole(is_negative | (data[at] == _PLUS))
    at = first
    whole = _0
    while Whole(data[at]) - _ZERO < _10:
        whole = whole * _10 + (Whole(data[at]) - _ZERO)
        at += _1
    n_digits = np.int64(at - first)
    exponent = 0
    if data[at] == decimal:
        fraction = at + _1
        at, whole = _digits(data, fraction, whole)
        exponent = -int(np.int64(at - fraction))
        n_digits -= exponent
    if not n_digits:
        return at, np.nan
    if n_digits > _MOST_DIGITS:  # leading zeros do not count
        while data[first] == _ZERO or data[first] == decimal:
            n_digits -= data[first] == _ZERO
            first += _1

    if data[at] == _E or data[at] == _CAPITAL_E:
        sign = data[at + _1]
        start = at + _1 + Whole((sign == _MINUS) | (sign == _PLUS))
        at, size = _digits(data, start, _0)
        if at == start or at > start + Whole(4):
            return at, np.nan
        exponent += -int(np.int64(size)) if sign == _MINUS else int(np.int64(size))

    if n_digits <= _EXACT_DIGITS and -_EXACT_POWER <= exponent <= 0:  # one division of exact floats rounds rightly
        value = float(np.int64(whole)) / _POWERS[Whole(_MOST_POWER - exponent), 0]
    elif n_digits <= _MOST_DIGITS and abs(exponent) <= _MOST_POWER:
        value = _scaled(whole, exponent)
    else:
        return at, np.nan
    return at, value * (1.0 - 2.0 * is_negative)


@inlined
def _cell(data: Bytes, at: Whole, delimiter: Whole) -> tuple[Whole, Whole, Whole]:
    """The start and the stop of a cell's text, and where the cell ends. A stray quote ends it early."""
    if data[at] != _QUOTE:
        stop = at
        while data[stop] != delimiter and data[stop] != _NEWLINE and data[stop] != _QUOTE:
            stop += _1
        return at, stop, stop
    stop = at + _1
    while data[stop] != _QUOTE and data[stop] != _NEWLINE:
        stop += _1
    return at + _1, stop, stop + _1 if data[stop] == _QUOTE else at


@inlined
def _number_within(data: Bytes, start: Whole, stop: Whole, form: LineFormat) -> tuple[bool, float]:
    """Whether a cell is a number or missing, and its value."""
    while start < stop and data[start] == _SPACE:
        start += _1
    while start < stop and data[stop - _1] == _SPACE:
        stop -= _1
    end, value = _number(data, start, form.decimal)
    if end == stop and not np.isnan(value):
        return True, value
    if stop - start > _8:
        return False, value
    word = _0
    for k in range(np.int64(stop - start)):
        word |= Whole(data[start + Whole(k)]) << Whole(8 * k)
    is_missing = False
    for spelling in form.missing:
        is_missing |= word == spelling
    return is_missing, np.nan


@inlined
def _is_blank(data: Bytes, at: Whole, delimiter: Whole) -> bool:
    while data[at] == delimiter or data[at] == _QUOTE or (data[at] <= _SPACE and data[at] != _NEWLINE):
        at += _1
    return bool(data[at] == _NEWLINE)


@compiled(always=True)
def read_lines(data: Bytes, form: LineFormat, numbers: NDArray[np.float64], spans: NDArray[np.int64]) -> bool:
    """Fill `numbers`, (n, p), and the start and stop of each text, (texts, n, 2). `data` has n whole lines.

    False unless each line is a row, with a cell for each column, and a plain or missing number wherever one is due.
    """
    data = borrowed(data)
    form = borrowed(form)
    width = len(form.number_at)
    at = _0
    for row in range(len(numbers)):
        if _is_blank(data, at, form.delimiter):
            return False
        for column in range(width):
            mark = _NEWLINE if column == width - 1 else form.delimiter
            place = form.number_at[column]
            text = form.text_at[column]
            if place >= 0 and text < 0:  # most cells are a bare number
                end, value = _number(data, at, form.decimal)
                if data[end] == mark and not np.isnan(value):
                    numbers[row, Whole(place)] = value
                    at = end + _1
                    continue
            start, stop, end = _cell(data, at, form.delimiter)
            if data[end] != mark:
                return False
            if place >= 0:
                is_read, value = _number_within(data, start, stop, form)
                if not is_read:
                    return False
                numbers[row, place] = value
            if text >= 0:
                spans[text, row, 0] = start
                spans[text, row, 1] = stop
            at = end + _1
    return True


@compiled(always=True)
def copy_spans(data: Bytes, spans: NDArray[np.int64], offsets: NDArray[np.int32], out: Bytes) -> None:
    """Copy each of n spans, (n, 2), to its offset in `out`."""
    for row in range(len(spans)):
        for k in range(spans[row, 1] - spans[row, 0]):
            out[Whole(offsets[row] + k)] = data[Whole(spans[row, 0] + k)]
