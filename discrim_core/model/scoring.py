"""Log densities for a block of rows: each row meets the density of its own by value and fold."""

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.stats.methods.density import Density, Evaluation, LogDensities
from discrim_core.stats.rows import Index, Rows, split

from .fitting import Fitted
from .rule import Rule

Scheme = Literal["whole", "loo", "folds"]
Training = Callable[[], Iterable[Rows]]  # a fresh pass over the training rows, block by block
STATE = 2**22  # the numbers that the evaluations of one pass over the training rows may hold together


class Scored(NamedTuple):
    """One candidate's densities for some of the block's rows."""

    stratum: int
    candidate: int
    rule: Rule
    place: Index  # in the block
    rows: Rows
    densities: LogDensities


class _Work(NamedTuple):
    stratum: int
    candidates: list[int]
    place: Index  # in the block
    density: Density
    leave_out: bool
    fold: int  # whose training rows it must not see; -1 for none


def score(fitted: Fitted, rows: Rows, scheme: Scheme, training: Training | None, levels: bool) -> Iterator[Scored]:
    for batch in _batches(_work(fitted, rows, scheme), len(rows), together=training is not None):
        parts = [rows[work.place] for work in batch]
        evaluations = [work.density.at(part, work.leave_out) for work, part in zip(batch, parts, strict=True)]
        while hungry := [pair for pair in zip(batch, evaluations, strict=True) if pair[1].wants_training]:
            assert training is not None
            _show(training(), hungry)
        for work, part, evaluation in zip(batch, parts, evaluations, strict=True):
            for candidate in work.candidates:
                rule = fitted.analyses[work.stratum].rules[candidate]
                yield Scored(work.stratum, candidate, rule, work.place, part, evaluation.result(rule.settings, levels))


def _work(fitted: Fitted, rows: Rows, scheme: Scheme) -> Iterator[_Work]:
    # Part 0 holds the rows that the whole-sample rule judges, such as those with no class.
    parts, span = rows.stratum, max(len(fitted.folds), 1) + 1
    if scheme != "whole":
        parts = parts * span + (rows.group >= 0) * (1 if scheme == "loo" else rows.fold + 1)
    for code, index in split(parts):
        stratum, part = (code, 0) if scheme == "whole" else divmod(code, span)
        fold = part - 1 if scheme == "folds" else -1
        for family in fitted.analyses[stratum].families:
            density = family.whole if fold < 0 else family.by_fold[fold]
            yield _Work(stratum, family.candidates, index, density, scheme == "loo" and part > 0, fold)


def _batches(works: Iterable[_Work], n: int, together: bool) -> Iterator[list[_Work]]:
    """Cut the work to keep within STATE. Put `together`, parts share a pass; apart, each stays in the cache."""
    batch: list[_Work] = []
    held = 0
    for work in works:
        size, most = n if isinstance(work.place, slice) else len(work.place), max(1, STATE // work.density.width)
        for start in range(0, size, most):
            stop = min(start + most, size)
            state = (stop - start) * work.density.width
            if batch and (held + state > STATE or not together):
                yield batch
                batch, held = [], 0
            index = slice(start, stop) if isinstance(work.place, slice) else work.place[start:stop]
            batch.append(work._replace(place=index))
            held += state
    if batch:
        yield batch


def _show(blocks: Iterable[Rows], hungry: list[tuple[_Work, Evaluation]]) -> None:
    by_stratum: dict[int, list[tuple[_Work, Evaluation]]] = {}
    for work, evaluation in hungry:
        by_stratum.setdefault(work.stratum, []).append((work, evaluation))
    for block in blocks:
        for stratum, index in split(np.where(block.group >= 0, block.stratum, -1)):
            if stratum in by_stratum:
                training = block[index]
                for work, evaluation in by_stratum[stratum]:
                    evaluation.add(training if work.fold < 0 else training[np.flatnonzero(training.fold != work.fold)])
    for _, evaluation in hungry:
        evaluation.end_pass()
