"""Validating kernels and neighbours in the index's order, ahead of the pass that writes the scores.

A chunk of rows in input order lies all over the space, and so meets every block. A block of the index, taken as
queries, meets only its neighbours. So the densities are found block by block, and shuffled back into input order.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from discrim_core.io.paths import join
from discrim_core.io.stores.shuffle import Piece, Records, read_pieces, write_piece
from discrim_core.model.fitting import Fitted
from discrim_core.model.scoring import AnsweredRows, Scheme, Scored, score
from discrim_core.stats.methods.density import LogDensities
from discrim_core.stats.rows import Rows, split
from discrim_core.stats.search.training import IndexedRows

from .graph import Workers, broadcast, task, tree_reduce
from .indexing import chained
from .score import ScoringState

FEW_BLOCKS = 2  # all meet each other anyway
MOST_GROUPS = 128  # a block's densities are held at once
MOST_TASKS = 1024


@dataclass(frozen=True)
class _Request:
    schemes: Sequence[Scheme]
    levels: bool
    chunk_rows: int  # of the pass that will read the answers
    n_chunks: int
    folder: str | None


@dataclass(frozen=True)
class _Answers(AnsweredRows):
    chunk_rows: int
    pieces: dict[Scheme, list[Piece]]  # one for each block, by chunk

    def answers(self, fitted: Fitted, rows: Rows, scheme: Scheme) -> Iterator[Scored]:
        first_chunk = int(rows.position[0]) // self.chunk_rows
        last_chunk = int(rows.position[-1]) // self.chunk_rows
        records = read_pieces(self.pieces[scheme], first_chunk, last_chunk + 1, _record_type(fitted, scheme))
        start = first_chunk * self.chunk_rows
        record_of = np.full((last_chunk + 1) * self.chunk_rows - start, len(records))  # too large, for a row with none
        record_of[records["position"] - start] = np.arange(len(records))
        for stratum, place in split(np.where(rows.is_fitted, rows.stratum, -1)):
            own_rows = rows[place]
            found = records.take(record_of[own_rows.position - start])
            rule = fitted.analyses[stratum].rules[0]
            g = len(rule.groups)
            relative = np.ascontiguousarray(found["relative"][:, :g])
            has_tie_neutral = scheme == "loo" and rule.settings.counts_votes
            tie_neutral = np.ascontiguousarray(found["tie_neutral"][:, :g]) if has_tie_neutral else None
            yield Scored(stratum, 0, rule, place, own_rows, LogDensities(relative, found["level"], tie_neutral))


def with_answers(
    workers: Workers, state: Delayed, schemes: Sequence[Scheme], levels: bool, chunk_rows: int, folder: str | None
) -> Delayed:
    """A scoring state for the training rows alone, which has their densities under these schemes, where that pays.

    They are kept in the folder, where an interrupted run finds them; or, given none, in memory.
    """
    n_blocks, n_rows = workers.get(task(_extent, state))
    if n_blocks <= FEW_BLOCKS:
        return state
    request = broadcast(_Request(schemes, levels, chunk_rows, -(-n_rows // chunk_rows), folder), "request")
    shares = np.array_split(np.arange(n_blocks), min(n_blocks, MOST_TASKS))
    parts = [task(_search_blocks, state, request, int(share[0]), int(share[-1]) + 1) for share in shares]
    pieces = workers.get(tree_reduce(parts, chained), parts)
    return workers.persist(task(_answered, state, request, pieces))


def _extent(state: ScoringState) -> tuple[int, int]:
    """The numbers of the blocks that are worth searching ahead, and of the rows."""
    training = state.training
    analyses = state.fitted.analyses
    all_search = all(len(each.rules) == 1 and each.rules[0].settings.holds_rows for each in analyses)
    if not isinstance(training, IndexedRows) or not all_search or len(state.fitted.model.groups) > MOST_GROUPS:
        return 0, 0
    return training.index.n_blocks, training.n_rows


def _record_type(fitted: Fitted, scheme: Scheme) -> np.dtype[np.void]:
    g = len(fitted.model.groups)
    tie_neutral = ("tie_neutral", "<f8", (g if scheme == "loo" else 0,))
    return np.dtype([("position", "<i8"), ("level", "<f8"), ("relative", "<f8", (g,)), tie_neutral])


def _search_blocks(state: ScoringState, request: _Request, first: int, stop: int) -> list[dict[Scheme, Piece]]:
    assert isinstance(state.training, IndexedRows)
    found = []
    for number in range(first, stop):
        rows = state.training.index.block(number).rows
        found.append({scheme: _piece(state, request, rows, scheme) for scheme in request.schemes})
    return found


def _piece(state: ScoringState, request: _Request, rows: Rows, scheme: Scheme) -> Piece:
    chunks = rows.position // request.chunk_rows
    # Named for its rows, since a later run may cut the blocks otherwise.
    name = f"{scheme}-{hashlib.sha256(np.ascontiguousarray(rows.position)).hexdigest()[:32]}"
    path = join(request.folder, name) if request.folder else None
    earlier = Piece.at(path, chunks, request.n_chunks)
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
    return write_piece(path, records, chunks, request.n_chunks)


def _answered(state: ScoringState, request: _Request, by_block: list[dict[Scheme, Piece]]) -> ScoringState:
    training = state.training
    assert isinstance(training, IndexedRows)
    pieces = {}
    for scheme in request.schemes:
        pieces[scheme] = [block[scheme] for block in by_block]
    return replace(state, training=_Answers(training.source, training.built, request.chunk_rows, pieces))
