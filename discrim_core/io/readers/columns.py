"""What all readers do with columns: check their names, lay them side by side, and code their labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from discrim_core import limits
from discrim_core.errors import InputError, quoted
from discrim_core.labels import label_text

from .table import Labels, Table

_TILE_ROWS = 4096  # a tile of the transpose stays in the processor's cache


def check_names(name: str, columns: Sequence[str]) -> None:
    check_width(name, len(columns))
    if repeated := [column for column, count in Counter(columns).items() if count > 1]:
        raise InputError(f"{name}: the column name {quoted(repeated)} is repeated. Give each column its own name.")


def check_width(name: str, width: int) -> None:
    if width > limits.COLUMNS:
        raise InputError(f"{name} has {width:,} columns; the limit is {limits.COLUMNS:,}. Save only those you need.")


def natural(name: str) -> list[Any]:
    """A key that sorts x2 before x10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]{1,30})", name))]


def no_rows(name: str) -> InputError:
    return InputError(f"{name} is empty: it has no rows of data. Check that it was saved whole.")


def side_by_side(columns: Sequence[np.ndarray], out: np.ndarray) -> np.ndarray:
    """Fill `out`, rows by columns, from 1-D arrays."""
    if len(columns) < 4:
        for position, column in enumerate(columns):
            out[:, position] = column
        return out
    step = _TILE_ROWS
    # The padding keeps the tile's rows from falling on the same cache lines.
    tile = np.empty((len(columns), min(step, len(out)) + 8))
    for start in range(0, len(out), step):
        rows = out[start : start + step]
        part = tile[:, : len(rows)]
        for position, column in enumerate(columns):
            part[position] = column[start : start + step]
        rows[...] = part.T
    return out


def without_codes(values: np.ndarray, missing: Iterable[str], decimal: str = ".") -> np.ndarray:
    """Make NaN of the codes, such as -999, that the `missing` key lists."""
    for spelling in missing:
        try:
            code = float(spelling.replace(decimal, "."))
        except ValueError:
            continue
        with np.errstate(over="ignore"):
            values = np.where((values == code) | (values == float(np.float32(code))), np.nan, values)
    return values


def empty_columns(table: Table, columns: Sequence[str]) -> tuple[str, ...]:
    """The numeric columns that hold nothing. The first rows clear nearly all."""
    start, step = 0, 64
    while columns and start < table.rows:
        blank = np.isnan(table.numbers(columns, start, min(start + step, table.rows))).all(axis=0)
        columns = [name for name, is_blank in zip(columns, blank, strict=True) if is_blank]
        start, step = start + step, max(1024, (1 << 21) // max(len(columns), 8))
    return tuple(columns)


def coded(codes: np.ndarray, values: Iterable[object]) -> Labels:
    """Labels from positions in a list of stored values, some of which may be unused, missing or spelt alike."""
    values = list(values)
    used = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    texts: dict[str, int] = {}
    recode = np.full(len(values) + 1, -1, np.int32)  # the last entry serves code -1
    for position in np.flatnonzero(used).tolist():
        if (text := label_text(values[position])) is not None:
            recode[position] = texts.setdefault(text, len(texts))
    return Labels(recode.take(codes), list(texts))


def joined(parts: Iterable[Labels]) -> Labels:
    """The labels of consecutive ranges, as those of one."""
    texts: dict[str, int] = {}
    codes = [np.empty(0, np.int32)]
    for part in parts:
        recode = [texts.setdefault(text, len(texts)) for text in part.texts]
        codes.append(np.array([*recode, -1], np.int32).take(part.codes))
    return Labels(np.concatenate(codes), list(texts))


def labels_of(values: np.ndarray) -> Labels:
    """Labels from a NumPy array of any type."""
    if values.dtype.kind in "iuf" and len(values):
        low, high = values.min(), values.max()
        narrow = float(low) > -(2.0**53) and float(high) < min(float(low) + 4096, 2.0**53)
        if narrow and (values.dtype.kind != "f" or np.array_equal(values, np.rint(values))):
            return coded(values.astype(np.intp) - int(low), range(int(low), int(high) + 1))
    if values.dtype.kind in "US" and len(values) > 50_000:  # below that, importing Arrow costs more than it saves
        from .arrow import distinct_records

        return coded(*distinct_records(values))
    if values.dtype.kind in "OTUS":
        # Hashing is several times as fast as NumPy's sort of text.
        texts = values.tolist()
        positions = {text: position for position, text in enumerate(dict.fromkeys(texts))}
        return coded(np.fromiter(map(positions.__getitem__, texts), np.intp, len(texts)), positions)
    distinct, codes = np.unique(values, return_inverse=True)
    return coded(codes, distinct)
