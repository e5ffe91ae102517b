"""The executor of a job that needs no Dask."""

import threading
import time

import pytest

from discrim_core import InputError
from discrim_core.engine.executors.local import LocalThreads
from discrim_core.engine.executors.tasks import run_all, task
from discrim_core.engine.stopping import stop_if_given_up


def test_a_failure_stops_the_other_tasks_before_it_is_raised():
    begun = threading.Event()
    ended = []

    def fail():
        begun.wait()
        raise InputError("a bad row")

    def go_on():
        begun.set()
        try:
            for _ in range(1000):
                stop_if_given_up()
                time.sleep(0.02)
        except Exception:
            ended.append("stopped")
            raise

    with pytest.raises(InputError, match="a bad row"):
        run_all(LocalThreads(2), [task(fail), task(go_on)])
    assert ended == ["stopped"]
