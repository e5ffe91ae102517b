"""The stage that spares later passes the decoding of the training rows."""

from dataclasses import replace

from discrim_core.engine.executors.tasks import task
from discrim_core.engine.rows.kept import KeptTable, bytes_to_keep, decode_rows
from discrim_core.job.context import Job, stage
from discrim_core.job.memory import worth_keeping
from discrim_core.job.plan import Plan

from .handoffs import OpenTable
from .trainer import Trainer


def decoded_if_room(job: Job, train: OpenTable, plan: Plan) -> OpenTable:
    """All of the rows are kept or none, so that a table past the budget streams in flat memory."""
    n_bytes = bytes_to_keep(train.table.n_rows, train.roles)
    if isinstance(train.table, KeptTable) or not worth_keeping(plan, n_bytes):
        return train
    return decode(job, train, plan) if job.workers.reserve(n_bytes, train.table) else train


@stage("decode")
def decode(job: Job, train: OpenTable, plan: Plan) -> OpenTable:
    """In the spans of the summary, within which those of the other passes nearly always lie."""
    shares = Trainer.of(job, train, plan).summary_shares()
    kept = job.workers.persist_each([task(decode_rows, share.reader, share.span) for share in shares])
    return replace(train, kept=[(share.span, rows) for share, rows in zip(shares, kept, strict=True)])
