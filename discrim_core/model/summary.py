"""All that one pass keeps of the training rows: moments for each by value, label and fold."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError
from discrim_core.stats.accumulator import Accumulator, Form
from discrim_core.stats.moments import Moments
from discrim_core.stats.shortlist import ShortlistSums

from .attrition import Attrition
from .extent import Extent, too_large
from .folds import Class
from .preparation import Preparation
from .roles import ByValue, Roles
from .steps.kinds import Surveyed

Cell = tuple[ByValue, str, str]  # by value, label, fold ("" for none)
Part = tuple[ByValue, str]  # by value, fold


@dataclass
class Summary:
    roles: Roles
    source: str
    form: Form = Form.MATRICES
    preparation: Preparation = field(default_factory=Preparation)
    cells: dict[Cell, int] = field(default_factory=dict)  # each one's place in the accumulators
    parts: dict[Part, int] = field(default_factory=dict)
    accumulators: dict[Surveyed, Accumulator] = field(init=False)  # for each set of steps that candidates have
    read: Counter[ByValue] = field(default_factory=Counter)
    used: Counter[Cell] = field(default_factory=Counter)
    foldless: dict[Cell, str] = field(default_factory=dict)  # where a fold value that may be missing is first met
    labels: set[str] = field(default_factory=set)  # those of unusable rows too
    usable: dict[int, Counter[Class]] = field(default_factory=dict)  # counted as the assignment of folds counts rows
    least_freq: float = np.inf
    attrition: Attrition = field(default_factory=Attrition)

    def __post_init__(self) -> None:
        p = len(self.roles.variables)
        self.accumulators = {kinds: self._accumulator(p + n) for kinds, n in self.preparation.n_marks.items()}

    def _accumulator(self, p: int) -> Accumulator:
        return (
            ShortlistSums(p, self.preparation.shortlist)
            if self.form is Form.SHORTLIST
            else Accumulator.of(p, self.form)
        )

    def places(self, cells: list[Cell]) -> Integers:
        """The indexes of these cells' moments, with room made for those that are new."""
        new_parts = []
        for cell in cells:
            if cell not in self.cells:
                value, _, fold = cell
                self.cells[cell] = len(self.cells)
                new_parts.append(self.parts.setdefault((value, fold), len(self.parts)))
        if new_parts:
            self.check_limits()
            for accumulator in self.accumulators.values():
                accumulator.extend(new_parts)
        return np.array([self.cells[cell] for cell in cells], np.int32)

    def add(
        self, x: Floats, by: Integers, values: list[ByValue], places: Integers, freq: Floats, weight: Floats
    ) -> None:
        """Add (n, p) rows, each to the cell at its place, unless that is -1. Row i has the by value `values[by[i]]`."""
        for kinds, accumulator in self.accumulators.items():
            accumulator.add(self.preparation.gathered(kinds, x, by, values), places, freq, weight)

    def trim(self) -> None:
        """Give up spare room, which would only be carried from worker to worker."""
        for accumulator in self.accumulators.values():
            accumulator.trim()

    def moments_of(self, cells: Iterable[Cell], groups: list[str], kinds: Surveyed = ()) -> Moments:
        """The groups' moments over these cells: all those of a by value and a fold."""
        group_of = {label: t for t, label in enumerate(groups)}
        parts: dict[Part, list[Cell]] = {}  # several, where a missing by value has several spellings
        for value, label, fold in cells:
            parts.setdefault((value, fold), []).append((value, label, fold))
        moments = []
        for members in parts.values():
            places = np.array([self.cells[cell] for cell in members])
            members_groups = np.array([group_of[label] for _, label, _ in members])
            moments.append(self.accumulators[kinds].moments(places, members_groups, len(groups)))
        return reduce(add, moments)

    def check_limits(self) -> None:
        roles = self.roles
        check_distinct(len(self.labels), limits.GROUPS, "class", roles.class_, self.source)
        check_distinct(len(self.read), limits.BY_VALUES, "by", ", ".join(roles.by), self.source)
        check_distinct(len({fold for _, fold in self.parts}), limits.FOLDS, "fold", roles.fold, self.source)
        if len(self.cells) > limits.CELLS:
            raise InputError(
                f"{self.source}: groups × folds × by values come to more than {limits.CELLS:,}, the limit. Use fewer "
                "folds (or loo), or split the by values among several jobs."
            )
        extent = Extent(self.used.total(), len(roles.variables), len(self.cells), len(self.parts))
        if not extent.fits(self.form):
            raise too_large(extent, extent.numbers(self.form), self.source)

    @classmethod
    def merge(cls, summaries: list["Summary"]) -> "Summary":
        first = summaries[0]
        merged = cls(first.roles, first.source, first.form, first.preparation)
        for summary in summaries:
            merged._absorb_counts(summary)
        merged.places([cell for summary in summaries for cell in summary.cells])
        merged.check_limits()
        for summary in summaries:
            places = merged.places(list(summary.cells))
            for kinds, accumulator in merged.accumulators.items():
                accumulator.absorb(summary.accumulators[kinds], places)
        return merged

    def _absorb_counts(self, other: "Summary") -> None:
        self.read.update(other.read)
        self.used.update(other.used)
        self.attrition.absorb(other.attrition)
        self.labels |= other.labels
        self.least_freq = min(self.least_freq, other.least_freq)
        for start, counts in other.usable.items():
            self.usable.setdefault(start, Counter()).update(counts)
        for cell, place in other.foldless.items():
            self.foldless.setdefault(cell, place)


def check_distinct(count: int, most: int, role: str, column: str | None, source: str) -> None:
    if count > most:
        raise InputError(
            f"{source}: the {role} column {column!r} has more than {most:,} distinct values, which is the limit. "
            "Is it an id or a measurement? Name another column, or merge values."
        )


def check_classes(classes: Collection[tuple[ByValue, str]], roles: Roles, source: str) -> None:
    """Refuse too many labels, by values, or pairs of them."""
    if len(classes) <= limits.GROUPS:
        return
    check_distinct(len({label for _, label in classes}), limits.GROUPS, "class", roles.class_, source)
    check_distinct(len({value for value, _ in classes}), limits.BY_VALUES, "by", ", ".join(roles.by), source)
    check_distinct(len(classes), limits.CELLS, "class and by", ", ".join([str(roles.class_), *roles.by]), source)
