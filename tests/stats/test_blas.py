"""The limit on BLAS's threads is ours only while our tasks run."""

import subprocess
import sys

import pytest

SCRIPT = """
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits

from discrim_core import DiscriminantClassifier
from discrim_core.native.compiled import one_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


with ThreadPoolExecutor(1) as pool:  # whatever the machine's cores and environment
    pool.submit(threadpool_limits, 3, "blas").result()
assert threads() == {3}

# Two tasks overlap, and the one that came first leaves first.
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    a, b = one_thread(), one_thread()
    first.submit(a.__enter__).result()
    second.submit(b.__enter__).result()
    first.submit(a.__exit__, None, None, None).result()
    assert second.submit(threads).result() == {1}
    second.submit(b.__exit__, None, None, None).result()
    assert threads() == {3}

x, y = np.random.default_rng(0).normal(size=(200_000, 4)), np.arange(200_000) % 3
DiscriminantClassifier().fit(x, y).predict_proba(x)
assert threads() == {3}
with threadpool_limits(2, "blas"):  # and the user can still set it
    assert threads() == {2}
"""


def test_the_callers_blas_threads_come_back():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


FORK = """
import multiprocessing
import threading
import time

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import threadpool_info, threadpool_limits

import discrim_core.native.compiler
from discrim_core.native.blas import blas_limit
from discrim_core.native.compiled import compiled, one_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@compiled(always=True)
def doubled(x):
    return 2 * x


def busy():
    with one_thread(), blas_limit.lock:
        with global_compiler_lock:
            entered.set()
            time.sleep(0.3)
        forked.wait()


def child():
    assert threads() == {3}
    with one_thread():
        assert threads() == {1}
        assert doubled(4) == 8
    assert threads() == {3}


threadpool_limits(3, "blas")
entered, forked = threading.Event(), threading.Event()
threading.Thread(target=busy).start()
entered.wait()
process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
process.start()
forked.set()
process.join(120)
assert process.exitcode == 0
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_child_that_is_forked_while_a_task_holds_the_locks_can_work():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
