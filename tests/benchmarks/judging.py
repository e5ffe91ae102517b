"""What it costs to judge a rule: the figures of cross validation, and each row's reasons.

Set DISCRIM_BENCH_RELEASE to the `discrim` command of a release that lacks those figures, to time that too.
"""

import json
import os
import shutil
import sys

import numpy as np
import zarr
from measure import process, report, scaled
from sklearn.metrics import roc_auc_score
from whole_jobs import DISCRIM, LINEAR, TENFOLD, Job, store

# The command, with the collectors of ROC curves, the Brier score and cut-offs switched off.
WITHOUT_FIGURES = (
    "import runpy; from discrim_core.results.collectors import posteriors, roc; "
    "roc.Odds.start = posteriors.Brier.start = posteriors.ByCutoff.start = lambda assessment: None; "
    "runpy.run_module('discrim_flows', run_name='__main__')"
)
WITH_FIGURES = WITHOUT_FIGURES.replace("roc.Odds.start = posteriors.Brier.start = posteriors.ByCutoff.start", "_")


def in_turns(commands, output, times=3):
    """The least seconds of each. They take turns, so that a slow spell of the machine falls on all."""
    seconds = {name: [] for name in commands}
    for _ in range(times):
        for name, command in commands.items():
            shutil.rmtree(output, ignore_errors=True)
            seconds[name].append(process([*command, "--no-prefect"]).seconds)
    return {name: min(each) for name, each in seconds.items()}


def figures(folder):
    small = Job(store(folder, scaled(2_000_000)), times=2, memory=True, **TENFOLD)
    y = zarr.open_array(small.output / "crossvalidation.zarr/actual")[:]
    posterior = zarr.open_array(small.output / "crossvalidation.zarr/posterior")[:, 0]
    gap = abs(small.results["crossvalidation"]["roc"]["auc"][0] - roc_auc_score(y == 0, posterior))
    report("the histogram's AUC, less the exact one", f"{gap:.1e}; in units of 1e-4", gap / 1e-4, at_most=1, unit="")

    large = Job(store(folder, scaled(10_000_000)), memory=True, **TENFOLD)
    detail = f"{large.mib:,.0f} MiB; {small.mib:,.0f} MiB at a fifth of the rows"
    report("10-fold, memory with any rows kept decoded", detail, large.mib / small.mib)
    commands = {
        "ours": [sys.executable, "-P", "-c", WITH_FIGURES, "run", large.config],
        "without them": [sys.executable, "-P", "-c", WITHOUT_FIGURES, "run", large.config],
    }
    if release := os.environ.get("DISCRIM_BENCH_RELEASE"):
        commands["the release"] = [release, "run", large.config]
    seconds = in_turns(commands, large.output)
    ours = seconds.pop("ours")
    for name, theirs in seconds.items():
        detail = f"{ours:.2f} s; {name} {theirs:.2f} s"
        report("10-fold, 10,000,000 × 32, all figures", detail, ours / theirs, at_most=1.1)


def reasons(folder):
    data = store(folder, scaled(2_000_000))
    output = folder / "scores"
    for name, rule, target in (("linear", LINEAR, 3), ("quadratic", {"rule": {"pool": "no"}}, None)):
        model = Job(store(folder, 12_345 + len(name)), **rule).output / "model.zarr"
        config = folder / "score.yaml"
        test = {"path": str(data)}
        config.write_text(json.dumps({"model": str(model), "test": test, "output": {"path": str(output)}}))
        commands = {most: [*DISCRIM, "run", config, "--set", f"output.reasons={most}"] for most in (0, 3)}
        whole = in_turns(commands, output)
        assert (np.diff(zarr.open_array(output / "test.zarr/reason_weight")[:10_000]) <= 0).all()
        detail = f"{whole[3]:.2f} s; scoring alone {whole[0]:.2f} s"
        report(f"three reasons, 2,000,000 × 32, {name}", detail, whole[3] / whole[0], at_most=target)

        stage = {}
        for most, command in commands.items():
            in_turns({most: command}, output, times=1)
            stage[most] = json.loads((output / "results.json").read_text())["run"]["seconds"]["score test"]
        report("  the stage that scores", f"{stage[3]:.2f} s; {stage[0]:.2f} s", stage[3] / stage[0], at_most=target)


PARTS = {"figures": figures, "reasons": reasons}
