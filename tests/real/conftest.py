"""Real servers on loopback, for `make real`. Each is started here, with keys made up here, and ended here."""

import base64
import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from faults.conftest import data, job, processes, undisturbed  # noqa: F401
from faults.rig import Processes, free_port, listening, until

SLURM_CONF = """
ClusterName=discrim
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
MailProg=/bin/true
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000
PartitionName=batch Nodes=ALL Default=YES State=UP
"""

GATEWAY_CONF = """
c.DaskGateway.address = "127.0.0.1:{api_port}"
c.Proxy.address = "127.0.0.1:{port}"
c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"
c.LocalBackend.clusters_directory = {folder!r}
c.SimpleAuthenticator.password = {password!r}
c.ClusterConfig.scheduler_cmd = [{python!r}, "-m", "dask", "scheduler"]
c.ClusterConfig.worker_cmd = [{python!r}, "-m", "dask", "worker"]
"""


def program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    assert found, f"{name} is not installed: see docs/explanation/clusters.md"
    return found


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def await_on_loopback(process, port):
    until(lambda: accepts(port) or process.poll() is not None)
    assert process.poll() is None, f"{process.args[0]} did not start"
    server = psutil.Process(process.pid)
    assert all(ipaddress.ip_address(place.ip).is_loopback for place in listening([server, *server.children(True)]))


@contextmanager
def servers():
    """In a folder with a short path, since that of a Unix socket is limited."""
    with tempfile.TemporaryDirectory(prefix="discrim-real-", ignore_cleanup_errors=True) as folder:
        started = Processes(Path(folder))
        try:
            yield started
        finally:
            started.end()


def slurm_says(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def slurm():
    """One node of four processors, which `sbatch` and the rest now lead to."""
    host = socket.gethostname().partition(".")[0]
    # Slurm's daemons listen wherever the machine's own name leads.
    assert ipaddress.ip_address(socket.gethostbyname(host)).is_loopback, f"/etc/hosts must put {host} on loopback"
    with servers() as started, pytest.MonkeyPatch.context() as patch:
        folder = started.folder
        ports = {"controller_port": free_port(), "node_port": free_port()}
        (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, user=getpass.getuser(), folder=folder, **ports))
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        folder.chmod(0o711)  # as munge demands of the way to its socket
        (folder / "munge.key").touch(mode=0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
        started.start(program("munged"), "--foreground", f"--socket={folder}/munge.socket", *files)
        until((folder / "munge.socket").exists)
        await_on_loopback(started.start(program("slurmctld"), "-D"), ports["controller_port"])
        await_on_loopback(started.start(program("slurmd"), "-D"), ports["node_port"])
        until(lambda: slurm_says("sinfo", "--noheader", "--format=%T").strip() == "idle")
        yield
        slurm_says("scancel", "--partition=batch")
        until(lambda: not slurm_says("squeue", "--noheader"))


def azure_login(port, key):
    endpoint = f"http://127.0.0.1:{port}/discrim"
    return f"DefaultEndpointsProtocol=http;AccountName=discrim;AccountKey={key};BlobEndpoint={endpoint};"


@pytest.fixture(scope="module")
def azurite():
    """Its port, and the key of its one account."""
    port = free_port()
    key = base64.b64encode(os.urandom(64)).decode()
    where = ["--blobHost", "127.0.0.1", "--blobPort", port]
    flags = ["--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck", "--silent"]
    with servers() as started:
        server = started.start(program("azurite-blob"), *where, *flags, env={"AZURITE_ACCOUNTS": f"discrim:{key}"})
        await_on_loopback(server, port)
        yield port, key


@pytest.fixture
def azure_container(azurite, monkeypatch):
    """The abfs:// URL of a new, empty container."""
    from azure.storage.blob import BlobServiceClient

    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", azure_login(*azurite))
    name = f"test-{uuid.uuid4().hex[:12]}"
    with BlobServiceClient.from_connection_string(azure_login(*azurite)) as service:
        service.create_container(name)
    return f"abfs://{name}"


@pytest.fixture
def google_bucket(monkeypatch):
    """The gs:// URL of a new, empty bucket."""
    port = free_port()
    flags = ["--host", "127.0.0.1", "--port", port, "--in-memory", "--default-bucket", "discrim"]
    with servers() as started:
        await_on_loopback(started.start(sys.executable, "-m", "gcp_storage_emulator", "start", *flags), port)
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
        yield "gs://discrim"


@pytest.fixture(scope="module")
def gateway():
    """The address of a Dask Gateway, and the environment that logs in to it."""
    port = free_port()
    password = uuid.uuid4().hex
    with servers() as started:
        file = started.folder / "gateway.py"
        settings = {"folder": str(started.folder), "password": password, "python": sys.executable}
        file.write_text(GATEWAY_CONF.format(port=port, api_port=free_port(), **settings))
        await_on_loopback(started.start(sys.executable, "-m", "dask_gateway_server", "--config", file), port)
        yield f"http://127.0.0.1:{port}", {"DASK_GATEWAY__AUTH__KWARGS__PASSWORD": password}
