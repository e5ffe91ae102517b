"""`test.each` in Prefect: a subflow for each batch, under the batch's name, so that the UI says which one failed."""

from contextlib import suppress

from prefect import flow

from discrim_core.errors import RunError, redact
from discrim_core.job.batches import BatchRun
from discrim_core.job.feed import Batch
from discrim_core.job.pipeline import execute
from discrim_core.job.plan import Plan
from discrim_core.version import VERSION

from .delivery import NO_ANSWER, server_gone
from .recording import RunLog
from .redaction import raising_safely
from .shields import ShieldedFlow


class BadBatch(RunError):
    """Fails a batch's subflow. The run goes on, and fails at its end."""


@ShieldedFlow.of
@flow(name="discrim-batch", version=VERSION, retries=0, persist_result=False, validate_parameters=False)
@raising_safely
def score_batch(batch: Batch, run: BatchRun, log: RunLog) -> None:
    """Score one batch. Fails if it cannot be read, or breaks a limit under `checks`."""
    log.flow_started()
    fault = run.score(batch)
    if fault:
        raise BadBatch(fault)


def score_batches(plan: Plan, log: RunLog) -> None:
    with BatchRun(plan, execute, None, log) as run:
        run.fit_rule()
        for batch in run.pending():
            if not server_gone.is_set():
                with suppress(BadBatch, *NO_ANSWER):
                    score_batch.with_options(flow_run_name=redact(batch.name))(batch, run, log)
            if not run.has_tried(batch):  # the server has gone, and the scores matter more than their record
                run.score(batch)
    run.conclude()
