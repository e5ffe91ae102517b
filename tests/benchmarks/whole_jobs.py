"""The command, timed from start to exit. Stores are uncompressed, which leaves our own costs most exposed."""

import json
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import zarr
from measure import best, clusters, process, race, report
from numpy.testing import assert_allclose
from scipy.special import softmax

DISCRIM = [str(Path(sys.executable).with_name("discrim"))]
SCRIPT = [sys.executable, str(Path(__file__).with_name("scripts.py"))]
IRIS = str(Path(__file__).parents[2] / "configs/iris.yaml")
TENFOLD = {"rule": {"pool": "no", "priors": "proportional"}, "validate": {"folds": 10, "resubstitution": False}}
LINEAR = {"rule": {"priors": "proportional"}}


def store(folder, n, p=32, g=8, chunk=65_536, dtype="f8", by_group=False, compressors=None):
    path = folder / f"{n}-{p}-{g}-{chunk}-{dtype}-{by_group}-{compressors}.zarr"
    group = zarr.create_group(path)
    arrays = [
        group.create_array(name, shape=(n, *width), chunks=(chunk, *width), dtype=kind, compressors=compressors)
        for name, width, kind in (("x", (p,), dtype), ("y", (), "i4"))
    ]
    step = n if by_group else chunk * max(1, 500_000 // chunk)
    for start in range(0, n, step):
        x, y = clusters(min(step, n - start), p, g, seed=start, dtype=dtype)
        order = np.argsort(y, kind="stable") if by_group else slice(None)
        arrays[0][start : start + step], arrays[1][start : start + step] = x[order], y[order]
    return path


class Job:
    def __init__(self, data, times=1, memory=False, **config):
        self.output, self.config = data.parent / "out", data.parent / "job.yaml"
        train = {"path": str(data), "class": "y"}
        self.config.write_text(json.dumps({"train": train, "output": {"path": str(self.output)}} | config))
        runs = []
        for _ in range(times):
            shutil.rmtree(self.output, ignore_errors=True)
            measured = process([*DISCRIM, "run", self.config, "--no-prefect"], memory=memory)
            runs.append((measured, (self.output / "results.json").read_text()))
        (self.seconds, self.mib), self.results = min(runs)[0], json.loads(min(runs)[1])
        self.passes = sum(self.results["run"]["seconds"].values())

    def check_estimate(self, name):
        text = subprocess.run([*DISCRIM, "check", self.config], capture_output=True, text=True, check=True).stdout
        estimate = int(re.search(r"Memory +([\d,]+) MiB", text)[1].replace(",", ""))
        report(f"  memory estimate, {name}", f"{estimate:,} MiB; peak {self.mib:,.0f} MiB", estimate / self.mib, 1, 2)


def script(name, data, times, *arguments, **environment):
    runs = []
    for _ in range(times):
        shutil.rmtree(data.parent / "peer", ignore_errors=True)
        runs.append(process([*SCRIPT, name, data, data.parent / "peer", *arguments], **environment).seconds)
    return min(runs)


def fastest_script(name, data):
    if name == "linear":
        return min(script(name, data, 2), script(name, data, 2, OPENBLAS_NUM_THREADS="1"))
    return min(script(name, data, 1, jobs) for jobs in "12")


def warm(folder):
    """Fill Numba's cache, as a user's first run does."""
    data = store(folder, 20_000)
    for config in (LINEAR, TENFOLD):
        Job(data, **config)


def start_up(folder):
    sklearn = process([sys.executable, "-c", "import sklearn"], 5).seconds
    iris = [*DISCRIM, "run", IRIS, "--set", f"output.path={folder / 'iris'}"]
    plain = process([*iris, "--no-prefect"], 5).seconds
    for name, seconds, most in [
        ("iris, --no-prefect", plain, 2.5),
        ("--help", process([*DISCRIM, "--help"], 5).seconds, 0.5),
        ("a config error", process([*iris, "--set", "rule.pol=no"], 5, status=2).seconds, 0.5),
    ]:
        report(name, f"{seconds:.2f} s; importing scikit-learn {sklearn:.2f} s", seconds / sklearn, at_most=most)
    job = Job(store(folder, 150, 4, 3), memory=True)
    job.check_estimate("150 rows")


def experiment(folder):
    data, common = store(folder, 50_000), {"validate": {"folds": "loo"}}
    alone = Job(data, 2, True, rule={"method": "knn", "k": 20}, **common)
    alone.check_estimate("neighbours")
    grid = Job(data, 2, experiment={"grid": {"method": "knn", "k": list(range(1, 21))}}, **common)
    error = alone.results["crossvalidation"]["tie_neutral"]["error_count"]["total"]
    assert_allclose(grid.results["experiment"]["candidates"][-1]["error"], error)
    report(
        "k = 1…20 against k = 20",
        f"{grid.seconds:.2f} s; {alone.seconds:.2f} s",
        grid.seconds / alone.seconds,
        at_most=2,
    )


def scikit_learn(folder):
    warm(folder)
    for rows, targets in [(2_000_000, (None, None)), (10_000_000, (2, 8))]:
        data = store(folder, rows)
        cases = [("linear", LINEAR, "resubstitution", 1e-4), ("tenfold", TENFOLD, "crossvalidation", 0.05)]
        for (name, config, scores, tolerance), target in zip(cases, targets, strict=True):
            ours, theirs = Job(data, 2, **config), fastest_script(name, data)
            found, expected = (
                zarr.open_array(path / "posterior") for path in (ours.output / f"{scores}.zarr", folder / "peer")
            )
            assert_allclose(found[:100_000], expected[:100_000], atol=tolerance)  # each deals its own folds
            race(f"{name}, {rows:,} rows", ours.seconds, theirs, target, "the script")
        shutil.rmtree(data)


def against_bare(data, codec):
    ours = Job(data, 3, **LINEAR).seconds
    for name, peer in [("bare", "a bare Zarr script"), ("floor", "our reads and writes alone")]:
        theirs = script(name, data, 2)
        report(f"linear, 20,000,000 rows, {codec}", f"{ours:.2f} s; {peer} {theirs:.2f} s", ours / theirs, at_most=1.5)


def large(folder):
    warm(folder)
    small = Job(store(folder, 2_000_000), 2, True, **TENFOLD)
    data = store(folder, 20_000_000)
    against_bare(data, "uncompressed")
    big = Job(data, 2, True, **TENFOLD)
    report(
        "10-fold, ten times the rows: time",
        f"{big.seconds:.2f} s; {small.seconds:.2f} s",
        big.seconds / small.seconds,
        at_most=10.5,
    )
    report(
        "10-fold, ten times the rows: memory",
        f"{big.mib:.0f} MiB; {small.mib:.0f} MiB",
        big.mib / small.mib,
        at_most=1.3,
    )
    report("10-fold, 20,000,000 rows: memory", "all processes", big.mib / 1024, at_most=1.5, unit=" GiB")
    big.check_estimate("10-fold")
    report("  seconds by stage", json.dumps(big.results["run"]["seconds"]))
    shutil.rmtree(data)
    against_bare(store(folder, 20_000_000, compressors="auto"), "zstd")


def chunks(folder):
    warm(folder)
    sizes = (1000, 4000, 10_000)
    jobs = [Job(store(folder, 500 * n, chunk=500), 2, True, cluster={"chunk_rows": 500}, **LINEAR) for n in sizes]
    first, then = ((jobs[i + 1].passes - jobs[i].passes) / (sizes[i + 1] - sizes[i]) * 1e3 for i in (0, 1))
    report(
        "time for each further chunk",
        f"{then:.2f} ms up to 10,000; {first:.2f} ms up to 4,000",
        then / first,
        at_most=1.25,
    )
    report(
        "memory, 10,000 chunks against 1,000",
        f"{jobs[2].mib:.0f} MiB; {jobs[0].mib:.0f} MiB",
        jobs[2].mib / jobs[0].mib,
        at_most=1.1,
    )


def unit_costs(folder):
    from discrim_core.config.cluster import Cluster
    from discrim_core.engine.cluster.connect import connect
    from discrim_core.engine.executors.graphs import ClusterWorkers
    from discrim_core.engine.executors.tasks import run_all, task

    def empty_pass():
        parts = [task(abs, number) for number in range(400)]
        return run_all(ClusterWorkers(2, client), parts)

    with connect(Cluster(workers=2, processes=True)) as client:
        report("a task, with its share of the merging", f"{best(empty_pass)[0] / 400 * 1e3:.1f} ms")
    posteriors = softmax(3 * np.random.default_rng(0).normal(size=(2_000_000, 8)), axis=1)
    for codec in (None, "auto"):
        write = partial(
            zarr.create_array, folder / "p", data=posteriors, chunks=(65_536, 8), compressors=codec, overwrite=True
        )
        seconds, array = best(write)
        report(
            f"2,000,000 × 8 posteriors, {'zstd' if codec else 'plain'}",
            f"{seconds:.2f} s, {array.nbytes_stored() / 1e6:.0f} MB",
        )


def out_of_core(folder):
    data, new = store(folder, 4_000_000), store(folder, 200)
    cluster = {"workers": 2, "processes": True, "memory_limit": "600MB"}
    config = {
        "rule": {"method": "knn", "k": 10, "metric": "identity", "priors": "proportional"},
        "validate": {"resubstitution": False},
    }
    job = Job(data, memory=True, test={"path": str(new)}, cluster=cluster, **config)
    x, y, z = zarr.open_array(data / "x")[:], zarr.open_array(data / "y")[:], zarr.open_array(new / "x")[:5]
    expected = [np.bincount(y[np.argpartition(((x - row) ** 2).sum(axis=1), 10)[:10]], minlength=8) / 10 for row in z]
    assert_allclose(zarr.open_array(job.output / "test.zarr/posterior")[:5], expected, atol=1e-12)
    report("1,024 MB of training rows, workers of 600 MB", f"{job.seconds:.1f} s; {job.mib:.0f} MiB in all processes")
    job.check_estimate("neighbours")


def cliffs(folder):
    warm(folder)
    cases = {
        "2,000,000 × 32, 8 groups": {"n": 2_000_000},
        "float32": {"n": 2_000_000, "dtype": "f4"},
        "sorted by group": {"n": 2_000_000, "by_group": True},
        "200,000 × 500": {"n": 200_000, "p": 500, "chunk": 4096},
        "500,000 rows, 1,000 groups": {"n": 500_000, "g": 1000},
    }
    for name, shape in cases.items():
        data = store(folder, **shape)
        for rule, config in (("linear", LINEAR), ("10-fold", TENFOLD)):
            job = Job(data, memory=True, **config)
            report(f"{name}: {rule}", f"{job.seconds:.1f} s")
            job.check_estimate(rule)
        shutil.rmtree(data)
    x, y = clusters(1_600_000, 32, 8)
    pyarrow.csv.write_csv(pa.table({f"x{j}": x[:, j] for j in range(32)} | {"y": y}), path := folder / "rows.csv")
    job = Job(path, memory=True, **LINEAR)
    report(f"a CSV file of {path.stat().st_size / 1e9:.1f} GB", f"linear {job.seconds:.1f} s, {job.mib:.0f} MiB")
    job.check_estimate("CSV")


PARTS = {
    part.__name__: part for part in (start_up, experiment, scikit_learn, large, chunks, unit_costs, out_of_core, cliffs)
}
