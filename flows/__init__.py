"""The Prefect flow and the `discrim` command. `run_config` is public; all else is private."""

import os
from typing import Any

__all__ = ["run_config"]

# Prefect's client reports its use from the moment that it is imported, and this is its only switch.
if "PREFECT_SERVER_ANALYTICS_ENABLED" not in os.environ:
    os.environ.setdefault("DO_NOT_TRACK", "1")


def __getattr__(name: str) -> Any:
    if name != "run_config":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .pipeline import run_config

    return run_config
