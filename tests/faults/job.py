"""The job that the fault tests disturb, and the answer that it must give all the same."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import zarr
from faults.rig import until

from discrim_core.io.paths import read_bytes

CHUNKS, CHUNK_ROWS = 12, 250
NORMAL = {"rule": {"pool": "no"}, "validate": {"folds": 3}}


def write_data(folder, chunk_rows=CHUNK_ROWS):
    random, rows = np.random.default_rng(7), CHUNKS * CHUNK_ROWS
    for name in ("train", "new"):
        group = random.integers(3, size=rows)
        columns = {"kind": group} | {f"x{j}": random.normal(group * j / 2, 1 + group / 3) for j in (1, 2, 3)}
        store = zarr.open_group(f"{folder}/{name}.zarr", mode="w")
        for column, values in columns.items():
            store.create_array(column, data=values, chunks=(chunk_rows,))


def config(data, out, cluster=None, **keys):
    return (NORMAL | keys) | {
        "train": {"path": f"{data}/train.zarr", "class": "kind"},
        "test": {"path": f"{data}/new.zarr"},
        "output": {"path": str(out)},
        "cluster": {"chunk_rows": CHUNK_ROWS} | (cluster or {}),
    }


def results(out):
    return json.loads(read_bytes(f"{out}/results.json"))


def assert_same_answer(out, expected):
    assert results(out)["rule"] == results(expected)["rule"]
    for name in ("resubstitution", "crossvalidation", "test"):
        assert results(out)[name]["confusion"] == results(expected)[name]["confusion"]
        found, wanted = (zarr.open_group(f"{folder}/{name}.zarr", mode="r") for folder in (out, expected))
        np.testing.assert_array_equal(found["into"][:], wanted["into"][:])
        np.testing.assert_allclose(found["posterior"][:], wanted["posterior"][:], atol=1e-12, equal_nan=False)


class Job:
    """Runs the command as a process of its own."""

    def __init__(self, data, folder, processes):
        self.data, self.out, self.processes = data, folder / "out", processes
        self.counter = processes.folder / "counter"

    def fault(self, action, pattern, after=0, times=1, event="open"):
        """The environment in which opening a file that matches will "fail", "kill" or "hold" a process, or "count"."""
        script = {"action": action, "pattern": pattern, "after": after, "times": times, "event": event}
        script["counter"] = str(self.counter)
        return {"PYTHONPATH": str(Path(__file__).with_name("scripted")), "SCRIPTED_FAULT": json.dumps(script)}

    @property
    def matches(self):
        return self.counter.stat().st_size if self.counter.exists() else 0

    def await_hold(self, process):
        until(lambda: self.matches or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()

    def release(self):
        self.counter.with_suffix(".released").touch()

    def start(self, env=None, **keys):
        file = self.processes.folder / f"job-{len(self.processes.started)}.yaml"
        file.write_text(json.dumps(config(self.data, self.out, **keys)))
        command = [sys.executable, "-m", "discrim_flows", "run", file, "--no-prefect"]
        return self.processes.start(*command, env=env, stderr=subprocess.PIPE)

    def run(self, env=None, **keys):
        return ending(self.start(env, **keys))


def ending(process):
    """A run's exit status and its messages, among which is no traceback."""
    messages = process.communicate(timeout=90)[1]
    assert "Traceback" not in messages, messages
    return process.returncode, messages
