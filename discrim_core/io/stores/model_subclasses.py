"""The subclasses in model.zarr: their moments, stored as the groups' are, in a Zarr group of their own.

They are of a rule's own variables, so rules that selected different numbers of those use different Zarr groups.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from discrim_core.io.paths import join
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.moments import Moments
from discrim_core.stats.subclasses.parameters import Subclasses

from .model_attributes import Json
from .model_moments import MomentsReader, write_moments
from .zarr_files import write_group


def _folder(path: str, p: int) -> str:
    return join(path, f"subclasses_{p}")


def write_subclasses(path: str, rules: Sequence[Subclasses]) -> None:
    by_width: dict[int, list[Moments]] = defaultdict(list)
    for subclasses in rules:
        by_width[subclasses.moments.p].append(subclasses.moments)
    for p, moments in by_width.items():
        write_group(_folder(path, p), {})
        write_moments(_folder(path, p), moments)


class SubclassReader:
    """Gives the subclasses of one rule after another. Damage raises ValueError."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.readers: dict[int, MomentsReader] = {}

    def next_rule(self, stored: Json, statistics: GroupStatistics) -> Subclasses:
        """`stored` is the rule's attribute `subclasses`, and `statistics` are its groups'."""
        sizes = np.array(stored["sizes"], int)
        if sizes.shape != (statistics.g,) or sizes.min() < 1:
            raise ValueError("a group has no subclass")
        reader = self.readers.setdefault(statistics.p, MomentsReader(_folder(self.path, statistics.p), statistics.p))
        return Subclasses(sizes, reader.next_rule(stored["form"], int(sizes.sum())))

    def check_all_taken(self) -> None:
        for reader in self.readers.values():
            reader.check_all_taken()
