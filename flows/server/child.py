"""Prefect's server as a child process: `python child.py PORT embedded|full`.

It prints the port that it has taken, and listens on loopback alone. It opens the database only once a byte has come on
its standard input, and ends when that closes. So it ends with its parent, however that dies.
"""

import gc
import os
import signal
import socket
import sys
import threading
import time

SHUTDOWN_SECONDS = 6

_wanted = threading.Event()


def _follow_parent() -> None:
    while os.read(0, 1):
        _wanted.set()
    signal.raise_signal(signal.SIGTERM)
    time.sleep(SHUTDOWN_SECONDS)
    os._exit(1)


def _serve(listener: socket.socket, embedded: bool) -> None:
    # Start-up makes millions of objects that all stay; collecting among them is wasted time.
    gc.disable()
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            home = get_current_settings().home
            home.mkdir(parents=True, exist_ok=True)
            # Two first runs at once would both create the database's tables.
            with FileLock(home / "discrim-startup.lock"):
                await super().startup(sockets)
            gc.freeze()
            gc.enable()

    app = create_app(ephemeral=embedded, final=True)
    _wanted.wait()
    Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)).run([listener])


if __name__ == "__main__":
    try:
        bound = socket.create_server(("127.0.0.1", int(sys.argv[1])))
    except (OSError, OverflowError) as error:
        sys.exit(str(error))
    print(bound.getsockname()[1], flush=True)
    os.dup2(2, 1)
    threading.Thread(target=_follow_parent, daemon=True).start()
    _serve(bound, embedded=sys.argv[2] == "embedded")
