"""The operators and functions, on whole columns. A missing number is NaN, and missing text is empty."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from discrim_core.arrays import Floats, Mask
from discrim_core.errors import InputError

from . import clocks

Kind = Literal["number", "text", "time"]
Slot = Kind | Literal["either"]  # all the `either` operands of one call are of one kind
Values = NDArray[Any]  # (n,): float64 for numbers, StringDType for text, and clocks.TIME for times
TEXT = np.dtypes.StringDType()
MAX_TEXT = 1_000  # characters in a value that `cat` makes


@dataclass(frozen=True)
class Function:
    apply: Callable[..., Values]
    operands: tuple[Slot, ...] = ("number",)
    result: Slot = "number"
    optional: int = 0  # how many of the last operands may be left out
    repeats: bool = False  # the last operand may be given any number of times

    def slots(self, count: int) -> tuple[Slot, ...] | None:
        """The kind of each of `count` operands, or None where the function does not take so many."""
        more = count - len(self.operands)
        if more < -self.optional or (more > 0 and not self.repeats):
            return None
        return self.operands[:count] + self.operands[-1:] * more


def is_missing(values: Values) -> Mask:
    if values.dtype == clocks.TIME:
        return ~values["known"]
    return np.isnan(values) if values.dtype.kind == "f" else values == ""


def _nothing(like: Values) -> float | str | Values:
    if like.dtype == clocks.TIME:
        return clocks.NO_TIME
    return math.nan if like.dtype.kind == "f" else ""


def _unless_missing(result: Values, *operands: Values) -> Floats:
    return np.where(reduce(np.logical_or, map(is_missing, operands)), np.nan, result)


def _comparison(test: np.ufunc) -> Function:
    return Function(lambda a, b: _unless_missing(_compared(test, a, b), a, b), ("either", "either"))


def _compared(test: np.ufunc, a: Values, b: Values) -> Mask:
    """Two texts that are both dates, or both times of day, compare as times."""
    if a.dtype == clocks.TIME:
        return test(clocks.days_between(a, b), 0)
    result: Mask = test(a, b)
    if a.dtype.kind == "f" or not (second := clocks.from_text(b))["known"].any():
        return result
    first = clocks.from_text(a)
    are_times = first["known"] & second["known"] & (first["dated"] == second["dated"])
    result[are_times] = _compared(test, first[are_times], second[are_times])
    return result


def _run(operation: Callable[[Values, Values], Values], kind: Kind = "number") -> Function:
    return Function(lambda *operands: reduce(operation, operands), (kind,), kind, repeats=True)


def _and(*conditions: Floats) -> Floats:
    """One false condition settles it, even beside a missing one, as in SQL."""
    false = reduce(np.logical_or, (condition == 0 for condition in conditions))
    return np.where(false, 0.0, _unless_missing(np.ones(len(false)), *conditions))


def _not(condition: Floats) -> Floats:
    return _unless_missing(condition == 0, condition)


def _or(*conditions: Floats) -> Floats:
    return _not(_and(*map(_not, conditions)))


def _in(value: Values, *choices: Values) -> Floats:
    found = reduce(np.logical_or, (_compared(np.equal, value, choice) for choice in choices))
    return _unless_missing(found, value)


def _ifelse(condition: Floats, chosen: Values, otherwise: Values) -> Values:
    result = np.where(condition != 0, chosen, otherwise)
    result[np.isnan(condition)] = _nothing(result)
    return result


def _coalesce(*choices: Values) -> Values:
    return reduce(lambda first, second: np.where(is_missing(first), second, first), choices)


def _round(x: Floats, decimals: Floats | float = 0.0) -> Floats:
    """Halves go away from zero, as in SAS and spreadsheets."""
    scale = 10.0 ** np.trunc(decimals)
    return np.sign(x) * np.floor(np.abs(x) * scale + 0.5) / scale


def _special(name: str) -> Function:
    def apply(x: Floats) -> Floats:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return Function(apply)


def _cat(*texts: Values) -> Values:
    lengths = sum(np.strings.str_len(text) for text in texts)
    if np.max(lengths, initial=0) > MAX_TEXT:
        raise InputError(f"cat makes a text that is past the limit of {MAX_TEXT:,} characters. Join fewer parts.")
    joined = reduce(np.strings.add, texts)
    return np.where(reduce(np.logical_or, map(is_missing, texts)), np.array("", TEXT), joined)


def _substr(text: Values, first: Floats, length: Floats | None = None) -> Values:
    counts = np.full(len(text), np.inf) if length is None else length
    pieces = []
    for value, start, count in zip(text.tolist(), first.tolist(), counts.tolist(), strict=True):
        defined = start >= 1 and count >= 0
        pieces.append(value[int(start) - 1 :][: int(min(count, len(value)))] if defined else "")
    return np.array(pieces, TEXT)


_TWO_NUMBERS: tuple[Slot, ...] = ("number", "number")
_PLAIN = ("abs", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "floor", "ceil", "trunc", "sign")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh")

FUNCTIONS: dict[str, Function] = {
    "+": _run(np.add),
    "*": _run(np.multiply),
    "-": Function(np.negative),
    "/": Function(np.divide, _TWO_NUMBERS),
    **dict.fromkeys(("%", "mod"), Function(np.mod, _TWO_NUMBERS)),
    **dict.fromkeys(("**", "pow"), Function(lambda a, b: _unless_missing(a**b, a, b), _TWO_NUMBERS)),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "in": Function(_in, ("either", "either"), repeats=True),
    "and": Function(_and, repeats=True),
    "or": Function(_or, repeats=True),
    "not": Function(_not),
    "ifelse": Function(_ifelse, ("number", "either", "either"), "either"),
    "coalesce": Function(_coalesce, ("either",), "either", repeats=True),
    "missing": Function(lambda values: is_missing(values).astype(float), ("either",)),
    **{name: Function(getattr(np, name)) for name in (*_PLAIN, *_TRIGONOMETRIC)},
    "ln": Function(np.log),
    "atan2": Function(np.atan2, _TWO_NUMBERS),
    "logit": _special("logit"),
    "probit": _special("ndtri"),
    "round": Function(_round, _TWO_NUMBERS, optional=1),
    "min": _run(np.minimum),
    "max": _run(np.maximum),
    "sum": _run(np.add),
    "mean": Function(lambda *terms: reduce(np.add, terms) / len(terms), repeats=True),
    "cat": Function(_cat, ("text",), "text", repeats=True),
    "lower": Function(np.strings.lower, ("text",), "text"),
    "upper": Function(np.strings.upper, ("text",), "text"),
    "substr": Function(_substr, ("text", "number", "number"), "text", optional=1),
    "length": Function(lambda text: _unless_missing(np.strings.str_len(text), text), ("text",)),
    "datetime": Function(lambda times: times, ("time",), "time"),
    **{name: Function(getattr(clocks, name), ("time",)) for name in ("year", "month", "day", "weekday")},
    # What the operators become beside times. No expression can spell these names.
    "days between": Function(clocks.days_between, ("time", "time")),
    "days later": Function(clocks.days_later, ("time", "number"), "time"),
    "earliest of": _run(clocks.earliest, "time"),
    "latest of": _run(clocks.latest, "time"),
    "text as time": Function(partial(clocks.from_text, required=True), ("text",), "time"),
}
