"""A column of a batch that is kept as it is stored, such as labels or ids.

A short one is a list of strings, so that a small job need not import Arrow; any other is an Arrow array.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from discrim_core.arrays import Integers

from .table import Values

if TYPE_CHECKING:
    import pyarrow as pa

Cells: TypeAlias = "list[str] | pa.Array"

_BYTES_OF_A_STRING = 60  # beyond its text


def distinct(cells: Cells) -> tuple[Integers, Sequence[object]]:
    """Each cell's position among the distinct values, (n,), with -1 for null; and those values."""
    if isinstance(cells, list):
        positions = {text: position for position, text in enumerate(dict.fromkeys(cells))}
        return np.fromiter(map(positions.__getitem__, cells), np.int32, len(cells)), list(positions)
    from .pieces import distinct_values

    return distinct_values(cells)


def is_text(cells: Cells) -> bool:
    if isinstance(cells, list):
        return True
    from . import arrow

    return arrow.is_text(cells.type)


def trimmed(cells: Cells) -> Cells:
    if isinstance(cells, list):
        return list(map(str.strip, cells))
    import pyarrow.compute as pc

    return pc.utf8_trim_whitespace(cells) if is_text(cells) else cells


def as_values(cells: Cells) -> Values:
    """(n,) numbers in their own type; or text, with "" for null."""
    if isinstance(cells, list):
        return np.array(cells, np.dtypes.StringDType())
    from .pieces import id_values

    return id_values(cells)


def as_text(cells: Cells) -> Cells:
    """Numbers become text. `as_values` makes text of all else."""
    if isinstance(cells, list):
        return cells
    import pyarrow as pa

    return cells.cast(pa.string()) if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type) else cells


def id_type(cells: Cells) -> str:
    """Whole numbers with gaps count as text, since a float would round the long ones."""
    if isinstance(cells, list):
        return "text"
    import pyarrow as pa

    if pa.types.is_floating(cells.type):
        return "float"
    return "whole" if pa.types.is_integer(cells.type) and not cells.null_count else "text"


def as_arrow(cells: Cells) -> "pa.Array":
    from .arrow import from_texts

    return from_texts(cells) if isinstance(cells, list) else cells


def n_bytes(cells: Cells) -> int:
    return sum(map(len, cells)) + _BYTES_OF_A_STRING * len(cells) if isinstance(cells, list) else cells.nbytes
