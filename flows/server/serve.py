"""`discrim serve`: each config becomes a Prefect deployment, and is run on its schedule."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Protocol
from uuid import UUID
from zoneinfo import ZoneInfo, available_timezones

from discrim_core.config.load import Loaded, load_config
from discrim_core.errors import InputError, RunError, suggestion

from ..names import job_name

if TYPE_CHECKING:
    from prefect.schedules import Schedule

    from .connect import OwnServer

USUAL_PORT = 4200
LONGEST_INTERVAL = timedelta(days=3660)


class Signals(Protocol):
    """The command's handling of Ctrl-C and SIGTERM."""

    def stopping(self) -> bool: ...
    def stop_on_signals(self) -> None: ...
    def stop_by_polling(self) -> None: ...
    def end_children(self) -> None: ...


def _schedule(loaded: Loaded) -> "Schedule":
    schedule = loaded.config.schedule
    if schedule is None:
        raise InputError(f'{loaded.name} has no schedule. Add one, such as schedule: {{cron: "0 2 * * *"}}.')
    zone = schedule.timezone
    if zone not in available_timezones():
        raise InputError(
            f"{loaded.name}: schedule.timezone {zone!r} is unknown. {suggestion(zone, sorted(available_timezones()))}"
        )

    from prefect.schedules import Cron, Interval

    if schedule.cron is None:
        seconds = schedule.interval or 0
        if not 1 <= seconds <= LONGEST_INTERVAL.total_seconds():
            raise InputError(f"{loaded.name}: schedule.interval must be from 1 second to ten years.")
        # A fixed anchor: a restart does not move the runs.
        return Interval(seconds, anchor_date=datetime(2000, 1, 1, tzinfo=ZoneInfo(zone)), timezone=zone)

    from cronsim import CronSim, CronSimError

    try:
        # Prefect reads a sixth field as seconds, where Quartz puts them first: five fields leave no doubt.
        if not schedule.cron.startswith("@"):
            if len(schedule.cron.split()) != 5:
                raise ValueError
            next(CronSim(schedule.cron, datetime.now(UTC)))
        return Cron(schedule.cron, timezone=zone)
    except (ValueError, CronSimError, StopIteration):
        raise InputError(
            f"{loaded.name}: schedule.cron {schedule.cron!r} names no time. It needs five fields, minute, hour, day, "
            'month and weekday, as in "0 2 * * *".'
        ) from None


def _checked(paths: Sequence[str]) -> dict[str, tuple[str, "Schedule"]]:
    """Each deployment's config file and schedule, by name."""
    files = list(dict.fromkeys(os.path.abspath(os.path.expanduser(path)) for path in paths))
    configs = [load_config(file) for file in files]
    schedules = [_schedule(loaded) for loaded in configs]

    from discrim_core.job.plan import make_plan

    names, outputs = [job_name(loaded) for loaded in configs], [loaded.config.output.path for loaded in configs]
    for index, (file, loaded) in enumerate(zip(files, configs, strict=True)):
        if not os.path.isfile(file):
            raise InputError(f"{loaded.name} is read again at each run, so it must be a file.")
        if (first := names.index(names[index])) < index:
            raise InputError(f"{files[first]} and {file} would both be the deployment {names[index]!r}. Rename one.")
        if (first := outputs.index(outputs[index])) < index:
            raise InputError(f"{files[first]} and {file} have one output.path. Give each its own.")
        # A model that another of these configs fits need not be there yet.
        if not any((loaded.config.model or "").startswith(output.rstrip("/") + "/") for output in outputs):
            make_plan(loaded)
    return dict(zip(names, zip(files, schedules, strict=True), strict=True))


async def _merge_overdue(deployment: UUID) -> None:
    """Runs that fell due while one was running, or while nothing served them, would all do the same. Keep one."""
    from prefect import get_client
    from prefect.states import Cancelled

    async with get_client() as client:
        due = await client.get_scheduled_flow_runs_for_deployments([deployment], scheduled_before=datetime.now(UTC))
        for run in sorted((run for run in due if run.auto_scheduled), key=attrgetter("expected_start_time"))[1:]:
            state: Any = Cancelled(name="Skipped", message="An earlier run of this config is still waiting.")
            await client.set_flow_run_state(run.id, state)


async def _keep_merging(deployments: list[UUID], seconds: float) -> None:
    import httpx

    while True:
        await asyncio.sleep(seconds)
        for deployment in deployments:
            with suppress(httpx.HTTPError):  # the runners wait for a server that is away, and say so
                await _merge_overdue(deployment)


async def _serve(
    jobs: dict[str, tuple[str, "Schedule"]], server: "OwnServer | None", say: Callable[[str], None], signals: Signals
) -> None:
    from prefect.deployments.runner import EntrypointType
    from prefect.runner import Runner
    from prefect.settings import get_current_settings

    from ..pipeline import run_config

    # A runner with one slot for each config keeps its runs from overlapping. A concurrency limit on the server would
    # too, but a killed run can leave its slot taken.
    logging.getLogger("prefect.runner").addFilter(lambda record: "at capacity" not in str(record.msg))  # at every poll
    runners: dict[UUID, Runner] = {}
    for name, (file, schedule) in jobs.items():
        deployment = await run_config.ato_deployment(
            name, schedule=schedule, parameters={"config": file}, entrypoint_type=EntrypointType.MODULE_PATH
        )
        runner = Runner(limit=1, prefetch_seconds=0)
        runners[identity := await runner.aadd_deployment(deployment)] = runner
        await _merge_overdue(identity)
        when = f"at {schedule.cron} ({schedule.timezone})" if schedule.cron else f"every {schedule.interval}"
        say(f"Serving discrim/{name} {when}")
    ui = server.url if server else get_current_settings().ui_url
    say(f"Prefect's UI is at {ui}. Stop with Ctrl-C." if ui else "Stop with Ctrl-C.")

    signals.stop_by_polling()
    polling = [asyncio.create_task(runner.start()) for runner in runners.values()]
    merging = asyncio.create_task(_keep_merging(list(runners), runner.query_seconds))
    await asyncio.sleep(0)
    signals.stop_on_signals()  # each runner has just taken SIGTERM for itself alone
    while not (signals.stopping() or any(task.done() for task in polling) or (server and not server.alive())):
        await asyncio.sleep(0.1)
    merging.cancel()
    if server and not server.alive():
        signals.end_children()
        raise server.failure("has stopped")
    await asyncio.gather(*(runner.astop() for runner in runners.values() if runner.started))
    for runner, task in zip(runners.values(), polling, strict=True):
        if not runner.stopping:  # it had not yet started
            task.cancel()
    ends = await asyncio.gather(*polling, return_exceptions=True)
    if not signals.stopping():
        causes = "; ".join(str(end) for end in ends if isinstance(end, Exception))
        raise RunError(f"Lost the Prefect server, so nothing is being scheduled: {causes}")
    raise KeyboardInterrupt


def serve_configs(paths: Sequence[str], port: int | None, say: Callable[[str], None], signals: Signals) -> None:
    jobs = _checked(paths)

    from .connect import prefect_server

    os.environ["PYTHONSAFEPATH"] = "1"  # no file in the working directory may stand in for a module of a run
    with prefect_server(say, full=True, ports=(port,) if port else (USUAL_PORT, 0)) as server:
        # Not asyncio.run: after a failure it would wait on runners that are waiting on a dead server.
        asyncio.new_event_loop().run_until_complete(_serve(jobs, server, say, signals))
