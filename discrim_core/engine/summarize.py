"""The passes that come before the fit: over the labels to balance the folds, and over the rows for their moments."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed

from discrim_core.io.readers.table import Labels
from discrim_core.labels import MISSING_AMONG_NUMBERS
from discrim_core.model.folds import Class, FoldAssignment
from discrim_core.model.summary import Cell, Summary
from discrim_core.stats.rows import distinct, recoded

from .graph import Workers, task, tree_reduce
from .reading import Block, Reader


class Span(NamedTuple):
    """One task's rows."""

    reader: Delayed
    start: int
    stop: int
    step: int  # the rows to read at a time


def assign_folds(workers: Workers, spans: list[Span], folds: int, seed: int) -> Delayed:
    counts = [task(count_labels, *span) for span in spans]
    return workers.persist(
        task(_assignment, spans[0].reader, [span.start for span in spans], folds, seed, *counts), counts
    )


def count_labels(reader: Reader, start: int, stop: int, step: int) -> Counter[Class]:
    return reader.count_classes(start, stop, step)


def _assignment(reader: Reader, starts: list[int], folds: int, seed: int, *counts: Counter[Class]) -> FoldAssignment:
    reader.check_classes(Counter(set().union(*counts)))
    return FoldAssignment.of(dict(zip(starts, counts, strict=True)), folds, seed)


def summarize(workers: Workers, spans: list[Span], assignment: Delayed | None) -> tuple[Delayed, Delayed | None]:
    """The summary, and the deck that it was dealt by.

    Folds are first dealt from the labels alone. Only where labelled rows then prove unusable, which would leave the
    folds uneven, are they dealt again and the pass repeated.
    """
    parts = [task(summarize_rows, *span, assignment) for span in spans]
    summary = workers.persist(tree_reduce(parts, merge_summaries), parts)
    if assignment is None or workers.get(task(_even, again := workers.persist(task(_deal_again, assignment, summary)))):
        return summary, assignment
    parts = [task(summarize_rows, *span, again) for span in spans]
    return workers.persist(tree_reduce(parts, merge_summaries), parts), again


def _deal_again(assignment: FoldAssignment, summary: Summary) -> FoldAssignment | None:
    return assignment.of_usable(summary.usable)


def _even(again: FoldAssignment | None) -> bool:
    return again is None


def merge_summaries(*parts: Summary) -> Summary:
    return Summary.merge(list(parts))


def summarize_rows(reader: Reader, start: int, stop: int, step: int, assignment: FoldAssignment | None) -> Summary:
    summary = Summary(reader.roles, reader.table.name)
    for block in reader.blocks(start, stop, step, assignment):
        counts = _add(summary, block, reader)
        if assignment:
            usable = summary.usable.setdefault(assignment.counted_at(block.start), Counter())
            for (value, label, _), count in counts.items():
                usable[value, label] += count
    # Spare room would only be carried from worker to worker.
    summary.trim()
    return summary


def _add(summary: Summary, block: Block, reader: Reader) -> dict[Cell, int]:
    """Returns the block's rows in each cell."""
    (by, values, label), n = block.classes, len(block.x)
    summary.read.update(dict(zip(values, np.bincount(by).tolist() if len(values) > 1 else [n], strict=True)))
    summary.labels.update(label.texts)
    summary.check_limits()
    if not block.usable.all():
        lacking = dict(zip(reader.roles.variables, np.isnan(block.x).sum(axis=0).tolist(), strict=True))
        summary.lacking += Counter(lacking | {str(reader.roles.freq): int((block.freq == 0).sum())})

    # Key 0 is for the rows that are in no cell.
    fold = block.fold or Labels(np.int32(-1), [])  # type: ignore[arg-type]
    folds, used = ["", *fold.texts], block.usable & (label.codes >= 0) & (block.freq > 0)
    keys = label.codes.astype(np.int64) if len(values) == 1 else by * np.int64(len(label.texts)) + label.codes
    keys = (keys * len(folds) + (fold.codes + 2)) * used
    present, counts = distinct(keys, len(values) * len(label.texts) * len(folds) + 1)
    cells = []
    for key in present[present > 0].tolist():
        pair, f = divmod(key - 1, len(folds))
        cell = (values[pair // len(label.texts)], label.texts[pair % len(label.texts)], folds[f])
        cells.append(cell)
        if reader.roles.fold and cell[2] in {"", *MISSING_AMONG_NUMBERS} and cell not in summary.foldless:
            summary.foldless[cell] = reader.table.place(block.start + int((keys == key).argmax()))
    places = np.full(len(present), -1, np.int32)
    places[present > 0] = summary.places(cells)
    summary.used.update(sizes := dict(zip(cells, counts[present > 0].tolist(), strict=True)))
    summary.least_freq = min(
        summary.least_freq, float(block.freq.min(where=used, initial=np.inf)) if reader.roles.freq else 1
    )
    summary.add(block.x, recoded(keys, present, places), block.freq, block.weight)
    return sizes
