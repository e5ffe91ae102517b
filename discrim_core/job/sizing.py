"""Before the moments are gathered: the form that suits them, and a refusal if their memory cannot be had."""

import sys
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from discrim_core import limits
from discrim_core.config.validation import FoldColumn, Validate
from discrim_core.engine.graph import Workers, task, tree_reduce
from discrim_core.engine.reading import Reader
from discrim_core.engine.summarize import Span
from discrim_core.errors import InputError
from discrim_core.model.extent import choose_form
from discrim_core.model.folds import Class
from discrim_core.model.roles import Roles
from discrim_core.model.summary import check_distinct
from discrim_core.stats.accumulator import Form

from .memory import MIB, FitMemory, Size, n_summaries
from .plan import Plan

SMALL_MOMENTS = 2**26  # numbers. Where they cannot come to more, the labels need no pass of their own
SMALL_NEED = 256 * MIB  # any worker that can start has so much to spare


class Census(NamedTuple):
    classes: Counter[Class]
    folds: set[str]  # the values of a column that gives the folds


def few_enough(spans: list[Span], p: int, threads: int) -> list[Span]:
    """Join neighbouring spans where each task's summary would be large."""
    n_tasks = min(len(spans), n_summaries(p, threads))
    edges = [len(spans) * k // n_tasks for k in range(n_tasks + 1)]
    return [spans[first]._replace(stop=spans[after - 1].stop) for first, after in pairwise(edges)]


def plan_moments(workers: Workers, spans: list[Span], roles: Roles, source: str, plan: Plan) -> Form:
    """`spans` cover the training rows, and `source` names them."""
    validation = plan.config.validation
    p = len(roles.variables)
    n_rows = spans[-1].stop
    n_folds = _n_folds(validation)
    most_cells = limits.CELLS if roles.by else min(limits.CELLS, limits.GROUPS * (n_folds or limits.FOLDS))
    if min(n_rows, most_cells) * p**2 <= SMALL_MOMENTS:
        size = Size(n_rows, None, p, 2, Counter(), n_folds or 1)
    else:
        parts = [task(_take_census, *span, None if n_folds else validation.fold_column) for span in spans]
        census: Census = workers.get(tree_reduce(parts, _merge_censuses))
        g = len({label for _, label in census.classes})
        check_distinct(g, limits.GROUPS, "class", roles.class_, source)
        check_distinct(len(census.folds), limits.FOLDS, "fold", validation.fold_column, source)
        size = Size(census.classes.total(), None, p, max(g, 1), census.classes, n_folds or len(census.folds) or 1)

    matrices = plan.config.output.matrices
    form = choose_form(size.extent, plan.candidates, matrices, source)
    need = FitMemory.of(size, form, plan.candidates, matrices, len(spans)).peak
    if need > SMALL_NEED:
        _check_memory(need, workers.get(task(spare_memory)), size, source)
    return form


def _n_folds(validation: Validate) -> int | None:
    """1 with no folds, and None where only the column can tell."""
    if isinstance(validation.folds, FoldColumn):
        return validation.folds.count
    return validation.n_dealt or 1


def _take_census(reader: Reader, start: int, stop: int, step: int, fold_column: str | None) -> Census:
    folds: set[str] = set()
    for first in range(start, stop, step) if fold_column else ():
        if len(folds) <= limits.FOLDS:
            folds.update(reader.table.labels(str(fold_column), first, min(first + step, stop)).texts)
    return Census(reader.count_classes(start, stop, step), folds)


def _merge_censuses(*parts: Census) -> Census:
    total = Census(Counter(), set())
    for part in parts:
        total.classes.update(part.classes)
        total.folds.update(part.folds)
    return total


def spare_memory() -> int:
    """The bytes that this process may still take: by the machine, its container, `ulimit -v` and Dask's limit."""
    import psutil
    from distributed import get_worker
    from distributed.system import memory_limit

    used = psutil.Process().memory_info()
    spare = [psutil.virtual_memory().available + psutil.swap_memory().free]
    if memory_limit() < psutil.virtual_memory().total:
        spare.append(memory_limit() - used.rss)
    if sys.platform == "linux":
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            spare.append(address_space - used.vms)
    try:
        worker_limit = get_worker().memory_manager.memory_limit
    except ValueError:  # a thread of the driver
        worker_limit = None
    if worker_limit:
        spare.append(worker_limit - used.rss)
    return max(0, min(spare))


def _check_memory(need: int, spare: int, size: Size, source: str) -> None:
    if need > spare:
        folds = f" and {size.folds:,} folds" if size.folds > 1 else ""
        raise InputError(
            f"{source}: {size.p:,} variables in {size.n_classes:,} groups{folds} need at least {need // MIB:,} MiB of "
            f"memory in one worker, but only {spare // MIB:,} MiB can be had. Set output.matrices to false, use fewer "
            "variables or folds, or give the worker more memory."
        )
