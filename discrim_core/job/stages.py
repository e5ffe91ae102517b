"""The stages that run on the cluster. Each builds one Dask graph, and leaves its result there as one key."""

import json
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple
from uuid import uuid4

import numpy as np
from dask.delayed import Delayed

from discrim_core.engine import summarize as summarizing
from discrim_core.engine.graph import Workers, broadcast, retry, task, tree_reduce
from discrim_core.engine.layout import Layout, block_rows
from discrim_core.engine.reading import Reader
from discrim_core.engine.score import (
    ScoringState,
    Target,
    compare_rows,
    copy_rows,
    merge_comparisons,
    merge_scores,
    score_rows,
)
from discrim_core.engine.summarize import Span
from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes, write_bytes
from discrim_core.io.readers.table import Table
from discrim_core.io.stores.open_model import open_model
from discrim_core.io.stores.row_store import RowStore
from discrim_core.io.stores.scores import create_scores, id_columns, score_columns
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.fitting import Fitted, fit
from discrim_core.model.roles import Roles
from discrim_core.model.scoring import Scheme
from discrim_core.results.experiment import rank, winners

from .inputs import Input
from .plan import Plan


class Shape(NamedTuple):
    """What the driver must know of a fit to lay out the scoring."""

    groups: list[str]
    components: int
    holds_rows: bool
    rules: int  # by values × folds


@dataclass(frozen=True)
class Opened:
    """An input that workers can read by ranges of rows."""

    reader: Delayed
    table: Table
    roles: Roles
    id_types: dict[str, np.dtype]
    notes: list[str]


@dataclass(frozen=True)
class Stages:
    plan: Plan
    workers: Workers
    output: str
    scratch: str

    @property
    def scheme(self) -> Scheme | None:
        folds = self.plan.config.validation.folds
        return None if folds is None else "loo" if folds == "loo" else "folds"

    def open(self, name: str, given: Input) -> Opened:
        table, id_types = self.workers.get(task(_open_table, given, join(self.scratch, name)))
        if not table.rows:
            raise InputError(f"{table.name} has no rows. Check that it was written whole.")
        roles = given.roles_in(table)
        notes = list(dict.fromkeys([*given.source.notes, *table.notes]))
        return Opened(broadcast(Reader(table, roles), "reader"), table, roles, id_types, notes)

    def _layout(self, data: Opened, shape: Shape | None = None) -> Layout:
        table, p, asked = data.table, len(data.roles.variables), self.plan.config.cluster.chunk_rows
        groups, pairs, rules = (len(shape.groups), shape.holds_rows, shape.rules) if shape else (0, False, 1)
        threads, chunk_divisor = self.workers.threads, self.workers.chunk_divisor
        return Layout.of(table.rows, table.chunk_rows, max(p, groups), threads, asked, pairs, rules, chunk_divisor)

    def _spans(self, data: Opened, layout: Layout, tasks: int) -> list[Span]:
        spans = layout.spans(max(tasks, 4 * self.workers.threads))
        return [Span(data.reader, start, stop, layout.read_rows) for start, stop in spans]

    def assign_folds(self, train: Opened, folds: int) -> Delayed:
        spans = self._spans(train, self._layout(train), tasks=32)
        return summarizing.assign_folds(self.workers, spans, folds, self.plan.config.validation.seed)

    def summarize(self, train: Opened, assignment: Delayed | None) -> tuple[Delayed, Delayed | None]:
        # Few tasks, since each returns a matrix for every cell.
        return summarizing.summarize(self.workers, self._spans(train, self._layout(train), tasks=8), assignment)

    def fit(self, train: Opened, summary: Delayed, assignment: Delayed | None) -> Delayed:
        folds = self.plan.config.validation.folds
        fitted = task(fit, summary, self.plan.candidates, folds if isinstance(folds, int) else None)
        return self.workers.persist(task(ScoringState.of, fitted, train.reader, assignment, self.workers.chunk_divisor))

    def load(self) -> Delayed:
        return self.workers.persist(task(_saved_state, self.plan.config.model, self.plan.model_changes))

    def shape(self, state: Delayed) -> Shape:
        return self.workers.get(task(_shape, state))

    def compare(self, train: Opened, state: Delayed) -> tuple[Delayed, Delayed]:
        """Every candidate's cross-validated error; and the context with each by value's winner alone."""
        layout = self._layout(train, self.shape(state)._replace(holds_rows=self.plan.holds_rows))
        spans = self._spans(train, layout, tasks=32)
        parts = [task(compare_rows, *span, state, self.scheme, layout.chunk_rows) for span in spans]
        ranking = self.workers.persist(task(rank, state, tree_reduce(parts, merge_comparisons)), parts)
        return ranking, self.workers.persist(task(winners, state, ranking))

    def score(self, data: Opened, state: Delayed, shape: Shape, schemes: dict[str, Scheme], sample: bool) -> Delayed:
        """Fill a store for each scheme in one pass over the rows, skipping what an interrupted run finished."""
        config, g = self.plan.config, len(shape.groups)
        layout, checkpoints, fresh = self._resumed("-".join(schemes), self._layout(data, shape))
        targets: list[Target] = []
        for name, scheme in schemes.items():
            columns = score_columns(
                g,
                shape.components if config.output.canonical else 0,
                labelled=data.roles.class_ is not None and config.output.tables is not None,
                folds=scheme == "folds",
                densities=config.output.densities,
            )
            store = RowStore(
                join(self.output, f"{name}.zarr"), layout.rows, layout.chunk_rows, columns | id_columns(data.id_types)
            )
            targets.append(Target(name, scheme, store, config.validation.seed if sample and not targets else None))
        if fresh:
            self.workers.get(task(_create_stores, targets, shape.groups, *fresh))
        shared = broadcast(targets, "targets")
        if "test" in schemes:
            state = self.workers.persist(task(_for_new_rows, state))
        spans = self._spans(data, layout, tasks=1024 if shape.holds_rows else 32)
        parts = [task(score_rows, *span, state, shared, checkpoints) for span in spans]
        return self.workers.persist(tree_reduce(parts, merge_scores), parts)

    def _resumed(self, name: str, layout: Layout) -> tuple[Layout, str, tuple[str, str] | None]:
        """An interrupted pass's layout and marks; or new ones, and a record to write once the stores exist."""
        path = join(self.scratch, f"{name}.json")
        earlier = json.loads(retry(lambda: read_bytes(path), f"read {path}") or b"null")
        if earlier and self.plan.config.cluster.chunk_rows in (None, earlier["asked"]):
            return Layout(**earlier["layout"]), join(self.scratch, earlier["marks"]), None
        retry(lambda: write_bytes(path, b"null"), f"write {path}")
        record = {"layout": vars(layout), "asked": self.plan.config.cluster.chunk_rows, "marks": f"marks-{uuid4().hex}"}
        return layout, join(self.scratch, str(record["marks"])), (path, json.dumps(record))

    def keep_rows(self, train: Opened, state: Delayed) -> SavedRows:
        rows, p = train.table.rows, len(train.roles.variables)
        step = block_rows(rows, train.table.chunk_rows, p, self.workers.chunk_divisor)
        saved = SavedRows.at(join(self.output, "model.zarr"), rows, step, p, uuid4().hex)
        state = self.workers.persist(task(_for_new_rows, state))
        self.workers.get(task(saved.create))
        spans = self._spans(train, Layout(rows, step, step), tasks=32)
        parts = [task(copy_rows, *span, state, saved) for span in spans]
        self.workers.get(tree_reduce(parts), parts)
        return saved

    def export(self, names: list[str], form: str) -> None:
        parts = [task(_export, join(self.output, name), form) for name in names]
        self.workers.get(tree_reduce(parts), parts)


def _open_table(given: Input, scratch: str) -> tuple[Table, dict[str, np.dtype]]:
    table = retry(lambda: given.table(scratch), f"read {given.source.name}")
    reader = Reader(table, given.roles)
    return table, {column: reader.ids(column, 0, 1).dtype for column in given.roles.ids if table.rows}


def _saved_state(path: str, changes: dict[str, Any]) -> ScoringState:
    model, rows = retry(lambda: open_model(path, changes), f"read {path}")
    return ScoringState(Fitted.of(model), rows)


def _for_new_rows(state: ScoringState) -> ScoringState:
    """Only training rows are dealt into folds."""
    return replace(state, assignment=None)


def _shape(state: ScoringState) -> Shape:
    model = state.fitted.model
    components = max(min(rule.statistics.p, rule.statistics.g - 1) for rule in model.rules.values())
    return Shape(model.groups, components, model.holds_rows, len(model.rules) * max(len(state.fitted.folds), 1))


def _create_stores(targets: list[Target], groups: list[str], record_path: str, record: str) -> None:
    def create() -> None:
        for target in targets:
            create_scores(target.store, groups)
        write_bytes(record_path, record.encode())

    retry(create, f"create {targets[0].store.path}")


def _export(stem: str, form: Literal["csv", "parquet"]) -> None:
    from discrim_core.io.stores.tables import export_scores

    retry(lambda: export_scores(f"{stem}.zarr", f"{stem}.{form}", form), f"write {stem}.{form}")
