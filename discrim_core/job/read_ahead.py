"""Reading the training rows before their job begins, for a command that must first wait for Prefect's server."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from discrim_core.engine.executors.threads import on_threads
from discrim_core.engine.rows.kept import KeptTable, bytes_to_keep, decode_rows
from discrim_core.engine.rows.layout import Layout, Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.io.paths import is_url
from discrim_core.io.readers.table import Table
from discrim_core.machine import budget, cpu_count
from discrim_core.native.compiled import one_thread

from .inputs import Input
from .plan import Plan


@dataclass(frozen=True, kw_only=True)
class _ReadInput(Input):
    asked: Input
    read: Table

    def table(self, scratch: str, in_memory: bool = False) -> Table:
        is_as_asked = _fields_of(self) == _fields_of(self.asked)  # a stage may ask again, for other columns
        return self.read if in_memory and is_as_asked else super().table(scratch, in_memory)


def _fields_of(given: Input) -> dict[str, Any]:
    return {field.name: getattr(given, field.name) for field in fields(Input)}


@contextmanager
def read_ahead(plan: Plan) -> Iterator[Plan]:
    """The plan, with its training rows in memory if they lie on a disk and fit. So this takes some seconds at most."""
    train = plan.train
    is_near = train and not plan.needs_dask and not is_url(plan.paths["train"])
    if not (train and is_near and bytes_to_keep(train.source.n_rows, train.roles) <= budget.left()):
        yield plan
        return
    with tempfile.TemporaryDirectory(prefix="discrim-") as scratch:  # for rows that prove more than was estimated
        with suppress(Exception):  # the job will meet it again, in a stage that can report it
            plan = replace(plan, train=_ReadInput(**_fields_of(train), asked=train, read=_read(train, plan, scratch)))
        yield plan


def _read(train: Input, plan: Plan, scratch: str) -> Table:
    with one_thread():
        table = train.table(scratch, in_memory=True)
    roles = train.roles_in(table)
    if not (train.source.slow_to_read and budget.take(bytes_to_keep(table.n_rows, roles), table)):
        return table
    threads = cpu_count()
    layout = Layout.of(table.n_rows, table.chunk_rows, len(roles.predictors), threads, plan.config.cluster.chunk_rows)
    edges = layout.spans_from(table.entry_rows, threads, threads) if table.entry_rows else layout.spans(threads)
    spans = [Span(start, stop, layout.read_rows) for start, stop in edges]
    return KeptTable(table, on_threads(partial(decode_rows, Reader(table, roles)), spans, threads))
