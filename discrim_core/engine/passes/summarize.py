"""The pass that gathers the moments of every by value, group and fold."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Integers, Mask
from discrim_core.engine.executors.tasks import (
    Executor,
    Handle,
    broadcast,
    task,
)
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Assignment, Block, Classes, Reader
from discrim_core.io.readers.derived import Exclusions, exclusions
from discrim_core.io.readers.table import Labels
from discrim_core.labels import MISSING_AMONG_NUMBERS
from discrim_core.model.attrition import Attrition
from discrim_core.model.folds import FoldAssignment
from discrim_core.model.preparation import Preparation
from discrim_core.model.roles import ByValue, Roles
from discrim_core.model.summary import Cell, Summary
from discrim_core.stats.accumulator import Form
from discrim_core.stats.rows import distinct, recoded, split

from .running import Share, run_pass

NO_FOLDS: Handle[None] = broadcast(None, "no-folds")

_MAYBE_MISSING = {"", *MISSING_AMONG_NUMBERS}


@dataclass(frozen=True)
class SummarizeRows:
    form: Form
    preparation: Preparation

    def chunk(self, reader: Reader, span: Span, assignment: Assignment | None) -> Summary:
        summary = Summary(reader.roles, reader.table.name, self.form, self.preparation)
        for block in reader.labelled_blocks(*span, assignment):
            summary.read.update(_rows_by_value(block.classes, block.exclusions))
            summary.labels.update(block.classes.label.texts)
            summary.check_limits()
            in_fit = block.in_fit
            _count_lost_rows(summary.attrition, block, in_fit, reader.roles)
            sizes = _add_to_cells(summary, block, in_fit, reader)
            if isinstance(assignment, FoldAssignment):
                usable = summary.usable.setdefault(assignment.counted_at(block.start), Counter())
                for (value, label, _), n_rows in sizes.items():
                    usable[value, label] += n_rows
        if reader.table.grid:
            _count_pixels(summary, reader, span)
        summary.trim()
        return summary

    def combine(self, parts: list[Summary]) -> Summary:
        return Summary.merge(parts)

    def finalize(self, total: Summary) -> Summary:
        return total


def summarize(
    workers: Executor, shares: list[Share], assignment: Handle[Assignment | None], work: SummarizeRows
) -> tuple[Handle[Summary], Handle[Assignment | None]]:
    """The summary, and the assignment of folds that it was gathered by.

    Stratified folds are first dealt from the labels alone. Only where labelled rows then prove unusable, which would
    leave the folds uneven, are they dealt again and the pass repeated.
    """
    summary = run_pass(workers, work, shares, assignment)
    if assignment is NO_FOLDS:
        return summary, assignment
    second_deal = workers.persist(task(_deal_again, assignment, summary))
    if workers.get(task(_is_none, second_deal)):
        return summary, assignment
    del summary  # so that the workers need not hold two
    return run_pass(workers, work, shares, second_deal), second_deal


def _deal_again(assignment: Assignment | None, summary: Summary) -> FoldAssignment | None:
    return assignment.of_usable(summary.usable) if isinstance(assignment, FoldAssignment) else None


def _is_none(value: object) -> bool:
    return value is None


def _count_pixels(summary: Summary, reader: Reader, span: Span) -> None:
    """An image's rows that were read are all its pixels, though the pass has seen only the labelled ones."""
    summary.read.clear()
    unlabelled = replace(reader, roles=replace(reader.roles, class_=None))
    for start in range(*span):
        stop = min(start + span.step, span.stop)
        found = exclusions(reader.table, start, stop)
        if found or reader.roles.by:
            summary.read.update(_rows_by_value(unlabelled.classes(start, stop), found))
        else:
            summary.read[()] += stop - start
        if found:
            summary.attrition.n_excluded += int(np.count_nonzero(found.excluded))
            summary.attrition.n_undecided += int(np.count_nonzero(found.undecided))


def _rows_by_value(classes: Classes, left_out: Exclusions | None) -> dict[ByValue, int]:
    by, values, _ = classes
    if left_out:
        by = by[~left_out.excluded]
    sizes = np.bincount(by, minlength=len(values)).tolist() if len(values) > 1 else [len(by)]
    return {value: n_rows for value, n_rows in zip(values, sizes, strict=True) if n_rows}


def _count_lost_rows(attrition: Attrition, block: Block, in_fit: Mask, roles: Roles) -> None:
    if block.bad_weight is not None:
        attrition.n_weightless += int(np.count_nonzero(block.bad_weight & in_fit))
    if in_fit.all():
        return
    codes, texts = block.classes.label
    attrition.n_unlabelled += int(np.count_nonzero(codes < 0))
    if block.exclusions:
        n_excluded = int(np.count_nonzero(block.exclusions.excluded))
        attrition.n_excluded += n_excluded
        attrition.n_undecided += int(np.count_nonzero(block.exclusions.undecided))
        attrition.n_unlabelled -= n_excluded  # whose labels are blank

    lost = ~block.usable
    if block.zero_freq is not None:
        lost &= ~block.zero_freq
    unusable = np.flatnonzero(lost)
    for code, index in split(codes[unusable]):
        dropped = unusable[index]
        label = texts[code]
        attrition.dropped[label] += len(dropped)
        n_missing = np.isnan(block.x[dropped]).sum(axis=0)
        lacking = {roles.predictors[roles.predictor_of[j]]: int(n_missing[j]) for j in np.flatnonzero(n_missing)}
        attrition.lacking.update({(label, column): n_rows for column, n_rows in lacking.items()})
        n_without_freq = int(np.count_nonzero(block.freq[dropped] == 0))
        if roles.freq and n_without_freq:
            attrition.lacking[label, roles.freq] += n_without_freq


def _add_to_cells(summary: Summary, block: Block, in_fit: Mask, reader: Reader) -> dict[Cell, int]:
    """Add the block's rows to their cells' moments, and return how many each cell got."""
    codes, sizes = _cells_of(block, in_fit)
    cells = list(sizes)
    if reader.roles.fold:
        for code, cell in enumerate(cells):
            if cell[2] in _MAYBE_MISSING and cell not in summary.foldless:
                summary.foldless[cell] = reader.table.place(int(block.positions[(codes == code).argmax()]))
    least_freq = float(block.freq.min(where=in_fit, initial=np.inf)) if reader.roles.freq else 1.0
    summary.least_freq = min(summary.least_freq, least_freq)
    summary.used.update(sizes)
    places = np.append(summary.places(cells), np.int32(-1))  # the last is for the rows in no cell
    summary.add(block.x, block.classes.by, block.classes.values, places.take(codes), block.freq, block.weight)
    return sizes


def _cells_of(block: Block, in_fit: Mask) -> tuple[Integers, dict[Cell, int]]:
    """Each row's index among the cells, or -1; and the rows of each cell, in that order."""
    by, values, label = block.classes
    fold = block.fold or Labels(np.full(1, -1, np.int32), [])
    fold_names = ["", *fold.texts]

    # A row's key counts through by values, labels and folds, from 1. A row that is in no cell has 0.
    keys = label.codes.astype(np.int64)
    if len(values) > 1:
        keys += by * np.int64(len(label.texts))
    keys = keys * len(fold_names) + (fold.codes + 2)
    keys[~in_fit] = 0

    present, counts = distinct(keys, len(values) * len(label.texts) * len(fold_names) + 1)
    codes = np.full(len(present), -1, np.int32)
    sizes: dict[Cell, int] = {}
    for place, (key, n_rows) in enumerate(zip(present.tolist(), counts.tolist(), strict=True)):
        if key:
            class_key, fold_code = divmod(key - 1, len(fold_names))
            value, label_code = divmod(class_key, len(label.texts))
            codes[place] = len(sizes)
            sizes[values[value], label.texts[label_code], fold_names[fold_code]] = n_rows
    return recoded(keys, present, codes), sizes
