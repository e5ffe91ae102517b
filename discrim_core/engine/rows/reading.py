"""From a table's columns to blocks of rows, by the rules for missing values, freq and weight."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.engine.stopping import stop_if_given_up
from discrim_core.errors import InputError
from discrim_core.io.readers.derived import Exclusions, exclusions
from discrim_core.io.readers.table import Labels, Table, Values
from discrim_core.io.retry import retry
from discrim_core.model.folds import Class, FoldAssignment
from discrim_core.model.grouped_folds import GroupedFolds
from discrim_core.model.roles import ByValue, Roles
from discrim_core.model.steps.categories import NEW
from discrim_core.model.summary import check_classes
from discrim_core.native.compiled import expect
from discrim_core.stats.rows import distinct, finite_rows, have_values, recoded

from .picked import PickedRows

Assignment = FoldAssignment | GroupedFolds


class Classes(NamedTuple):
    """The by value and the label of some rows."""

    by: Integers  # (n,): indexes `values`
    values: list[ByValue]
    label: Labels

    def coded(self, among: Mask | None = None) -> tuple[Integers, Counter[Class]]:
        """Each row's index among the classes, -1 if unlabelled or not `among`; and their counts, in that order."""
        n_codes = len(self.label.texts) + 1
        keys = self.label.codes + 1  # a multiple of `n_codes` for a row with no class
        if len(self.values) > 1:
            keys = keys + self.by * np.int64(n_codes)
        if among is not None:
            keys = np.where(among, keys, 0)
        present, sizes = distinct(keys, len(self.values) * n_codes)
        codes = np.full(len(present), -1, np.int32)
        counts: Counter[Class] = Counter()
        for place, (key, size) in enumerate(zip(present.tolist(), sizes.tolist(), strict=True)):
            value, code = divmod(key, n_codes)
            if code:
                codes[place] = len(counts)
                counts[self.values[value], self.label.texts[code - 1]] = size
        return recoded(keys, present, codes), counts


@dataclass(frozen=True)
class Block:
    """Rows as they were read. Each array but `x` is (n,)."""

    start: int
    x: Floats  # (n, p)
    usable: Mask  # by a fit: it has the variables that one needs, and freq does not drop it
    freq: Floats
    weight: Floats
    classes: Classes
    fold: Labels | None
    zero_freq: Mask | None = None  # given as 0, so that dropping the row loses nothing
    bad_weight: Mask | None = None  # negative or missing, and so taken as 0
    exclusions: Exclusions | None = None  # the rows that `where` leaves out, which are not usable
    counted: Mask | None = None  # false where freq drops the row
    new_levels: dict[str, Counter[str]] = field(default_factory=dict)  # by column: those that training lacked
    picked: Integers | None = None  # each row's offset from `start`, where rows between them were passed over

    @property
    def positions(self) -> Integers:
        return np.arange(self.start, self.start + len(self.x)) if self.picked is None else self.start + self.picked

    @property
    def in_fit(self) -> Mask:
        return self.usable & (self.classes.label.codes >= 0) & (self.freq > 0)


@dataclass(frozen=True)
class Reader:
    table: Table
    roles: Roles
    whole_freq: bool = True  # as SAS has it; scikit-learn's sample_weight may be a fraction
    fills: bool = False  # missing values will be filled, so a fit can use any row that has a variable

    def blocks(self, start: int, stop: int, step: int, assignment: Assignment | None = None) -> Iterator[Block]:
        """With an assignment, each block's rows are dealt into folds."""
        blocks = (self._block(first, min(first + step, stop)) for first in range(start, stop, step))
        return self._in_folds(blocks, start, step, assignment)

    def labelled_blocks(
        self, start: int, stop: int, step: int, assignment: Assignment | None = None
    ) -> Iterator[Block]:
        """The same, for a pass that has no use for rows with no label. An image's are passed over."""
        if self.table.grid is None:
            return self.blocks(start, stop, step, assignment)
        blocks = (self._labelled(first, min(first + step, stop)) for first in range(start, stop, step))
        return self._in_folds(filter(None, blocks), start, step, assignment)

    def _labelled(self, start: int, stop: int) -> Block | None:
        assert self.roles.class_
        labels = self.labels(self.roles.class_, start, stop)
        if not labels.texts:
            return None
        index = np.flatnonzero(labels.codes >= 0)
        picked = PickedRows(self.table, start, stop, index, {self.roles.class_: labels})
        return replace(replace(self, table=picked)._block(0, len(index)), start=start, picked=index)

    def _in_folds(
        self, blocks: Iterator[Block], start: int, step: int, assignment: Assignment | None
    ) -> Iterator[Block]:
        expect(self.table.n_rows, len(self.roles.variables))
        if assignment is None:
            return blocks
        if isinstance(assignment, GroupedFolds):
            return _in_grouped_folds(blocks, assignment)
        return _in_stratified_folds(blocks, assignment, self._seen_before(start, step, assignment))

    def classes(self, start: int, stop: int) -> Classes:
        by: Integers = np.zeros(stop - start, np.int32)
        values: list[ByValue] = [()]
        for column in self.roles.by:
            by, values = _crossed(by, values, self.labels(column, start, stop))
        if self.roles.class_ is None:
            return Classes(by, values, Labels(np.full(stop - start, -1, np.int32), []))
        return Classes(by, values, self.labels(self.roles.class_, start, stop))

    def count_classes(self, start: int, stop: int, step: int) -> Counter[Class]:
        """From the labels alone."""
        counts: Counter[Class] = Counter()
        for first in range(start, stop, step):
            _, block_counts = self.classes(first, min(first + step, stop)).coded()
            counts.update(block_counts)
            check_classes(counts, self.roles, self.table.name)
        return counts

    def ids(self, column: str, start: int, stop: int) -> Values:
        return retry(lambda: self.table.ids(column, start, stop), f"read {self.table.name}")

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return retry(lambda: self.table.labels(column, start, stop), f"read {self.table.name}")

    def is_counted(self, start: int, stop: int) -> Mask | slice:
        """The rows that freq does not drop."""
        return self._column(self.roles.freq, start, stop) >= 1 if self.roles.freq else slice(None)

    def _block(self, start: int, stop: int) -> Block:
        stop_if_given_up()
        roles = self.roles
        numeric = roles.categories.numeric
        x = self._numbers(numeric, start, stop) if numeric else np.empty((stop - start, 0))
        usable = finite_rows(x)
        if not usable.all():
            self._refuse_infinity(x, numeric, start)
        new_levels: dict[str, Counter[str]] = {}
        if roles.levels:
            codes = [self._level_codes(column, start, stop, new_levels) for column in roles.levels]
            x = roles.categories.apply(x, codes)
            for column, own_codes in zip(roles.levels, codes, strict=True):
                if len(roles.levels[column]) > 1:  # or else it has no variable to lack
                    usable &= own_codes >= 0
        if self.fills and not usable.all():
            usable = have_values(x)

        # A freq or a weight that is missing or negative counts as 0.
        given_freq = self._column(roles.freq, start, stop) if roles.freq else None
        freq = np.ones(stop - start) if given_freq is None else np.fmax(given_freq, 0)
        counted = None
        if roles.freq and self.whole_freq:
            freq = np.trunc(freq)
            counted = freq > 0
            usable &= counted
        weight = self._column(roles.weight, start, stop) if roles.weight else None
        return Block(
            start=start,
            x=x,
            usable=usable,
            freq=freq,
            weight=np.ones(stop - start) if weight is None else np.fmax(weight, 0),
            classes=self.classes(start, stop),
            fold=self.labels(roles.fold, start, stop) if roles.fold else None,
            zero_freq=None if given_freq is None else given_freq == 0,
            bad_weight=None if weight is None else ~(weight >= 0),
            exclusions=exclusions(self.table, start, stop),
            counted=counted,
            new_levels=new_levels,
        )

    def _level_codes(self, column: str, start: int, stop: int, new_levels: dict[str, Counter[str]]) -> Integers:
        """Each row's place among the column's levels. Those that have none are added to `new_levels`."""
        codes, texts = self.labels(column, start, stop)
        places = self.roles.categories.codes_of(column, texts, self.roles.missing)
        if (places == NEW).any():
            sizes = np.bincount(codes + 1, minlength=len(places))[1:].tolist()
            new_levels[column] = Counter({texts[code]: sizes[code] for code in np.flatnonzero(places == NEW)})
        return places.take(codes)

    def _seen_before(self, start: int, step: int, assignment: FoldAssignment) -> Integers:
        """How many rows of each class were dealt before this one, (classes,)."""
        counted = assignment.counted_at(start)
        counts: Counter[Class] = Counter()
        if assignment.usable_only:
            for block in self.labelled_blocks(counted, start, step):
                _, block_counts = block.classes.coded(block.in_fit)
                counts.update(block_counts)
        else:
            counts = self.count_classes(counted, start, step)
        seen = assignment.before[counted].copy()
        for each, n_rows in counts.items():
            if each in assignment.classes:
                seen[assignment.classes[each]] += n_rows
        return seen

    def _numbers(self, columns: tuple[str, ...], start: int, stop: int) -> Floats:
        return retry(lambda: self.table.numbers(columns, start, stop), f"read {self.table.name}")

    def _column(self, column: str, start: int, stop: int) -> Floats:
        values = self._numbers((column,), start, stop)
        self._refuse_infinity(values, (column,), start)
        return values[:, 0]

    def _refuse_infinity(self, values: Floats, columns: tuple[str, ...], start: int) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            row, column = divmod(int(infinite.argmax()), len(columns))
            raise InputError(
                f"{self.table.name}, {self.table.place(start + row)}: column {columns[column]!r} holds infinity. "
                "Give it a finite value, or leave it missing."
            )


def _crossed(by: Integers, values: list[ByValue], column: Labels) -> tuple[Integers, list[ByValue]]:
    """The rows' by values, each lengthened by one more column's label."""
    texts = ["", *column.texts]
    keys = by * np.int64(len(texts)) + (column.codes + 1)
    present, _ = distinct(keys, len(values) * len(texts))
    longer = []
    for key in present.tolist():
        value, code = divmod(key, len(texts))
        longer.append((*values[value], texts[code]))
    return recoded(keys, present, np.arange(len(present), dtype=np.int32)), longer


def _in_stratified_folds(blocks: Iterator[Block], assignment: FoldAssignment, seen: Integers) -> Iterator[Block]:
    for block in blocks:
        codes, counts = block.classes.coded(block.in_fit if assignment.usable_only else None)
        yield _with_folds(block, assignment.assign_folds(codes, list(counts), seen), assignment.n_folds)


def _in_grouped_folds(blocks: Iterator[Block], assignment: GroupedFolds) -> Iterator[Block]:
    for block in blocks:
        assert block.fold
        folds = np.append(assignment.folds_of(block.fold.texts), np.int32(-1))  # the last is for the missing code
        yield _with_folds(block, folds.take(block.fold.codes), assignment.n_folds)


def _with_folds(block: Block, folds: Integers, n_folds: int) -> Block:
    return replace(block, fold=Labels(folds, [str(fold) for fold in range(n_folds)]))
