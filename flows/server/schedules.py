"""The configs given to `discrim serve`, checked, each with its schedule in Prefect's terms."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, available_timezones

from discrim_core.config.load import Loaded, load_config
from discrim_core.errors import InputError, suggestion

from ..names import job_name

if TYPE_CHECKING:
    from prefect.schedules import Schedule

LONGEST_INTERVAL = timedelta(days=3660)


@dataclass(frozen=True)
class ScheduledJob:
    name: str  # of its deployment
    file: str
    schedule: "Schedule"

    @property
    def when(self) -> str:
        schedule = self.schedule
        return f"at {schedule.cron} ({schedule.timezone})" if schedule.cron else f"every {schedule.interval}"


def scheduled_jobs(paths: Sequence[str]) -> list[ScheduledJob]:
    """Refuses whatever `discrim check` would, and configs that would get in each other's way."""
    files = dict.fromkeys(os.path.abspath(os.path.expanduser(path)) for path in paths)
    configs = {file: load_config(file) for file in files}
    jobs = [ScheduledJob(job_name(loaded), file, _schedule(loaded)) for file, loaded in configs.items()]

    from discrim_core.job.plan import make_plan

    outputs = tuple(loaded.config.output.path.rstrip("/") + "/" for loaded in configs.values())
    file_by_name: dict[str, str] = {}
    file_by_output: dict[str, str] = {}
    for job in jobs:
        loaded = configs[job.file]
        if not os.path.isfile(job.file):
            raise InputError(f"{loaded.name} is read again at each run, so it must be a file.")
        first = file_by_name.setdefault(job.name, job.file)
        if first != job.file:
            raise InputError(f"{first} and {job.file} would both be the deployment {job.name!r}. Rename one.")
        first = file_by_output.setdefault(loaded.config.output.path, job.file)
        if first != job.file:
            raise InputError(f"{first} and {job.file} have one output.path. Give each its own.")
        # A model that another of these configs fits need not be there yet.
        if not (loaded.config.model or "").startswith(outputs):
            make_plan(loaded)
    return jobs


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
