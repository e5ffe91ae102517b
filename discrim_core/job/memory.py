"""The resident memory that a job will need. The benchmarks hold it between the measured peak and twice that."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from discrim_core.engine.cluster.memory_limit import memory_limit
from discrim_core.engine.rows.kept import bytes_to_keep
from discrim_core.engine.rows.layout import Layout, block_rows, room_within
from discrim_core.io.paths import is_url
from discrim_core.io.readers.table import Source
from discrim_core.machine import budget, cpu_count
from discrim_core.model.extent import Extent, choose_form, job_form, keep_few_by_rank
from discrim_core.model.folds import Class
from discrim_core.model.scoring import STATE
from discrim_core.native.compiled import is_large
from discrim_core.results.collectors import roc
from discrim_core.results.fit import MOST_NUMBERS
from discrim_core.stats import quadratic_forms
from discrim_core.stats.accumulator import Form
from discrim_core.stats.methods.settings import NeighbourSettings, NormalSettings, Settings

from .plan import Plan

MIB = 2**20
PYTHON = 180 * MIB  # with the libraries loaded
SMALL_JOB = 120 * MIB  # with neither Dask nor compiled code
PARQUET_COLUMN = 4 * MIB  # its pages, in each thread that streams a large row group
NUMBA = 150 * MIB  # at a first run, which compiles
PREFECT = 500 * MIB  # its client and the embedded server
MOST_STREAMED = 128  # columns; a wider table is staged
FLOAT = 8
LISTED = 40  # bytes for a number in the results: a Python float, its place in a list, and its array
RULE = 8_000  # bytes of Python's objects, for each rule
N_SUMMARIES = 8  # that the tasks of a pass hold before they are merged
MANY_VARIABLES = 256  # from here on a summary is so large that each thread makes only one
LEAST_KEPT = 4 * MIB  # fewer rows are read again in no time
N_TO_INVERT = 5  # matrices that an inversion holds at once


def n_summaries(p: int, threads: int) -> int:
    """The most tasks to gather the moments in."""
    return max(2, threads) if p >= MANY_VARIABLES else max(N_SUMMARIES, 4 * threads)


def tasks_per_core(plan: Plan) -> int:
    """With a store across a network, one task computes while another waits for its read or write."""
    is_remote = any(map(is_url, [*plan.paths.values(), plan.config.output.path]))
    return 2 if is_remote and not (plan.needs_dask or plan.holds_rows) else 1


def worth_keeping(plan: Plan, n_bytes: int) -> bool:
    """Whether the training rows, which take so many bytes once decoded, are better kept than read again."""
    fits_in_passes = any(settings.n_passes or settings.select == "rank" for settings in plan.candidates)
    reads_again = fits_in_passes or plan.config.validation.classifies or plan.config.experiment is not None
    return bool(plan.train and plan.train.source.slow_to_read) and reads_again and n_bytes >= LEAST_KEPT


class Size(NamedTuple):
    n_rows: int
    stored_chunk: int | None
    p: int
    groups: int
    classes: Counter[Class]  # the rows of each by value and label; empty where the labels were not read
    folds: int = 1

    @property
    def values(self) -> int:
        """The number of by values."""
        return len({value for value, _ in self.classes}) or 1

    @property
    def n_classes(self) -> int:
        return max(len(self.classes), self.groups)

    @property
    def extent(self) -> Extent:
        n_cells = sum(min(count, self.folds) for count in self.classes.values()) or self.groups * self.folds
        return Extent(self.n_rows, self.p, n_cells, min(n_cells, self.values * self.folds))


class FitMemory(NamedTuple):
    """The bytes that grow with the square of the variables or the groups, or with wide data."""

    held: int  # from the fit on: the moments and the inverses
    passing: int  # while the summaries are merged and fitted
    results: int

    @classmethod
    def of(cls, size: Size, form: Form, candidates: Sequence[Settings], matrices: bool, n_tasks: int) -> "FitMemory":
        extent = size.extent
        if keep_few_by_rank(candidates, size.p) and form in (Form.ROWS, Form.SHORTLIST):
            # Only the variables that some training part keeps get matrices.
            few = size._replace(p=2 * max(settings.max_variables or 1 for settings in candidates))
            unranked = [settings.changed(select=None) for settings in candidates]
            own = cls.of(few, choose_form(few.extent, unranked, matrices, "The table"), unranked, matrices, n_tasks)
            return own._replace(held=own.held + 3 * FLOAT * extent.numbers(form))
        n_fits = size.folds + 1 if size.folds > 1 else 1  # for each by value
        n_merged = min(n_tasks, N_SUMMARIES)
        moments = extent.numbers(form)
        side = min(size.p, size.n_rows) if form.keeps_rows else size.p  # of a matrix that is inverted
        if form.keeps_rows:
            held = moments
            passing = 2 * moments
        else:
            held = moments * n_fits // size.folds + size.values * n_fits * side**2
            # The summaries and their merge, of which the fit keeps one's worth; or that merge and each fold's moments.
            passing = moments * max(n_merged, 2 if size.folds > 1 else 1)
        passing += 3 * extent.n_cells * size.p * n_merged  # each summary's means
        held += _inverses(size, form, candidates, n_fits)
        held += 6 * size.n_classes * n_fits * size.p  # the means, in their several forms
        listed = 8 * size.n_classes * size.p + size.groups * size.n_classes + 2_000 * size.values
        if matrices:
            listed += 2 * size.groups * size.n_classes
        if matrices and form is not Form.ROWS and Extent(0, size.p, size.groups).allows_tables:
            within = size.n_classes * size.p**2
            listed += size.values * size.p**2 + (within if within <= MOST_NUMBERS else 0)
        return cls(FLOAT * held, FLOAT * (passing + N_TO_INVERT * side**2), LISTED * listed)

    @property
    def peak(self) -> int:
        return self.held + max(self.passing, self.results)


def _inverses(size: Size, form: Form, candidates: Sequence[Settings], n_fits: int) -> int:
    """The numbers in the whiteners."""
    pooled_side = min(size.p, size.n_rows // size.values) if form.keeps_rows else size.p
    own_side = min(size.p, size.n_rows // size.n_classes) if form.keeps_rows else size.p
    pooled = size.values * pooled_side**2
    own = size.n_classes * own_side**2
    numbers = 0
    for settings in {each.density_key(pooled=False): each for each in candidates}.values():
        if isinstance(settings, NormalSettings) and settings.n_passes:  # each task's sums, their total, the inverses
            numbers += 10 * n_fits * size.n_classes * settings.subclasses * (size.p + -size.p % 16) ** 2
        if settings.pool == "yes":
            numbers += n_fits * pooled
        else:
            copies = 2 if size.p <= quadratic_forms.MOST_NARROW else 1
            numbers += n_fits * copies * (size.groups * pooled if settings.blends else own)
    # The results give each measured matrix's rank and determinant.
    return max(numbers, pooled if form is Form.POOLED else pooled + own)


class Memory(NamedTuple):
    """In bytes. The last three are never needed at the same time."""

    held: int  # by each worker process throughout: the libraries, the moments and the inverses
    thread: int  # by each thread while it reads and scores
    merging: int  # the tasks' summaries, before they are one
    results: int

    @classmethod
    def of(cls, plan: Plan, size: Size, layouts: list[Layout], chunk_divisor: int) -> "Memory":
        """Refuses a size that is past the limit on moments."""
        p, g = size.p, size.groups
        matrices = plan.config.output.matrices
        if plan.train:
            candidates = plan.candidates
            form = job_form(size.extent, candidates, matrices, plan.train.source.name)
        else:
            assert plan.model
            rule = next(iter(plan.model.rules.values()))
            candidates = [rule.settings]
            form = Form.of(rule.statistics.moments)
        fit_size = size
        if form.keeps_rows and plan.model and not plan.train:
            held_rows = sum(rule.statistics.moments.n_rows.sum() for rule in plan.model.rules.values())
            fit_size = size._replace(n_rows=int(held_rows))
        fit = FitMemory.of(
            fit_size, form, candidates, matrices, n_summaries(p, plan.config.cluster.workers or cpu_count())
        )

        most_rows = max(layout.n_rows for layout in layouts)
        compiles = plan.holds_rows or is_large(max(most_rows, size.n_classes * p), max(p, 2 * g))
        libraries = PYTHON + NUMBA if compiles else PYTHON if plan.needs_dask else SMALL_JOB
        held = libraries + fit.held + RULE * size.values * size.folds * len(candidates)
        held += _staged(plan) + _kept(plan, size)

        # A read is held as stored and as decoded, beside the one before it; a chunk as densities and posteriors.
        read = max(layout.read_rows for layout in layouts)
        chunk = max(layout.chunk_rows for layout in layouts)
        copies = 7 if plan.config.validation.folds == "loo" else 4
        numbers = read * (3 * p + 12) + chunk * copies * g + 12 * g * size.n_classes
        if form.keeps_rows:
            numbers += fit_size.n_rows * p  # they are centred at each use
        if plan.holds_rows:
            places = max(4 * _neighbours(settings, size.n_rows) for settings in candidates)
            numbers += block_rows(max(size.n_rows, 1), size.stored_chunk, p, chunk_divisor) * (3 * p + 16)
            numbers += 2 * min(STATE, chunk * (places + 5 * g + p))
        numbers += 2 * chunk * plan.config.output.reasons
        thread = FLOAT * numbers + max(map(_pages, _sources(plan)), default=0)

        tallies = 15 * g * size.n_classes  # the tasks' confusion tables
        if g <= roc.MOST_GROUPS:  # the rows that a curve is drawn from, and their copy once joined
            tallies += 2 * min(min(most_rows, roc.EXACT_ROWS * size.values) * (g + 2), roc.ROOM_FOR_ROWS)
        return cls(held, thread * tasks_per_core(plan), fit.passing, fit.results + FLOAT * tallies)

    def of_process(self, threads: int) -> int:
        # Not all that one stage frees goes back to the system before the next.
        busy = threads * self.thread
        return self.held + max(busy, self.merging + busy // 2, self.results + min(busy, self.merging) // 2)


def _sources(plan: Plan) -> list[Source]:
    return list(filter(None, (plan.train.source if plan.train else None, plan.test)))


def _pages(source: Source) -> int:
    """What Arrow holds for a thread, of Parquet that has no small row groups. A page is no larger than its column."""
    if not source.slow_to_read or source.chunk_rows:
        return 0
    return min(len(source.columns), MOST_STREAMED) * min(PARQUET_COLUMN, 4 * FLOAT * source.n_rows)


def _staged(plan: Plan) -> int:
    """Text and the like, which are staged in memory while they fit, unless Dask runs the job."""
    n_bytes = 0
    for source in () if plan.needs_dask else _sources(plan):
        need = FLOAT * source.n_rows * (len(source.columns) + 1)
        if source.chunk_rows is None and not source.slow_to_read and n_bytes + need <= budget.left():
            n_bytes += need
    return n_bytes


def _kept(plan: Plan, size: Size) -> int:
    """The decoded rows in each worker process. A cluster's workers keep only what they have room for."""
    cluster = plan.config.cluster
    if not plan.train or cluster.address or cluster.class_:
        return 0
    n_bytes = bytes_to_keep(size.n_rows, plan.train.roles)
    n_processes = (cluster.workers or cpu_count()) if cluster.processes else 1
    room = budget.left()
    if cluster.memory_limit:
        room = n_processes * room_within(memory_limit(cluster))
    return n_bytes // n_processes if worth_keeping(plan, n_bytes) and n_bytes <= room else 0


def _neighbours(settings: Settings, n_rows: int) -> int:
    return settings.neighbours(n_rows) if isinstance(settings, NeighbourSettings) else 1
