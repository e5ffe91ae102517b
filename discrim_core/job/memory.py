"""The resident memory that a job will need. The benchmarks hold it between the measured peak and twice that."""

from collections import Counter
from typing import NamedTuple

from discrim_core.engine.layout import Layout, block_rows
from discrim_core.model.folds import Class
from discrim_core.model.scoring import STATE
from discrim_core.native.compiled import is_large
from discrim_core.results.tables import MOST_NUMBERS
from discrim_core.stats.methods.settings import NeighbourSettings

from .plan import Plan

MIB = 2**20
PYTHON = 180 * MIB  # with the libraries loaded
NUMBA = 150 * MIB  # at a first run, which compiles
PREFECT = 500 * MIB  # its client and the embedded server


class Size(NamedTuple):
    rows: int
    stored_chunk: int | None
    p: int
    groups: int
    classes: Counter[Class]  # empty where the labels were not read
    folds: int = 1

    @property
    def values(self) -> int:
        return len({value for value, _ in self.classes}) or 1


class Memory(NamedTuple):
    """In bytes. The last three are never needed at the same time."""

    held: int  # by each worker process throughout: the libraries, the moments and the inverses
    thread: int  # by each thread while it reads and scores
    merging: int  # the tasks' summaries, before they are one
    results: int

    @classmethod
    def of(cls, plan: Plan, size: Size, layouts: list[Layout], chunk_divisor: int) -> "Memory":
        p, g, classes = size.p, size.groups, max(len(size.classes), size.groups)
        read, chunk = max(layout.read_rows for layout in layouts), max(layout.chunk_rows for layout in layouts)
        matrices = 8 * classes * (p + 2) ** 2
        compiles = plan.holds_rows or is_large(max(*(layout.rows for layout in layouts), classes * p), max(p, 2 * g))
        inverses = len({(s.singular, s.covariance_metric) for s in plan.candidates}) or 1
        held = PYTHON + NUMBA * compiles + matrices * ((2 + 2 * inverses) * size.folds + 2)
        held += 8_000 * size.values * size.folds * max(len(plan.candidates), 1)

        # A read is held as stored and as decoded, beside the one before it; a chunk as densities and posteriors.
        copies = 7 if plan.config.validation.folds == "loo" else 4
        numbers = read * (3 * p + 12) + chunk * copies * g + 12 * g * classes
        if plan.holds_rows:
            places = max(
                (
                    4 * settings.neighbours(size.rows) if isinstance(settings, NeighbourSettings) else 4
                    for settings in plan.candidates
                ),
                default=100,
            )
            numbers += block_rows(max(size.rows, 1), size.stored_chunk, p, chunk_divisor) * (3 * p + 16)
            numbers += 2 * min(STATE, chunk * (places + 5 * g + p))

        listed = 5 * g * classes + min(classes * p**2, MOST_NUMBERS) + size.values * (p**2 + 3_000)
        return cls(held, 8 * numbers, 6 * matrices * size.folds, 65 * listed)

    def of_process(self, threads: int) -> int:
        return self.held + max(threads * self.thread, self.merging + threads * self.thread // 2, self.results)
