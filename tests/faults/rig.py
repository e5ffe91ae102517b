"""Real processes for the fault tests. All listen on loopback, and all are ended by the test that starts them."""

import datetime
import ipaddress
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil

DASK = [sys.executable, "-m", "dask"]


def until(condition, seconds=90):
    """The condition's first true value. The limit is there only to end a broken test."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def alive(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if lives(process)]


def listening(processes):
    sockets = [connection for process in processes for connection in process.net_connections()]
    return {connection.laddr for connection in sockets if connection.status == psutil.CONN_LISTEN}


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *command, env=None, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self.folder} | options
        settings = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | (env or {})
        self.started.append(
            subprocess.Popen(list(map(str, command)), env=settings, text=True, start_new_session=True, **options)
        )
        return self.started[-1]

    def scheduler(self, *flags, env=None):
        """A scheduler's process, with its `address`."""
        file = self.folder / f"scheduler-{len(self.started)}.json"
        where = ["--host", "127.0.0.1", "--port", 0, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = self.start(*DASK, "scheduler", *where, "--scheduler-file", file, *flags, env=env)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        process.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, address, *flags, within=(), **options):
        where = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return self.start(*within, *DASK, "worker", address, *where, "--no-nanny", "--nthreads", 1, *flags, **options)

    def end(self):
        for process in self.started:
            family = []
            with suppress(psutil.NoSuchProcess):
                family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
            for member in [process, *family]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            process.communicate()


def certificates(folder):
    """A new authority, and a certificate that it has signed, as the keys of cluster.tls."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    keys = {name: ec.generate_private_key(ec.SECP256R1()) for name in ("authority", "member")}
    now, pem = datetime.datetime.now(datetime.UTC), serialization.Encoding.PEM

    def signed(name):
        subject, issuer = (x509.Name.from_rfc4514_string(f"CN={who}") for who in (name, "authority"))
        return (
            x509.CertificateBuilder(issuer, subject, keys[name].public_key(), x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(1))
            .not_valid_after(now + datetime.timedelta(1))
            .add_extension(x509.BasicConstraints(name == "authority", None), critical=True)
            .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
            .sign(keys["authority"], hashes.SHA256())
            .public_bytes(pem)
        )

    key = keys["member"].private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    files = {"ca_file": signed("authority"), "cert": signed("member"), "key": key}
    folder.mkdir()
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    return {name: str(folder / name) for name in files}
