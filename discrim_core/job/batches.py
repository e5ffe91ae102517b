"""`test.each`: every match of a glob is a batch, scored once into an output of its own.

There is no ledger. A batch is done when its output's results.json bears the fingerprint that its job would have now.
"""

import hashlib
import json
import re
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from time import monotonic, sleep
from typing import Any

from discrim_core.config.load import Loaded
from discrim_core.errors import DiscrimError, InputError, RunError, printable, redact
from discrim_core.io.paths import join, read_bytes
from discrim_core.io.readers.sources import identify, matches

from .arrival import doubt
from .observer import Observer
from .plan import Plan, make_plan

TRAINING = "_training"  # no batch's name starts so
_PLAIN = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,99}[A-Za-z0-9_-])?")
_OURS = re.compile(r"results\.json|report\.html|.*\.zarr", re.IGNORECASE)  # would make the folder look like an output
_MOST_NAMED = 20

Execute = Callable[..., dict[str, Any]]


class _StillArriving(InputError):
    """An InputError, so that what was scored of the half batch is thrown away."""


@dataclass(frozen=True)
class _Batch:
    path: str
    output: str
    identity: object  # as first seen by this run

    def insist_still(self) -> None:
        if _identity(self.path) != self.identity:
            raise _StillArriving("it is still changing")


def output_name(path: str, pattern: str) -> str:
    """A folder's name for a batch. It depends on no other batch, and no other match of the pattern has it."""
    parts = pattern.rstrip("/").split("/")
    # Brackets round one character only escape it.
    wild = [bool(re.search(r"[*?[]", re.sub(r"\[[*?[]\]", "", part))) for part in parts]
    fixed = wild.index(True) if any(wild) else len(parts) - 1
    own = "/".join(path.rstrip("/").split("/")[fixed:]) or path
    if ending := re.search(r"(\.[A-Za-z][A-Za-z0-9]*)+$", parts[-1]):  # which all matches share
        own = own.removesuffix(ending[0])
    if _PLAIN.fullmatch(own) and not _OURS.fullmatch(own):
        return own
    readable = re.sub(r"[^A-Za-z0-9_-]+", "-", own).strip("-_")[:60] or "batch"
    return f"{readable}~{hashlib.sha256(own.encode(errors='surrogatepass')).hexdigest()[:12]}"


def _identity(path: str) -> object:
    try:
        return identify(path)
    except (DiscrimError, OSError):
        return None  # gone, or unreadable: planning it will say which


def _is_done(job: Loaded) -> bool:
    try:
        recorded = json.loads(read_bytes(join(job.config.output.path, "results.json")) or "")["run"]["fingerprint"]
        # This plan is only to be compared, so an output that may not be replaced is no reason to refuse it.
        return make_plan(job.changed({"output.overwrite": True})).fingerprint == recorded
    except Exception:  # whatever is wrong is met again, and reported, when the job is run
        return False


def _with_model(loaded: Loaded, execute: Execute, client: Callable[[], Any], observer: Observer) -> Loaded:
    """The config with a saved model in place of `train`. The rule is fitted here, unless it is unchanged."""
    if loaded.config.model:
        return loaded
    output = join(loaded.config.output.path, TRAINING)
    if not _is_done(training := loaded.changed({"test": None, "output.path": output})):
        plan = make_plan(training)
        observer.note("Fitting the rule")
        execute(plan, client(), observer)
    return loaded.changed(
        dict.fromkeys(["train", "rule", "validate", "experiment"]) | {"model": join(output, "model.zarr")}
    )


def _job(loaded: Loaded, batch: _Batch) -> Loaded:
    return loaded.changed(
        {"test.path": batch.path, "test.each": None, "test.settle": None, "output.path": batch.output}
    )


def _failure(failed: dict[str, Exception], batches: int) -> DiscrimError:
    lines = [f"{len(failed):,} of {batches:,} batches failed, and will be tried again by the next run:"]
    lines += [f"  {_cause(path, error)}" for path, error in list(failed.items())[:_MOST_NAMED]]
    if len(failed) > _MOST_NAMED:
        lines.append(f"  and {len(failed) - _MOST_NAMED:,} more")
    if faults := [error for error in failed.values() if not isinstance(error, DiscrimError)]:
        lines += ["".join(traceback.format_exception(faults[0]))]
    bad_input = all(isinstance(error, InputError) for error in failed.values())
    return (InputError if bad_input else RunError)("\n".join(lines))


def _cause(path: str, error: Exception) -> str:
    text = str(error) if isinstance(error, DiscrimError) else "".join(traceback.format_exception_only(error)).strip()
    return text if text.startswith(redact(path)) else f"{printable(path)}: {text}"


def run_batches(plan: Plan, client: Any = None, observer: Observer | None = None) -> dict[str, Any]:
    from .runner import execute

    return score_batches(plan, execute, client, observer)


def score_batches(plan: Plan, execute: Execute, client: Any = None, observer: Observer | None = None) -> dict[str, Any]:
    """Score the batches that are new or changed.

    Returns `scored` and `unchanged`, each a map from batch to output, and `waiting`, a map from batch to reason.
    """
    observer = observer or Observer()
    config = plan.loaded.config
    assert config.test
    home, pattern, settle = config.output.path, config.test.path, config.test.settle
    outcome: dict[str, dict[str, str]] = {"scored": {}, "unchanged": {}, "waiting": {}}
    failed: dict[str, Exception] = {}

    with ExitStack() as stack:

        @cache
        def cluster() -> Any:
            from discrim_core.engine.cluster.connect import connect

            return stack.enter_context(connect(config.cluster, client, observer.note))

        loaded = _with_model(plan.loaded, execute, cluster, observer)
        paths = [path for path in matches(pattern) if not join(path, "").startswith(join(home, ""))]
        batches = [_Batch(path, join(home, output_name(path, pattern)), _identity(path)) for path in paths]
        first_seen = monotonic()
        outcome["unchanged"] = {batch.path: batch.output for batch in batches if _is_done(_job(loaded, batch))}
        pending = [batch for batch in batches if batch.path not in outcome["unchanged"]]
        if pending:
            sleep(max(0.0, first_seen + settle - monotonic()))

        for batch in pending:
            connecting = False
            try:
                batch.insist_still()
                if settle and (reason := doubt(batch.path)):
                    raise _StillArriving(reason)
                job = make_plan(_job(loaded, batch))
                connecting = True
                shared = cluster()
                connecting = False
                observer.note(f"Scoring {batch.path}")
                execute(job, shared, observer, before_publish=batch.insist_still)
                outcome["scored"][batch.path] = batch.output
            except Exception as error:
                if connecting:  # no fault of the batch, and the same for all
                    raise
                # Half a file fails in many ways. It is bad only if it has stopped changing.
                if isinstance(error, _StillArriving) or _identity(batch.path) != batch.identity:
                    reason = str(error) if isinstance(error, _StillArriving) else "it is still changing"
                    outcome["waiting"][batch.path] = reason
                    observer.note(f"Leaving {batch.path} for the next run: {reason}")
                    continue
                failed[batch.path] = error
                observer.note(f"A batch failed. {_cause(batch.path, error)}")
                if cluster.cache_info().currsize and cluster().status != "running":
                    break  # every other batch would wait for the lost scheduler in its turn

    counts = ", ".join(f"{len(found):,} {state}" for state, found in (outcome | {"failed": failed}).items())
    observer.note(f"Batches: {counts}" if batches else f"No batch matches {pattern}")
    if failed:
        raise _failure(failed, len(batches))
    return outcome
