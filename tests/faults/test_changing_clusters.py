"""Clusters that start empty, gain an unfit worker, or stall; and how a user sees what a cluster does."""

import re
import shutil
import urllib.request
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster
from faults.job import assert_same_answer, config, ending
from faults.rig import listening, until

import discrim_core
from discrim_core import RunError, run
from discrim_core.config.cluster import Cluster
from discrim_core.engine.cluster.connect import connect

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}


@pytest.mark.parametrize("route", ["client", "address"])
def test_an_adaptive_cluster_grows_from_no_workers(job, undisturbed, route):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        if route == "address":
            run(config(job.data, job.out, {"address": cluster.scheduler_address}))
        else:
            with Client(cluster, set_as_default=False) as client:
                run(config(job.data, job.out), client)
    assert_same_answer(job.out, undisturbed)


def test_workers_that_are_all_paused_fail_the_job(job, processes):
    address = processes.scheduler().address
    processes.worker(address, "--memory-limit", "10MB")  # less than Python takes
    with connect(Cluster(address=address)) as client:
        until(lambda: client.run(lambda dask_worker: dask_worker.status.name).popitem()[1] == "paused")
    with pytest.raises(RunError, match=r"paused for want of memory for 2 s.*--memory-limit"):
        run(config(job.data, job.out, {"address": address, "timeout": 2}))


def test_a_newcomer_of_another_version_stops_the_job_and_its_chunks_are_not_kept(job, processes, tmp_path):
    other = tmp_path / "other" / "discrim_core"
    shutil.copytree(Path(discrim_core.__file__).parent, other)
    (other / "version.py").write_text("VERSION = '0.0.1'")
    address = processes.scheduler().address
    processes.worker(address, env=job.fault("hold", r"/resubstitution\.zarr/posterior/c/"))
    driver = job.start(cluster={"address": address})
    job.await_hold(driver)
    processes.worker(address, cwd=other.parent)
    status, messages = ending(driver)
    assert status == 1
    assert "has discrim 0.0.1" in messages
    assert not job.out.exists()
    assert not list(tmp_path.glob(".out.discrim/current"))


@pytest.mark.parametrize("keys", [{}, {"processes": True}], ids=["threads", "processes"])
def test_the_dashboard_is_served_on_loopback_at_the_address_given(keys):
    notes = []
    before = listening([psutil.Process()])
    with connect(Cluster(dashboard=True, workers=1, **keys), note=notes.append):
        (address,) = re.findall(r"http://127\.0\.0\.1:\d+/status", " ".join(notes))
        assert {port.ip for port in listening([psutil.Process()]) - before} == {"127.0.0.1"}
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert "Dask Diagnostic UI" in page.read().decode()
    assert listening([psutil.Process()]) <= before


def test_the_profile_shows_our_tasks_needs_no_network_and_goes_when_not_asked_for(job):
    settings = config(job.data, job.out)
    run(settings | {"output": {"path": str(job.out), "profile": True}})
    page = (job.out / "profile.html").read_text(encoding="utf-8")
    assert "Dask Performance Report" in page
    assert "score-rows" in page
    assert not re.search(r'<(script|link)[^>]* (src|href)="http', page)
    run(settings)
    assert not (job.out / "profile.html").exists()
