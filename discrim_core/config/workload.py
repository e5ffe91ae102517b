"""What a list of candidates costs to cross-validate, from the table's shape alone.

Work is counted in multiplications. What is not arithmetic counts as those that would take as long.
"""

from collections.abc import Sequence
from typing import NamedTuple

from discrim_core.stats.methods.settings import NeighbourSettings, NormalSettings, Settings

CALL = 2e6  # the interpreter's part in making one matrix ready
EXPONENTIAL = 40
POWER = 200  # for each value
POWERS_TRIED = 12
LANES = 16  # to which the subclasses' sums are padded
MOST_REFITTED = 300  # rows, that leave-one-out truly refits for


class TableShape(NamedTuple):
    n_rows: int  # that have a label
    p: int
    n_numeric: int  # variables that stand for no category
    n_classes: int  # the groups of all the by values together
    n_values: int = 1  # by values
    n_folds: int = 10  # 1 for leave-one-out

    @property
    def n(self) -> float:
        """The rows of a by value, on average."""
        return self.n_rows / self.n_values

    @property
    def g(self) -> float:
        return self.n_classes / self.n_values

    @property
    def is_wide(self) -> bool:
        return self.n_rows < self.p


class Workload(NamedTuple):
    work: float
    numbers: float  # that are held at once

    @classmethod
    def of(cls, candidates: Sequence[Settings], shape: TableShape) -> "Workload":
        families = {settings.density_key(pooled=False): settings for settings in candidates}
        parts = [_moments(candidates, shape), *(_family(settings, shape) for settings in families.values())]
        return cls(sum(part.work for part in parts), sum(part.numbers for part in parts))


def _moments(candidates: Sequence[Settings], shape: TableShape) -> Workload:
    """They are gathered once for the variables as they are, and once for their powers."""
    n_sets = len({settings.power for settings in candidates})
    survey = shape.n_rows * shape.p * POWER * POWERS_TRIED if any(each.power for each in candidates) else 0
    if shape.is_wide:
        return Workload(survey, 2 * n_sets * shape.n_rows * shape.p)
    n_matrices = shape.n_values if all(settings.is_linear for settings in candidates) else shape.n_classes
    return Workload(survey + n_sets * shape.n_rows * shape.p**2, 3 * n_sets * n_matrices * shape.n_folds * shape.p**2)


def _family(settings: Settings, shape: TableShape) -> Workload:
    """Of the candidates that share this one's density."""
    p = min(settings.max_variables or shape.p, shape.p)
    side = min(p, shape.n)  # of a matrix that is inverted
    n_fits = shape.n_folds + 1
    if shape.n_folds == 1 and shape.n <= MOST_REFITTED and (settings.shrinks or settings.blends):
        n_fits = round(shape.n)
    n_inverses = n_fits * shape.n_values
    inverting = CALL + 4 * side**2 * p
    for_a_row = shape.p * POWER if settings.power else 0.0

    if not isinstance(settings, NormalSettings):
        for_a_pair = p + (EXPONENTIAL / 4 if isinstance(settings, NeighbourSettings) else EXPONENTIAL)
        whitening = n_fits * p * (p if settings.covariance_metric == "full" else 1)
        work = shape.n_rows * (n_fits * for_a_row + whitening + shape.n * for_a_pair)
        return Workload(work + n_inverses * inverting, n_inverses * side**2)

    k = max(1, min(settings.subclasses, shape.n / shape.g / 10))
    is_pooled = settings.pool == "yes"
    n_inverses *= 1 if is_pooled else round(shape.g * k)
    density = EXPONENTIAL + (p if is_pooled else p * side * (0.6 if side == p else 4))
    work = shape.n_rows * (for_a_row + shape.g * k * density) + n_inverses * inverting
    numbers = n_inverses * side**2
    if settings.n_passes:
        width = p + -p % LANES
        n_subclasses = n_fits * shape.n_classes * k
        sums = shape.n_rows * (for_a_row + n_fits * k * (density + width**2))
        work += settings.iterations * (sums + n_inverses * inverting + n_subclasses * CALL)
        numbers += 3 * n_subclasses * width**2
    return Workload(work, numbers)
