"""A linear job with its default outputs, from the shell to exit, beside the scripts that it stands in for.

Set DISCRIM_BENCH_RELEASE to the `discrim` command of another installation, to race that too.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import zarr
from measure import clusters, process, race, report, scaled
from numpy.testing import assert_allclose
from whole_jobs import DISCRIM, LINEAR, SCRIPT, Job, store

PEER_SCRIPT = [sys.executable, str(Path(__file__).with_name("peer_scripts.py"))]
RELEASE = os.environ.get("DISCRIM_BENCH_RELEASE")
NAMES = {"scikit_learn": "pandas and scikit-learn", "bare": "bare Polars and NumPy", "release": "the release"}


def table(folder, form, n, p, g):
    x, y = clusters(n, p, g)
    path = folder / f"rows.{form}"
    write = pyarrow.csv.write_csv if form == "csv" else pyarrow.parquet.write_table
    write(pa.table({f"x{j}": x[:, j] for j in range(p)} | {"y": y}), path)
    return path


def wake_memory(n_bytes):
    """A virtual machine's host may take back memory that has lain idle for a second or two.

    To touch it again then costs 2 s a gigabyte, and not 0.2. That would fall by chance on whoever holds a table whole.
    """
    np.ones(min(n_bytes, psutil.virtual_memory().available // 2), np.uint8)


def in_turns(commands, folder, times, n_bytes):
    """The least seconds of each. They take turns, so that a slow spell of the machine hits all.

    Each writes to the folder of its name. A first round fills the caches, and is not counted. `n_bytes` is the
    most memory that any of them takes.
    """
    seconds = dict.fromkeys(commands, np.inf)
    for turn in range(1 + times):
        for name, command in commands.items():
            shutil.rmtree(folder / name, ignore_errors=True)
            (folder / name).mkdir()
            if hasattr(os, "sync"):
                os.sync()  # or one would wait for the disk to take what another has left unflushed
            wake_memory(n_bytes)
            taken = process(command).seconds
            if turn and taken < seconds[name]:
                seconds[name] = taken
                if name == "ours":
                    shutil.copy(folder / "ours/results.json", folder / "quickest.json")
    return seconds


def jobs(folder, config):
    """Our command, and the release's if there is one."""
    commands = {}
    for name, program in {"ours": DISCRIM, "release": RELEASE and [RELEASE]}.items():
        if program:
            (folder / f"{name}.yaml").write_text(json.dumps(config | {"output": {"path": name}}))
            commands[name] = [*program, "run", folder / f"{name}.yaml", "--no-prefect"]
    return commands


def posteriors(folder, scores):
    if (folder / "posterior.npy").exists():
        return np.load(folder / "posterior.npy")
    return zarr.open_array(folder / f"{scores}.zarr/posterior")[:]


def race_on_table(folder, form, n, p, g, times, **targets):
    data = table(folder, form, n, p, g)
    commands = jobs(folder, LINEAR | {"train": {"path": str(data), "class": "y"}})
    commands |= {name: [*PEER_SCRIPT, name, data, folder / name] for name in ("scikit_learn", "bare")}
    seconds = in_turns(commands, folder, times, n_bytes=2**28 + 8 * n * (4 * p + 3 * g))
    ours = seconds.pop("ours")
    found = posteriors(folder / "ours", "resubstitution")
    for name, theirs in seconds.items():
        # scikit-learn divides by n, where SAS and the others divide by n − g.
        tolerance = 1e-9 + (g / n if name == "scikit_learn" else 0)
        assert_allclose(found, posteriors(folder / name, "resubstitution"), rtol=0, atol=tolerance)
        race(f"{form}, {n:,} × {p}, {g} groups", ours, theirs, targets.get(name), NAMES[name])
    show_stages(folder, ours)


def show_stages(folder, whole):
    stages = json.loads((folder / "quickest.json").read_text())["run"]["seconds"]
    stages["start, publish and exit"] = whole - sum(stages.values())
    report("  where our seconds go", "; ".join(f"{name} {seconds:.2f}" for name, seconds in stages.items()))


def small_tables(folder):
    race_on_table(folder, "csv", 150, 4, 3, times=5, scikit_learn=2)
    race_on_table(folder, "csv", 2000, 10, 3, times=3)
    race_on_table(folder, "csv", 50_000, 20, 5, times=5, scikit_learn=1.5)
    race_on_table(folder, "parquet", 50_000, 20, 5, times=3)


def large_csv(folder):
    race_on_table(folder, "csv", scaled(1_000_000), 32, 8, times=3, bare=0.8)
    race_on_table(folder, "csv", scaled(3_000_000), 6, 2, times=2)


def large_parquet(folder):
    race_on_table(folder, "parquet", scaled(4_000_000), 32, 8, times=3, bare=1, release=1.4)
    Job(folder / "rows.parquet", memory=True, **LINEAR).check_estimate("rows kept")


def parquet_shapes(folder):
    """Narrow, wide, and past the budget for decoded rows."""
    for n, p, g in (10_000_000, 4, 3), (300_000, 200, 20), (6_000_000, 32, 8):
        race_on_table(folder, "parquet", scaled(n), p, g, times=1)
    job = Job(folder / "rows.parquet", memory=True, **LINEAR)
    report("  memory", "past the budget, rows stream", job.mib / 1024, at_most=1.5, unit=" GiB")
    job.check_estimate("rows streamed")


def scoring_zarr(folder):
    """Over a script with the same imports, reads and writes, and no arithmetic, checks or flush."""
    from discrim_core import load_model

    n_rows = scaled(10_000_000)
    data = store(folder, n_rows)
    last = slice(-1000, None)
    saved = Job(store(folder, 20_000), **LINEAR).output / "model.zarr"
    for work, n_passes, scores, config in [
        ("fitting and scoring", "2", "resubstitution", LINEAR | {"train": {"path": str(data), "class": "y"}}),
        ("a saved model, scoring", "1", "test", {"model": str(saved), "test": {"path": str(data)}}),
    ]:
        commands = jobs(folder, config) | {"floor": [*SCRIPT, "floor", data, folder / "floor", n_passes]}
        seconds = in_turns(commands, folder, times=2, n_bytes=2**29 + 80 * n_rows)
        ours, floor = seconds["ours"], seconds["floor"]
        found = zarr.open_array(folder / f"ours/{scores}.zarr/posterior")[last]
        expected = load_model(folder / "ours/model.zarr").predict_proba(zarr.open_array(data / "x")[last])
        assert_allclose(found, expected, atol=1e-12)
        detail = f"{ours:.2f} s; our reads and writes alone {floor:.2f} s"
        report(f"{work} {n_rows:,} rows", detail, ours / floor, at_most=1.5)
        if RELEASE:
            assert_allclose(found, zarr.open_array(folder / f"release/{scores}.zarr/posterior")[last], atol=1e-9)
            race("  the same", ours, seconds["release"], None, "the release")
        show_stages(folder, ours)


def through_prefect(folder):
    """What a job adds to an empty flow, each with an embedded server that starts and stops."""
    own = {"PREFECT_HOME": folder / "home", "PREFECT_API_URL": "", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    own |= {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120", "DO_NOT_TRACK": "1"}
    empty = process([*SCRIPT, "empty_flow_on_our_server"], 3, **own).seconds
    race("an empty flow", empty, process([*SCRIPT, "empty_flow"], 2, **own).seconds, None, "on Prefect's own server")
    for n, p, g in (150, 4, 3), (scaled(1_000_000), 32, 8):
        commands = jobs(folder, LINEAR | {"train": {"path": str(table(folder, "csv", n, p, g)), "class": "y"}})
        alone = process(commands["ours"], 2).seconds
        flows = {name: process(command[:-1], 2, **own).seconds for name, command in commands.items()}
        detail = f"{flows['ours']:.2f} s; an empty flow {empty:.2f} s; the job alone {alone:.2f} s"
        report(f"csv, {n:,} × {p}: over an empty flow", detail, flows["ours"] - empty, unit=" s")
        if RELEASE:
            race("  the same", flows["ours"], flows["release"], None, "the release")


PARTS = {
    part.__name__: part
    for part in (small_tables, large_csv, large_parquet, parquet_shapes, scoring_zarr, through_prefect)
}
