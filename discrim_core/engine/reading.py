"""From a table's columns to rows that are ready for arithmetic, by the rules for missing values, freq and weight."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.io.readers.table import Labels, Table
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers
from discrim_core.model.fitting import Fitted
from discrim_core.model.folds import Class, FoldAssignment
from discrim_core.model.roles import ByValue, Roles
from discrim_core.model.summary import check_distinct
from discrim_core.native.compiled import expect
from discrim_core.stats.rows import Rows, distinct, finite_rows, recoded

from .graph import retry


class Classes(NamedTuple):
    """The by value and the label of some rows."""

    by: np.ndarray  # indexes `values`
    values: list[ByValue]
    label: Labels

    def pairs(self, among: np.ndarray | None = None) -> tuple[np.ndarray, list[Class], np.ndarray]:
        """Codes for the distinct pairs (-1 for no label), those pairs, and their counts."""
        span = len(self.label.texts) + 1
        keys = self.label.codes + 1 if len(self.values) == 1 else self.by * np.int64(span) + (self.label.codes + 1)
        keys = keys if among is None else keys * among
        present, counts = distinct(keys, len(self.values) * span)
        labelled = present % span > 0
        codes = recoded(keys, present, np.where(labelled, np.cumsum(labelled) - 1, -1).astype(np.int32))
        pairs = [(self.values[key // span], self.label.texts[key % span - 1]) for key in present[labelled].tolist()]
        return codes, pairs, counts[labelled]


class Block(NamedTuple):
    """Rows as they were read."""

    start: int
    x: np.ndarray
    usable: np.ndarray  # no variable is missing, and freq does not drop the row
    freq: np.ndarray
    weight: np.ndarray
    classes: Classes
    fold: Labels | None


@dataclass(frozen=True)
class Reader:
    table: Table
    roles: Roles
    whole_freq: bool = True  # as SAS has it; scikit-learn's sample_weight may be a fraction

    def blocks(self, start: int, stop: int, step: int, assignment: FoldAssignment | None = None) -> Iterator[Block]:
        """With a deck, each block's rows are dealt into folds."""
        expect(self.table.n_rows, len(self.roles.variables))
        seen = self._seen_before(start, step, assignment) if assignment else None
        for first in range(start, stop, step):
            last = min(first + step, stop)
            x = self._numbers(self.roles.variables, first, last)
            usable = finite_rows(x)
            if not usable.all():
                self._refuse_infinity(x, self.roles.variables, first)
            freq, weight, classes = self._freq(first, last), self._weight(first, last), self.classes(first, last)
            if self.roles.freq and self.whole_freq:
                usable &= freq > 0
            fold = self._labels(self.roles.fold, first, last) if self.roles.fold else None
            if assignment and seen is not None:
                codes, pairs, _ = classes.pairs(usable & (freq > 0) if assignment.usable_only else None)
                fold = Labels(assignment.assign_folds(codes, pairs, seen), [str(f) for f in range(assignment.folds)])
            yield Block(first, x, usable, freq, weight, classes, fold)

    def classes(self, start: int, stop: int) -> Classes:
        by: np.ndarray = np.zeros(stop - start, np.int32)
        values: list[ByValue] = [()]
        for column in self.roles.by:
            codes, texts = self._labels(column, start, stop)
            texts = ["", *texts]
            keys = by * np.int64(len(texts)) + (codes + 1)
            present, _ = distinct(keys, len(values) * len(texts))
            by = recoded(keys, present, np.arange(len(present), dtype=np.int32))
            values = [(*values[key // len(texts)], texts[key % len(texts)]) for key in present.tolist()]
        if self.roles.class_ is None:
            return Classes(by, values, Labels(np.full(stop - start, -1, np.int32), []))
        return Classes(by, values, self._labels(self.roles.class_, start, stop))

    def count_classes(self, start: int, stop: int, step: int) -> Counter[Class]:
        counts: Counter[Class] = Counter()
        for first in range(start, stop, step):
            _, pairs, sizes = self.classes(first, min(first + step, stop)).pairs()
            counts.update(dict(zip(pairs, sizes.tolist(), strict=True)))
            self.check_classes(counts)
        return counts

    def check_classes(self, counts: Counter[Class]) -> None:
        if len(counts) > limits.GROUPS:
            roles, name = self.roles, self.table.name
            check_distinct(len({label for _, label in counts}), limits.GROUPS, "class", roles.class_, name)
            check_distinct(len({value for value, _ in counts}), limits.BY_VALUES, "by", ", ".join(roles.by), name)
            check_distinct(len(counts), limits.CELLS, "class and by", ", ".join([str(roles.class_), *roles.by]), name)

    def ids(self, column: str, start: int, stop: int) -> np.ndarray:
        return retry(lambda: self.table.ids(column, start, stop), f"read {self.table.name}")

    def _seen_before(self, start: int, step: int, assignment: FoldAssignment) -> np.ndarray:
        counted = assignment.counted_at(start)
        seen, counts = assignment.before[counted].copy(), Counter[Class]()
        for block in self.blocks(counted, start, step) if assignment.usable_only else ():
            _, pairs, sizes = block.classes.pairs(block.usable & (block.freq > 0))
            counts.update(dict(zip(pairs, sizes.tolist(), strict=True)))
        for key, count in (counts if assignment.usable_only else self.count_classes(counted, start, step)).items():
            if key in assignment.classes:
                seen[assignment.classes[key]] += count
        return seen

    def _numbers(self, columns: tuple[str, ...], start: int, stop: int) -> np.ndarray:
        return retry(lambda: self.table.numbers(columns, start, stop), f"read {self.table.name}")

    def _labels(self, column: str, start: int, stop: int) -> Labels:
        return retry(lambda: self.table.labels(column, start, stop), f"read {self.table.name}")

    def _column(self, column: str, start: int, stop: int) -> np.ndarray:
        values = self._numbers((column,), start, stop)
        self._refuse_infinity(values, (column,), start)
        return np.fmax(values[:, 0], 0)  # missing or negative counts as 0

    def _freq(self, start: int, stop: int) -> np.ndarray:
        if self.roles.freq is None:
            return np.ones(stop - start)
        freq = self._column(self.roles.freq, start, stop)
        return np.trunc(freq) if self.whole_freq else freq

    def _weight(self, start: int, stop: int) -> np.ndarray:
        return self._column(self.roles.weight, start, stop) if self.roles.weight else np.ones(stop - start)

    def _refuse_infinity(self, values: np.ndarray, columns: tuple[str, ...], start: int) -> None:
        if (infinite := np.isinf(values)).any():
            row, column = divmod(int(infinite.argmax()), len(columns))
            raise InputError(
                f"{self.table.name}, {self.table.place(start + row)}: column {columns[column]!r} holds infinity. "
                "Give it a finite value, or leave it missing."
            )


def encode(block: Block, fitted: Fitted) -> tuple[Rows, Labels]:
    """The block in a model's terms; and its labels, less those that stand for a missing class."""
    model, (by, values, (codes, texts)), n = fitted.model, block.classes, len(block.x)
    strata = np.array([model.stratum(value) for value in values], np.int32)
    stratum = strata.take(by) if len(strata) > 1 else np.full(n, strata[0])
    stratum[~block.usable] = -1
    if MISSING_AMONG_NUMBERS.intersection(texts) and all_numbers(model.groups):
        codes = np.where(np.isin(texts, list(MISSING_AMONG_NUMBERS))[codes], np.int32(-1), codes)
    if not block.freq.all():  # a sample_weight of 0 keeps a row out of the fit, as a missing class does
        codes = np.where(block.freq > 0, codes, np.int32(-1))
    known = _places(texts, model.groups)
    if len(strata) > 1:
        group = model.local_groups[strata.take(by), known.take(codes)]
    else:
        group = model.local_groups[strata[0], known].take(codes)
    fold = np.full(n, -1, np.int32)
    if block.fold:
        fold = np.where(
            (group >= 0) & (stratum >= 0), _places(block.fold.texts, fitted.folds).take(block.fold.codes), fold
        )
    position = np.arange(block.start, block.start + n)
    return Rows(block.x, position, stratum, group, fold, block.freq, block.weight), Labels(codes, texts)


def _places(texts: list[str], among: list[str]) -> np.ndarray:
    """The index of each text, or -1; and a last -1, which the code for missing picks."""
    place = {text: index for index, text in enumerate(among)}
    return np.array([*(place.get(text, -1) for text in texts), -1], np.int32)


@dataclass(frozen=True)
class TableRows:
    """The training rows, read again from their table for each search."""

    reader: Reader
    step: int
    fitted: Fitted
    assignment: FoldAssignment | None = None

    def __call__(self) -> Iterator[Rows]:
        for block in self.reader.blocks(0, self.reader.table.n_rows, self.step, self.assignment):
            yield encode(block, self.fitted)[0]
