"""Scheduled scoring: false warnings on clean batches of real data, and the cost of a long history."""

import json
import shutil
import time

import numpy as np
import pandas as pd
from measure import report, scaled
from sklearn import datasets
from sklearn.model_selection import train_test_split

import discrim_core
from discrim_core.config.cluster import Cluster
from discrim_core.config.load import load_config
from discrim_core.engine.cluster.connect import connect
from discrim_core.job.plan import make_plan


def pixels():
    """The colours of scikit-learn's two photographs, for batches of thousands of rows."""
    images = datasets.load_sample_images().images
    x = np.vstack([image.reshape(-1, 3)[::9] for image in images])
    return x.astype(float), np.repeat([0, 1], len(x) // 2)


def real_data():
    names = ["iris", "wine", "breast_cancer", "digits"]
    found = {name: getattr(datasets, f"load_{name}")(return_X_y=True) for name in names}
    try:
        return found | {"pixels": pixels()}
    except ImportError:  # reading them takes Pillow
        return found


def write(path, x, y):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(x).add_prefix("x").assign(y=y).to_parquet(path)
    return str(path)


def false_warnings(folder, sets=None):
    """Half of each set trains. Batches are drawn from the other half, and every third holds one class alone."""
    sets = sets or real_data()
    rng = np.random.default_rng(0)
    sizes = []
    warned = []
    with connect(Cluster()) as client:
        for name, (x, y) in sets.items():
            x_train, x_new, y_train, y_new = train_test_split(x, y, test_size=0.5, stratify=y, random_state=0)
            home = folder / name
            for number in range(max(1, scaled(200) // len(sets))):
                pool = np.arange(len(y_new)) if number % 3 else np.flatnonzero(y_new == rng.choice(y_new))
                rows = rng.permutation(pool)[: round(20 * 500 ** rng.random())]
                write(home / f"in/{number}.parquet", x_new[rows], y_new[rows])
                sizes.append(len(rows))
            config = {
                "train": {"path": write(home / "train.parquet", x_train, y_train), "class": "y"},
                "test": {"path": str(home / "in/*.parquet"), "each": True, "settle": 0},
                "output": {"path": str(home / "out")},
            }
            outputs = discrim_core.run(config, client)["scored"].values()
            of_training = set(json.loads((home / "out/_training/results.json").read_text())["warnings"])
            for output in outputs:
                with open(f"{output}/results.json") as file:
                    own = set(json.load(file)["warnings"]) - of_training
                warned += [f"{name}: {min(own)}"] if own else []
    detail = f"{len(sizes)} batches of {min(sizes)} to {max(sizes):,} rows, {len(sets)} data sets"
    report("Clean batches that got a warning", detail, len(warned), at_most=2, unit="")
    for warning in warned:
        print(f"    {warning}")


def long_history(folder):
    """One batch is scored. The other finished ones are its results.json, under their own fingerprints."""
    x, y = datasets.load_iris(return_X_y=True)
    n_finished = scaled(2000)
    with connect(Cluster()) as client:
        train = {"path": write(folder / "train.parquet", x, y), "class": "y"}
        discrim_core.run({"train": train, "output": {"path": str(folder / "fitted")}}, client)
        config = {
            "model": str(folder / "fitted/model.zarr"),
            "test": {"path": str(folder / "in/*.parquet"), "each": True, "settle": 0},
            "output": {"path": str(folder / "out")},
        }

        def seconds_with(name):
            write(folder / f"in/{name}.parquet", x, y)
            began = time.perf_counter()
            outcome = discrim_core.run(config, client)
            assert len(outcome["scored"]) == 1
            return time.perf_counter() - began

        seconds_with("first")
        alone = seconds_with("second")
        results = json.loads((folder / "out/first/results.json").read_text())
        for number in range(n_finished):
            path = shutil.copy(folder / "in/first.parquet", folder / f"in/{number}.parquet")
            output = folder / f"out/{number}"
            plan = make_plan(load_config(config | {"test": {"path": str(path)}, "output": {"path": str(output)}}))
            results["run"] |= {"inputs": plan.inputs, "fingerprint": plan.fingerprint}
            output.mkdir()
            (output / "results.json").write_text(json.dumps(results))
        unindexed = seconds_with("third")
        indexed = seconds_with("fourth")
    report(f"One new batch beside {n_finished:,} finished", f"{indexed:.2f} s; beside one, {alone:.2f} s")
    report("The same, when the index must be made", f"{unindexed:.2f} s")


PARTS = {"false-warnings": false_warnings, "long-history": long_history}
