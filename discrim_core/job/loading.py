"""Loading the code that a large job will need, while its rows are read.

Imports hold Python's lock and leave the other cores idle. Reading is the reverse, so the two go well together.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from discrim_core.native.compiled import is_large, load_compiler

from .plan import Plan


def modules_for_tasks(plan: Plan) -> list[str]:
    """In the order of need. None for a small job, which needs no compiled code."""
    sources = list(filter(None, (plan.train.source if plan.train else None, plan.test)))
    if not any(is_large(source.n_rows, len(source.columns)) for source in sources):
        return []
    readers = [type(source).__module__ for source in sources]
    report = [] if plan.needs_dask else ["discrim_core.report.page", "discrim_core.report.listing"]
    return [*readers, "discrim_core.job.stages", "scipy.special", *report]


def load_ahead(modules: Sequence[str]) -> None:
    """Start to load the compiler and these modules in this process."""
    if modules:
        threading.Thread(target=_load, args=[modules], name="discrim-load").start()


def _load(modules: Sequence[str]) -> None:
    with suppress(Exception):  # the task that needs it will fail in its own place
        load_compiler()
        for module in modules:
            import_module(module)
