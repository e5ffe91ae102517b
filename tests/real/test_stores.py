"""Jobs whose inputs and output lie in Azurite, and in an emulator of Google Cloud Storage."""

import base64
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import suppress

import pytest
from faults.job import assert_same_answer, config, ending, write_data
from faults.outputs import contents, edition, publish
from real.conftest import azure_login

from discrim_core import RunError
from discrim_core.io.paths import filesystem, write_bytes

FEW_CHUNKS = {"chunk_rows": 1500}


@pytest.fixture(autouse=True)
def fresh_drivers():
    """fsspec would keep a driver that was made for another test's server."""
    import adlfs
    import gcsfs

    adlfs.AzureBlobFileSystem.clear_instance_cache()
    gcsfs.GCSFileSystem.clear_instance_cache()


@pytest.mark.parametrize("store", ["azure_container", "google_bucket"])
@pytest.mark.parametrize("cluster", [{}, {"processes": True, "workers": 2}], ids=["threads", "processes"])
def test_a_job_reads_and_writes_there_and_ends_quietly(request, job, undisturbed, store, cluster):
    root = request.getfixturevalue(store)
    job.data, job.out = f"{root}/data", f"{root}/out"
    write_data(job.data, chunk_rows=1500)
    status, messages = job.run(cluster=cluster | FEW_CHUNKS)
    assert status == 0, messages
    assert "Unclosed" not in messages
    assert_same_answer(job.out, undisturbed)
    system, inner = filesystem(job.out)
    assert not system.find(f"{inner}/.discrim/")


@pytest.mark.parametrize("store", ["azure_container", "google_bucket"])
def test_an_earlier_output_is_replaced(request, store):
    out = f"{request.getfixturevalue(store)}/out"
    publish(out, "old")
    publish(out, "new")
    assert contents(out) == edition("new")


def test_a_script_that_has_used_azure_ends_quietly(azure_container, data, processes):
    settings = config(data, f"{azure_container}/out", FEW_CHUNKS)
    script = f"import discrim_core; discrim_core.run({settings!r})"
    assert ending(processes.start(sys.executable, "-c", script, stderr=subprocess.PIPE)) == (0, "")


@pytest.mark.parametrize("place", ["data", "out"])
def test_a_wrong_key_is_a_message(azurite, azure_container, job, place):
    write_bytes(f"{azure_container}/data/train.zarr/zarr.json", b"{}")
    setattr(job, place, f"{azure_container}/{place}")
    wrong = base64.b64encode(b"not the key" * 5).decode()
    status, messages = job.run({"AZURE_STORAGE_CONNECTION_STRING": azure_login(azurite[0], wrong)})
    assert status == 2, messages
    assert "credentials" in messages
    assert wrong not in messages


class Relay(socketserver.ThreadingTCPServer):
    """Stands before Azurite, whose copies end at once, and has it report the next few as `states` says."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port = port
        self.states = []

    def finish_request(self, client, address):
        with socket.create_connection(("127.0.0.1", self.port)) as store:
            threading.Thread(target=self.carry, args=(store, client), daemon=True).start()
            self.carry(client, store)

    def carry(self, source, target):
        with suppress(OSError):
            while piece := source.recv(1 << 16):
                if piece.startswith(b"HTTP/1.1 200") and b"copy-status: success" in piece and self.states:
                    piece = piece.replace(b"copy-status: success", b"copy-status: " + self.states.pop())
                target.sendall(piece)
            target.shutdown(socket.SHUT_WR)


@pytest.fixture
def relay(azurite, azure_container, monkeypatch):
    port, key = azurite
    with Relay(port) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", azure_login(server.server_address[1], key))
        yield server
        server.shutdown()


def test_an_unfinished_copy_is_waited_for(relay, azure_container):
    relay.states = [b"pending"] * 40
    publish(f"{azure_container}/out", "new")
    assert relay.states == []
    assert contents(f"{azure_container}/out") == edition("new")


def test_copies_that_fail_leave_no_results(relay, azure_container, monkeypatch):
    monkeypatch.setattr("discrim_core.io.retry.PAUSES", (0, 0, 0))
    relay.states = [b"failed"] * 1000
    with pytest.raises(RunError, match="the copy has failed"):
        publish(f"{azure_container}/out", "new")
    assert "results.json" not in contents(f"{azure_container}/out")
