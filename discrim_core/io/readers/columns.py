"""What all readers do with columns: check their names, lay them side by side, and code their labels."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted
from discrim_core.labels import label_text

from .table import Labels, Values

_TILE_ROWS = 4096  # a tile of the transpose stays in the processor's cache
_TILE_COLUMNS = 256
_NARROW_RANGE = 4096  # whole numbers that span no more are coded by subtraction
_EXACT = 2.0**53  # below this, a float holds every whole number
_WORTH_ARROW = 50_000  # rows; for fewer, importing Arrow costs more than it saves


class Overlap(NamedTuple):
    """The rows of one piece that a range covers, counted from the top of that piece."""

    piece: int
    start: int
    stop: int


def overlaps(starts: Sequence[int], start: int, stop: int) -> Iterator[Overlap]:
    """`starts` has the first row of each piece, and then the number of rows."""
    stop = min(stop, starts[-1])
    while start < stop:
        piece = bisect_right(starts, start) - 1
        end = min(stop, starts[piece + 1])
        yield Overlap(piece, start - starts[piece], end - starts[piece])
        start = end


def check_names(name: str, columns: Sequence[str]) -> None:
    check_width(name, len(columns))
    repeated = [column for column, count in Counter(columns).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: the column name {quoted(repeated)} is repeated. Give each column its own name.")


def check_width(name: str, width: int) -> None:
    if width > limits.COLUMNS:
        raise InputError(f"{name} has {width:,} columns; the limit is {limits.COLUMNS:,}. Save only those you need.")


def natural(name: str) -> list[str | int]:
    """A key that sorts x2 before x10."""
    parts = re.split(r"([0-9]{1,30})", name)  # text and digits by turns
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def side_by_side(columns: Sequence[Values], out: Floats) -> Floats:
    """Fill `out`, (n, p), from p arrays of shape (n,)."""
    if len(columns) < 4:
        for position, column in enumerate(columns):
            out[:, position] = column
        return out
    # The padding keeps the tile's rows from falling on the same cache lines.
    tile = np.empty((min(len(columns), _TILE_COLUMNS), min(len(out), _TILE_ROWS) + 8))
    for left in range(0, len(columns), _TILE_COLUMNS):
        some = columns[left : left + _TILE_COLUMNS]
        for top in range(0, len(out), _TILE_ROWS):
            target = out[top : top + _TILE_ROWS, left : left + _TILE_COLUMNS]
            part = tile[: len(some), : len(target)]
            for position, column in enumerate(some):
                part[position] = column[top : top + _TILE_ROWS]
            target[...] = part.T
    return out


def without_codes(values: Floats, missing: Iterable[str], decimal: str = ".") -> Floats:
    """Make NaN of the codes, such as -999, that the `missing` key lists. `values` may have any shape."""
    for spelling in missing:
        try:
            code = float(spelling.replace(decimal, "."))
        except ValueError:
            continue
        with np.errstate(over="ignore"):
            as_single = float(np.float32(code))
        values = np.where((values == code) | (values == as_single), np.nan, values)
    return values


def coded(codes: Integers, values: Iterable[object]) -> Labels:
    """Labels from (n,) positions in a list of stored values, some of which may be unused, missing or spelt alike."""
    values = list(values)
    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    texts: dict[str, int] = {}
    recode = np.full(len(values) + 1, -1, np.int32)  # the last entry serves code -1
    for position in np.flatnonzero(counts).tolist():
        text = label_text(values[position])
        if text is not None:
            recode[position] = texts.setdefault(text, len(texts))
    return Labels(recode.take(codes), list(texts))


def some_of(labels: Labels, start: int, stop: int) -> Labels:
    """Those of a range of rows, with only the texts that they use."""
    codes = labels.codes[start:stop]
    used = np.flatnonzero(np.bincount(codes + 1, minlength=len(labels.texts) + 1)[1:])
    if len(used) == len(labels.texts):
        return Labels(codes, labels.texts)
    recode = np.full(len(labels.texts) + 1, -1, np.int32)
    recode[used] = np.arange(len(used))
    return Labels(recode.take(codes), [labels.texts[code] for code in used.tolist()])


def joined(parts: Iterable[Labels]) -> Labels:
    """The labels of consecutive ranges, as those of one."""
    texts: dict[str, int] = {}
    codes = [np.empty(0, np.int32)]
    for part in parts:
        recode = [texts.setdefault(text, len(texts)) for text in part.texts]
        codes.append(np.array([*recode, -1], np.int32).take(part.codes))
    return Labels(np.concatenate(codes), list(texts))


def labels_of(values: Values) -> Labels:
    """Labels from an (n,) array of any type."""
    if _are_close_whole_numbers(values):
        low = int(values.min())
        return coded(values.astype(np.intp) - low, range(low, int(values.max()) + 1))
    if values.dtype.kind in "US" and len(values) > _WORTH_ARROW:
        from .arrow import distinct_records

        return coded(*distinct_records(values))
    if values.dtype.kind in "OTUS":
        # Hashing is several times as fast as NumPy's sort of text.
        texts = values.tolist()
        positions = {text: position for position, text in enumerate(dict.fromkeys(texts))}
        return coded(np.fromiter(map(positions.__getitem__, texts), np.intp, len(texts)), positions)
    distinct, codes = np.unique(values, return_inverse=True)
    return coded(codes, distinct)


def _are_close_whole_numbers(values: Values) -> bool:
    if values.dtype.kind not in "iuf" or not len(values):
        return False
    low = float(values.min())
    high = float(values.max())
    if not (low > -_EXACT and high < _EXACT and high - low < _NARROW_RANGE):
        return False
    return values.dtype.kind != "f" or np.array_equal(values, np.rint(values))
