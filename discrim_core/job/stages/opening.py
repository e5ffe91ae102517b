"""The stages that make the inputs readable by ranges of rows."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from discrim_core.engine.executors.tasks import broadcast, task
from discrim_core.engine.passes.running import run_pass
from discrim_core.engine.passes.survey import CountLevels
from discrim_core.engine.rows.reading import Reader
from discrim_core.io.paths import join
from discrim_core.io.readers.failures import no_rows
from discrim_core.io.readers.respelling import matched_to_model
from discrim_core.io.readers.table import Table
from discrim_core.io.retry import retry
from discrim_core.job.column_notes import about_leaks, about_unused_columns
from discrim_core.job.context import Job, stage
from discrim_core.job.inputs import Input, match_test
from discrim_core.job.plan import Plan
from discrim_core.model.levels import found_levels, most_labels
from discrim_core.model.model import Model

from .handoffs import Fit, OpenTable


@stage("open training data")
def open_training_data(job: Job, train: Input, plan: Plan) -> OpenTable:
    """With a pass over any categorical columns, for their levels."""
    opened = _open(job, train, "train")
    if train.auto and opened.table.left_out:  # they began as numbers, and went on as text
        train = train.with_on_trial(opened.table.left_out)
        opened = _open(job, train, "train")
    table = job.workers.get(task(spelt_as_model, opened.reader, plan.update.model)) if plan.update else opened.table
    roles = opened.roles
    notes = list(opened.notes)
    warnings = [*opened.warnings, *table.warnings]
    if roles.levels:
        opened = replace(opened, reader=broadcast(Reader(table, roles), "reader"))
        shares = opened.shares(job, opened.layout(job), n_tasks=32)
        counts = job.workers.get(run_pass(job.workers, CountLevels(most_labels(roles, train.on_trial)), shares))
        roles, about_levels, doubts = found_levels(roles, counts, train.on_trial, table.name)
        notes += about_levels
        warnings += doubts
    if train.guessed:
        notes += about_unused_columns(train.source, roles, accounted={*train.dropped, *train.on_trial})
    warnings += about_leaks(train.source, roles)
    reader = broadcast(Reader(table, roles, fills=plan.candidates[0].incomplete == "mean"), "reader")
    return replace(opened, reader=reader, table=table, roles=roles, notes=notes, warnings=list(dict.fromkeys(warnings)))


@stage("open test data")
def open_test_data(job: Job, plan: Plan, trained: OpenTable | Fit | None, kept: tuple[str, ...] = ()) -> OpenTable:
    """Its columns are matched to those that the rule has, or will have."""
    holder = trained or plan.model
    assert holder
    assert plan.test
    assert plan.config.test
    return _open(job, replace(match_test(plan.test, plan.config.test, holder.roles), kept=kept, is_test=True), "test")


def spelt_as_model(reader: Reader, model: Model) -> Table:
    """The table, with each label spelt as the model spells it."""
    known: dict[str, Collection[str]] = dict(reader.roles.levels)
    for place, column in enumerate(reader.roles.by):
        known[column] = [value[place] for value in (*model.rules, *model.skipped)]
    if reader.roles.class_:
        known[reader.roles.class_] = model.groups
    return retry(lambda: matched_to_model(reader.table, known), f"read {reader.table.name}")


def _open(job: Job, given: Input, name: str) -> OpenTable:
    table, id_types = job.workers.get(task(_open_table, given, join(job.workspace.scratch, name), job.shares_memory))
    if not table.n_rows and (given.source.counted or not given.is_test):
        raise no_rows(table.name)
    roles = given.roles_in(table)
    return OpenTable(
        reader=broadcast(Reader(table, roles), "reader"),
        table=table,
        roles=roles,
        id_types=id_types,
        notes=list(dict.fromkeys([*given.source.notes, *table.notes])),
        warnings=list(dict.fromkeys([*given.source.warnings, *table.warnings])),
    )


def _open_table(given: Input, scratch: str, in_memory: bool) -> tuple[Table, dict[str, np.dtype]]:
    table = retry(lambda: given.table(scratch, in_memory), f"read {given.source.name}")
    reader = Reader(table, given.roles)
    id_types = {column: reader.ids(column, 0, 1).dtype for column in (*given.roles.ids, *given.kept)}
    return table, id_types
