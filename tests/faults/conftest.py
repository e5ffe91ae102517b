import shutil
import subprocess

import pytest
from faults.job import Job, config, write_data
from faults.outputs import contents
from faults.rig import Processes

import discrim_core


@pytest.fixture
def processes(tmp_path_factory):
    started = Processes(tmp_path_factory.mktemp("processes"))
    yield started
    started.end()


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 4 MB, where the test's user may mount one."""
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    write_data(folder := tmp_path_factory.mktemp("data"))
    return folder


@pytest.fixture(scope="session")
def undisturbed(data, tmp_path_factory):
    discrim_core.run(config(data, out := tmp_path_factory.mktemp("undisturbed") / "out"))
    return out


@pytest.fixture
def job(data, tmp_path, processes):
    return Job(data, tmp_path, processes)


@pytest.fixture
def earlier(job):
    """The files of another rule's output, which is in the job's place."""
    discrim_core.run(config(job.data, job.out, rule={"pool": "yes"}))
    (job.out / "notes.txt").write_text("mine")
    return contents(job.out)
