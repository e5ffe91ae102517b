"""Discriminant analysis as SAS's PROC DISCRIM does it. The names here are public; all else is private."""

from importlib import import_module
from typing import Any

from .errors import InputError, RunError
from .version import VERSION as __version__

# Imported on first use, so that the command starts quickly.
_HOMES = {
    "run": ".job.runner",
    "load_model": ".estimator.saved_model",
    "DiscriminantClassifier": ".estimator.classifier",
}

__all__ = ["DiscriminantClassifier", "InputError", "RunError", "__version__", "load_model", "run"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
