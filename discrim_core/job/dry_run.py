"""`discrim check`: what a job will read, compute and hold, worked out without running it."""

import tempfile
from collections import Counter

from dask.system import CPU_COUNT

from discrim_core.engine.cluster.local import memory_limit
from discrim_core.engine.layout import Layout, chunk_divisor_for
from discrim_core.engine.reading import Reader
from discrim_core.errors import InputError, printable, quoted
from discrim_core.io.readers.table import Source
from discrim_core.labels import in_order
from discrim_core.model.folds import Class
from discrim_core.model.rule import check_priors

from .feed import missing_feed
from .inputs import Input
from .memory import MIB, PREFECT, PYTHON, Memory, Size
from .plan import Plan

LABEL_ROWS = 50_000_000  # of a larger store, evenly spread chunks of this many labels in all are read
GUESSED_GROUPS = 10


def _measure(train: Input, plan: Plan) -> Size:
    source, roles = train.source, train.roles
    if source.chunk_rows is None and not train.small:
        return Size(
            source.n_rows, None, len(roles.variables), GUESSED_GROUPS, Counter(), GUESSED_GROUPS if roles.fold else 1
        )
    with tempfile.TemporaryDirectory() as scratch:
        table = train.table(scratch)
        reader, step = Reader(table, roles), max(table.chunk_rows or 1, 2**18)
        classes: Counter[Class] = Counter()
        folds: set[str] = set()
        for start in range(0, table.n_rows, step * (1 + table.n_rows // LABEL_ROWS)):
            stop = min(start + step, table.n_rows)
            classes.update(reader.count_classes(start, stop, step))
            reader.check_classes(classes)
            folds.update(table.labels(roles.fold, start, stop).texts if roles.fold else ())
    groups = in_order(label for _, label in classes)
    if table.n_rows < LABEL_ROWS:
        if len(groups) < 2:
            raise InputError(f"{source.name}: column {roles.class_!r} holds only one class, {quoted(groups)}, or none.")
        for settings in plan.candidates:
            check_priors(settings.priors, groups)
    p = len(roles.variables) - len(table.left_out)
    return Size(table.n_rows, table.chunk_rows, p, len(groups), classes, len(folds) or 1)


def _rows(source: Source, rows: int, exact: bool, layout: Layout) -> str:
    about = "" if exact or source.counted else "about "
    chunks = f"{layout.n_chunks:,} chunks of {layout.chunk_rows:,}" if layout.n_chunks > 1 else "one chunk"
    return f"{printable(source.name)}: {about}{rows:,} rows; {chunks}"


def describe(plan: Plan) -> str:
    config, cluster = plan.config, plan.config.cluster
    threads, folds, lines = cluster.workers or CPU_COUNT, config.validation.folds, ["The config is valid."]
    if plan.train:
        size = _measure(plan.train, plan)
    else:
        assert plan.model
        classes = Counter({(value, label): 1 for value, rule in plan.model.rules.items() for label in rule.groups})
        size = Size(plan.model_rows, None, len(plan.model.roles.variables), len(plan.model.groups), classes)

    if isinstance(folds, int):
        size = size._replace(folds=folds)

    chunk_divisor = chunk_divisor_for(memory_limit(cluster), 1)

    def layout_of(rows: int, stored: int | None) -> Layout:
        width, rules = max(size.p, size.groups), size.values * size.folds
        return Layout.of(rows, stored, width, threads, cluster.chunk_rows, plan.holds_rows, rules, chunk_divisor)

    layouts, passes = [], []
    if plan.train:
        layouts.append(layout_of(size.n_rows, size.stored_chunk))
        lines.append(f"Training   {_rows(plan.train.source, size.n_rows, bool(size.classes), layouts[0])}")
        passes += ["labels, to deal the folds"] * isinstance(folds, int) + ["summarize"]
        passes += [f"compare {len(plan.candidates):,} candidates"] * bool(config.experiment)
        passes += ["validate"] * bool(config.validation.resubstitution or folds) + ["keep the rows"] * plan.holds_rows
    if plan.test:
        layouts.append(layout_of(plan.test.n_rows, plan.test.chunk_rows))
        lines.append(f"Test       {_rows(plan.test, plan.test.n_rows, False, layouts[-1])}")
    if config.test:
        passes.append("score each new batch" if config.test.each else "score the test data")
    guess = "" if size.classes else " (assumed: the file is too large to read for a check)"
    lines += [
        f"Variables  {size.p:,}",
        f"Groups     {size.groups:,}{guess}",
        f"Passes     {len(passes)}: {'; '.join(passes)}",
    ]
    if plan.holds_rows:
        lines.append(f"Pairs      {_pairs(plan, size):,} at most, of a scored row and a training row")

    need = Memory.of(plan, size, layouts or [layout_of(2**20, None)], chunk_divisor)
    if cluster.address or cluster.class_:
        memory = f"{_mib(need.of_process(1))} for a worker, and {_mib(need.thread)} for each further thread"
    else:
        apart = PYTHON + need.results + threads * need.of_process(1)
        memory = f"{_mib(apart if cluster.processes else need.of_process(threads))} at the peak, with {threads} workers"
    lines += [
        f"Memory     {memory}",
        f"           Prefect's embedded server, if it is used, adds about {_mib(PREFECT)}",
    ]
    missing = missing_feed(config.test.path) if config.test and config.test.each else None
    if missing:
        lines.append(f"warning: {missing}")
    return "\n".join(lines) + "\n"


def _mib(size: float) -> str:
    return f"{round(size / MIB):,} MiB"


def _pairs(plan: Plan, size: Size) -> int:
    config, folds = plan.config, plan.config.validation.folds
    within: Counter[tuple[str, ...]] = Counter()  # rows meet only those of their own by value
    for (value, _), count in size.classes.items():
        within[value] += count
    share = sum(count**2 for count in within.values()) / within.total() ** 2 if plan.train and within else 1
    searches = len({s.density_key(pooled=True) for s in plan.candidates if s.holds_rows})
    validations = (bool(folds) + searches * bool(config.experiment)) * (1 - 1 / folds if isinstance(folds, int) else 1)
    scored = size.n_rows * (config.validation.resubstitution + validations) if plan.train else 0
    return round((scored + (plan.test.n_rows if plan.test else 0)) * size.n_rows * share)
