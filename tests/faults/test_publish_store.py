"""On an object store, results.json marks a whole output, and a lease keeps a second run out."""

import itertools
import json
import sys
import time

import pytest
from faults.outputs import THEIRS, contents, edition, publish, put

from discrim_core import InputError, RunError
from discrim_core.io.paths import filesystem
from discrim_core.io.publish import lease
from discrim_core.io.publish.workspace import check_destination, workspace


@pytest.fixture
def out(s3_bucket):
    publish(f"{s3_bucket}/out", "old", overwrite=False)
    return f"{s3_bucket}/out"


def unfinished(out):
    system, inner = filesystem(out)
    return system.find(f"{inner}/.discrim/")


def test_an_earlier_output_is_replaced_only_on_request_and_peoples_files_stay(out):
    put(out, THEIRS)
    put(out + "2", {"neighbour": b"1"})
    with pytest.raises(InputError, match=r"output\.overwrite"):
        publish(out, "new", overwrite=False)
    with pytest.raises(InputError, match="which discrim did not write"):
        publish(out, "new", "test.csv")
    assert contents(out) == edition("old") | THEIRS
    publish(out, "[n]ew*")
    assert contents(out) == edition("[n]ew*") | THEIRS
    assert contents(out + "2") == {"neighbour": b"1"}
    assert unfinished(out) == []


def test_places_that_are_refused(out, s3_bucket):
    put(s3_bucket, {"data/a.csv": b"x"})
    for path, source, message in [
        (f"{s3_bucket}/data", "b.csv", "not an output of discrim"),
        (f"{s3_bucket}/data/a.csv", "b.csv", "is a file"),
        (out + "/", f"{out}/test.zarr".replace("s3:", "s3a:"), "holds the input"),
        (f"{s3_bucket}/x.zarr/out", f"{s3_bucket}/x.zarr", "part of the input"),
    ]:
        with pytest.raises(InputError, match=message):
            check_destination(path, [source], True)
    with pytest.raises(InputError, match="bucket exists"):
        publish(f"{s3_bucket}-absent/out", "new")


def test_wherever_publishing_stops_results_mark_only_a_whole_output(tmp_path, monkeypatch):
    """In fsspec's memory store, for speed. From some change on, the store answers no more."""
    system, _ = filesystem("memory://")
    monkeypatch.setattr("discrim_core.io.retry.PAUSES", (0, 0, 0))
    changes_left = [-1]

    def failing(change):
        def counted(*arguments, **options):
            if changes_left[0] == 0:
                raise ConnectionError("gone")
            changes_left[0] -= 1
            return change(*arguments, **options)

        return counted

    for name in ("cp_file", "rm_file", "pipe_file"):
        monkeypatch.setattr(type(system), name, failing(getattr(type(system), name)))
    states = []
    for step in itertools.count():
        out = f"memory://{tmp_path.name}/{step}"
        publish(out, "old")
        put(out, THEIRS)
        with workspace(out, "new", True) as space:
            put(space.output, edition("new"))
            changes_left[0] = step
            try:
                space.publish()
                break
            except RunError:
                states.append(contents(out))
            finally:
                changes_left[0] = -1
        publish(out, "next", overwrite="results.json" in states[-1])
        assert contents(out) == edition("next") | THEIRS
    assert contents(out) == edition("new") | THEIRS
    assert {"results.json" in state for state in states} == {True, False}
    assert all(state == edition("old") | THEIRS for state in states if "results.json" in state)
    system.rm(tmp_path.name, recursive=True)


HOLD = """
import sys, time
from discrim_core.io.paths import write_bytes
from discrim_core.io.publish.workspace import workspace
with workspace(sys.argv[1], "new", True) as space:
    write_bytes(space.scratch + "/done", b"1")
    print(flush=True)
    time.sleep(600)
"""


def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(out, processes):
    first = processes.start(sys.executable, "-c", HOLD, out, stdout=-1)
    assert first.stdout.readline()
    with pytest.raises(RunError, match=f"Another run .* {first.pid} "):
        publish(out, "other")
    first.kill()
    first.wait()
    with workspace(out, "new", True) as space:
        assert contents(space.scratch) == {"done": b"1"}
    with workspace(out, "other", True) as space:
        assert contents(space.scratch) == {}
    assert contents(out) == edition("old")


def test_a_run_whose_lease_has_lapsed_publishes_nothing(out, monkeypatch):
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 0.5)
    monkeypatch.setattr(lease, "RENEW_SECONDS", 600)
    with workspace(out, "stalled", True) as stalled:
        put(stalled.output, edition("stalled"))
        time.sleep(2)  # the store's clock counts whole seconds
        publish(out, "new")
        with pytest.raises(RunError, match="taken over"):
            stalled.publish()
    assert contents(out) == edition("new")


def test_a_claim_from_another_machine_is_respected(out):
    claim = {"host": "far", "machine": "another", "pid": 2**22 + 1, "held": True}
    put(out, {".discrim/leases/theirs": json.dumps(claim).encode()})
    with pytest.raises(RunError, match="on far"):
        publish(out, "new")


def test_a_store_that_fails_once_at_any_step_is_asked_again(tmp_path, monkeypatch):
    """The change is made, and then its answer is lost, with an error of botocore's that is no OSError."""
    from botocore.exceptions import ConnectionClosedError

    system, _ = filesystem("memory://")
    monkeypatch.setattr("discrim_core.io.retry.PAUSES", (0, 0, 0))
    changes = []

    def failing(change):
        def counted(*arguments, **options):
            change(*arguments, **options)
            changes.append(change)
            if len(changes) == step:
                raise ConnectionClosedError(endpoint_url="http://127.0.0.1")

        return counted

    for name in ("cp_file", "rm_file"):
        monkeypatch.setattr(type(system), name, failing(getattr(type(system), name)))
    for step in range(1, len(edition("new")) + 1):
        changes.clear()
        publish(f"memory://{tmp_path.name}/{step}", "new", overwrite=False)
        assert len(changes) > step
        assert contents(f"memory://{tmp_path.name}/{step}") == edition("new")
    system.rm(tmp_path.name, recursive=True)
