"""The arrays of model.zarr: every rule's moments, stacked on the first axis in the order of the rules.

Each group has its counts and mean. A rule's cross-products are in one of three forms, and format 1 has only the first:

    matrices   `cross` holds a matrix for each group
    pooled     `pooled_cross` holds one matrix, and `squares` each group's diagonal
    rows       `held_x`, `held_freq` and `held_weight` hold the rows themselves, group after group
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from math import prod
from typing import Literal

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.io.paths import join
from discrim_core.stats.means import Means
from discrim_core.stats.moments import MatrixMoments, Moments, PooledMoments
from discrim_core.stats.row_moments import GroupRows, RowMoments

from .zarr_files import ZarrArray, clear

StoredForm = Literal["matrices", "pooled", "rows"]

_CHUNK_NUMBERS = 2**21
_DIMENSIONS = {
    "count": ("cell",),
    "mass": ("cell",),
    "rows": ("cell",),
    "origin": ("cell", "variable"),
    "offset": ("cell", "variable"),
    "cross": ("matrix", "variable", "variable_2"),
    "squares": ("pooled_cell", "variable"),
    "pooled_cross": ("pooled_rule", "variable", "variable_2"),
    "held_x": ("held_row", "variable"),
    "held_freq": ("held_row",),
    "held_weight": ("held_row",),
}
_OF_MEANS = ("count", "mass", "rows", "origin", "offset")  # in the order of `Means.arrays`


def stored_form(moments: Moments) -> StoredForm:
    if isinstance(moments, RowMoments) and not moments.stands_for_matrices:
        return "rows"
    return "matrices" if moments.has_group_matrices else "pooled"


def write_moments(path: str, rules: Sequence[Moments]) -> None:
    p = rules[0].p
    n_cells = sum(map(len, rules))
    for place, name in enumerate(_OF_MEANS):
        _write(path, name, n_cells, p, (entry for moments in rules for entry in moments.arrays()[place]))

    # Wide data's matrices are made one at a time, as they are written.
    full = [moments for moments in rules if stored_form(moments) == "matrices"]
    matrices = (moments.group_sscp(t) for moments in full for t in range(len(moments)))
    _write(path, "cross", sum(map(len, full)), p, matrices, of_cells=len(full) == len(rules))

    pooled = [moments for moments in rules if stored_form(moments) == "pooled"]
    _write(path, "squares", sum(map(len, pooled)), p, (entry for moments in pooled for entry in moments.squares()))
    _write(path, "pooled_cross", len(pooled), p, (moments.pooled_sscp() for moments in pooled))

    blocks: list[GroupRows] = []
    for moments in rules:
        if isinstance(moments, RowMoments) and stored_form(moments) == "rows":
            blocks += sorted(moments.blocks, key=lambda block: block.group)
    n_held = sum(map(len, blocks))
    _write(path, "held_x", n_held, p, (entry for block in blocks for entry in block.x))
    _write(path, "held_freq", n_held, p, (entry for block in blocks for entry in block.freq))
    _write(path, "held_weight", n_held, p, (entry for block in blocks for entry in block.weight))


def _write(path: str, name: str, length: int, p: int, entries: Iterator[Floats], of_cells: bool = False) -> None:
    """Write an array, unless it is empty, from its entries along the first axis."""
    if not length:
        return
    dimensions = ("cell", *_DIMENSIONS[name][1:]) if of_cells else _DIMENSIONS[name]
    entry_shape = (p,) * (len(dimensions) - 1)
    step = min(length, max(1, _CHUNK_NUMBERS // prod(entry_shape)))
    entry_chunks = (min(p, _CHUNK_NUMBERS // p), p) if len(entry_shape) == 2 else entry_shape
    shape = (length, *entry_shape)
    array = ZarrArray(join(path, name), shape, (step, *entry_chunks), "<f8", np.nan, dimensions, checksum=True)
    clear(array.path)
    array.create()
    for start in range(0, length, step):
        array.write(next(entries)[None] if step == 1 else np.array(list(islice(entries, step))), start)


class MomentsReader:
    """Gives the rules' moments, one rule after another. A damaged array raises ValueError."""

    def __init__(self, path: str, p: int) -> None:
        self.path = path
        self.p = p
        self.arrays: dict[str, Floats] = {}
        self.n_taken: Counter[str] = Counter()

    def next_rule(self, form: StoredForm, g: int) -> Moments:
        means = Means(*(self._take(name, g) for name in _OF_MEANS))
        if form == "matrices":
            return MatrixMoments(*means.arrays(), self._take("cross", g))
        if form == "pooled":
            return PooledMoments(*means.arrays(), self._take("squares", g), self._take("pooled_cross", 1)[0])
        blocks = []
        for t, n_rows in enumerate(means.n_rows.astype(int).tolist()):
            columns = (self._take(name, n_rows) for name in ("held_x", "held_freq", "held_weight"))
            blocks.append(GroupRows(t, *columns))
        return RowMoments(*means.arrays(), tuple(blocks))

    def check_all_taken(self) -> None:
        for name, array in self.arrays.items():
            if len(array) != self.n_taken[name]:
                raise ValueError(f"array {name}: its shape is wrong")

    def _take(self, name: str, length: int) -> Floats:
        if name not in self.arrays:
            self.arrays[name] = self._read(name)
        start = self.n_taken[name]
        self.n_taken[name] += length
        if self.n_taken[name] > len(self.arrays[name]):
            raise ValueError(f"array {name}: its shape is wrong")
        return self.arrays[name][start : start + length]

    def _read(self, name: str) -> Floats:
        try:
            array = ZarrArray.open(join(self.path, name))
            if array.shape[1:] != (self.p,) * (len(_DIMENSIONS[name]) - 1):
                raise ValueError("its shape is wrong")
            values = np.require(array.read(), np.float64, ["C", "W"])
            if np.isnan(values).any():
                raise ValueError("a chunk is missing")
        except ValueError as error:
            raise ValueError(f"array {name}: {error}") from None
        return values
