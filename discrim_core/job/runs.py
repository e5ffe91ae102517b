"""Finished runs side by side: finding them, and reading what `discrim compare` shows."""

from collections.abc import Sequence
from dataclasses import replace

from discrim_core.errors import InputError, redact
from discrim_core.io.paths import join
from discrim_core.io.readers.columns import natural
from discrim_core.io.readers.files import exists
from discrim_core.io.stores.results import NAME as RESULTS
from discrim_core.io.stores.results import read_results
from discrim_core.results.records.job import Results
from discrim_core.results.run_summary import ComparedRun, run_figures

from .history import children
from .pairing import paired


def runs_in(folder: str) -> dict[str, str]:
    """The paths of the finished runs that lie in a folder, by name. A run itself holds none."""
    if folder.endswith(RESULTS) or exists(join(folder, RESULTS)):
        return {}
    names = sorted((name for name in children(folder) if not name.startswith(".")), key=natural)
    return {name: join(folder, name) for name in names if exists(join(folder, name, RESULTS))}


def compare_runs(outputs: Sequence[str]) -> list[ComparedRun]:
    """Each output is a run, or a folder of runs. All are tested against the first."""
    named: list[tuple[str, str]] = []
    for output in outputs:
        inside = runs_in(output)
        if inside and len(outputs) == 1:
            named += inside.items()
        else:
            named += [(redact(path), path) for path in inside.values() or [output]]
    folders = [path.removesuffix(RESULTS) or "." for _, path in named]
    runs = []
    for name, path in named:
        results = Results.of(read_results(path))
        if not (results.analysis or results.by):
            raise InputError(f"The results in {path} are damaged: they hold no rule. Run the job again.")
        runs.append(ComparedRun(name, results, run_figures(results)))

    for place in range(1, len(runs)):
        pairing = paired((folders[0], runs[0].results), (folders[place], runs[place].results))
        if isinstance(pairing, str):
            runs[place] = replace(runs[place], why_unpaired=pairing)
        else:
            runs[place] = replace(runs[place], pairing=pairing)
    return runs
