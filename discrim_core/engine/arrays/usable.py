"""Missing and infinite values among rows in memory."""

from collections.abc import Sequence

import numpy as np

from discrim_core.arrays import Floats, Mask
from discrim_core.errors import InputError
from discrim_core.stats.rows import finite_rows


def usable_rows(x: Floats, variables: Sequence[str], first: int, name: str) -> Mask:
    """Which of (n, p) rows have no missing value. Infinity is an error, which counts the rows from `first`."""
    usable = finite_rows(x)
    if usable.all():
        return usable
    rows, columns = np.nonzero(np.isinf(x))
    if len(rows):
        raise InputError(
            f"{name}, row {first + rows[0] + 1}: column {variables[columns[0]]!r} holds infinity. "
            "Give it a finite value, or leave it missing."
        )
    return usable
