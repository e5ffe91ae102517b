"""The `discrim` command."""

from .program import main, status_of

__all__ = ["main", "status_of"]
