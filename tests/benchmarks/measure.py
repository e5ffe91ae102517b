"""Data, clocks and the printed rows of the benchmarks."""

import contextlib
import os
import subprocess
import tempfile
import time
from typing import NamedTuple

import numpy as np
import psutil

MISSED = []


def scaled(n):
    """A size. DISCRIM_BENCH_SCALE=0.01 cuts them all down, to try a benchmark itself."""
    return max(1, round(n * float(os.environ.get("DISCRIM_BENCH_SCALE", 1))))


def clusters(n, p, g, seed=0, dtype=float):
    """Normal clusters of unit variance. Their means are the same for every seed."""
    rng = np.random.default_rng([seed, 1])
    y = rng.integers(0, g, n)
    x = rng.standard_normal((n, p), dtype)
    x += np.random.default_rng(0).normal(size=(g, p)).astype(dtype)[y] * 2 / p**0.5
    return x, y


def best(action, times=3):
    """The least time of a few calls, and the last result. The first call also warms caches and compiles."""
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


class Process(NamedTuple):
    seconds: float
    mib: float  # the peak of the resident memory of the process and its children together


def process(command, times=1, status=0, memory=False, **environment):
    """The quickest of a few runs of a command."""
    runs = []
    for _ in range(times):
        with tempfile.TemporaryFile("w+") as errors:
            began, peak = time.perf_counter(), 0
            child = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, env=os.environ | environment)
            while memory and child.poll() is None:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, sum(each.memory_info().rss for each in [child, *child.children(recursive=True)]))
                time.sleep(0.05)
            child.wait()
            runs.append(Process(time.perf_counter() - began, peak / 2**20))
            errors.seek(0)
            assert child.returncode == status, errors.read()
    return min(runs)


def report(name, detail, figure=None, at_least=None, at_most=None, unit="×"):
    target = ""
    if at_least or at_most:
        met = (at_least or 0) <= figure <= (at_most or np.inf)
        bounds = " and ".join(f"{sign} {bound:g}" for sign, bound in (("≥", at_least), ("≤", at_most)) if bound)
        target = f"  target {bounds}  {'met' if met else 'MISSED'}"
        if not met:
            MISSED.append(f"{name}: {figure:.2f}{unit}, against {bounds}")
    print(f"  {name:<46}{detail:<52}{'' if figure is None else f'{figure:7.2f}{unit}'}{target}", flush=True)


def race(name, ours, theirs, at_least, peer="scikit-learn"):
    report(name, f"{ours:.3f} s; {peer} {theirs:.3f} s", theirs / ours, at_least)
