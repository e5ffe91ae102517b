"""Scoring new rows that are in memory, or in the blocks of a Dask array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import DTypeLike

from discrim_core.arrays import Integers
from discrim_core.engine.executors.tasks import broadcast, named_task
from discrim_core.engine.executors.threads import STEPS_FOR_THREADS, chunk_rows, even_runs, n_threads, on_threads
from discrim_core.engine.scoring.chunk_buffer import ChunkBuffer, fill
from discrim_core.engine.scoring.columns import SCORE_COLUMNS
from discrim_core.engine.scoring.judged import Chunk, Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.readers.table import Values
from discrim_core.io.stores.row_store import Column
from discrim_core.model.model import Model
from discrim_core.model.rule import Rule
from discrim_core.native.compiled import expect
from discrim_core.stats.methods.settings import NeighbourSettings
from discrim_core.stats.rows import Rows, finite_rows

from .usable import usable_rows

Output = Literal["posterior", "into", "log_density", "log_posterior"]
_NEW_ROWS = Purpose("arrays", "whole")


@dataclass(frozen=True)
class NewRows:
    x: Values  # (n, p), of any real type and order
    strata: Integers | None = None  # (n,): each row's rule, where the model has by columns
    first: int = 0  # the rows that come before these, for messages
    name: str = "X"


def score_array(state: ScoringState, new: NewRows, outputs: Sequence[Output]) -> dict[str, Values]:
    """The named arrays of a score store. A row with a missing value is not scored."""
    model = state.fitted.model
    n, p = new.x.shape
    columns: dict[str, Column] = {name: _columns(len(model.groups))[name] for name in outputs}
    arrays = {name: np.empty(column.shape(n), column.dtype) for name, column in columns.items()}
    threads = n_threads(n * _steps_for_a_row(model))
    step = chunk_rows(max(p, len(model.groups)))
    if model.holds_rows:  # each chunk makes its own pass over the training rows
        step *= 4
    n_runs = -(-n // (threads * step)) * threads

    plain_rule = _plain_normal_rule(model) if list(outputs) == ["posterior"] else None

    def score_run(run: slice) -> None:
        expect(n, p)
        if plain_rule is not None:
            x: Values = np.ascontiguousarray(new.x[run], np.float32 if new.x.dtype == np.float32 else np.float64)
            if plain_rule.normal_density.fill_posteriors(x, plain_rule.priors, arrays["posterior"][run]):
                return
        views = {name: array[run] for name, array in arrays.items()}
        _score_chunk(state, _as_rows(new, run, model), ChunkBuffer(columns, run.stop - run.start, views))

    if n:
        on_threads(score_run, even_runs(n, n_runs), threads)
    return arrays


def lazily(
    score: Callable[..., Values], blocks: Sequence[Sequence[Any]], lengths: Sequence[float], like: Values
) -> Any:
    """A Dask array of `score(*arguments)` for each block's arguments. `like` has no rows, and the rest of its shape."""
    import dask.array as da

    from discrim_core.engine.executors.graphs import graphs_of

    shared = broadcast(score, "scorer")
    dtype: DTypeLike = like.dtype
    graphs = graphs_of([named_task("score", _apply, (shared, *arguments)) for arguments in blocks])
    parts = []
    for graph, length in zip(graphs, lengths, strict=True):
        parts.append(da.from_delayed(graph, (length, *like.shape[1:]), dtype))
    return da.concatenate(parts)


def _apply(score: Callable[..., Values], *arguments: Any) -> Values:
    return score(*arguments)


@cache
def _columns(g: int) -> dict[str, Column]:
    return {name: SCORE_COLUMNS[name].stored(g) for name in get_args(Output)}


def _plain_normal_rule(model: Model) -> Rule | None:
    """The model's only rule, if its posteriors are a formula of the rows as they are."""
    rule = model.rules.get(())
    if rule is None or rule.settings.method != "normal" or rule.steps or rule.groups != model.groups:
        return None
    return rule


def _steps_for_a_row(model: Model) -> float:
    """Roughly, in multiplications. A tree makes a search far cheaper than its pairs, but not free."""
    rule = next(iter(model.rules.values()))
    p = rule.statistics.p
    g = rule.statistics.g
    if model.holds_rows:
        count = rule.statistics.count
        steps = max(p * min(count, 1000), STEPS_FOR_THREADS / 256)
        if isinstance(rule.settings, NeighbourSettings):  # among few rows, even brute force is quicker than that
            return min(steps, p * count / 8 + 200 * rule.settings.neighbours(count))
        return steps
    return 40 * g + (p * g if rule.pooled else p * p * g / 2) + 4 * p


def _as_rows(new: NewRows, run: slice, model: Model) -> Rows:
    x = np.ascontiguousarray(new.x[run], dtype=float)
    n = len(x)
    stratum = np.zeros(n, np.int32) if new.strata is None else new.strata[run].copy()
    if not finite_rows(x).all():
        used = model.rules[()].steps.places if not model.roles.by else None  # another may hold anything
        variables = model.roles.variables if used is None else model.rules[()].variables
        usable_rows(x if used is None else x[:, used], variables, new.first + run.start, new.name)
        stratum[~model.can_score(x, stratum)] = -1
    none = np.full(n, -1, np.int32)
    ones = np.ones(n)
    return Rows(x, np.arange(run.start, run.stop), stratum, group=none, fold=none, freq=ones, weight=ones)


def _score_chunk(state: ScoringState, rows: Rows, buffer: ChunkBuffer) -> None:
    unscored = np.flatnonzero(rows.stratum < 0)
    if len(unscored):
        for name, column in buffer.columns.items():
            buffer[name][unscored] = column.fill
    fill(buffer, state, Chunk(rows), _NEW_ROWS)
