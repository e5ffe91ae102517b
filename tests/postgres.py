"""A PostgreSQL server of our own, on loopback, for tests and benchmarks."""

import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

INITDB = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
PASSWORD = "s3same-open"


@contextmanager
def postgres_server():
    """Gives the URL of its superuser."""
    programs = Path(INITDB).resolve().parent
    owner = {"user": "nobody"} if os.getuid() == 0 else {}  # PostgreSQL refuses to run as root
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    with tempfile.TemporaryDirectory() as files:
        Path(files, "password").write_text(PASSWORD)
        if owner:
            shutil.chown(files, **owner)
        quiet = {"cwd": files, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **owner}
        made = ["-U", "analyst", "--auth=scram-sha-256", "--pwfile=password", "--no-sync", "-E", "UTF8", "--no-locale"]
        subprocess.run([INITDB, "db", *made], check=True, **quiet)
        server = subprocess.Popen(
            [programs / "postgres", "-D", "db", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"], **quiet
        )
        try:
            while subprocess.run([programs / "pg_isready", "-h", "127.0.0.1", "-p", port], **quiet).returncode:
                assert server.poll() is None
                time.sleep(0.1)
            yield f"postgresql://analyst:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            server.send_signal(signal.SIGQUIT)  # so that it frees its shared memory
            server.wait(60)
