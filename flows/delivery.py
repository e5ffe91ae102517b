"""Getting a run's events and logs to Prefect's server before either side stops."""

import logging
import sys

DRAIN_SECONDS = 3
STARTUP_SECONDS = 180  # a server's first start makes its database


def drain() -> None:
    """Send the events and logs that still wait. Once the server has gone, they would end in tracebacks."""
    for module, name in ("prefect.events.worker", "EventsWorker"), ("prefect.logging.handlers", "APILogWorker"):
        if worker := getattr(sys.modules.get(module), name, None):
            logging.getLogger(name).setLevel(logging.ERROR)  # or it warns that it is draining
            worker.drain_all(timeout=DRAIN_SECONDS)
