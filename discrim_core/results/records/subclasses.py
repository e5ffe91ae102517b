"""The parts of a group that is a mixture of normals."""

from dataclasses import dataclass

from .codec import Vector


@dataclass(frozen=True, kw_only=True)
class Subclass:
    share: float  # of its group
    mean: Vector  # (p,)
    canonical: Vector | None  # the mean on the first two canonical variables, or on the only one
