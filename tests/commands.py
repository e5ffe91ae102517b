"""Small jobs for the tests of the command, the flow and the batches, and what scikit-learn makes of them."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import yaml
import zarr
from faults.rig import until
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

DISCRIM = [sys.executable, "-P", "-m", "discrim_flows"]
LABELS = ["<b>", "[red]", "a|b"]


def rows(seed, count=60):
    group = np.arange(count) % 3
    values = np.random.default_rng(seed).normal(size=(count, 2)) + 1.5 * np.eye(3, 2)[group]
    return pd.DataFrame({"x": values[:, 0], "y": values[:, 1], "kind": np.array(LABELS)[group]})


def write_rows(path, seed, count=60):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows(seed, count).to_csv(path, index=False)
    return path


def write_config(path, **sections):
    path.write_text(yaml.safe_dump(sections))
    return path


def training_config(folder, name="job", **sections):
    write_rows(folder / "train.csv", seed=0)
    usual = {"train": {"path": "train.csv", "class": "kind"}, "output": {"path": "fitted"}}
    return write_config(folder / f"{name}.yaml", **usual | sections)


def expected(seed, count=60, training_seed=0):
    """The group that each row goes into. With equal priors, the divisor of the covariance does not matter."""
    training = rows(training_seed)
    rule = LinearDiscriminantAnalysis().fit(training[["x", "y"]], training["kind"].map(LABELS.index))
    return rule.predict(rows(seed, count)[["x", "y"]]).tolist()


def assigned(output, store="test"):
    return zarr.open_array(output / f"{store}.zarr" / "into", mode="r")[:].tolist()


def results(output):
    return json.loads((output / "results.json").read_text())


def settings(home, **more):
    """An environment with no part of the developer's own Prefect set-up."""
    blank = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return blank | {"PREFECT_HOME": str(home), "PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"} | more


def discrim(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "timeout": 300} | options
    return subprocess.run([*DISCRIM, *map(str, arguments)], **options)


def eventually(condition):
    """`until`, for a question that takes time from the server that is being waited for."""
    return until(lambda: condition() or time.sleep(0.4), seconds=240)
