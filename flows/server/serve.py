"""`discrim serve`: each config becomes a Prefect deployment, and is run on its schedule."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Protocol
from uuid import UUID

from discrim_core.errors import RunError

from .schedules import ScheduledJob, scheduled_jobs

if TYPE_CHECKING:
    from prefect.runner import Runner

    from .connect import OwnServer

USUAL_PORT = 4200


class Signals(Protocol):
    """The command's handling of Ctrl-C and SIGTERM."""

    def stopping(self) -> bool: ...
    def stop_on_signals(self) -> None: ...
    def stop_by_polling(self) -> None: ...
    def end_children(self) -> None: ...


async def _merge_overdue(deployment: UUID) -> None:
    """Runs that fell due while one was running, or while nothing served them, would all do the same. Keep one."""
    from prefect import get_client
    from prefect.states import Cancelled

    async with get_client() as client:
        due = await client.get_scheduled_flow_runs_for_deployments([deployment], scheduled_before=datetime.now(UTC))
        scheduled = [run for run in due if run.auto_scheduled]
        scheduled.sort(key=attrgetter("expected_start_time"))
        for run in scheduled[1:]:
            state: Any = Cancelled(name="Skipped", message="An earlier run of this config is still waiting.")
            await client.set_flow_run_state(run.id, state)


async def _keep_merging(deployments: list[UUID], seconds: float) -> None:
    import httpx

    while True:
        await asyncio.sleep(seconds)
        for deployment in deployments:
            with suppress(httpx.HTTPError):  # the runners wait for a server that is away, and say so
                await _merge_overdue(deployment)


async def _deploy(job: ScheduledJob) -> tuple[UUID, "Runner"]:
    from prefect.deployments.runner import EntrypointType
    from prefect.runner import Runner

    from ..pipeline import run_config

    deployment = await run_config.ato_deployment(
        job.name, schedule=job.schedule, parameters={"config": job.file}, entrypoint_type=EntrypointType.MODULE_PATH
    )
    # A runner with one slot for each config keeps its runs from overlapping. A concurrency limit on the server would
    # too, but a killed run can leave its slot taken.
    runner = Runner(limit=1, prefetch_seconds=0)
    return await runner.aadd_deployment(deployment), runner


async def _serve(
    jobs: list[ScheduledJob], server: "OwnServer | None", say: Callable[[str], None], signals: Signals
) -> None:
    from prefect.settings import get_current_settings

    logging.getLogger("prefect.runner").addFilter(lambda record: "at capacity" not in str(record.msg))  # at every poll
    deployments = []
    runners = []
    for job in jobs:
        deployment, runner = await _deploy(job)
        await _merge_overdue(deployment)
        deployments.append(deployment)
        runners.append(runner)
        say(f"Serving discrim/{job.name} {job.when}")
    ui = server.url if server else get_current_settings().ui_url
    say(f"Prefect's UI is at {ui}. Stop with Ctrl-C." if ui else "Stop with Ctrl-C.")

    def server_died() -> bool:
        return server is not None and not server.alive()

    signals.stop_by_polling()
    polling = [asyncio.create_task(runner.start()) for runner in runners]
    merging = asyncio.create_task(_keep_merging(deployments, runners[0].query_seconds))
    await asyncio.sleep(0)
    signals.stop_on_signals()  # each runner has just taken SIGTERM for itself alone
    while not (signals.stopping() or server_died() or any(task.done() for task in polling)):
        await asyncio.sleep(0.1)
    merging.cancel()
    if server and server_died():
        signals.end_children()
        raise server.failure("has stopped")

    causes = await _stop(runners, polling)
    if not signals.stopping():
        raise RunError(f"Lost the Prefect server, so nothing is being scheduled: {causes}")
    raise KeyboardInterrupt


async def _stop(runners: list["Runner"], polling: list[asyncio.Task[None]]) -> str:
    """Stop the runners, and return what any of them failed of."""
    await asyncio.gather(*(runner.astop() for runner in runners if runner.started))
    for runner, task in zip(runners, polling, strict=True):
        if not runner.stopping:  # it had not yet started
            task.cancel()
    ends = await asyncio.gather(*polling, return_exceptions=True)
    return "; ".join(str(end) for end in ends if isinstance(end, Exception))


def serve_configs(paths: Sequence[str], port: int | None, say: Callable[[str], None], signals: Signals) -> None:
    jobs = scheduled_jobs(paths)

    from ..delivery import ServerWatch
    from .connect import prefect_server

    os.environ["PYTHONSAFEPATH"] = "1"  # no file in the working directory may stand in for a module of a run
    with prefect_server(say, full=True, ports=(port,) if port else (USUAL_PORT, 0)) as server, ServerWatch():
        # Not asyncio.run: after a failure it would wait on runners that are waiting on a dead server.
        asyncio.new_event_loop().run_until_complete(_serve(jobs, server, say, signals))
