"""`checks`: limits on the test data. A job that breaks one publishes its output, marked, and then fails."""

import json
from dataclasses import replace
from typing import Any

from discrim_core.config.schedule import Checks
from discrim_core.errors import CheckError
from discrim_core.io.paths import join, read_bytes, write_bytes
from discrim_core.io.retry import retry
from discrim_core.results.batch import failed_checks, measure_test_data
from discrim_core.results.records.job import CheckResult, Results


def verdict(limit: float, value: float | None) -> CheckResult:
    """What cannot be measured, such as the error without labels, passes."""
    return CheckResult(limit=limit, value=value, passed=value is None or value <= limit)


def apply_checks(checks: Checks | None, results: Results, output: str) -> Results:
    """Add each limit's verdict to the results, and name the failed ones in the score store under `output`."""
    if "test" not in results.scored:
        return results
    limits = checks.model_dump(exclude={"age"}, exclude_none=True) if checks else {}
    if limits:
        figures = measure_test_data(results)
        verdicts = {name: verdict(limit, getattr(figures, name)) for name, limit in limits.items()}
        results = replace(results, checks=verdicts)
    failures = failed_checks(results)
    # A resumed run may find the mark of limits that have since been changed.
    if failures or (results.run and results.run.reused_chunks):
        store = join(output, "test.zarr")
        retry(lambda: _mark(store, list(failures)), f"write {store}")
    return replace(results, warnings=[*failures.values(), *results.warnings])


def _mark(store: str, failed: list[str]) -> None:
    """A program that reads the scores alone finds `failed_checks` among their attributes."""
    path = join(store, "zarr.json")
    metadata = json.loads(read_bytes(path) or b"")
    metadata["attributes"].pop("failed_checks", None)
    if failed:
        metadata["attributes"]["failed_checks"] = failed
    write_bytes(path, json.dumps(metadata, indent=2).encode())


def insist_passed(results: dict[str, Any]) -> None:
    """Of the results that a job has returned."""
    if results.get("checks") and (failures := failed_checks(Results.of(results))):
        raise CheckError("\n".join([*failures.values(), "The scores were written, and are marked as having failed."]))
