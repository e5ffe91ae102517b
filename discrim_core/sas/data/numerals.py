"""Numbers as SAS's formats BESTw. and w.d write them. Neither ever gives more characters than its width."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

from ..language import budget

_EXACT = Context(prec=500, rounding=ROUND_HALF_UP)
_MOST_DIGITS = 15
_LEAST_PLAIN = 1e-5  # a smaller number gets an exponent, where one fits


def with_decimals(number: float, width: int, decimals: int) -> str:
    """w.d. A number that is too wide for it is written as BESTw. does."""
    if math.isnan(number):
        return "."
    text = _plain(number, decimals, width)
    return text if len(text) <= width else best(number, width)


def best(number: float, width: int = 12) -> str:
    """As many digits as fit the width; asterisks where none do."""
    if math.isnan(number):
        return "."
    shortest = f"{number + 0.0:.{_MOST_DIGITS}g}"
    if len(shortest) <= width and "e" not in shortest:  # as most numbers are
        return shortest
    if math.isinf(number):
        return "*" * width
    budget.spend(60 if _LEAST_PLAIN <= abs(number) < 1e12 else 120)
    plain = _best_plain(number if number.is_integer() else float(shortest), width)
    if plain and abs(number) >= _LEAST_PLAIN and float(plain):
        return plain
    return _with_exponent(number, width) or plain or "*" * width


def _plain(number: float, decimals: int, width: int) -> str:
    rounded = _EXACT.quantize(Decimal(repr(number)), Decimal(1).scaleb(-decimals))
    text = f"{rounded or abs(rounded):f}"
    return text.replace("0.", ".", 1) if len(text) > width and abs(rounded) < 1 else text


def _best_plain(number: float, width: int) -> str | None:
    n_before = len(str(int(abs(number)))) + (number < 0)
    decimals = min(width - n_before - 1, 32)
    if decimals == 0 and abs(number) < 1:  # the point and one digit fit, without the 0
        decimals = 1
    text = _plain(number, max(decimals, 0), width)
    if "." in text:
        text = text.rstrip("0").rstrip(".") or "0"
    return text if len(text) <= width else None


def _with_exponent(number: float, width: int) -> str | None:
    for digits in range(min(width, _MOST_DIGITS), 0, -1):
        mantissa, _, exponent = f"{number:.{digits - 1}e}".partition("e")
        mantissa = mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa
        forms = [f"{mantissa}E{int(exponent)}"]
        if width < 6 and abs(number) > 1:  # too narrow to spare a place for the point: 12E3
            forms.append(f"{mantissa.replace('.', '')}E{int(exponent) - len(mantissa.partition('.')[2])}")
        for form in forms:
            if len(form) <= width:
                return form
    return None
