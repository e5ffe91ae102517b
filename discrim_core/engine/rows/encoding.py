"""A block of rows in a fitted model's terms: which rule each row meets, and its group and fold by number."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Integers, Mask
from discrim_core.errors import InputError
from discrim_core.io.readers.table import Labels
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers
from discrim_core.model.fitted import NO_FOLD, Fitted
from discrim_core.model.model import Model
from discrim_core.stats.rows import Rows, have_values
from discrim_core.stats.search.training import RowSource

from .reading import Assignment, Block, Reader


def encode(block: Block, fitted: Fitted, are_new: bool = False) -> tuple[Rows, Labels]:
    """The rows; and their labels, less those that stand for a missing class."""
    model = fitted.model
    n = len(block.x)
    labels = _true_labels(block, model)
    stratum = strata_of(block, model)
    group_in_model = places_among(labels.texts, model.groups)
    if len(block.classes.values) > 1:
        group = model.local_groups[stratum, group_in_model.take(labels.codes)]
    else:
        group = model.local_groups[stratum[0], group_in_model].take(labels.codes)
    stratum[~_scorable(block, model, stratum, are_new)] = -1

    fold = np.full(n, NO_FOLD, np.int32)
    if block.fold:
        own_fold = places_among(block.fold.texts, fitted.folds).take(block.fold.codes)
        fold = np.where((group >= 0) & (stratum >= 0) & block.usable, own_fold, fold)
    if fitted.held_out != NO_FOLD:
        stratum[fold == fitted.held_out] = -1
    return Rows(block.x, block.positions, stratum, group, fold, block.freq, block.weight), labels


def _scorable(block: Block, model: Model, strata: Integers, are_new: bool) -> Mask:
    """A new row need suit only its own rule. A training row must be usable by a fit, unless its part can be scored."""
    if block.usable.all() or not (are_new or model.incomplete == "marginal"):
        return block.usable
    scorable = model.can_score(block.x, strata) if are_new else have_values(block.x)
    return scorable if block.counted is None else scorable & block.counted


def strata_of(block: Block, model: Model) -> Integers:
    """(n,): the index of the rule of each row's by value, or -1; whether or not the row is usable."""
    strata = np.array([model.stratum(value) for value in block.classes.values], np.int32)
    return strata.take(block.classes.by) if len(strata) > 1 else np.full(len(block.x), strata[0])


def places_among(texts: list[str], among: list[str]) -> Integers:
    """The index of each text, or -1; and a last -1, which the code for missing picks."""
    place = {text: index for index, text in enumerate(among)}
    return np.array([*(place.get(text, -1) for text in texts), -1], np.int32)


def _true_labels(block: Block, model: Model) -> Labels:
    codes, texts = block.classes.label
    if MISSING_AMONG_NUMBERS.intersection(texts) and all_numbers(model.groups):
        means_missing = np.isin(texts, list(MISSING_AMONG_NUMBERS))
        codes = np.where(means_missing[codes], np.int32(-1), codes)
    if not block.freq.all():  # a sample_weight of 0 keeps a row out of the fit, as a missing class does
        codes = np.where(block.freq > 0, codes, np.int32(-1))
    return Labels(codes, texts)


@dataclass(frozen=True)
class TableRows(RowSource):
    """The training rows, read again from their table for each search."""

    reader: Reader
    step: int
    fitted: Fitted
    assignment: Assignment | None = None

    @property
    def n_rows(self) -> int:
        return self.reader.table.n_rows

    @property
    def block_rows(self) -> int:
        return self.step

    def between(self, start: int, stop: int) -> Iterator[Rows]:
        for block in self.reader.labelled_blocks(start, stop, self.step, self.assignment):
            rows, _ = encode(block, self.fitted)
            yield rows


@dataclass(frozen=True)
class LabelledPixels(RowSource):
    """An image's training rows, which are few among its pixels, and so are read once and held.

    `between` counts them alone, while `Rows.position` still tells each one's pixel.
    """

    rows: Rows
    step: int

    @classmethod
    def of(cls, image: TableRows) -> "LabelledPixels":
        parts = []
        n_numbers = 0
        for rows in image():
            parts.append(rows.fitted())
            n_numbers += parts[-1].x.size
            if n_numbers > limits.HELD_PIXEL_VALUES:
                raise InputError(
                    f"{image.reader.table.name}: kernels and neighbours hold the labelled pixels, whose values pass "
                    f"{limits.HELD_PIXEL_VALUES:,}, the limit. Label fewer, or use rule.subclasses."
                )
        return cls(Rows.joined(parts), image.step)

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def block_rows(self) -> int:
        return min(self.step, self.n_rows)

    def between(self, start: int, stop: int) -> Iterator[Rows]:
        return (self.rows[first : min(first + self.step, stop)] for first in range(start, stop, self.step))
