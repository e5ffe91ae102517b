"""One job from start to end: the stages in their order."""

import os
import platform
import sys
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any, TypeVar

from discrim_core.config.load import load_config
from discrim_core.engine.graph import Workers, task
from discrim_core.errors import InputError, quoted, redact
from discrim_core.io.paths import join, write_bytes
from discrim_core.io.publish.workspace import Workspace, workspace
from discrim_core.io.readers.sources import identify
from discrim_core.io.stores.results import write_results
from discrim_core.model.scoring import Scheme
from discrim_core.results.assemble import Facts, conclude
from discrim_core.version import VERSION

from .inputs import Input, match_test
from .observer import Observer
from .plan import Plan, make_plan
from .stages import Opened, Stages

T = TypeVar("T")


def run(config: str | os.PathLike[str] | Mapping[str, Any], client: Any = None) -> dict[str, Any]:
    """Run a job, given as the path of a YAML file or as a mapping, and return the contents of its results.json.

    `client` is a Dask client of your own, which is left open. Raises InputError for a bad config or input.
    """
    plan = make_plan(load_config(config))
    if plan.config.test and plan.config.test.each:
        from .batches import run_batches

        return run_batches(plan, client)
    return execute(plan, client)


class _Clock:
    """Runs each stage under the observer, and times it."""

    def __init__(self, observer: Observer) -> None:
        self.observer, self.current = observer, ""
        self.seconds: dict[str, float] = {}

    def __call__(self, name: str, stage: Callable[..., T], *arguments: Any) -> T:
        self.current, began = name, time.perf_counter()
        result = self.observer.stage(name, lambda: stage(*arguments))
        self.seconds[name] = round(time.perf_counter() - began, 3)
        return result

    def progress(self, done: int, total: int) -> None:
        self.observer.progress(self.current, done, total)


def execute(
    plan: Plan, client: Any = None, observer: Observer | None = None, before_publish: Callable[[], None] | None = None
) -> dict[str, Any]:
    from discrim_core.engine.cluster.connect import check_workers, connect

    config, observer, started = plan.config, observer or Observer(), datetime.now(UTC)
    timed = _Clock(observer)
    resumable = f"{plan.fingerprint}-{VERSION}"  # half-done work is this version's alone
    with workspace(config.output.path, resumable, config.output.overwrite) as space:
        with connect(config.cluster, client, observer.note) as connected:
            check_workers(connected, list(plan.paths.values()), space.scratch)
            workers = Workers.of(connected, timed.progress, config.cluster.timeout)
            results, reused = _compute(Stages(plan, workers, space.output, space.scratch), timed)
        results["run"] = {
            "versions": _versions(),
            "started": started.isoformat(timespec="seconds"),
            "config": plan.loaded.recorded,
            "inputs": plan.inputs,
            "fingerprint": plan.fingerprint,
            "threads": workers.threads,
            "reused_chunks": reused,
            "seconds": timed.seconds,
        }
        timed("publish", _publish, plan, results, space, before_publish)
    results["run"]["seconds"] = {name: seconds for name, seconds in timed.seconds.items() if name != "publish"}
    observer.finished(results, config.output.path)
    return results


def _compute(stages: Stages, timed: _Clock) -> tuple[dict[str, Any], int]:
    plan, config = stages.plan, stages.plan.config
    train = timed("open training data", stages.open, "train", plan.train) if plan.train else None
    roles = train.roles if train else plan.model.roles  # type: ignore[union-attr]
    test = None
    if plan.test and config.test:
        test = timed("open test data", stages.open, "test", match_test(plan.test, config.test, roles))

    rankings = None
    if train:
        folds = config.validation.folds
        assignment = timed("deal folds", stages.assign_folds, train, folds) if isinstance(folds, int) else None
        summary, assignment = timed("summarize", stages.summarize, train, assignment)
        state = timed("fit", stages.fit, train, summary, assignment)
        del summary
        if config.experiment:
            rankings, state = timed("compare candidates", stages.compare, train, state)
    else:
        state = timed("load model", stages.load)
    shape = stages.shape(state)

    passes = []
    rows_read: dict[str, int] = {}
    schemes: dict[str, Scheme] = {"resubstitution": "whole"} if config.validation.resubstitution else {}
    schemes |= {"crossvalidation": stages.scheme} if stages.scheme else {}
    if train and schemes:
        passes.append(timed("validate", stages.score, train, state, shape, schemes, True))
        rows_read |= dict.fromkeys(schemes, train.table.rows)
    if test:
        passes.append(timed("score test", stages.score, test, state, shape, {"test": "whole"}, not passes))
        rows_read["test"] = test.table.rows
    saved_rows = timed("keep training rows", stages.keep_rows, train, state) if train and shape.holds_rows else None
    if config.output.tables and rows_read:
        timed("write tables", stages.export, list(rows_read), config.output.tables)

    facts = Facts(
        rows_read=rows_read,
        training_rows=train.table.rows if train else None,
        notes=[redact(note) for note in _notes(plan.train, train, test)],
        canonical=config.output.canonical,
        # A saved model that holds training rows is too large to copy into every batch's output.
        model_path=join(stages.output, "model.zarr") if train or not shape.holds_rows else None,
        saved_rows=saved_rows,
    )
    results = timed("tabulate", stages.workers.get, task(conclude, state, facts, rankings, *passes))
    return results, results.pop("reused_chunks")


def _notes(given: Input | None, train: Opened | None, test: Opened | None) -> list[str]:
    notes = [note for data in (train, test) if data for note in data.notes]
    if given and train and given.guessed:
        roles = train.roles
        used = {*roles.variables, roles.class_, roles.freq, roles.weight, roles.fold, *roles.by, *roles.ids}
        for kinds, why in (({"text", "number"}, "hold text, or nothing"), ({"index"}, "are an index")):
            if left := [name for name, kind in given.source.columns.items() if kind in kinds and name not in used]:
                notes.append(f"Columns left out of the analysis, since they {why}: {quoted(left, 50)}.")
    return notes


def _publish(plan: Plan, results: dict[str, Any], space: Workspace, before: Callable[[], None] | None) -> None:
    from discrim_core.report.page import page

    write_bytes(join(space.output, "report.html"), page(results).encode())
    write_results(space.output, results)
    if before:
        before()
    for name, path in plan.paths.items():
        if identify(path) != plan.inputs[name]:
            raise InputError(f"{path} changed while the job was reading it. Run again once it is whole.")
    space.publish()


def _versions() -> dict[str, str]:
    libraries: dict[str, str] = {
        name: sys.modules[name].__version__ for name in ("numpy", "dask", "zarr") if name in sys.modules
    }
    return {"discrim": VERSION, "python": platform.python_version(), **libraries}
