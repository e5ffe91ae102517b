"""Keeping a kernel or neighbour rule's training rows, with their index: in a saved model, or in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from uuid import uuid4

import numpy as np
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from discrim_core.io.retry import retry
from discrim_core.io.stores.search_index import StoredIndex
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.fitting import Fitted
from discrim_core.model.scoring import score
from discrim_core.native.compiled import one_thread
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.block import Block, joined
from discrim_core.stats.search.index import HeldIndex
from discrim_core.stats.search.points import TRIAL_ROWS, cutting_pays
from discrim_core.stats.search.training import HeldRows, Training

from .graph import Workers, task, tree_reduce
from .indexing import Extent, index_metrics, runs, source_of, with_index
from .score import ScoringState


def save_training_rows(workers: Workers, state: Delayed, model_path: str, index_folder: str | None = None) -> SavedRows:
    """Copy a scoring state's training rows, which may be any `RowSource`, and their index into a model.

    Rows that have not been offered an index yet get one first, given a scratch folder to build it in.
    """
    if index_folder:
        state = with_index(workers, state, index_folder)
    extent = workers.get(task(Extent.of, state))
    saved = SavedRows.at(model_path, extent.n_rows, extent.block_rows, extent.p, uuid4().hex)
    index = workers.get(task(_create_stores, state, saved))
    parts = [task(_copy_rows, state, saved, *span) for span in runs(extent.n_rows, extent.block_rows, workers)]
    if index:
        parts += [task(_copy_blocks, state, index, *span) for span in runs(index.n_blocks, 1, workers)]
    workers.get(tree_reduce(parts), parts)
    return saved


def _create_stores(state: ScoringState, saved: SavedRows) -> StoredIndex | None:
    retry(saved.create, f"create {saved.store.path}")
    built = source_of(state).index
    if built is None:
        return None
    index = replace(StoredIndex.at(saved.index_path, built.sizes, saved.p, for_validation=False), bounds=built.bounds)
    retry(lambda: index.create(saved.token), f"create {saved.index_path}")
    return index


def _copy_rows(state: ScoringState, saved: SavedRows, start: int, stop: int) -> None:
    for rows in _in_chunks(source_of(state).between(start, stop), saved.block_rows):
        retry(partial(saved.write, rows), f"write {saved.store.path}")


def _in_chunks(blocks: Iterable[Rows], chunk_rows: int) -> Iterator[Rows]:
    """The same rows, so many at a time."""
    rest = None
    for block in blocks:
        rest = Rows.joined([rest, block]) if rest else block
        while len(rest) >= chunk_rows:
            yield rest[:chunk_rows]
            rest = rest[chunk_rows:]
    if rest:
        yield rest


def _copy_blocks(state: ScoringState, index: StoredIndex, first: int, stop: int) -> None:
    built = source_of(state).index
    assert built is not None
    for number in range(first, stop):
        index.write(number, built.block(number))


def hold_training_rows(training: Training | Callable[[], Iterable[Rows]], fitted: Fitted) -> HeldRows:
    """A copy of the rows in memory, with all that a search needs built already. A stored index is taken as it is."""
    index = training.index if isinstance(training, Training) else None
    with one_thread():
        if index:
            blocks = [joined([index.block(number) for number in range(index.n_blocks)])]
        else:
            blocks = _held_blocks([rows.fitted() for rows in training()], fitted)
        if len(blocks) == 1:
            _prepare(fitted, blocks[0])
    if len(blocks) > 1:
        Workers(CPU_COUNT).get(tree_reduce([task(_prepare, fitted, block) for block in blocks]))
    return HeldRows(HeldIndex(blocks))


def _held_blocks(parts: list[Rows], fitted: Fitted) -> list[Block]:
    """One block for a tree; or, for brute force, blocks that threads can prepare side by side."""
    parts = [rows for rows in parts if len(rows)]
    metrics = index_metrics(fitted, parts[0].x.shape[1])
    step = max(1, sum(map(len, parts)) // TRIAL_ROWS)
    if metrics and cutting_pays(np.concatenate([rows.x[::step] for rows in parts]), metrics[0]):
        return [Block.arranged(Rows.joined(parts), metrics, is_held=True)]
    return [Block(Rows.joined([rows]), is_held=True) for rows in parts]


def _prepare(fitted: Fitted, block: Block) -> None:
    """A held block keeps what is built for a search, so one query prepares it for all the others."""
    for _ in score(fitted, block.rows[:1], "whole", HeldRows(HeldIndex([block])), levels=False):
        pass
