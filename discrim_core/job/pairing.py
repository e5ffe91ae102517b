"""McNemar's test of two finished runs, from their score stores, where both scored the same labelled rows."""

from collections.abc import Iterator
from math import isclose
from typing import NamedTuple

import numpy as np

from discrim_core.io.paths import join
from discrim_core.io.readers.table import Values
from discrim_core.io.stores.zarr_files import ZarrArray, open_group
from discrim_core.results.records.job import Results
from discrim_core.results.run_summary import Pairing
from discrim_core.stats.decision import NOT_SCORED
from discrim_core.stats.tails import binomial_at_least

BLOCK_ROWS = 2**18
_SECTIONS = {"test": "test", "crossvalidation": "train"}  # by pass, in order of preference: the data that it scores
_PARTS_OF_A_FILE = ("sheet", "table", "query")
_OTHER_ROWS = "the two did not score the same labelled rows"


class Run(NamedTuple):
    folder: str
    results: Results


def paired(first: tuple[str, Results], second: tuple[str, Results]) -> Pairing | str:
    """Each run is its folder and its results. Text says why there is no test."""
    runs = (Run(*first), Run(*second))
    reasons = []
    for source in _SECTIONS:
        if not all(_has_labels(run.results, source) for run in runs):
            continue
        outcome = _tested(runs, source) if _is_same_table(runs, source) else _OTHER_ROWS
        if isinstance(outcome, Pairing):
            return outcome
        reasons.append(outcome)
    return reasons[0] if reasons else "the two share neither labelled test data nor cross validation"


def mcnemar(n_gained: int, n_lost: int) -> float:
    """The exact test's p-value, two-sided."""
    if n_gained == n_lost:
        return 1.0
    return min(2 * float(binomial_at_least(max(n_gained, n_lost), n_gained + n_lost, 0.5)), 1.0)


def _has_labels(results: Results, source: str) -> bool:
    return any(source in each.passes and each.passes[source].error_count for each in results.analyses)


def _is_same_table(runs: tuple[Run, Run], source: str) -> bool:
    """One file; or two whose shared variables have the same means, as copies have. Equal labels alone prove nothing."""
    if _file(runs[0].results, source) == _file(runs[1].results, source):
        return True
    first, second = (_means(run.results, source) for run in runs)
    shared = first.keys() & second.keys()
    return bool(shared) and all(isclose(first[key], second[key], rel_tol=1e-9, abs_tol=1e-12) for key in shared)


def _file(results: Results, source: str) -> list[object]:
    assert results.run
    section = _SECTIONS[source]
    keys = results.run.config.get(section) or {}
    return [results.run.inputs[section]["digest"], *map(keys.get, _PARTS_OF_A_FILE)]


def _means(results: Results, source: str) -> dict[tuple[int, str], float]:
    """By analysis and variable, in the user's units."""
    means: dict[tuple[int, str], float] = {}
    for place, analysis in enumerate(results.analyses):
        if source == "test":
            values = analysis.test.variables.mean if analysis.test and analysis.test.variables else []
        else:
            values = [] if analysis.rule.get("power") else analysis.simple.total_mean
        known = zip(analysis.variables, values, strict=False)
        means |= {(place, variable): mean for variable, mean in known if mean is not None}
    return means


def _tested(runs: tuple[Run, Run], source: str) -> Pairing | str:
    try:
        first, second = (open_group(join(run.folder, f"{source}.zarr"))[1] for run in runs)
        for run, arrays in zip(runs, (first, second), strict=True):
            if "actual" not in arrays or ("freq" not in arrays and _counts_freq(run.results, source)):
                return "an earlier release did not store all that it takes; run that job again"
        counts = _discordant(first, second)
    except (ValueError, LookupError, OSError):
        return f"{source}.zarr is missing or damaged"
    return _OTHER_ROWS if counts is None else Pairing(source, *counts, p_value=mcnemar(*counts))


def _counts_freq(results: Results, source: str) -> bool:
    passes = [each.passes[source] for each in results.analyses if source in each.passes]
    return any(sum(found.assigned) != found.rows.scored for found in passes)


def _discordant(first: dict[str, ZarrArray], second: dict[str, ZarrArray]) -> tuple[int, int] | None:
    """The rows that the second alone gets right, and the first alone; None if their labelled rows are not the same."""
    if first["into"].shape != second["into"].shape:
        return None
    place = {label: t for t, label in enumerate(first["group"].read().tolist())}
    as_first = np.array([*(place.get(label, len(place)) for label in second["group"].read().tolist()), -1])
    ids = [name for name in first if name.startswith("id_") and name in second]
    ids = [name for name in ids if first[name].dtype == second[name].dtype]

    n_gained = n_lost = 0
    for one, other in zip(_blocks(first, ids), _blocks(second, ids), strict=True):
        actual = np.where(one["into"] == NOT_SCORED, -1, one["actual"])
        if not np.array_equal(actual, np.where(other["into"] == NOT_SCORED, -1, as_first[other["actual"]])):
            return None
        labelled = actual >= 0
        freq, other_freq = (block.get("freq", np.ones(len(actual)))[labelled] for block in (one, other))
        if not (np.array_equal(freq, other_freq) and all(_are_equal(one[name], other[name]) for name in ids)):
            return None
        was_right, is_right = ((block["into"] == block["actual"])[labelled] for block in (one, other))
        n_gained += round(freq[is_right & ~was_right].sum())
        n_lost += round(freq[was_right & ~is_right].sum())
    return n_gained, n_lost


def _are_equal(one: Values, other: Values) -> bool:
    return np.array_equal(one, other, equal_nan=one.dtype.kind == "f")


def _blocks(arrays: dict[str, ZarrArray], ids: list[str]) -> Iterator[dict[str, Values]]:
    """In blocks that are the same for any store of this length, whatever its chunks."""
    wanted = {name: arrays[name] for name in ("into", "actual", "freq", *ids) if name in arrays}
    (n_rows,) = arrays["into"].shape
    (chunk_rows,) = arrays["into"].chunks
    for start in range(0, n_rows, BLOCK_ROWS):
        skipped = start % chunk_rows
        yield {name: array.read(start - skipped, start + BLOCK_ROWS)[skipped:] for name, array in wanted.items()}
