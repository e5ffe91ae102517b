"""The stages that write a row for each row: the score stores, their tables, and a model's own training rows."""

import json
from dataclasses import asdict, dataclass, replace
from uuid import uuid4

from discrim_core.arrays import Floats
from discrim_core.config.output import Output
from discrim_core.engine.executors.tasks import (
    Handle,
    broadcast,
    run_all,
    task,
    together,
)
from discrim_core.engine.index.keep_rows import save_training_rows
from discrim_core.engine.index.search_ahead import with_answers
from discrim_core.engine.passes.running import run_pass
from discrim_core.engine.passes.score import ScoreRows, Scores, Target, count_labelled
from discrim_core.engine.rows.layout import Layout
from discrim_core.engine.rows.reading import Reader
from discrim_core.engine.scoring.columns import Request, coordinates, stored_columns
from discrim_core.engine.scoring.judged import Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.paths import join, read_bytes, write_bytes
from discrim_core.io.readers.table import Table, Values
from discrim_core.io.retry import retry
from discrim_core.io.stores.row_store import RowStore
from discrim_core.io.stores.scores import copied_columns, create_scores, for_image
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.job.context import Job, stage
from discrim_core.job.plan import Plan
from discrim_core.model.scoring import Scheme
from discrim_core.results.collectors import all_collectors
from discrim_core.results.collectors.roc import EXACT_ROWS, FAR_TOO_MANY
from discrim_core.results.ranking import repeats_of_winners

from .handoffs import Fit, FitShape, OpenTable, ScoringPass
from .opening import spelt_as_model
from .trainer import Trainer


@stage("validate")
def validate(job: Job, train: OpenTable, fit: Fit, plan: Plan) -> ScoringPass:
    """Resubstitution and cross validation, in one pass over the training rows."""
    validation = plan.config.validation
    schemes: dict[str, Scheme] = {}
    if validation.resubstitution:
        schemes["resubstitution"] = "whole"
    if validation.scheme:
        schemes["crossvalidation"] = validation.scheme
    scored = _score(job, train, fit.state, fit.shape, schemes, plan, plots=True)
    if validation.repeats == 1:
        return scored
    repeats = fit.later_repeats
    if repeats is None:
        comparisons = Trainer.of(job, train, plan).later_repeats(fit.shape, fit.summarizing)
        repeats = task(repeats_of_winners, fit.state, None, together(comparisons))
    return replace(scored, scores=job.workers.persist(task(_with_repeats, scored.scores, repeats)))


@stage("score test")
def score_test(job: Job, test: OpenTable, fit: Fit, plan: Plan) -> ScoringPass:
    validation = plan.config.validation
    plotted_already = plan.train is not None and validation.classifies
    state = job.workers.persist(task(_for_new_rows, fit.state))
    table = job.workers.get(task(_spelt_as_model, test.reader, state))
    test = replace(test, table=table, reader=broadcast(Reader(table, test.roles), "reader"))
    scored = _score(job, test, state, fit.shape, {"test": "whole"}, plan, not plotted_already)
    return replace(scored, warnings=list(table.warnings))


@stage("keep training rows")
def keep_training_rows(job: Job, train: OpenTable, fit: Fit) -> SavedRows:
    """Copy the rows and their index into the model, for a method that scores by them."""
    return save_training_rows(job.workers, fit.state, join(job.workspace.output, "model.zarr"))


@stage("write tables")
def write_tables(job: Job, validated: ScoringPass | None, tested: ScoringPass | None, output: Output) -> None:
    parts = []
    for scoring_pass in filter(None, (validated, tested)):
        parts += [task(_export, join(job.workspace.output, name), output) for name in scoring_pass.stores]
    run_all(job.workers, parts)


@dataclass(frozen=True)
class _Progress:
    """What lets a later run take up an interrupted pass."""

    layout: Layout
    asked: int | None  # cluster.chunk_rows
    contents: list[str]  # what the stores and the checkpoints hold
    checkpoints: str  # a folder within the scratch space


def _score(
    job: Job,
    data: OpenTable,
    state: Handle[ScoringState],
    shape: FitShape,
    schemes: dict[str, Scheme],
    plan: Plan,
    plots: bool,
) -> ScoringPass:
    """Fill a store for each scheme in one pass over the rows, skipping what an interrupted run finished."""
    output = plan.config.output
    validation = plan.config.validation
    labels = job.workers.get(task(_coordinates, state, output))
    ids = {column: data.id_types[column] for column in data.roles.ids}
    kept = {column: dtype for column, dtype in data.id_types.items() if column not in ids}
    columns = {}
    for name, scheme in schemes.items():
        columns[name] = stored_columns(Request(output, scheme, data.roles), labels)
        columns[name] |= copied_columns(ids, "id") | copied_columns(kept, "keep")
        if data.table.grid:
            columns[name] = for_image(columns[name], data.table.grid, labels, data.table.name)
    collectors = all_collectors()

    progress_path = join(job.workspace.scratch, f"{'-'.join(schemes)}.json")
    contents = [f"{name} {output.listed_rows(name)} {list(columns[name])}" for name in schemes]
    contents += [kind.__name__ for kind in collectors]
    earlier = _earlier_progress(progress_path, job.chunk_rows, contents)
    folder = f"checkpoints-{uuid4().hex[:12]}"  # short, for Windows's limit on a path
    progress = earlier or _Progress(data.layout(job, shape), job.chunk_rows, contents, folder)
    layout = progress.layout

    n_labelled = []
    if "test" in schemes and data.roles.class_ and layout.n_rows > FAR_TOO_MANY * EXACT_ROWS:
        n_labelled = job.workers.get(
            task(count_labelled, data.reader, state, FAR_TOO_MANY * EXACT_ROWS, layout.read_rows)
        )

    targets: list[Target] = []
    for name, scheme in schemes.items():
        purpose = Purpose(
            name=name,
            scheme=scheme,
            n_rows=layout.n_rows,
            output=output,
            seed=validation.seed,
            n_labelled=tuple(n_labelled),
            deals_values=bool(validation.fold_column and validation.n_dealt),
            plots=plots and not targets,
            notices=name == list(schemes)[-1],  # cross validation, if any, since it treats the rows as new
        )
        path = join(job.workspace.output, f"{name}.zarr")
        targets.append(
            Target(purpose, RowStore(path, layout.n_rows, layout.chunk_rows, columns[name], grid=data.table.grid))
        )
    if not earlier:
        job.workers.get(task(_create_stores, targets, labels, progress_path, progress))

    checkpoints = join(job.workspace.scratch, progress.checkpoints)
    if shape.holds_rows and "test" not in schemes:
        state = with_answers(job.workers, state, [*schemes.values()], output.densities, layout.chunk_rows, checkpoints)
    shares = data.shares(job, layout, n_tasks=1024 if shape.holds_rows else 32, pairs=shape.holds_rows)
    scores = run_pass(job.workers, ScoreRows(targets, collectors, checkpoints), shares, state)
    return ScoringPass(scores, list(schemes), data.table.n_rows, grid=data.table.grid)


def _earlier_progress(path: str, asked: int | None, contents: list[str]) -> _Progress | None:
    """An interrupted pass, unless its chunks or its contents are not those that the config now asks for."""
    stored = json.loads(retry(lambda: read_bytes(path), f"read {path}") or b"null")
    if stored and asked in (None, stored["asked"]) and stored.get("contents") == contents:
        return _Progress(Layout(**stored["layout"]), stored["asked"], contents, stored["checkpoints"])
    # Its stores are about to be replaced, so no later run may trust it.
    retry(lambda: write_bytes(path, b"null"), f"write {path}")
    return None


def _coordinates(state: ScoringState, output: Output) -> dict[str, Values]:
    return coordinates(state.fitted.model, output)


def _create_stores(targets: list[Target], labels: dict[str, Values], progress_path: str, progress: _Progress) -> None:
    def create() -> None:
        for target in targets:
            create_scores(target.store, labels)
        write_bytes(progress_path, json.dumps(asdict(progress)).encode())

    retry(create, f"create {targets[0].store.path}")


def _with_repeats(scores: Scores, repeats: list[list[Floats]]) -> Scores:
    return replace(scores, later_repeats=repeats)


def _spelt_as_model(reader: Reader, state: ScoringState) -> Table:
    return spelt_as_model(reader, state.fitted.model)


def _for_new_rows(state: ScoringState) -> ScoringState:
    """Only training rows are dealt into folds."""
    return replace(state, assignment=None, for_new_rows=True)


def _export(stem: str, output: Output) -> None:
    from discrim_core.io.stores.tables import export_scores

    form = output.tables
    assert form
    retry(lambda: export_scores(f"{stem}.zarr", f"{stem}.{form}", form, output.unscored), f"write {stem}.{form}")
