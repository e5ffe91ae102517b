"""The last stages: put the results together, and make the output appear whole."""

import platform
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from discrim_core.engine.executors.tasks import task, together
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.errors import redact
from discrim_core.io.paths import join, write_bytes
from discrim_core.io.retry import retry
from discrim_core.io.stores.results import write_results
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.job.checks import apply_checks
from discrim_core.job.context import Job, stage
from discrim_core.job.database_output import write_database
from discrim_core.job.identity import insist_unchanged
from discrim_core.job.kept_columns import about_lacking_columns, scored_sources
from discrim_core.job.plan import Plan
from discrim_core.results.assemble import Assembled, Facts, assemble, contents
from discrim_core.results.records.job import Results, RunRecord
from discrim_core.results.records.maps import ClassMap
from discrim_core.version import VERSION

from .handoffs import Fit, OpenTable, ScoringPass


@stage("tabulate")
def tabulate(
    job: Job,
    plan: Plan,
    train: OpenTable | None,
    test: OpenTable | None,
    fit: Fit,
    validated: ScoringPass | None,
    tested: ScoringPass | None,
    saved_rows: SavedRows | None,
    class_map: ClassMap | None,
) -> Assembled:
    """Save the model, and bring the results from the cluster."""
    notes: list[str] = []
    warnings: list[str] = []
    for data in filter(None, (train, test)):
        notes += map(redact, data.notes)
        warnings += map(redact, data.warnings)
    for source in scored_sources(plan):
        notes += map(redact, about_lacking_columns(source, plan.config.output.keep))
    if plan.config.output.outstat:
        warnings += job.workers.get(task(_write_outstat, join(job.workspace.output, "outstat.csv"), fit.state))
    passes = list(filter(None, (validated, tested)))
    rows_read: dict[str, int] = {}
    for scoring_pass in passes:
        rows_read |= dict.fromkeys(scoring_pass.stores, scoring_pass.n_rows)
        warnings += map(redact, scoring_pass.warnings)
    # A saved model that holds training rows is too large to copy into every batch's output.
    saves_model = train is not None or not fit.holds_rows
    sections = {"train": plan.config.train, "test": plan.config.test}
    facts = Facts(
        rows_read=rows_read,
        training_rows=train.table.n_rows if train else None,
        notes=notes,
        warnings=warnings,
        output=plan.config.output,
        model_path=join(job.workspace.output, "model.zarr") if saves_model else None,
        saved_rows=saved_rows,
        filtered=frozenset(name for name, section in sections.items() if section and section.where),
        class_map=class_map,
        trains_on_image=bool(train and train.table.grid),
    )
    scores = [scoring_pass.scores for scoring_pass in passes]
    return job.workers.get(task(assemble, fit.state, facts, fit.experiments, together(scores)))


@stage("publish")
def publish(
    job: Job, plan: Plan, assembled: Assembled, before: Callable[[Results], Results] | None = None
) -> dict[str, Any]:
    """Write the results and the report, give the output its name, and return the contents of results.json.

    `before` is the caller's last chance to add to the results; or to raise, and so leave any earlier output as it is.
    """
    from discrim_core.report.page import page

    job.disconnect()
    folder = job.workspace.output
    run = RunRecord(
        versions=_versions(),
        started=job.clock.started.isoformat(timespec="seconds"),
        config=plan.loaded.recorded,
        inputs=plan.inputs,
        fingerprint=plan.fingerprint,
        threads=job.workers.threads,
        reused_chunks=assembled.n_reused,
        seconds=dict(job.clock.seconds),
    )
    results = apply_checks(plan.config.checks, replace(assembled.results, run=run), folder)
    if before:
        results = before(results)
    stored = contents(results, plan.config.output)
    report = page(stored).encode()  # from what is stored, as `discrim show` will draw it
    retry(lambda: write_bytes(join(folder, "report.html"), report), f"write the report in {folder}")
    if plan.config.output.figures:
        retry(lambda: _write_figures(folder, stored), f"write the figures in {folder}")
    retry(lambda: write_results(folder, stored), f"write the results in {folder}")
    insist_unchanged(plan.config, plan.inputs)
    write_database(plan.config, plan.inputs, results, folder, job.observer)
    job.workspace.publish()
    return stored


def _write_figures(folder: str, results: dict[str, Any]) -> None:
    from discrim_core.report.figure_files import figure_files

    for name, drawing in figure_files(results).items():
        write_bytes(join(folder, name), drawing)


def _write_outstat(path: str, state: ScoringState) -> list[str]:
    from discrim_core.io.stores.outstat.writing import write_outstat

    return retry(lambda: write_outstat(path, state.fitted.model), f"write {path}")


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {library: version(library) for library in ("numpy", "dask", "zarr")}  # a job may not import them all
    return {"discrim": VERSION, "python": platform.python_version(), **libraries}
