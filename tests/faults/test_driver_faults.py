"""The command, when it is killed, stopped, doubled, or let down by its disk."""

import os
import shutil
import signal

import psutil
import pytest
import zarr
from faults.job import CHUNKS, assert_same_answer, config, ending, results
from faults.outputs import contents
from faults.rig import alive, free_port, listening, until

from discrim_core import InputError, run

LATE_IN_THE_LAST_PASS = r"/test\.zarr/posterior/c/6\b"
PROCESSES = {"processes": True, "workers": 2}


def test_a_killed_driver_takes_its_workers_along_and_a_rerun_reuses_its_chunks(job, earlier, undisturbed):
    driver = job.start(job.fault("hold", LATE_IN_THE_LAST_PASS), cluster=PROCESSES)
    job.await_hold(driver)
    family = psutil.Process(driver.pid).children(recursive=True)
    assert len(family) >= 2
    driver.kill()
    until(lambda: not alive(family))
    assert contents(job.out) == earlier

    reused = run(config(job.data, job.out))["run"]["reused_chunks"]
    assert 2 * CHUNKS <= reused < 3 * CHUNKS  # both validations, and some of the test rows
    assert_same_answer(job.out, undisturbed)
    assert (job.out / "notes.txt").read_text() == "mine"
    assert os.listdir(job.out.parent) == ["out"]


def test_no_chunk_is_reused_after_a_change_of_config_or_input(job, tmp_path):
    def assert_starts_afresh(**keys):
        shutil.copytree(tmp_path / "unfinished", tmp_path / ".out.discrim")
        assert run(config(job.data, job.out, **keys))["run"]["reused_chunks"] == 0
        run(config(job.data, tmp_path / "expected", **keys))
        assert_same_answer(job.out, tmp_path / "expected")

    job.data = shutil.copytree(job.data, tmp_path / "data")
    assert job.run(job.fault("kill", LATE_IN_THE_LAST_PASS))[0] == -signal.SIGKILL
    assert not job.out.exists()
    (tmp_path / ".out.discrim").rename(tmp_path / "unfinished")
    assert_starts_afresh(rule={"pool": "no", "threshold": 0.6})
    zarr.open_array(job.data / "train.zarr" / "x1")[:10] = 9
    assert_starts_afresh()


def test_a_driver_killed_in_mid_swap(job, earlier, undisturbed):
    assert job.run(job.fault("kill", r"\.out\.discrim/swap/", after=5, event="os.remove"))[0] == -signal.SIGKILL
    assert_same_answer(job.out, undisturbed)
    assert (job.out / "notes.txt").read_text() == "mine"
    run(config(job.data, job.out))
    assert os.listdir(job.out.parent) == ["out"]
    assert (job.out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("send", "number", "cluster"),
    [(os.killpg, signal.SIGINT, PROCESSES), (os.kill, signal.SIGTERM, {})],
    ids=["Ctrl-C with processes", "SIGTERM with threads"],
)
def test_a_signal_stops_even_a_stuck_task_and_leaves_no_process(job, earlier, send, number, cluster):
    driver = job.start(job.fault("hold", LATE_IN_THE_LAST_PASS), cluster=cluster)
    job.await_hold(driver)
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    assert {port.ip for port in listening(family)} == ({"127.0.0.1"} if cluster else set())
    send(driver.pid, number)
    status, messages = ending(driver)
    assert (status, messages.splitlines()[-1]) == (1, "Stopped.")
    until(lambda: not alive(family))
    assert contents(job.out) == earlier
    assert run(config(job.data, job.out))["run"]["reused_chunks"] >= 2 * CHUNKS


def test_ctrl_c_while_the_workers_start(job):
    driver = job.start(
        job.fault("hold", r"^distributed\.nanny$", after=1, event="import"), cluster={"processes": True, "workers": 1}
    )
    until(lambda: job.matches > 1)  # the driver has imported that module, and now its worker does
    family = psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, signal.SIGINT)
    job.release()
    assert ending(driver) == (1, "Stopped.\n")
    until(lambda: not alive(family))


def test_a_second_run_on_one_output_is_refused(job, undisturbed):
    first = job.start(job.fault("hold", LATE_IN_THE_LAST_PASS))
    job.await_hold(first)
    status, messages = job.run(rule={"pool": "yes"})
    assert status == 1
    assert "Another run is writing" in messages
    job.release()
    assert ending(first)[0] == 0
    assert_same_answer(job.out, undisturbed)


def test_a_read_that_fails_for_a_moment_is_tried_again(job, undisturbed):
    assert job.run(job.fault("fail", r"train\.zarr/x2/c/5$", times=2))[0] == 0
    assert job.matches > 2
    assert_same_answer(job.out, undisturbed)


def test_a_read_that_keeps_failing_is_given_up(job, earlier):
    status, messages = job.run(job.fault("fail", r"new\.zarr/x2/c/5$", times=1000))
    assert (status, job.matches) == (1, 4)
    assert "new.zarr" in messages
    assert contents(job.out) == earlier


def test_a_corrupt_chunk_is_named_and_never_read_again(job, tmp_path):
    job.data = shutil.copytree(job.data, tmp_path / "data")
    chunk = job.data / "new.zarr" / "x2" / "c" / "5"
    chunk.write_bytes(chunk.read_bytes()[:100])
    status, messages = job.run(job.fault("count", r"new\.zarr/x2/c/5$"))
    assert (status, job.matches) == (2, 1)
    assert "new.zarr" in messages
    assert "x2/c/5" in messages
    assert os.listdir(tmp_path) == ["data"]


def test_a_full_disk(job, small_disk, undisturbed):
    job.out = small_disk / "out"
    run(config(job.data, job.out, rule={"pool": "yes"}))
    before = contents(job.out)
    (small_disk / "ballast").write_bytes(bytes(shutil.disk_usage(small_disk).free - 200_000))
    status, messages = job.run()
    assert status == 1
    assert "The disk is full" in messages
    assert contents(job.out) == before

    (small_disk / "ballast").unlink()
    run(config(job.data, job.out))
    assert_same_answer(job.out, undisturbed)


def test_a_scheduler_out_of_reach(job, earlier):
    status, messages = job.run(cluster={"address": f"tcp://127.0.0.1:{free_port()}", "timeout": 1})
    assert status == 1
    assert "Cannot reach the Dask scheduler" in messages
    assert contents(job.out) == earlier


def test_nothing_is_deleted_that_we_did_not_write(job, earlier, tmp_path):
    job.out, ours = tmp_path, job.out
    status, messages = job.run()
    assert status == 2
    assert "not an output of discrim" in messages
    scoring = {"model": f"{ours}/model.zarr", "test": {"path": f"{job.data}/new.zarr"}, "output": {"path": str(ours)}}
    with pytest.raises(InputError, match="holds the input"):
        run(scoring)
    with pytest.raises(InputError, match="part of the input"):
        run(config(job.data, job.data / "train.zarr" / "out"))
    assert contents(ours) == earlier
    assert results(ours)["rule"]["pool"] is True
