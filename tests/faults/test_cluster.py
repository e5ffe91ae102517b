"""Starting, checking and waiting on clusters. Nothing hangs, and each failure has its message."""

import os
import signal
import threading
import time

import psutil
import pytest
from distributed import Client
from faults.rig import alive, certificates, free_port, listening, until

from discrim_core import InputError, RunError
from discrim_core.config.cluster import Cluster
from discrim_core.engine.cluster.check import Admission
from discrim_core.engine.cluster.connect import connect
from discrim_core.engine.cluster.watch import gather, wait_for


def cluster(**keys):
    return connect(Cluster.model_validate(keys))


def check_workers(client, readable, writable):
    Admission(client, readable, writable).check_cluster()


def unseen(done, total):
    pass


def test_the_default_cluster_opens_no_port_and_is_nobodys_default(capfd):
    ports, seen = listening([psutil.Process()]), []
    with cluster(workers=3) as client:
        assert listening([psutil.Process()]) <= ports
        assert list(client.nthreads().values()) == [3]
        assert not client.cluster.workers[0].memory_manager.memory_limit
        with pytest.raises(ValueError, match="No clients found"):
            Client.current()
        futures = client.map(abs, range(-200, 0))
        wait_for(client, futures, lambda *counts: seen.append(counts))
        assert gather(client, futures) == list(range(200, 0, -1))
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == ((0, 200), (200, 200))
    assert client.status == "closed"
    assert client.scheduler_comm.stopped.is_set()  # or its timer may leave an exception that is never retrieved
    assert capfd.readouterr().err == ""


def test_the_first_error_is_raised_quietly_and_cancels_the_rest(capfd):
    with cluster(workers=2) as client:
        never = client.submit(abs, 1, resources={"none has this": 1})
        with pytest.raises(ValueError, match="invalid literal"):
            wait_for(client, [never, client.submit(int, "x")], unseen)
        assert never.cancelled()
    assert capfd.readouterr().err == ""


def test_a_given_client_is_left_open():
    with cluster() as client:
        with connect(Cluster.model_validate({"workers": 5}), client) as same:
            assert same is client
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(InputError, match="open Dask client"), connect(Cluster.model_validate({}), client):
        pass


def test_worker_processes_keep_to_loopback_and_a_task_that_kills_them_is_reported():
    import dask

    me, environment = psutil.Process(), dict(os.environ)
    ports = listening([me])
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), cluster(processes=True, workers=1) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        assert workers != [me]
        assert {port.ip for port in listening([me, *workers]) - ports} == {"127.0.0.1"}
        with pytest.raises(RunError, match=r"for want of memory.*chunk_rows"):
            wait_for(client, [client.submit(os._exit, 1)], unseen)
    assert not [child for child in alive(me.children()) if "spawn_main" in " ".join(child.cmdline())]
    assert dict(os.environ) == environment


def test_a_cluster_that_fails_in_mid_run(processes):
    scheduler = processes.scheduler()
    with pytest.raises(RunError, match="0 of the 2 workers"), cluster(address=scheduler.address, workers=2, timeout=1):
        pass
    worker = processes.worker(scheduler.address)
    with cluster(address=scheduler.address) as frozen, cluster(address=scheduler.address) as lost:
        worker.kill()
        with pytest.raises(RunError, match="no workers for 2 s"):
            wait_for(lost, [lost.submit(time.sleep, 600)], unseen, patience=2)

        scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(RunError, match="has not answered for 1 s"):
            wait_for(frozen, [frozen.submit(abs, 1)], unseen, patience=1)

        with (
            pytest.raises(RunError, match=r"Cannot reach .*no answer"),
            cluster(address=scheduler.address, timeout=0.2),
        ):
            pass

        threading.Timer(0.3, scheduler.kill).start()
        with pytest.raises(RunError, match="connection to the Dask scheduler was lost"):
            wait_for(lost, [lost.submit(abs, 2)], unseen)


def test_workers_are_checked_for_our_version_and_our_files(processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, so a relative path is a file that they do not share
    (tmp_path / "a.csv").write_text("x")
    address = processes.scheduler().address
    processes.worker(address)
    with cluster(address=address) as client:
        check_workers(client, [f"{tmp_path}/a.csv", f"{tmp_path}/*.csv"], f"{tmp_path}/work")
        assert os.listdir("work") == []
        with pytest.raises(InputError, match=r"1 of 1 workers .* cannot see a\.csv"):
            check_workers(client, ["a.csv"], f"{tmp_path}/work")
        (processes.folder / "a.csv").write_text("stale")
        with pytest.raises(InputError, match="see another file"):
            check_workers(client, ["a.csv"], f"{tmp_path}/work")
        (processes.folder / "work").mkdir()
        with pytest.raises(InputError, match="do not share the output's folder"):
            check_workers(client, [], "work")

        for source, message in [
            ("VERSION = '0.0.1'", r"has discrim 0\.0\.1"),
            ("import absent", "cannot import discrim"),
        ]:
            package = tmp_path / message[:3] / "discrim_core"
            package.mkdir(parents=True)
            (package / "__init__.py").touch()
            (package / "version.py").write_text(source)
            odd = processes.worker(address, cwd=package.parent)
            client.wait_for_workers(2)
            with pytest.raises(RunError, match=message):
                check_workers(client, [], f"{tmp_path}/work")
            odd.kill()
            until(lambda: len(client.nthreads()) == 1)


def test_a_scheduler_out_of_reach():
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(RunError, match=f"Cannot reach .* {address}"), cluster(address=address, timeout=0.5):
        pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "127.0.0.1"}, "HOST:PORT"),
        ({"address": "tcp://127.0.0.1:99999"}, "HOST:PORT"),
        ({"address": "http://127.0.0.1:1"}, "HOST:PORT"),
        ({"address": "gateway://127.0.0.1:1/name"}, "dask_gateway.GatewayCluster"),
        ({"address": "tls://127.0.0.1:1"}, "set cluster.tls"),
        ({"address": "tls://127.0.0.1:1", "tls": {"ca_file": "absent", "cert": __file__}}, "ca_file: there is no"),
        ({"address": "tls://127.0.0.1:1", "tls": {"ca_file": __file__, "cert": __file__}}, "give PEM files"),
        ({"processes": True, "memory_limit": "plenty"}, "such as 2GB"),
        ({"processes": True, "memory_limit": "2"}, "such as 2GB"),
        ({"class": "LocalCluster"}, "no subclass"),
        ({"class": "distributed.Client"}, "no subclass"),
        ({"class": "distributed.LocalClustr"}, "Did you mean 'LocalCluster'"),
        ({"class": "absent.Cluster"}, "cannot import absent"),
        ({"class": "distributed.SpecCluster", "arguments": {"colour": 1}}, "colour"),
        ({"class": "distributed.LocalCluster", "arguments": {"asynchronous": True}}, "remove asynchronous"),
    ],
)
def test_bad_settings_name_their_cure(keys, message):
    with pytest.raises(InputError, match=message), cluster(**keys):
        pass


@pytest.mark.parametrize(("name", "key"), [("os.mkdir", "path"), ("numpy.save", "file"), ("zarr.open_group", "store")])
def test_only_a_cluster_is_ever_called(tmp_path, name, key):
    keys = {"class": name, "arguments": {key: str(tmp_path / "called")}}
    with pytest.raises(InputError, match="no subclass"), cluster(**keys):
        pass
    assert os.listdir(tmp_path) == []


def test_a_key_that_is_not_the_certificates(tmp_path):
    tls = certificates(tmp_path / "one") | {"key": certificates(tmp_path / "other")["key"]}
    with pytest.raises(InputError, match="the key that belongs"), cluster(address="tls://127.0.0.1:1", tls=tls):
        pass
