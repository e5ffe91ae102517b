"""Labels are text. One value gets one spelling however it was stored, and groups get one order."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from .times import Time, parse_time, respelt

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_WHOLE = re.compile(r"([+-]?\d+)\.0*", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d(\.\d{1,30})?[eE]\+[01]\d", re.ASCII)  # as R and NumPy write numbers; 1E5 may be a code
_QUANTITY = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]\d{1,3})?", re.ASCII)
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_TRUTH = {"false": "0", "true": "1"}

MISSING_AMONG_NUMBERS = frozenset({"NA", "NaN", "nan"})

Meaning = str | Decimal | Time


def label_text(value: object) -> str | None:
    """The label that a stored value stands for, or None where it is missing."""
    if type(value) is int:
        return str(value)
    text = unicodedata.normalize("NFC", _as_text(value).strip())
    if text in ("", "."):
        return None
    if ":" in text:
        return respelt(text)
    if "." not in text and "+" not in text:  # as most labels are
        return text
    if _SCIENTIFIC.fullmatch(text):
        exact = Decimal(text)
        return str(int(exact)) if exact == int(exact) else text
    if whole := _WHOLE.fullmatch(text):
        return "0" if whole[1] == "-0" else whole[1]
    return text


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if value is None or value != value:
        return ""
    if isinstance(value, Real) and not isinstance(value, Integral) and float(value).is_integer():  # NumPy's floats too
        return str(int(float(value)))
    return str(value)


def keyed_as(by_label: Any, labels: Iterable[str]) -> Any:
    """Priors or costs, with each key as a model spells it. The first release kept a date's `00:00:00`."""
    if not isinstance(by_label, dict):
        return by_label
    spelling = {label_text(label): label for label in labels if ":" in label}
    return {spelling.get(key, key): keyed_as(value, spelling.values()) for key, value in by_label.items()}


def all_numbers(labels: Iterable[str]) -> bool:
    return all(_NUMBER.fullmatch(label) for label in labels)


def in_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels: by value where all are numbers (`NA` and `NaN` are then missing), else by code point."""
    distinct = set(labels)
    numbers = distinct - MISSING_AMONG_NUMBERS
    if all_numbers(numbers):
        return sorted(numbers, key=lambda label: (Decimal(label), label))
    return sorted(distinct)


def _meaning(label: str) -> Meaning:
    """What the spellings of one label share: `1`, `01` and `TRUE` mean the same, and so do `Red` and `red`."""
    if time := parse_time(label):  # one instant has a spelling in each zone
        return time if time.offset is None else Time(time.clock - time.offset, 0, time.dated)
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFKC", label))
    plain = " ".join(visible.split()).removesuffix(".")
    if len(plain) > 1:  # single letters in two cases are classes of their own often enough
        plain = plain.casefold()
    plain = _TRUTH.get(plain, plain)
    return Decimal(plain) if _QUANTITY.fullmatch(plain) else plain


def spellings(labels: Iterable[str]) -> list[list[str]]:
    """The distinct labels, in sets that mean the same."""
    by_meaning = defaultdict(list)
    for label in dict.fromkeys(labels):
        by_meaning[_meaning(label)].append(label)
    return list(by_meaning.values())


def twins(labels: Iterable[str]) -> list[str]:
    """The labels that differ from another only in spelling."""
    found = []
    for alike in spellings(labels):
        if len(alike) > 1:
            found += alike
    return found


def respellings(holders: Iterable[Collection[str]]) -> dict[str, str]:
    """For each label that an earlier holder spells otherwise, that spelling.

    `holders` gives the distinct labels of each file or model. Spellings that one of them tells apart stay apart.
    """
    first: dict[Meaning, str] = {}
    apart: set[Meaning] = set()
    meanings: dict[str, Meaning] = {}
    for labels in holders:
        held = set()
        for label in labels:
            if label not in meanings:
                meanings[label] = _meaning(label)
            meaning = meanings[label]
            if meaning in held:
                apart.add(meaning)
            held.add(meaning)
            first.setdefault(meaning, label)
    matched = {label: first[meaning] for label, meaning in meanings.items() if meaning not in apart}
    return {label: spelling for label, spelling in matched.items() if label != spelling}
