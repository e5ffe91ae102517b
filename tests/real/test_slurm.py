"""Jobs on a real Slurm."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from faults.job import assert_same_answer, config, ending, results
from faults.rig import until
from real.conftest import slurm_says

from discrim_core import run

EXAMPLE = Path(__file__).parents[2] / "deploy" / "slurm"

pytestmark = pytest.mark.usefixtures("slurm")


def example_cluster(workers, **arguments):
    """The example's own settings, for the loopback interface and a small node."""
    cluster = yaml.safe_load((EXAMPLE / "score.yaml").read_text())["cluster"]
    cluster["workers"] = workers
    cluster["arguments"] |= {"interface": "lo", "cores": 1, "memory": "2GB"} | arguments
    return cluster


def queue(state="all"):
    """The ids of the workers' jobs."""
    return set(slurm_says("squeue", "--noheader", "--format=%i", "--name=dask-worker", f"--states={state}").split())


def await_empty_queue():
    until(lambda: not queue("pending,running,completing"))


def keys_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]


def test_work_starts_with_the_first_worker_and_no_job_or_key_is_left(job, undisturbed):
    """The node has room for one of the three jobs, so the others never leave the queue."""
    assert job.run(cluster=example_cluster(3, job_cpu=4))[0] == 0
    assert_same_answer(job.out, undisturbed)
    assert results(job.out)["run"]["threads"] == 3
    assert keys_in(job.processes.folder) == []
    await_empty_queue()


@pytest.mark.parametrize("processes_in_job", [1, 2])
def test_a_worker_that_reaches_its_wall_time_is_replaced(job, undisturbed, processes_in_job):
    """A task of the first job is held for good, and only the wall time ends it."""
    earlier = queue()
    cluster = example_cluster(processes_in_job, cores=processes_in_job, processes=processes_in_job, walltime="1")
    driver = job.start(job.fault("hold", r"/resubstitution\.zarr/posterior/c/5/"), cluster=cluster)
    job.await_hold(driver)
    (first,) = queue() - earlier
    assert keys_in(job.processes.folder)
    until(lambda: first in queue("timeout"), seconds=180)
    assert ending(driver)[0] == 0
    assert len(queue() - earlier) == 2
    assert_same_answer(job.out, undisturbed)
    await_empty_queue()


def test_a_partition_that_is_not_there_is_named(job):
    status, messages = job.run(cluster=example_cluster(1, queue="absent"))
    assert status == 1
    assert "invalid partition" in messages.lower()
    assert keys_in(job.processes.folder) == []


def test_the_example_runs_as_a_job_of_its_own(data, tmp_path):
    run(config(data, tmp_path / "fitted"))
    (tmp_path / "incoming").mkdir()
    (tmp_path / "incoming" / "monday.csv").write_text("x1,x2,x3\n0,0,0\n1,2,3\n")
    shutil.copy(EXAMPLE / "score.sbatch", tmp_path)
    settings = yaml.safe_load((EXAMPLE / "score.yaml").read_text()) | {"cluster": example_cluster(1)}
    (tmp_path / "score.yaml").write_text(yaml.safe_dump(settings))
    path = f"PATH={Path(sys.executable).parent}:/usr/bin:/bin"
    subprocess.run(["env", path, "sbatch", "--wait", "score.sbatch"], cwd=tmp_path, check=True, timeout=300)
    (output,) = tmp_path.glob("scored/*/results.json")
    assert results(output.parent)["test"]["rows"]["scored"] == 2
    assert keys_in(tmp_path) == []
    await_empty_queue()
