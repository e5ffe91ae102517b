"""All that one pass keeps of the training rows: moments for each by value, label and fold."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError
from discrim_core.stats.moments import Moments

from .attrition import Attrition
from .folds import Class
from .roles import ByValue, Roles

Cell = tuple[ByValue, str, str]  # by value, label, fold ("" for none)


@dataclass
class Summary:
    roles: Roles
    source: str
    cells: dict[Cell, int] = field(default_factory=dict)
    moments: Moments = field(init=False)  # at least as many as the cells
    read: Counter[ByValue] = field(default_factory=Counter)
    used: Counter[Cell] = field(default_factory=Counter)
    foldless: dict[Cell, str] = field(default_factory=dict)  # where a fold value that may be missing is first met
    lacking: Counter[str] = field(default_factory=Counter)  # by column, the rows that a missing value there drops
    labels: set[str] = field(default_factory=set)  # those of unusable rows too
    usable: dict[int, Counter[Class]] = field(default_factory=dict)  # counted as the deck of folds counts all rows
    least_freq: float = np.inf
    attrition: Attrition = field(default_factory=Attrition)

    def __post_init__(self) -> None:
        self.moments = Moments.zeros(0, len(self.roles.variables))

    def places(self, cells: list[Cell]) -> np.ndarray:
        """The indexes of these cells' moments, with room made for those that are new."""
        known = len(self.cells)
        places = np.array([self.cells.setdefault(cell, len(self.cells)) for cell in cells], np.int32)
        if len(self.cells) > known:
            self.check_limits()
        if len(self.cells) > len(self.moments):
            larger = Moments.zeros(max(len(self.cells), len(self.moments) * 5 // 4), len(self.roles.variables))
            larger[:known] = self.moments[:known]
            self.moments = larger
        return places

    def add(self, x: Floats, places: Integers, freq: Floats, weight: Floats) -> None:
        """Add (n, p) rows, each to the cell at its place. Rows whose place is -1 are passed over."""
        self.moments.accumulate(x, places, freq, weight)

    def trim(self) -> None:
        """Give up spare room, which would only be carried from worker to worker."""
        self.moments = self.moments[: len(self.cells)]

    def moments_of(self, cells: Iterable[Cell], groups: list[str]) -> Moments:
        """The groups' moments over these cells: all those of a by value and a fold."""
        group_of = {label: t for t, label in enumerate(groups)}
        moments = Moments.zeros(len(groups), len(self.roles.variables))
        for cell in cells:
            t = slice(group_of[cell[1]], group_of[cell[1]] + 1)
            own = self.moments[self.cells[cell] : self.cells[cell] + 1]
            moments[t] = moments[t] + own if moments.count[t].any() else own
        return moments

    def check_limits(self) -> None:
        roles, p = self.roles, len(self.roles.variables)
        check_distinct(len(self.labels), limits.GROUPS, "class", roles.class_, self.source)
        check_distinct(len(self.read), limits.BY_VALUES, "by", ", ".join(roles.by), self.source)
        check_distinct(len({fold for _, _, fold in self.cells}), limits.FOLDS, "fold", roles.fold, self.source)
        if len(self.cells) > (most := min(limits.CELLS, limits.MOMENTS // p**2)):
            raise InputError(
                f"{self.source}: groups × folds × by values come to more than {most:,}, the limit with {p} variables. "
                "Use fewer folds (or loo), fewer variables, or split the by values among several jobs."
            )

    @classmethod
    def merge(cls, parts: list["Summary"]) -> "Summary":
        merged = cls(parts[0].roles, parts[0].source, least_freq=min(part.least_freq for part in parts))
        for part in parts:
            merged.read.update(part.read)
            merged.used.update(part.used)
            merged.lacking.update(part.lacking)
            merged.attrition.absorb(part.attrition)
            merged.labels |= part.labels
            for start, counts in part.usable.items():
                merged.usable.setdefault(start, Counter()).update(counts)
            merged.foldless = merged.foldless | part.foldless | merged.foldless
        merged.places([cell for part in parts for cell in part.cells])
        merged.check_limits()
        batch = max(1, 2**17 // len(merged.roles.variables) ** 2)  # keeps the temporaries small
        for part in parts:
            places = merged.places(list(part.cells))
            for start in range(0, len(places), batch):
                some = places[start : start + batch]
                merged.moments[some] = merged.moments[some] + part.moments[start : start + len(some)]
        return merged


def check_distinct(count: int, most: int, role: str, column: str | None, source: str) -> None:
    if count > most:
        raise InputError(
            f"{source}: the {role} column {column!r} has more than {most:,} distinct values, which is the limit. "
            "Is it an id or a measurement? Name another column, or merge values."
        )
