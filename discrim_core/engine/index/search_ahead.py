"""Validating kernels and neighbours in the index's order, ahead of the pass that writes the scores.

A chunk of rows in input order lies all over the space, and so meets every block. A block of the index, taken as
queries, meets only its neighbours. So the densities are found block by block, and shuffled back into input order.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from discrim_core.engine.executors.local import LocalThreads
from discrim_core.engine.executors.tasks import (
    Executor,
    Handle,
    broadcast,
    task,
    tree_reduce,
)
from discrim_core.engine.rows.encoding import LabelledPixels
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.paths import join
from discrim_core.io.stores.shuffle import Piece, Records, read_pieces, write_piece
from discrim_core.machine import cpu_count
from discrim_core.model.fitted import Fitted
from discrim_core.model.scoring import AnsweredRows, Part, Scheme, Scored, score
from discrim_core.stats.methods.density import LogDensities
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.training import Appended, IndexedRows, RowSource

from .indexing import chained, source_of, with_index

FEW_BLOCKS = 4  # fewer all meet each other anyway
MOST_GROUPS = 128  # a block's densities are held at once
MOST_TASKS = 1024
FEW_ROWS = 2048  # in memory, are searched in less time than the passes take to start
HELD_CHUNK_ROWS = 4096


@dataclass(frozen=True)
class _Questions:
    schemes: Sequence[Scheme]
    levels: bool
    chunk_rows: int  # of the pass that will read the answers
    folder: str | None


@dataclass(frozen=True)
class _Answers(AnsweredRows):
    chunk_rows: int
    pieces: dict[Scheme, list[Piece]]  # one for each block, by chunk

    def answers(self, fitted: Fitted, rows: Rows, parts: Iterable[Part], scheme: Scheme) -> Iterator[Scored]:
        first_chunk = int(rows.position[0]) // self.chunk_rows
        last_chunk = int(rows.position[-1]) // self.chunk_rows
        records = read_pieces(self.pieces[scheme], first_chunk, last_chunk + 1, _record_type(fitted, scheme))
        start = first_chunk * self.chunk_rows
        record_of = np.full((last_chunk + 1) * self.chunk_rows - start, len(records))  # too large, for a row with none
        record_of[records["position"] - start] = np.arange(len(records))
        for part in parts:
            own_rows = rows[part.place]
            found = records.take(record_of[own_rows.position - start])
            rule = fitted.analyses[part.stratum].rules[0]
            g = len(rule.groups)
            relative = np.ascontiguousarray(found["relative"][:, :g])
            has_tie_neutral = scheme == "loo" and rule.settings.counts_votes
            tie_neutral = np.ascontiguousarray(found["tie_neutral"][:, :g]) if has_tie_neutral else None
            densities = LogDensities(relative, found["level"], tie_neutral)
            yield Scored(part.stratum, 0, rule, part.place, own_rows, densities, part.leave_out)


def block_runs(workers: Executor, state: Handle[ScoringState]) -> list[tuple[int, int]]:
    """The first and the stop block of each task that takes the index's blocks as queries; none where that is no use."""
    n_blocks = workers.get(task(_count_blocks, state))
    if n_blocks < max(FEW_BLOCKS, workers.threads):
        return []
    n_tasks = min(n_blocks, MOST_TASKS)
    return list(pairwise(n_blocks * k // n_tasks for k in range(n_tasks + 1)))


def _count_blocks(state: ScoringState) -> int:
    """None can serve as queries where they also hold a saved model's rows, which are not validated; nor an image's."""
    training = state.training
    if not isinstance(training, IndexedRows) or isinstance(training.source, Appended | LabelledPixels):
        return 0
    return training.index.n_blocks


def rows_of_blocks(state: ScoringState, first: int, stop: int) -> Iterator[Rows]:
    """The training rows in a run of the index's blocks."""
    assert isinstance(state.training, IndexedRows)
    for number in range(first, stop):
        yield state.training.index.block(number).rows


def with_answers(
    workers: Executor,
    state: Handle[ScoringState],
    schemes: Sequence[Scheme],
    levels: bool,
    chunk_rows: int,
    folder: str | None,
) -> Handle[ScoringState]:
    """A scoring state for the training rows alone, which has their densities under these schemes, where that pays.

    They are kept in the folder, where an interrupted run finds them; or, given none, in memory.
    """
    runs = block_runs(workers, state)
    if not runs or not workers.get(task(_can_be_answered, state)):
        return state
    request = broadcast(_Questions(schemes, levels, chunk_rows, folder), "request")
    parts = [task(_search_blocks, state, request, first, stop) for first, stop in runs]
    pieces = workers.get(tree_reduce(parts, chained), parts)
    return workers.persist(task(_answered, state, request, pieces))


def _can_be_answered(state: ScoringState) -> bool:
    """An experiment's winner for some by value may be a normal rule, which has more to tell than densities."""
    rules = state.fitted.model.rules.values()
    return all(rule.settings.holds_rows for rule in rules) and len(state.fitted.model.groups) <= MOST_GROUPS


def _record_type(fitted: Fitted, scheme: Scheme) -> np.dtype[np.void]:
    g = len(fitted.model.groups)
    tie_neutral = ("tie_neutral", "<f8", (g if scheme == "loo" else 0,))
    return np.dtype([("position", "<i8"), ("level", "<f8"), ("relative", "<f8", (g,)), tie_neutral])


def _search_blocks(state: ScoringState, request: _Questions, first: int, stop: int) -> list[dict[Scheme, Piece]]:
    found = []
    for rows in rows_of_blocks(state, first, stop):
        found.append({scheme: _piece(state, request, rows, scheme) for scheme in request.schemes})
    return found


def _piece(state: ScoringState, request: _Questions, rows: Rows, scheme: Scheme) -> Piece:
    chunks = rows.position // request.chunk_rows
    n_chunks = -(-source_of(state).n_rows // request.chunk_rows)
    # Named for its rows, since a later run may cut the blocks otherwise.
    name = f"{scheme}-{hashlib.sha256(rows.position.tobytes()).hexdigest()[:32]}"
    path = join(request.folder, name) if request.folder else None
    earlier = Piece.at(path, chunks, n_chunks)
    if earlier.exists():
        return earlier
    records: Records = np.zeros(len(rows), _record_type(state.fitted, scheme))
    records["position"] = rows.position
    for scored in score(state.fitted, rows, scheme, state.training, request.levels):
        densities = scored.densities
        g = len(scored.rule.groups)
        records["level"][scored.place] = densities.level
        records["relative"][scored.place, :g] = densities.relative
        if densities.tie_neutral is not None:
            records["tie_neutral"][scored.place, :g] = densities.tie_neutral
    return write_piece(path, records, chunks, n_chunks)


def _answered(state: ScoringState, request: _Questions, by_block: list[dict[Scheme, Piece]]) -> ScoringState:
    training = state.training
    assert isinstance(training, IndexedRows)
    pieces = {}
    for scheme in request.schemes:
        pieces[scheme] = [block[scheme] for block in by_block]
    return replace(state, training=_Answers(training.source, training.built, request.chunk_rows, pieces))


def for_validation_in_memory(state: ScoringState, scheme: Scheme) -> ScoringState:
    """The index and the answers both, on this process's threads and with no files."""
    if not isinstance(state.training, RowSource) or state.training.n_rows <= FEW_ROWS:
        return state
    workers = LocalThreads(cpu_count())
    indexed = with_index(workers, broadcast(state), folder=None)
    return workers.get(with_answers(workers, indexed, [scheme], False, HELD_CHUNK_ROWS, folder=None))
