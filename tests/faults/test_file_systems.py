"""Disks that lose power, have no locks, or keep Windows's rules. Each is played by the calls in which it differs."""

import errno
import os
import sys
from pathlib import Path

import pytest
from faults.outputs import THEIRS, contents, edition, publish, put
from faults.rig import until
from support import clusters

from discrim_core import InputError, RunError
from discrim_core.io.publish import disk, lease
from discrim_core.io.publish.workspace import workspace

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these play other systems on a Unix")


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", "old")
    return tmp_path / "out"


def failing(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture
def flushes(out, monkeypatch):
    """For each flush: the inode, and the edition that the output showed at the time."""
    seen = []
    fsync = os.fsync

    def recorded(descriptor):
        fsync(descriptor)
        seen.append((os.fstat(descriptor).st_ino, (out / "report.html").read_text()))

    monkeypatch.setattr(os, "fsync", recorded)
    return seen


def test_every_file_and_folder_is_on_the_disk_before_the_output_shows(out, flushes):
    with workspace(str(out), "new", False) as space:
        put(space.scratch, {"staged": b"1"})
        put(space.output, {"report.html": b"a draft"})
        until(lambda: flushes)  # while the job goes on
        put(space.output, edition("new"))
        scratch = Path(space.scratch, "staged").stat().st_ino
        space.publish()
    assert {(path.stat().st_ino, "old") for path in [out, *out.rglob("*")]} <= set(flushes)
    assert flushes[-1] == (out.parent.stat().st_ino, "new")
    assert (scratch, "old") not in flushes


@pytest.mark.parametrize(("code", "message"), [(errno.ENOSPC, "disk is full"), (errno.EIO, "Input/output error")])
def test_a_flush_that_fails_publishes_nothing(out, monkeypatch, code, message):
    monkeypatch.setattr(os, "fsync", failing(code))
    with pytest.raises(RunError, match=message):
        publish(out, "new")
    assert contents(out) == edition("old")
    monkeypatch.undo()
    with workspace(str(out), "new", False) as space:
        assert contents(space.output) == {}  # what the disk could not take may never reach it


def test_a_file_system_that_cannot_flush_is_used_as_it_is(out, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    publish(out, "new")
    assert contents(out) == edition("new")


def test_checkpoints_are_not_trusted_after_the_machine_has_gone_down(out, monkeypatch):
    with workspace(str(out), "new", False) as space:
        put(space.scratch, {"done": b""})
    monkeypatch.setattr(disk, "boot_id", lambda: "another")
    with workspace(str(out), "new", False) as space:
        assert contents(space.scratch) == {}


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_lease_keeps_a_second_run_out(out, monkeypatch, code):
    monkeypatch.setattr("fcntl.flock", failing(code))
    monkeypatch.setattr(lease.random, "uniform", lambda least, most: 0)
    with workspace(str(out), "new", False) as space:
        with pytest.raises(RunError, match=f"Another run is writing .*process {os.getpid()}"):
            publish(out, "other")
        put(space.output, edition("new"))
        space.publish()
    assert contents(out) == edition("new")
    assert os.listdir(out.parent) == ["out"]


@pytest.fixture
def refusals(out, monkeypatch):
    """As on Windows while the report is open: the output is not renamed, once for each item of this list."""
    left = []
    rename = os.rename

    def refusing(source, target):
        if Path(source) == out and left:
            left.pop()
            raise PermissionError(errno.EACCES, "Access is denied")
        rename(source, target)

    monkeypatch.setattr(os, "rename", refusing)
    monkeypatch.setattr(disk, "exchange", lambda first, second: False)
    monkeypatch.setattr(disk, "RENAME_PAUSES", (0, 0, 0))
    return left


def test_a_file_that_is_open_for_a_moment_is_waited_for(out, refusals):
    refusals += range(3)
    publish(out, "new")
    assert contents(out) == edition("new")


def test_a_file_that_stays_open_is_named_as_the_cause_and_the_work_is_kept(out, refusals):
    put(out, THEIRS)
    refusals += range(4)
    with pytest.raises(RunError, match="Close any program"):
        publish(out, "new")
    assert contents(out) == edition("old") | THEIRS
    with workspace(str(out), "new", False) as space:
        assert contents(space.output) == edition("new")
        space.publish()
    assert contents(out) == edition("new") | THEIRS


def test_a_path_too_long_for_windows_is_refused_with_the_excess(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "longest_path", lambda: len(str(tmp_path / ".out.discrim")) + disk.PATH_ROOM)
    publish(tmp_path / "out", "new")
    with pytest.raises(InputError, match="3 characters shorter"):
        publish(tmp_path / "output", "new")


def test_a_job_keeps_within_the_room_that_is_asked_for_its_paths(jobs, monkeypatch):
    written = []
    replace = os.replace

    def recorded(source, target):
        written.append(str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", recorded)
    x, y = clusters(0)
    table = jobs.folder / "train.csv"
    table.write_text("a,b,c,y\n" + "".join(f"{a},{b},{c},{label}\n" for (a, b, c), label in zip(x, y, strict=True)))
    train = {"path": str(table), "class": "y"}
    jobs.run(train=train, validate={"folds": 3}, output={"tables": "csv"})
    added = [path.partition(".discrim")[2] for path in written]
    assert 50 < max(map(len, added)) <= disk.PATH_ROOM, max(added, key=len)
