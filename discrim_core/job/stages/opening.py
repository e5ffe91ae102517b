"""The stages that make the inputs readable by ranges of rows."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from discrim_core.engine.executors.local import LocalThreads
from discrim_core.engine.executors.tasks import broadcast, task
from discrim_core.engine.rows.reading import Reader
from discrim_core.errors import InputError
from discrim_core.io.paths import join
from discrim_core.io.readers.respelling import matched_to_model
from discrim_core.io.readers.table import Table
from discrim_core.io.retry import retry
from discrim_core.job.column_notes import about_leaks, about_unused_columns
from discrim_core.job.context import Job, stage
from discrim_core.job.inputs import Input, match_test
from discrim_core.job.plan import Plan
from discrim_core.job.update import Update
from discrim_core.model.model import Model

from .handoffs import Fit, OpenTable


@stage("open training data")
def open_training_data(job: Job, train: Input, update: Update | None) -> OpenTable:
    opened = _open(job, train, "train")
    if update is None:
        return opened
    table = job.workers.get(task(spelt_as_model, opened.reader, update.model))
    warnings = list(dict.fromkeys([*opened.warnings, *table.warnings]))
    return replace(opened, table=table, reader=broadcast(Reader(table, opened.roles), "reader"), warnings=warnings)


@stage("open test data")
def open_test_data(job: Job, plan: Plan, trained: OpenTable | Fit | None) -> OpenTable:
    """Its columns are matched to those that the rule has, or will have."""
    holder = trained or plan.model
    assert holder
    assert plan.test
    assert plan.config.test
    return _open(job, match_test(plan.test, plan.config.test, holder.roles), "test")


def spelt_as_model(reader: Reader, model: Model) -> Table:
    """The table, with each label spelt as the model spells it."""
    known: dict[str, Collection[str]] = {}
    for place, column in enumerate(reader.roles.by):
        known[column] = [value[place] for value in (*model.rules, *model.skipped)]
    if reader.roles.class_:
        known[reader.roles.class_] = model.groups
    return retry(lambda: matched_to_model(reader.table, known), f"read {reader.table.name}")


def _open(job: Job, given: Input, name: str) -> OpenTable:
    in_memory = isinstance(job.workers, LocalThreads)  # workers in other processes could not reach the rows
    table, id_types = job.workers.get(task(_open_table, given, join(job.workspace.scratch, name), in_memory))
    if not table.n_rows:
        raise InputError(f"{table.name} has no rows. Check that it was written whole.")
    roles = given.roles_in(table)
    notes = [*given.source.notes, *table.notes]
    if given.guessed:
        notes += about_unused_columns(given.source, roles)
    leaks = about_leaks(given.source, roles) if name == "train" else []
    return OpenTable(
        reader=broadcast(Reader(table, roles), "reader"),
        table=table,
        roles=roles,
        id_types=id_types,
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys([*given.source.warnings, *table.warnings, *leaks])),
    )


def _open_table(given: Input, scratch: str, in_memory: bool) -> tuple[Table, dict[str, np.dtype]]:
    table = retry(lambda: given.table(scratch, in_memory), f"read {given.source.name}")
    reader = Reader(table, given.roles)
    id_types = {column: reader.ids(column, 0, 1).dtype for column in given.roles.ids if table.n_rows}
    return table, id_types
