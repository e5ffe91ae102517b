"""`test.each`: every match of a glob is a batch, scored once into an output of its own.

A batch is done when its output's results.json bears the fingerprint that its job would have now.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any, Self

from discrim_core.config.load import Loaded
from discrim_core.config.locations import absolute
from discrim_core.errors import InputError
from discrim_core.io.databases.address import is_server
from discrim_core.io.paths import join
from discrim_core.io.readers.failures import NoRowsError
from discrim_core.io.readers.sources import identify
from discrim_core.io.stores.results import read_results
from discrim_core.results.batch import UnscoredBatch, model_id, summarize_batch
from discrim_core.results.records.job import Results, ScoringModel

from .arrival import doubt
from .checks import verdict
from .feed import Batch, batch_paths, identity_of, missing_feed, newest_age, output_name, scenes_in, spoken_age
from .fingerprint import fingerprint
from .history import BatchFolder
from .observer import Observer
from .outcome import Outcome, cause_of
from .plan import Plan, make_plan

if TYPE_CHECKING:
    from distributed import Client

TRAINING = "_training"  # no batch's name starts so

# Runs one job, from its plan, a client, an observer, and what to do with its results before they are published.
Execute = Callable[[Plan, "Client | None", Observer, Callable[[Results], Results] | None], dict[str, Any]]


def score_batches(
    plan: Plan, execute: Execute, client: "Client | None" = None, observer: Observer | None = None
) -> dict[str, dict[str, str]]:
    """Score the batches that are new or changed.

    Returns `scored` and `unchanged`, each a map from batch to output, and `waiting`, a map from batch to reason.
    """
    with BatchRun(plan, execute, client, observer or Observer()) as run:
        run.fit_rule()
        for batch in run.pending():
            run.score(batch)
    return run.conclude()


class _StillArriving(InputError):
    """An InputError, so that what was scored of the half batch is thrown away."""


class BatchRun:
    """One look at the feed. Its batches share a cluster, which starts only if there is work."""

    def __init__(self, plan: Plan, execute: Execute, client: "Client | None", observer: Observer) -> None:
        assert plan.config.test
        self._loaded = plan.loaded
        self._test = plan.config.test
        if is_server(self._test.path):
            raise InputError("test.each takes a glob of files, and a database is read whole by every run. Remove it.")
        self._home = plan.config.output.path
        self._age_limit = plan.config.checks.age_seconds if plan.config.checks else None
        self._execute = execute
        self._observer = observer
        self._given_client = client
        self._client: Client | None = None
        self._stack = ExitStack()
        self._folder = BatchFolder(self._home)
        self._batches: list[Batch] = []
        self._age: float | None = None
        self._outcome = Outcome()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def fit_rule(self) -> None:
        """With `train`, put a saved model in its place. The rule is fitted here, unless it is unchanged."""
        if self._loaded.config.model:
            return
        output = join(self._home, TRAINING)
        training = self._loaded.changed({"test": None, "checks": None, "output.path": output})
        if not _is_fitted(training):
            plan = make_plan(training)
            self._observer.note("Fitting the rule")
            self._execute(plan, self._cluster(), self._observer, None)
        reset = dict.fromkeys(["train", "rule", "validate", "experiment"])
        self._loaded = self._loaded.changed(reset | {"model": join(output, "model.zarr")})

    def pending(self) -> Iterator[Batch]:
        """The batches that are new or changed, and seem whole."""
        pattern = scenes_in(self._test.path)
        paths = batch_paths(pattern, self._home)
        self._batches = [Batch(path, output_name(path, pattern), identity_of(path)) for path in paths]
        self._age = newest_age(self._batches)
        first_seen = monotonic()
        changed = self._set_aside_finished()
        if not changed:
            return
        if not self._folder.has_index:  # by which the next run would know what this one, if stopped, left unreported
            self._save_history()
        sleep(max(0.0, first_seen + self._test.settle - monotonic()))
        for batch in changed:
            if self._outcome.failed and self._client and self._client.status != "running":
                return  # every other batch would wait for the lost scheduler in its turn
            reason = self._doubt(batch)
            if reason:
                self._leave(batch, reason)
            else:
                yield batch

    def score(self, batch: Batch) -> str | None:
        """Score one batch, and return what is wrong with it, if anything. A bad batch holds up no other."""
        try:
            plan = make_plan(self._job(batch))
        except Exception as error:
            return self._failed(batch, error)
        client = self._cluster()  # a failure here is no fault of the batch, and the same for all
        self._observer.note(f"Scoring {batch.path}")
        try:
            results = self._execute(plan, client, self._observer, partial(self._before_publish, batch))
        except Exception as error:
            return self._failed(batch, error)
        summary = summarize_batch(batch.name, Results.of(results))
        self._folder.add(summary)
        self._outcome.scored[batch.path] = join(self._home, batch.name)
        if summary.failures:
            self._outcome.breached.append(summary)
        return "\n".join(summary.failures.values()) or None

    def has_tried(self, batch: Batch) -> bool:
        outcome = self._outcome
        return any(batch.path in ended for ended in (outcome.scored, outcome.waiting, outcome.empty, outcome.failed))

    def conclude(self) -> dict[str, dict[str, str]]:
        """Bring the history up to date; then raise whatever the user must be alerted to."""
        outcome = self._outcome
        unreported = [batch for batch in self._folder.unreported if batch is self._folder.summary(batch.name)]
        outcome.breached += [batch for batch in unreported if batch.failures]
        missing = None if self._batches else missing_feed(self._test.path)
        if missing:
            self._observer.warn(missing)
        feed_warnings = [missing] if missing else []
        outcome.stale = self._staleness()
        if outcome.stale:
            feed_warnings.append(self._staleness_for_history())

        failed = [batch for batch in self._batches if batch.path in outcome.failed]
        self._folder.set_feed([_unscored(batch, outcome.failed[batch.path]) for batch in failed], feed_warnings)
        if self._batches or self._folder.has_index or self._folder.history().batches:
            self._save_history()
        self._observer.note(outcome.counts() if self._batches else f"No batch matches {self._test.path}")
        outcome.insist_sound(len(self._batches))
        return {"scored": outcome.scored, "unchanged": outcome.unchanged, "waiting": outcome.waiting}

    def _cluster(self) -> "Client | None":
        """One for all the batches, where the config or the caller asks for any."""
        config = self._loaded.config
        if not (self._given_client or config.cluster.asks_for_workers or config.output.profile):
            return None
        from discrim_core.engine.cluster.connect import connect

        if self._client is None:
            connection = connect(
                config.cluster, self._given_client, self._observer.note, profiled=config.output.profile
            )
            self._client = self._stack.enter_context(connection)
        return self._client

    def _job(self, batch: Batch) -> Loaded:
        reset = dict.fromkeys(["test.each", "test.settle", "test.rescore", "checks.age"])
        job = self._loaded.changed(reset | {"test.path": batch.path, "output.path": join(self._home, batch.name)})
        assert job.config.test
        return replace(job, config=job.config.model_copy(update={"test": job.config.test.in_feed(self._test.path)}))

    def _set_aside_finished(self) -> list[Batch]:
        """The other batches. No file is opened here, so that thousands of finished ones cost little."""
        scored_before = [batch for batch in self._batches if batch.identity and self._folder.summary(batch.name)]
        if not scored_before:
            return self._batches
        config = self._job(scored_before[0]).config
        assert config.model
        assert config.test
        model = identify(config.model)
        joined = {"test.join": identify(config.test.join)} if config.test.join else {}
        for batch in scored_before:
            summary = self._folder.summary(batch.name)
            assert summary
            assert batch.identity
            if self._test.rescore:
                test = config.test.model_copy(update={"path": absolute(batch.path, os.sep)})
                inputs = {"model": model, "test": batch.identity} | joined
                finished = summary.fingerprint == fingerprint(config.model_copy(update={"test": test}), inputs)
            else:
                finished = summary.digest == batch.identity["digest"]
            if finished:
                self._outcome.unchanged[batch.path] = join(self._home, batch.name)
        return [batch for batch in self._batches if batch.path not in self._outcome.unchanged]

    def _doubt(self, batch: Batch) -> str | None:
        if batch.has_changed():
            return "it is still changing"
        try:
            return doubt(batch.path) if self._test.settle else None
        except (InputError, OSError):
            return None  # planning it will say what is wrong

    def _before_publish(self, batch: Batch, results: Results) -> Results:
        if batch.has_changed():
            raise _StillArriving("it is still changing")
        assert results.run
        files = results.run.inputs["model"]
        model = ScoringModel(path=self._loaded.recorded["model"], id=model_id(files), modified=files["modified"])
        checks = results.checks
        if self._age_limit:
            checks = (checks or {}) | {"age": verdict(self._age_limit, self._age)}
        return replace(results, run=replace(results.run, model=model), checks=checks)

    def _leave(self, batch: Batch, reason: str) -> None:
        self._outcome.waiting[batch.path] = reason
        self._observer.note(f"Leaving {batch.path} for the next run: {reason}")

    def _pass_over(self, batch: Batch) -> None:
        """An empty batch has no output, so it is scored if rows come later."""
        self._outcome.empty.append(batch.path)
        self._observer.note(f"{batch.path} is an empty batch: it has a header and no rows")
        if self._folder.summary(batch.name):
            output = join(self._home, batch.name)
            self._observer.warn(f"{output} still holds the scores of the rows that {batch.path} had before.")

    def _failed(self, batch: Batch, error: Exception) -> str | None:
        # Half a file fails in many ways. It is bad only if it has stopped changing.
        if isinstance(error, _StillArriving) or batch.has_changed():
            self._leave(batch, "it is still changing")
            return None
        if isinstance(error, NoRowsError) and error.has_header:
            self._pass_over(batch)
            return None
        self._outcome.failed[batch.path] = error
        cause = cause_of(batch.path, error)
        self._observer.note(f"A batch failed. {cause}")
        return cause

    def _staleness(self) -> str | None:
        if self._age_limit is None:
            return None
        limit = spoken_age(self._age_limit)
        if self._age is None:
            return (
                f"checks.age failed: no batch matches {self._test.path}, and the limit on the newest's age is {limit}."
            )
        if self._age > self._age_limit:
            return f"checks.age failed: the newest batch is {spoken_age(self._age)} old, above the limit of {limit}."
        return None

    def _staleness_for_history(self) -> str:
        """Without the age itself, which would be out of date as soon as it was written."""
        return f"checks.age failed: no batch is newer than the limit of {spoken_age(self._age_limit or 0)}."

    def _save_history(self) -> None:
        try:
            self._folder.save()
        except OSError as error:  # the outputs are what counts
            self._observer.warn(f"Cannot write the history in {self._home}: {error.strerror or error}.")


def _is_fitted(training: Loaded) -> bool:
    try:
        recorded = read_results(training.config.output.path)["run"]["fingerprint"]
        # This plan is only to be compared, so an output that may not be replaced is no reason to refuse it.
        return make_plan(training.changed({"output.overwrite": True})).fingerprint == recorded
    except Exception:  # whatever is wrong is met again, and reported, when the job is run
        return False


def _unscored(batch: Batch, error: Exception) -> UnscoredBatch:
    return UnscoredBatch(batch.name, batch.arrived, cause_of(batch.path, error))
