"""The kinds of step, in the order in which they run."""

from discrim_core.stats.methods.settings import Settings

from .filling import MeanFill
from .powers import Powers
from .selection import Selection
from .step import Step, Steps

KINDS: tuple[type[Step], ...] = (Powers, MeanFill, Selection)

Surveyed = tuple[type[Step], ...]  # candidates that have the same of these share their moments


def surveyed_kinds(settings: Settings) -> Surveyed:
    return tuple(kind for kind in KINDS if kind.is_surveyed and kind.is_asked(settings))


def with_unsurveyed(steps: Steps, settings: Settings) -> list[Step]:
    """Those steps, and a fresh one of each other kind that the settings ask for."""
    asked = [kind for kind in KINDS if not kind.is_surveyed and kind.is_asked(settings)]
    return [*steps, *(kind() for kind in asked if not steps.find(kind))]
