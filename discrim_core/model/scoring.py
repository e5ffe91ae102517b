"""Log densities for a block of rows: each row meets the density of its own by value and fold."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.stats.methods.density import Density, Evaluation, LogDensities
from discrim_core.stats.rows import Index, Rows, finite_rows, split
from discrim_core.stats.search.block import Scope
from discrim_core.stats.search.sweep import ScopedSearch, sweep
from discrim_core.stats.search.training import IndexedRows, Training

from .fitted import Fitted
from .recount import recounted
from .rule import Rule

__all__ = ["STATE", "AnsweredRows", "Part", "Scheme", "Scored", "Training", "score"]

Scheme = Literal["whole", "loo", "folds"]
STATE = 2**22  # the numbers that the evaluations of one pass over the training rows may hold together


class Scored(NamedTuple):
    """One candidate's densities for some of the block's rows."""

    stratum: int
    candidate: int
    rule: Rule
    place: Index  # in the block
    rows: Rows
    densities: LogDensities
    left_out: bool = False  # each row is judged by the rule that is fitted without it


class Part(NamedTuple):
    """Some of the block's rows, and the density that judges them for some candidates."""

    stratum: int
    candidates: list[int]
    place: Index  # in the block
    density: Density
    leave_out: bool = False
    unseen_folds: tuple[int, ...] = ()  # the density was fitted without them


class AnsweredRows(IndexedRows):
    """Training rows whose own densities have been found ahead, in the index's order."""

    @abstractmethod
    def answers(self, fitted: Fitted, rows: Rows, parts: Iterable[Part], scheme: Scheme) -> Iterator[Scored]:
        """For some parts of a run of training rows. Only rows that are in a fit have answers."""


def score(fitted: Fitted, rows: Rows, scheme: Scheme, training: Training | None, levels: bool) -> Iterator[Scored]:
    """Every candidate's densities for every row that can be scored. Their levels may be left out unless `levels`."""
    strata = rows.stratum
    if isinstance(training, AnsweredRows):
        answered = _parts(fitted, rows, np.where(rows.is_fitted, strata, -1), scheme)
        yield from training.answers(fitted, rows, answered, scheme)
        strata = np.where(rows.is_fitted, -1, strata)
    yield from _score_parts(fitted, rows, _parts(fitted, rows, strata, scheme), training, levels)


def _parts(fitted: Fitted, rows: Rows, strata: Integers, scheme: Scheme) -> Iterator[Part]:
    """One for each stratum and judge. Judge 0 is the whole-sample rule, which also takes rows in no fit."""
    if scheme == "whole":
        n_judges = 1
        codes = strata
    else:
        n_judges = max(len(fitted.folds), 1) + 1
        in_fit = rows.group >= 0
        if fitted.model.incomplete == "marginal":
            in_fit &= finite_rows(rows.x)
        judges = np.where(~in_fit, 0, 1 if scheme == "loo" else rows.fold + 1)
        codes = strata * np.int64(n_judges) + judges
    for code, place in split(codes):
        stratum, judge = divmod(code, n_judges)
        for family in fitted.analyses[stratum].families:
            if scheme == "folds" and judge > 0:
                fold = judge - 1
                if fold in family.by_fold:  # the first of forward folds has no rule
                    unseen = fitted.unseen_folds(fold)
                    yield Part(stratum, family.candidates, place, family.by_fold[fold], unseen_folds=unseen)
            else:
                yield Part(stratum, family.candidates, place, family.whole, leave_out=judge > 0)


def _score_parts(
    fitted: Fitted, rows: Rows, parts: Iterable[Part], training: Training | None, levels: bool
) -> Iterator[Scored]:
    """The densities of each part, in order. A part may be cut into several."""
    gathered = None  # the place of `part_rows`. Families come in turn with the same place, and share them
    for batch in _batches(parts, len(rows), together=training is not None):
        their_rows = []
        for part in batch:
            if part.place is not gathered:
                gathered = part.place
                part_rows = rows[gathered]
            their_rows.append(part_rows)
        evaluations = [part.density.at(own, part.leave_out) for part, own in zip(batch, their_rows, strict=True)]
        if training is not None:
            _search(training, batch, evaluations)
        for part, own, evaluation in zip(batch, their_rows, evaluations, strict=True):
            for candidate in part.candidates:
                rule = fitted.analyses[part.stratum].rules[candidate]
                densities = recounted(fitted, part.stratum, rule, own, evaluation.result(rule.settings, levels))
                yield Scored(part.stratum, candidate, rule, part.place, own, densities, part.leave_out)


def _batches(parts: Iterable[Part], n_rows: int, together: bool) -> Iterator[list[Part]]:
    """Cut the parts to keep within STATE. Put `together`, they share a pass; apart, each stays in the cache."""
    batch: list[Part] = []
    held = 0
    for part in parts:
        size = n_rows if isinstance(part.place, slice) else len(part.place)
        most = max(1, STATE // part.density.width)
        for start in range(0, size, most):
            stop = min(start + most, size)
            numbers = (stop - start) * part.density.width
            if batch and (held + numbers > STATE or not together):
                yield batch
                batch = []
                held = 0
            batch.append(part if size <= most else _cut(part, start, stop))
            held += numbers
    if batch:
        yield batch


def _cut(part: Part, start: int, stop: int) -> Part:
    """A slice here is always the whole block."""
    return part._replace(place=slice(start, stop) if isinstance(part.place, slice) else part.place[start:stop])


def _search(training: Training, parts: list[Part], evaluations: list[Evaluation]) -> None:
    """Pass over the training rows for as long as any evaluation asks."""
    scopes = [Scope(part.stratum, part.unseen_folds, part.density.transform) for part in parts]
    passes = [evaluation.searches() for evaluation in evaluations]
    while True:
        scoped_searches = []
        for scope, searches in zip(scopes, passes, strict=True):
            scoped_searches += [ScopedSearch(search, scope) for search in next(searches, ())]
        if not scoped_searches:
            return
        sweep(training, scoped_searches)
