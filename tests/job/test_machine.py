"""The cores and the memory at hand, and the budget for decoded rows."""

import dask.system
import numpy as np
import pytest

from discrim_core import machine

GIB = 2**30


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def lay_out(own, files):
        (tmp_path / "own").write_text(own)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    return lay_out


def test_there_are_no_more_cores_than_dask_counts():
    assert 1 <= machine.cpu_count() <= dask.system.CPU_COUNT


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "max 100000\n"}, 64),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/job/step\n", {"job/cpu.max": "400000 100000\n", "job/step/cpu.max": "max 100000\n"}, 4),
        ("3:cpu,cpuacct:/a\n", {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/\n", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_quota_limits_the_cores(control_groups, own, files, cores):
    control_groups(own, files)
    assert machine.cpu_count.__wrapped__() == cores


@pytest.mark.parametrize(
    ("own", "name"), [("0::/job/step\n", "job/memory.max"), ("9:memory:/pod\n", "memory/memory.limit_in_bytes")]
)
def test_a_container_that_is_full_has_nothing_to_spare(control_groups, own, name):
    control_groups(own, {name: "max\n"})
    assert machine.spare_memory() > 0
    control_groups(own, {name: "1000000\n"})
    assert machine.spare_memory() == 0


def test_the_budget_follows_the_spare_memory_up_to_its_cap(monkeypatch):
    for spare, expected in (2 * GIB, GIB // 2), (500 * GIB, machine.MOST_KEPT):
        monkeypatch.setattr(machine, "spare_memory", lambda swap, spare=spare: spare)
        assert machine.Budget().left() == expected


def test_bytes_return_to_the_budget_with_their_owner(monkeypatch):
    monkeypatch.setattr(machine, "MOST_KEPT", 100)
    budget = machine.Budget()
    first, second = np.empty(1), np.empty(1)
    assert budget.take(60, first)
    assert not budget.take(60, second)
    del first
    assert budget.take(60, second)
