"""Keeping a kernel or neighbour rule's training rows, with their index: in a saved model, or in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from uuid import uuid4

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.engine.executors.tasks import Executor, Handle, run_all, task
from discrim_core.engine.executors.threads import even_runs, on_threads
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.retry import retry
from discrim_core.io.stores.search_index import StoredIndex
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.machine import cpu_count
from discrim_core.model.fitted import Fitted
from discrim_core.model.scoring import score
from discrim_core.native.compiled import one_thread
from discrim_core.stats.rows import Rows, stable_order
from discrim_core.stats.search.block import IndexBlock, joined, joined_cuts
from discrim_core.stats.search.index import MOST_VARIABLES, Frame, HeldIndex
from discrim_core.stats.search.metric import Metric
from discrim_core.stats.search.points import cutting_pays, trial_rows
from discrim_core.stats.search.router import Router
from discrim_core.stats.search.training import HeldRows, Training

from .indexing import TrainingLayout, index_metrics, runs, source_of

CACHED_ROWS = 2**15  # a piece of so many stays in the cache
FEW_PIECES = 8  # do not repay dealing the rows
HELD_NUMBERS = 2**23  # in a block for brute force. Each block rounds the queries anew, so few are better
SMALL_TREE = 2048  # rows. The first search grows it in less time than a search ahead would take


def save_training_rows(workers: Executor, state: Handle[ScoringState], model_path: str) -> SavedRows:
    """Copy a scoring state's training rows, which may be any `RowSource`, into a model, with any index of theirs."""
    extent = workers.get(task(TrainingLayout.of, state))
    assert extent
    saved = SavedRows.at(model_path, extent.n_rows, extent.block_rows, extent.p, uuid4().hex)
    index = workers.get(task(_create_stores, state, saved))
    parts = [task(_copy_rows, state, saved, *span) for span in runs(extent.n_rows, extent.block_rows, workers)]
    if index:
        parts += [task(_copy_blocks, state, index, *span) for span in runs(index.n_blocks, 1, workers)]
    run_all(workers, parts)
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
    chunks = _in_chunks(source_of(state).between(start, stop), saved.block_rows)
    for first, rows in zip(range(start, stop, saved.block_rows), chunks, strict=True):
        retry(partial(saved.write, first, rows), f"write {saved.store.path}")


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
    """A copy of the rows in memory, ready to be searched. A stored index is taken as it is."""
    index = training.index if isinstance(training, Training) else None
    with one_thread():
        if index:
            blocks = [joined([index.block(number) for number in range(index.n_blocks)])]
        else:
            blocks = _held_blocks([rows.fitted() for rows in training()], fitted)
        if blocks[0].cuts is None or len(blocks[0]) > SMALL_TREE:
            on_threads(partial(_prepare, fitted), blocks, cpu_count())
    return HeldRows(HeldIndex(blocks))


def _held_blocks(parts: list[Rows], fitted: Fitted) -> list[IndexBlock]:
    """One block for a tree; or, for brute force, blocks that threads can prepare side by side."""
    parts = [rows for rows in parts if len(rows)]
    n_rows = sum(map(len, parts))
    p = parts[0].x.shape[1]
    metrics = index_metrics(fitted)
    n_pieces = n_rows // CACHED_ROWS if p <= MOST_VARIABLES else 0
    step = max(1, n_rows // max(trial_rows(p), 64 * n_pieces))
    sample = _together([rows[::step] for rows in parts])
    if metrics is None or not cutting_pays(sample.x, metrics[0]):
        n_blocks = -(-n_rows * p // (HELD_NUMBERS * cpu_count())) * cpu_count()
        return on_threads(_copied, [parts[run] for run in even_runs(len(parts), n_blocks)], cpu_count())
    if n_pieces < FEW_PIECES:
        return [IndexBlock.arranged(_together(parts), metrics, is_held=True)]
    return [_arranged_in_pieces(parts, metrics, Router.of(sample, Frame.of(sample.x, metrics[0]), n_pieces))]


def _together(parts: list[Rows]) -> Rows:
    """Not always a copy."""
    return parts[0] if len(parts) == 1 else Rows.joined(parts)


def _copied(parts: list[Rows]) -> IndexBlock:
    return IndexBlock(Rows.joined(parts), is_held=True)


def _arranged_in_pieces(parts: list[Rows], metrics: list[Metric], router: Router) -> IndexBlock:
    """Deal the rows into pieces of space first. Each of those stays in the cache while a thread puts it in order."""

    def deal(rows: Rows) -> list[Rows]:
        pieces = router.blocks_of(rows)
        in_order = rows[stable_order(pieces)]
        stops = np.bincount(pieces, minlength=router.n_blocks).cumsum()
        return [in_order[start:stop] for start, stop in pairwise([0, *stops])]

    def arrange(piece: int) -> Integers:
        block = IndexBlock.arranged(Rows.joined([shares[piece] for shares in dealt]), metrics)
        for name, column in vars(block.rows).items():
            getattr(held, name)[starts[piece] : starts[piece + 1]] = column
        assert block.cuts is not None
        return block.cuts

    dealt = on_threads(deal, parts, cpu_count())  # each part's share of each piece
    sizes = np.sum([list(map(len, shares)) for shares in dealt], axis=0)
    starts = np.append(0, sizes.cumsum())
    held = Rows(*(np.empty((starts[-1], *column.shape[1:]), column.dtype) for column in vars(parts[0]).values()))
    cuts = on_threads(arrange, range(router.n_blocks), cpu_count())
    return IndexBlock(held, joined_cuts(cuts), is_held=True)


def _prepare(fitted: Fitted, block: IndexBlock) -> None:
    """A held block keeps what is built for a search, so one query prepares it for all the others."""
    for _ in score(fitted, block.rows[:1], "whole", HeldRows(HeldIndex([block])), levels=False):
        pass
