"""The DATA step's functions, on single values."""

import math
import re
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from ..language.stop import Stop
from .dataset import MISSING, Value
from .informats import EPOCH, MAX_TEXT, days_since_1960

OF_FIRST = -1  # a result that is as long as the first argument
_WORD_MARKS = " !$%&()*+,-./;<^|"


@dataclass(frozen=True)
class SasFunction:
    """`takes` has a letter for each argument: n for a number, t for text, v for either.

    Capitals may be left out, and a last + repeats the letter before it.
    """

    apply: Callable[..., Any]
    takes: str = "n"
    length: int | None = None  # of a variable that is first set to its result; None where that is a number
    cost: int = 1  # in operations, for each argument, and for each 32 characters of text

    def kinds(self, count: int) -> str | None:
        """The letter for each of `count` arguments, or None where it does not take so many."""
        letters = self.takes.rstrip("+")
        if count < sum(map(str.islower, letters)) or (count > len(letters) and letters == self.takes):
            return None
        return letters.ljust(count, letters[-1])[:count].lower()


def defined(apply: Callable[..., Any], *arguments: Value) -> float:
    """The result, or missing where there is none."""
    try:
        result = float(apply(*arguments))
    except (ArithmeticError, ValueError):
        return MISSING
    return result if math.isfinite(result) else MISSING


def _of_present(summary: Callable[[list[float]], float], cost: int = 1) -> SasFunction:
    """SUM, MEAN and their like pass over missing values."""

    def apply(*numbers: float) -> float:
        present = [number for number in numbers if number == number]
        return summary(present) if present else MISSING

    return SasFunction(apply, "n+", cost=cost)


def _fuzzed(number: float) -> float:
    """What is within 1e-12 of a whole number counts as that number."""
    nearest = round(number)
    return nearest if abs(number - nearest) < 1e-12 else number


def _round(number: float, unit: float = 1.0) -> float:
    multiples = math.floor(abs(number) / unit + 0.5 + 1e-9)
    return math.copysign(float(f"{multiples * unit:.15g}"), number) + 0.0


def _mod(number: float, divisor: float) -> float:
    quotient = _fuzzed(number / divisor)
    return 0.0 if quotient == int(quotient) else math.fmod(number, divisor)


def is_missing(value: Value) -> bool:
    return not value.strip() if isinstance(value, str) else value != value


def is_true(number: Value) -> bool:
    return number == number and number != 0


def _substr(text: str, first: float, length: float = MISSING) -> str:
    if not first >= 1:
        return ""
    return text[int(first) - 1 :][: int(length) if length >= 1 else None]


def _scan(text: str, position: float, marks: str = _WORD_MARKS) -> str:
    words = re.findall(f"[^{re.escape(marks or ' ')}]+", text)
    if not 1 <= abs(position) <= len(words):
        return ""
    return words[int(position) - 1 if position > 0 else int(position)]


def _translate(text: str, to: str, source: str) -> str:
    return text.translate(str.maketrans(source, to.ljust(len(source))[: len(source)]))


def _tranwrd(text: str, old: str, new: str) -> str:
    new = new or " "
    return text.replace(old or " ", new, MAX_TEXT // len(new) + 1)  # any more would be cut off


def _day(number: float) -> date:
    return EPOCH + timedelta(days=number)


def mdy(year_cutoff: int) -> SasFunction:
    return SasFunction(lambda month, day, year: days_since_1960(int(year), int(month), int(day), year_cutoff), "nnn")


_NORMAL = statistics.NormalDist()
_PLAIN = ("sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "gamma", "lgamma")

FUNCTIONS: dict[str, SasFunction] = {
    **{name: SasFunction(getattr(math, name)) for name in _PLAIN},
    "abs": SasFunction(abs),
    "arsin": SasFunction(math.asin),
    "arcos": SasFunction(math.acos),
    "atan2": SasFunction(math.atan2, "nn"),
    "log1px": SasFunction(math.log1p),
    "probit": SasFunction(_NORMAL.inv_cdf),
    "probnorm": SasFunction(_NORMAL.cdf),
    "sign": SasFunction(lambda x: x and x / abs(x)),
    "int": SasFunction(lambda x: math.trunc(_fuzzed(x))),
    "floor": SasFunction(lambda x: math.floor(_fuzzed(x))),
    "ceil": SasFunction(lambda x: math.ceil(_fuzzed(x))),
    "round": SasFunction(_round, "nN", cost=5),
    "mod": SasFunction(_mod, "nn"),
    "constant": SasFunction(lambda name: {"pi": math.pi, "e": math.e}.get(name.strip().lower()) or _lacking(name), "t"),
    "sum": _of_present(sum),
    "mean": _of_present(statistics.fmean),
    "median": _of_present(statistics.median),
    "min": _of_present(min),
    "max": _of_present(max),
    "range": _of_present(lambda numbers: max(numbers) - min(numbers)),
    "std": _of_present(statistics.stdev, cost=50),
    "var": _of_present(statistics.variance, cost=50),
    "coalesce": _of_present(lambda numbers: numbers[0]),
    "n": SasFunction(lambda *numbers: sum(number == number for number in numbers), "n+"),
    "nmiss": SasFunction(lambda *numbers: sum(map(is_missing, numbers)), "n+"),
    "cmiss": SasFunction(lambda *values: sum(map(is_missing, values)), "v+"),
    "missing": SasFunction(is_missing, "v"),
    "ifn": SasFunction(lambda condition, a, b: a if is_true(condition) else b, "nnn"),
    "ifc": SasFunction(lambda condition, a, b: a if is_true(condition) else b, "ntt", 200),
    "year": SasFunction(lambda number: _day(number).year),
    "month": SasFunction(lambda number: _day(number).month),
    "day": SasFunction(lambda number: _day(number).day),
    "length": SasFunction(lambda text: len(text.rstrip()) or 1, "t"),
    "lengthn": SasFunction(lambda text: len(text.rstrip()), "t"),
    **dict.fromkeys(("index", "find"), SasFunction(lambda text, part: text.find(part) + 1, "tt")),
    "upcase": SasFunction(str.upper, "t", OF_FIRST),
    "lowcase": SasFunction(str.lower, "t", OF_FIRST),
    "propcase": SasFunction(
        lambda text: re.sub(r"[^ /\-(.\t]+", lambda word: word[0].capitalize(), text), "t", OF_FIRST, cost=32
    ),
    "trim": SasFunction(lambda text: text.rstrip() or " ", "t", OF_FIRST),
    "trimn": SasFunction(str.rstrip, "t", OF_FIRST),
    "strip": SasFunction(str.strip, "t", OF_FIRST),
    "left": SasFunction(lambda text: text.lstrip().ljust(len(text)), "t", OF_FIRST),
    "compress": SasFunction(
        lambda text, marks=" ": text.translate(dict.fromkeys(map(ord, marks))), "tT", OF_FIRST, cost=6
    ),
    "compbl": SasFunction(lambda text: re.sub(" +", " ", text), "t", OF_FIRST, cost=16),
    "substr": SasFunction(_substr, "tnN", OF_FIRST),
    "scan": SasFunction(_scan, "tnT", OF_FIRST, cost=16),
    "translate": SasFunction(_translate, "ttt", OF_FIRST, cost=6),
    "tranwrd": SasFunction(_tranwrd, "ttt", 200, cost=3),
    "cat": SasFunction(lambda *texts: "".join(texts), "t+", 200, cost=3),
    "catt": SasFunction(lambda *texts: "".join(map(str.rstrip, texts)), "t+", 200, cost=3),
    "cats": SasFunction(lambda *texts: "".join(map(str.strip, texts)), "t+", 200, cost=3),
    "catx": SasFunction(lambda mark, *texts: mark.join(filter(None, map(str.strip, texts))), "tt+", 200, cost=3),
}


def _lacking(name: str) -> float:
    raise Stop(f"we lack the constant {name.strip()!r}. Write out its value.")


class RandomStream:
    """RANUNI and RANNOR, which give SAS's own numbers: Fishman and Moore's generator, and Box and Muller's transform.

    A DATA step has one stream, which the first seed starts.
    """

    _MODULUS = 2**31 - 1
    _MULTIPLIER = 397_204_094

    def __init__(self) -> None:
        self._state = 0

    def uniform(self, seed: float) -> float:
        if not self._state:
            if not 1 <= seed < self._MODULUS:
                raise Stop("with this seed SAS takes its random numbers from the clock. Give a seed above 0.")
            self._state = int(seed)
        self._state = self._state * self._MULTIPLIER % self._MODULUS
        return self._state / self._MODULUS

    def normal(self, seed: float) -> float:
        radius = math.sqrt(-2 * math.log(self.uniform(seed)))
        return radius * math.cos(2 * math.pi * self.uniform(seed))
