"""Whole jobs on worker processes that die, join, speak TLS, come from a queue, or share no disk with the driver."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from distributed import WorkerPlugin
from faults.job import CHUNKS, assert_same_answer, config, ending, write_data
from faults.outputs import contents
from faults.rig import alive, certificates, until

from discrim_core import InputError, RunError, run
from discrim_core.config.cluster import Cluster
from discrim_core.engine.cluster.connect import connect
from discrim_core.io.paths import filesystem

GRID = {"rule": {}, "experiment": {"grid": {"pool": ["yes", "no"]}}}
KNN = {"rule": {"method": "knn", "k": 5}, "validate": {"folds": "loo"}}


def killer(folder, passes):
    """A plugin that kills one worker in the middle of each pass, and leaves a file in `folder` to say so."""

    class Killer(WorkerPlugin):
        def transition(self, key, start, finish, **options):
            name = key.rpartition("-")[0]
            if finish == "executing" and name in passes:
                with open(folder / name, "ab", buffering=0) as begun:
                    begun.write(b".")
                    if begun.tell() in passes[name]:
                        (folder / f"killed-{name}-{begun.tell()}").touch()
                        os.kill(os.getpid(), signal.SIGKILL)

    return Killer()


@pytest.mark.parametrize(
    ("keys", "passes"),
    [
        (GRID, {"count-labels": [5], "summarize-rows": [5], "compare-rows": [5], "score-rows": [5, CHUNKS + 10]}),
        (KNN, {"summarize-rows": [5], "score-rows": [5, CHUNKS + 10], "copy-rows": [1]}),
    ],
    ids=["normal", "knn"],
)
def test_a_worker_is_killed_in_each_pass(data, tmp_path, keys, passes):
    run(config(data, tmp_path / "expected", **keys))
    with connect(Cluster.model_validate({"processes": True, "workers": 2})) as client:
        client.register_plugin(killer(tmp_path, passes))
        run(config(data, tmp_path / "out", **keys), client)
    assert len(list(tmp_path.glob("killed-*"))) == sum(map(len, passes.values()))
    assert_same_answer(tmp_path / "out", tmp_path / "expected")
    assert contents(tmp_path / "out" / "model.zarr").keys() == contents(tmp_path / "expected" / "model.zarr").keys()


def test_a_worker_joins_over_tls_and_a_stranger_is_kept_out(job, processes, tmp_path, undisturbed):
    tls = certificates(tmp_path / "ours")
    flags = ["--tls-ca-file", tls["ca_file"], "--tls-cert", tls["cert"], "--tls-key", tls["key"], "--protocol", "tls"]
    address = processes.scheduler(*flags).address
    processes.worker(address, *flags, env=job.fault("hold", r"/resubstitution\.zarr/posterior/c/"))
    driver = job.start(cluster={"address": address, "tls": tls})
    job.await_hold(driver)
    processes.worker(address, *flags)
    # The first worker is still stuck, so these chunks are the newcomer's.
    until(lambda: list(tmp_path.glob(".out.discrim/*/output/crossvalidation.zarr/posterior/c/*")))
    job.release()
    assert ending(driver)[0] == 0
    assert_same_answer(job.out, undisturbed)

    stranger = certificates(tmp_path / "theirs") | {"ca_file": tls["ca_file"]}
    for cluster in ({"address": address, "tls": stranger}, {"address": address.replace("tls:", "tcp:")}):
        with pytest.raises(RunError, match="Cannot reach"):
            run(config(job.data, job.out, cluster | {"timeout": 0.5}))


def test_the_scheduler_is_lost_in_mid_run(job, earlier, processes):
    scheduler = processes.scheduler()
    processes.worker(scheduler.address, env=job.fault("hold", r"train\.zarr/x2/c/5$"))
    driver = job.start(cluster={"address": scheduler.address})
    job.await_hold(driver)
    scheduler.kill()
    status, messages = ending(driver)
    assert status == 1
    assert "connection to the Dask scheduler was lost" in messages
    assert contents(job.out) == earlier


def test_local_cluster_by_its_class(job, undisturbed):
    arguments = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    arguments |= {"processes": False, "threads_per_worker": 2, "worker_dashboard_address": "127.0.0.1:0"}
    assert job.run(cluster={"class": "distributed.LocalCluster", "arguments": arguments})[0] == 0
    assert_same_answer(job.out, undisturbed)


@pytest.fixture
def slurm(tmp_path):
    """The settings for a queue whose stand-in commands run each job at once, here, and keep a record."""
    (queue := tmp_path / "queue").mkdir()
    scripts = {
        "sbatch": f"""
            if grep -q "SBATCH -p closed" "$1"; then echo "sbatch: error: invalid partition" >&2; exit 1; fi
            cp "$1" {queue}/script
            sh -c "exec $(grep dask_worker "$1")" > {queue}/log 2>&1 &
            echo $! >> {queue}/jobs
            echo "Submitted batch job $!"
        """,
        "scancel": f'echo "$1" >> {queue}/cancelled; kill -9 "$1"',
    }
    for name, script in scripts.items():
        (queue / name).write_text(f"#!/bin/sh\n{script}\n")
        (queue / name).chmod(0o755)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    arguments = {"cores": 1, "memory": "2GB", "walltime": "00:10:00", "nanny": False, "death_timeout": 10}
    arguments["scheduler_options"] = loopback
    arguments["worker_extra_args"] = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    cluster = {"class": "dask_jobqueue.SLURMCluster", "workers": 2, "arguments": arguments}
    return queue, {"PATH": f"{queue}{os.pathsep}{os.environ['PATH']}"}, cluster


def test_slurm_jobs_are_submitted_and_given_back(job, slurm, undisturbed):
    queue, env, cluster = slurm
    assert job.run(env, cluster=cluster)[0] == 0
    assert_same_answer(job.out, undisturbed)
    assert "#SBATCH -t 00:10:00" in (queue / "script").read_text()
    jobs = set((queue / "jobs").read_text().split())
    assert len(jobs) == 2
    assert set((queue / "cancelled").read_text().split()) == jobs
    until(lambda: not alive(process for process in psutil.process_iter() if str(process.pid) in jobs))


def test_a_lost_job_is_submitted_again(job, slurm, undisturbed):
    queue, env, cluster = slurm
    env |= job.fault("kill", r"/resubstitution\.zarr/posterior/c/5/")
    env["DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT"] = "100ms"
    assert job.run(env, cluster=cluster | {"workers": 1})[0] == 0
    assert_same_answer(job.out, undisturbed)
    assert len((queue / "jobs").read_text().split()) == 2


def test_the_workers_key_is_private_and_goes_even_with_a_killed_driver(job, slurm):
    _, env, cluster = slurm
    cluster["arguments"]["security"] = True
    driver = job.start(env | job.fault("hold", r"train\.zarr/x2/c/5$"), cluster=cluster | {"workers": 1})
    job.await_hold(driver)
    (key,) = job.processes.folder.glob(".discrim-keys-*/key.pem")
    assert "PRIVATE KEY" in key.read_text()
    assert (key.stat().st_mode | key.parent.stat().st_mode) & 0o077 == 0
    worker = psutil.Process(int((slurm[0] / "jobs").read_text()))
    driver.kill()
    worker.kill()
    until(lambda: not key.parent.exists())


def test_a_job_that_slurm_refuses_is_reported_at_once(job, slurm):
    _, env, cluster = slurm
    cluster["arguments"]["queue"] = "closed"
    status, messages = job.run(env, cluster=cluster)
    assert status == 1
    assert "invalid partition" in messages


def test_workers_that_share_no_disk_use_s3(job, processes, s3_bucket, undisturbed):
    """The worker has a mount namespace of its own, in which the tests' whole folder is an empty one."""
    hide = 'mount -t tmpfs tmpfs "$0" && cd / && exec "$@"'
    apart = ["unshare", "--mount", "--map-root-user", "sh", "-c", hide, job.data.parent]
    if not shutil.which("unshare") or subprocess.run([*apart, sys.executable, "-V"], capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace")
    cluster = {"address": processes.scheduler().address}
    processes.worker(cluster["address"], within=apart)
    system, bucket = filesystem(s3_bucket)
    write_data(f"{s3_bucket}/data", chunk_rows=1500)

    with pytest.raises(InputError, match=r"cannot see .*train\.zarr"):
        run(config(job.data, f"{s3_bucket}/out", cluster))
    with pytest.raises(InputError, match="do not share the output's folder"):
        run(config(f"{s3_bucket}/data", job.out, cluster))
    run(config(f"{s3_bucket}/data", f"{s3_bucket}/out", cluster | {"chunk_rows": 1500}))
    assert_same_answer(f"{s3_bucket}/out", undisturbed)
    assert not system.find(f"{bucket}/out/.discrim/")


def test_on_s3_a_second_run_is_refused_and_a_killed_one_is_resumed(job, s3_bucket, undisturbed):
    job.out, cluster = f"{s3_bucket}/out", {"chunk_rows": 1500}
    first = job.start(job.fault("hold", r"new\.zarr/x2/c/9$"), cluster=cluster)
    job.await_hold(first)
    with pytest.raises(RunError, match="Another run is writing"):
        run(config(job.data, job.out, rule={"pool": "yes"}))
    first.kill()
    first.wait()
    assert contents(job.out) == {}
    assert run(config(job.data, job.out, cluster))["run"]["reused_chunks"] >= 4
    assert_same_answer(job.out, undisturbed)
