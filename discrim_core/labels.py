"""Labels are text. One value gets one spelling however it was stored, and groups get one order."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, time
from decimal import Decimal

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_WHOLE = re.compile(r"([+-]?\d+)\.0*", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d(\.\d{1,30})?[eE]\+[01]\d", re.ASCII)  # as R and NumPy write numbers; 1E5 may be a code

MISSING_AMONG_NUMBERS = frozenset({"NA", "NaN", "nan"})


def label_text(value: object) -> str | None:
    """The label that a stored value stands for, or None where it is missing."""
    if value is None:
        return None
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if not isinstance(value, str):
        if value != value:
            return None
        if isinstance(value, float) or getattr(getattr(value, "dtype", None), "kind", "") == "f":
            number = float(value)  # type: ignore[arg-type]
            value = int(number) if number.is_integer() else value
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        value = value.date()  # as a CSV file or a workbook gives it
    text = unicodedata.normalize("NFC", str(value).strip())
    if text in ("", "."):
        return None
    if _SCIENTIFIC.fullmatch(text) and (exact := Decimal(text)) == int(exact):
        return str(int(exact))
    whole = _WHOLE.fullmatch(text)
    return text if not whole else "0" if whole[1] == "-0" else whole[1]


def all_numbers(labels: Iterable[str]) -> bool:
    return all(_NUMBER.fullmatch(label) for label in labels)


def in_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels: by value where all are numbers (`NA` and `NaN` are then missing), else by code point."""
    distinct = set(labels)
    numbers = distinct - MISSING_AMONG_NUMBERS
    if all_numbers(numbers):
        return sorted(numbers, key=lambda label: (Decimal(label), label))
    return sorted(distinct)
