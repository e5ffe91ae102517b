"""Before the moments are gathered: the form that suits them, and a refusal if their memory cannot be had."""

from collections import Counter
from itertools import pairwise

from discrim_core import limits
from discrim_core.config.validation import FoldColumn, Validate
from discrim_core.engine.executors.tasks import (
    Executor,
    task,
)
from discrim_core.engine.passes.census import TakeCensus
from discrim_core.engine.passes.running import Share, run_pass
from discrim_core.errors import InputError
from discrim_core.machine import spare_memory
from discrim_core.model.extent import job_form
from discrim_core.model.preparation import Preparation
from discrim_core.model.roles import Roles
from discrim_core.model.summary import check_distinct
from discrim_core.stats.accumulator import Form

from .memory import MIB, FitMemory, Size, n_summaries
from .plan import Plan

SMALL_MOMENTS = 2**26  # numbers. Where they cannot come to more, the labels need no pass of their own
SMALL_NEED = 256 * MIB  # any worker that can start has so much to spare


def few_enough(shares: list[Share], p: int, threads: int) -> list[Share]:
    """Join neighbouring spans where each task's summary would be large."""
    n_tasks = min(len(shares), n_summaries(p, threads))
    joined = []
    for first, after in pairwise(len(shares) * k // n_tasks for k in range(n_tasks + 1)):
        reader, span = shares[first]
        joined.append(Share(reader, span._replace(stop=shares[after - 1].span.stop)))
    return joined


def plan_moments(
    workers: Executor, shares: list[Share], roles: Roles, source: str, plan: Plan, preparation: Preparation
) -> Form:
    """`shares` cover the training rows, and `source` names them."""
    validation = plan.config.validation
    p = len(roles.variables) + max(preparation.n_marks.values())
    n_rows = shares[-1].span.stop
    n_folds = _n_folds(validation)
    most_cells = limits.CELLS if roles.by else min(limits.CELLS, limits.GROUPS * (n_folds or limits.FOLDS))
    if min(n_rows, most_cells) * p**2 <= SMALL_MOMENTS:
        size = Size(n_rows, None, p, 2, Counter(), n_folds or 1)
    else:
        size = counted_size(workers, shares, roles, source, validation)._replace(p=p)

    matrices = plan.config.output.matrices
    form = job_form(size.extent, plan.candidates, matrices, source)
    need = FitMemory.of(size, form, plan.candidates, matrices, len(shares) * len(preparation.n_marks)).peak
    if need > SMALL_NEED:
        _check_memory(need, workers.get(task(spare_memory)), size, source)
    return form


def counted_size(workers: Executor, shares: list[Share], roles: Roles, source: str, validation: Validate) -> Size:
    """From a pass over the labels."""
    n_folds = _n_folds(validation)
    census = workers.get(run_pass(workers, TakeCensus(None if n_folds else validation.fold_column), shares))
    g = len({label for _, label in census.classes})
    check_distinct(g, limits.GROUPS, "class", roles.class_, source)
    check_distinct(len(census.folds), limits.FOLDS, "fold", validation.fold_column, source)
    p = len(roles.variables)
    return Size(census.classes.total(), None, p, max(g, 1), census.classes, n_folds or len(census.folds) or 1)


def _n_folds(validation: Validate) -> int | None:
    """1 with no folds, and None where only the column can tell."""
    if isinstance(validation.folds, FoldColumn):
        return validation.folds.count
    return validation.n_dealt or 1


def _check_memory(need: int, spare: int, size: Size, source: str) -> None:
    if need > spare:
        folds = f" and {size.folds:,} folds" if size.folds > 1 else ""
        raise InputError(
            f"{source}: {size.p:,} variables in {size.n_classes:,} groups{folds} need at least {need // MIB:,} MiB of "
            f"memory in one worker, but only {spare // MIB:,} MiB can be had. Set output.matrices to false, use fewer "
            "variables or folds, or give the worker more memory."
        )
