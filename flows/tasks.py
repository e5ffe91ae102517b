"""A stage as a Prefect task. Its work is in `discrim_core.job.stages`, and most of that runs on the workers."""

from collections.abc import Callable
from typing import Any, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed, State

from discrim_core.errors import DiscrimError

from .redaction import safe

Result = TypeVar("Result")


def run_as_task(name: str, work: Callable[[], Result]) -> Result:
    """Prefect records the task's name, times and state. It neither caches nor retries it.

    Workers retry the reads that may pass, and a stage that still fails would fail again.
    """
    # These go round Prefect, which would search a result for futures, and store an exception with its secrets.
    results: list[Result] = []
    errors: list[Exception] = []

    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, retries=0)
    def stage() -> State[Any] | None:
        try:
            results.append(work())
        except Exception as error:
            errors.append(error)
            return Failed(message=safe(error if isinstance(error, DiscrimError) else repr(error)))
        return None

    state = stage(return_state=True)
    if errors:
        raise errors[0]
    if not results:
        state.result()  # raises Prefect's reason
    return results.pop()
