"""The passes that partition the training rows in space, for kernels and neighbours.

A sample gives the cuts, a second pass deals the rows into blocks, and then each block is put in order. No task holds
more than a block or two. Each step's small result comes to the driver, so a lost worker repeats no earlier step.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.engine.executors.tasks import Executor, Handle, broadcast, task, together, tree_reduce
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.paths import join
from discrim_core.io.stores.search_index import StoredIndex
from discrim_core.io.stores.shuffle import Piece, Records, read_pieces, remove_pieces, write_piece
from discrim_core.model.fitted import Fitted
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.block import IndexBlock
from discrim_core.stats.search.index import MOST_VARIABLES, Bounds, Frame, HeldIndex, SearchIndex
from discrim_core.stats.search.metric import Metric
from discrim_core.stats.search.points import cutting_pays
from discrim_core.stats.search.router import Router
from discrim_core.stats.search.training import IndexedRows, RowSource

T = TypeVar("T")

INDEX_BLOCK_NUMBERS = 2**21
SAMPLE_PER_BLOCK = 1024  # rows, which make the blocks even to a few percent
SAMPLE_NUMBERS = 2**22  # or fewer rows, down to a sixteenth, where they would pass this


class TrainingLayout(NamedTuple):
    """What the driver must know of the training rows to lay out a pass over them."""

    n_rows: int
    block_rows: int  # read at a time
    p: int
    can_be_indexed: bool
    sizes: Integers | None  # of the index's blocks, where there is one

    @classmethod
    def of(cls, state: ScoringState) -> "TrainingLayout | None":
        source = state.training
        if not isinstance(source, RowSource):
            return None
        p = len(state.fitted.model.roles.variables)
        can_be_indexed = p <= MOST_VARIABLES and index_metrics(state.fitted) is not None
        return cls(source.n_rows, source.block_rows, p, can_be_indexed, source.index.sizes if source.index else None)


def runs(n: int, step: int, workers: Executor) -> list[tuple[int, int]]:
    """Share n things among tasks, in whole steps. The graph does not grow with n."""
    n_steps = -(-n // step)
    n_tasks = min(n_steps, max(32, 4 * workers.threads))
    return list(pairwise(min(n_steps * k // n_tasks * step, n) for k in range(n_tasks + 1)))


def index_metrics(fitted: Fitted) -> list[Metric] | None:
    """The metric that cuts each stratum's rows; None where a rule does not see them as they are."""
    metrics = []
    for analysis in fitted.analyses:
        rules = [rule for rule in analysis.rules if rule.settings.holds_rows]
        # Cuts in whitened space serve every metric tolerably. Those by the identity may all lie along one variable.
        rule = min(rules, key=lambda rule: rule.settings.covariance_metric == "identity", default=None)
        if rule is None or rule.steps.changes_training_rows:
            return None
        metrics.append(Metric.pooled(rule.statistics, rule.settings.covariance_metric))
    return metrics


def with_index(workers: Executor, state: Handle[ScoringState], folder: str | None) -> Handle[ScoringState]:
    """The scoring state, with its training rows indexed where that pays. With no folder, the index is in memory."""
    extent = workers.get(task(TrainingLayout.of, state))
    if extent is None or extent.sizes is not None or not extent.can_be_indexed:
        return state
    block_rows = INDEX_BLOCK_NUMBERS // workers.chunk_divisor // max(extent.p, 32)
    if extent.n_rows <= block_rows:
        return workers.persist(task(_with_one_block, state))

    spans = runs(extent.n_rows, extent.block_rows, workers)
    full_share = min(SAMPLE_PER_BLOCK / block_rows, 1)
    share = float(np.clip(SAMPLE_NUMBERS / (extent.p + 5) / extent.n_rows, full_share / 16, full_share))
    samples = [task(_sample_rows, state, start, stop, share) for start, stop in spans]
    router = workers.get(task(_learn_cuts, state, share * block_rows, together(samples)), samples)
    if router is None:
        return state

    shared_router = broadcast(router, "router")
    dealt = [task(_deal_rows, state, start, stop, shared_router, folder) for start, stop in spans]
    pieces = workers.get(tree_reduce(dealt, chained), dealt)
    sizes = np.sum([np.diff(piece.starts) for piece in pieces], axis=0)
    stored = StoredIndex.at(folder, sizes, extent.p, for_validation=True) if folder else None

    shared_pieces = broadcast(pieces, "pieces")
    shared_index = broadcast(stored, "index")
    block_runs = [range(first, stop) for first, stop in runs(len(sizes), 1, workers)]
    ordered = [task(_order_blocks, state, shared_router, shared_pieces, shared_index, run) for run in block_runs]
    blocks = workers.get(tree_reduce(ordered, chained), ordered)
    remove_pieces(pieces)
    bounds = Bounds(router.frame, np.array([each.low for each in blocks]), np.array([each.high for each in blocks]))
    index = (
        replace(stored, bounds=bounds)
        if stored
        else HeldIndex([each.held for each in blocks if each.held is not None], bounds)
    )
    return workers.persist(task(_indexed, state, index))


def chained(lists: list[list[T]]) -> list[T]:
    return [item for items in lists for item in items]


def source_of(state: ScoringState) -> RowSource:
    assert isinstance(state.training, RowSource)
    return state.training


def _metrics(state: ScoringState) -> list[Metric]:
    metrics = index_metrics(state.fitted)
    assert metrics is not None
    return metrics


def _indexed(state: ScoringState, index: SearchIndex) -> ScoringState:
    return replace(state, training=IndexedRows(source_of(state), index))


def _with_one_block(state: ScoringState) -> ScoringState:
    rows = Rows.joined([rows.fitted() for rows in source_of(state)()])
    metrics = _metrics(state)
    if not cutting_pays(rows.x, metrics[0]):
        return state
    return _indexed(state, HeldIndex([IndexBlock.arranged(rows, metrics, is_held=True)]))


def _sample_rows(state: ScoringState, start: int, stop: int, share: float) -> Rows:
    """The golden ratio's multiples are spread evenly, yet fall in step with no period in the data."""
    parts = []
    for rows in source_of(state).between(start, stop):
        draws = rows.position.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        is_drawn = draws >> np.uint64(32) < share * 2**32
        parts.append(rows[np.flatnonzero(is_drawn & rows.is_fitted)])
    return Rows.joined(parts)


def _learn_cuts(state: ScoringState, sample_per_block: float, samples: list[Rows]) -> Router | None:
    sample = Rows.joined(samples)
    metric = _metrics(state)[0]
    if not cutting_pays(sample.x, metric):
        return None
    n_blocks = min(int(np.ceil(len(sample) / sample_per_block)), len(sample))
    return Router.of(sample, Frame.of(sample.x, metric), n_blocks)


def _record_type(p: int) -> np.dtype[np.void]:
    codes = [(name, "<i4") for name in ("stratum", "group", "fold")]
    return np.dtype([("x", "<f8", (p,)), ("position", "<i8"), ("freq", "<f8"), ("weight", "<f8"), *codes])


def _deal_rows(state: ScoringState, start: int, stop: int, router: Router, folder: str | None) -> list[Piece]:
    pieces = []
    for read in source_of(state).between(start, stop):
        rows = read.fitted()
        records: Records = np.empty(len(rows), _record_type(rows.x.shape[1]))
        for name, column in vars(rows).items():
            records[name] = column
        path = join(folder, f"piece-{read.position[0]}") if folder else None
        pieces.append(write_piece(path, records, router.blocks_of(rows), router.n_blocks))
    return pieces


class _Ordered(NamedTuple):
    low: Floats  # the corners of the block's box
    high: Floats
    held: IndexBlock | None  # unless it was stored


def _order_blocks(
    state: ScoringState, router: Router, pieces: Sequence[Piece], stored: StoredIndex | None, numbers: range
) -> list[_Ordered]:
    metrics = _metrics(state)
    ordered = []
    for number in numbers:
        records = read_pieces(pieces, number, number + 1, _record_type(len(router.frame.centre)))
        rows = Rows(**{name: np.ascontiguousarray(records[name]) for name in records.dtype.names or ()})
        block = IndexBlock.arranged(rows, metrics)
        if stored:
            stored.write(number, block)
        ordered.append(_Ordered(*router.frame.box(rows), held=None if stored else block))
    return ordered
