"""`discrim check`: what a job will read, compute and hold, worked out without running it."""

import tempfile
from collections import Counter

import numpy as np

from discrim_core.config.automatic import Choice, as_yaml
from discrim_core.config.cluster import Cluster
from discrim_core.engine.cluster.memory_limit import memory_limit
from discrim_core.engine.passes.survey import CountLevels
from discrim_core.engine.rows.layout import Layout, Span, chunk_divisor_for
from discrim_core.engine.rows.reading import Reader
from discrim_core.engine.scoring.columns import SCORE_COLUMNS, Request
from discrim_core.errors import InputError, printable, quoted
from discrim_core.io.readers.table import Source
from discrim_core.labels import in_order
from discrim_core.machine import cpu_count
from discrim_core.model.extent import job_form
from discrim_core.model.folds import Class
from discrim_core.model.judging import check_costs
from discrim_core.model.levels import found_levels, most_labels
from discrim_core.model.model import Model
from discrim_core.model.roles import ByValue, Roles
from discrim_core.model.rule import check_priors
from discrim_core.model.scoring import Scheme
from discrim_core.model.steps.kinds import surveyed_kinds
from discrim_core.model.summary import check_classes
from discrim_core.stats.accumulator import Form

from .candidates import with_candidates
from .feed import missing_feed
from .inputs import Input
from .memory import MIB, PREFECT, PYTHON, Memory, Size
from .plan import Plan

LABEL_ROWS = 50_000_000  # of a larger store, evenly spread chunks of this many labels in all are read
GUESSED_LEVELS = 10
GUESSED_GROUPS = 10
GUESSED_FOLDS = 10
GUESSED_BATCH_ROWS = 2**20


def describe(plan: Plan) -> str:
    config = plan.config
    threads = config.cluster.workers or cpu_count()
    chunk_divisor = chunk_divisor_for(memory_limit(config.cluster), 1)
    choice = None
    if plan.train:
        size, roles = _size_of_training_data(plan.train, plan)
        if plan.is_automatic:
            plan, choice = with_candidates(plan, size, roles)
    else:
        assert plan.model
        size = _size_of_model(plan.model, plan.model_rows)

    def layout_of(n_rows: int, stored: int | None, is_image: bool = False) -> Layout:
        width = max(size.p, size.groups)
        n_rules = size.values * size.folds
        asked = config.cluster.chunk_rows
        return Layout.of(n_rows, stored, width, threads, asked, plan.holds_rows, n_rules, chunk_divisor, is_image)

    lines = ["The config is valid."]
    layouts = []
    if plan.train:
        layouts.append(layout_of(size.n_rows, size.stored_chunk, plan.train.source.grid is not None))
        lines.append(f"Training   {_about_table(plan.train.source, layouts[-1], was_read=bool(size.classes))}")
    if plan.test:
        layouts.append(layout_of(plan.test.n_rows, plan.test.chunk_rows, plan.test.grid is not None))
        lines.append(f"Test       {_about_table(plan.test, layouts[-1], was_read=False)}")
    guess = "" if size.classes else " (assumed: the file is too large to read for a check)"
    passes = _passes(plan, size)
    lines.append(f"Variables  {size.p:,}")
    lines.append(f"Groups     {size.groups:,}{guess}")
    lines.append(f"Passes     {sum(passes.values())}: {'; '.join(passes)}")
    if plan.holds_rows:
        lines.append(f"Pairs      {_n_pairs(plan, size):,} at most, of a scored row and a training row")

    if scores := _about_scores(plan, size):
        lines.append(f"Disk       {scores}")

    need = Memory.of(plan, size, layouts or [layout_of(GUESSED_BATCH_ROWS, None)], chunk_divisor)
    lines.append(f"Memory     {_about_memory(need, config.cluster, threads)}")
    lines.append(f"           Prefect's embedded server, if it is used, adds about {_mib(PREFECT)}")
    if choice:
        lines += _about_candidates(choice)
    missing = missing_feed(config.test.path) if config.test and config.test.each else None
    if missing:
        lines.append(f"warning: {missing}")
    return "\n".join(lines) + "\n"


def _about_candidates(choice: Choice) -> list[str]:
    lines = [f"Work       about {choice.work / 1e9:,.0f} billion multiplications, for one comparison of the candidates"]
    lines.append(f"Candidates {len(choice.candidates):,}")
    lines += [f"           {printable(as_yaml(settings.given))}" for settings in choice.candidates]
    return lines + [f"note: {note}" for note in choice.notes]


def _size_of_model(model: Model, n_held_rows: int) -> Size:
    classes: Counter[Class] = Counter()
    for value, rule in model.rules.items():
        classes.update((value, label) for label in rule.groups)
    return Size(n_held_rows, None, len(model.roles.variables), len(model.groups), classes)


def _size_of_training_data(train: Input, plan: Plan) -> tuple[Size, Roles]:
    """From the labels, where they can be read quickly. What they already rule out is refused."""
    source = train.source
    roles = train.roles
    n_dealt = plan.config.validation.n_dealt
    if source.chunk_rows is None and not train.small:
        p = len(roles.variables) + GUESSED_LEVELS * len(roles.levels)
        n_folds = n_dealt or (GUESSED_FOLDS if roles.fold else 1)
        return Size(source.n_rows, None, p, GUESSED_GROUPS, Counter(), n_folds), roles

    classes: Counter[Class] = Counter()
    fold_names: set[str] = set()
    with tempfile.TemporaryDirectory() as scratch:
        table = train.table(scratch)
        roles = train.roles_in(table)
        reader = Reader(table, roles)
        step = max(table.chunk_rows or 1, 2**18)
        if roles.levels:
            span = Span(0, min(table.n_rows, LABEL_ROWS), step)
            counts = CountLevels(most_labels(roles, train.on_trial)).chunk(reader, span, None)
            roles = found_levels(roles, counts, train.on_trial, table.name).roles
        for start in range(0, table.n_rows, step * (1 + table.n_rows // LABEL_ROWS)):
            stop = min(start + step, table.n_rows)
            classes.update(reader.count_classes(start, stop, step))
            check_classes(classes, reader.roles, reader.table.name)
            if roles.fold and not n_dealt:
                fold_names.update(table.labels(roles.fold, start, stop).texts)

    groups = in_order(label for _, label in classes)
    if table.n_rows < LABEL_ROWS and not plan.update:
        if len(groups) < 2:
            raise InputError(f"{source.name}: column {roles.class_!r} holds only one class, {quoted(groups)}, or none.")
        for settings in plan.candidates:
            check_priors(settings.priors, groups)
            check_costs(settings.costs, groups)
    p = len(roles.variables)
    return Size(table.n_rows, table.chunk_rows, p, len(groups), classes, n_dealt or len(fold_names) or 1), roles


def _passes(plan: Plan, size: Size) -> dict[str, int]:
    """What the rows are read for, and how many times."""
    config = plan.config
    validation = config.validation
    passes = {}
    if plan.train:
        if plan.train.roles.levels:
            passes["categorical columns, for their levels"] = 1
        if plan.is_automatic:
            passes["labels, to choose the candidates"] = 1
        if any(map(surveyed_kinds, plan.candidates)):
            passes["survey the variables"] = 1
        if validation.n_dealt:
            passes[f"{'values' if validation.fold_column else 'labels'}, to deal the folds"] = 1
        passes["summarize"] = 1
        if job_form(size.extent, plan.candidates, config.output.matrices, plan.train.source.name) is Form.SHORTLIST:
            passes["summarize the variables that rank highest"] = 1
        if n_refining := max(settings.n_passes for settings in plan.candidates):
            n_fits = validation.repeats + (size.folds if plan.is_nested and not validation.is_forward else 0)
            passes["fit the subclasses"] = n_refining * n_fits
        if config.experiment:
            passes[f"compare {len(plan.candidates):,} candidates"] = 1
        if validation.repeats > 1:
            passes["three for each further repeat"] = 3 * (validation.repeats - 1)
        if plan.is_nested:
            passes["compare them again without each fold"] = size.folds
        if validation.classifies:
            passes["validate"] = 1
        if plan.holds_rows:
            passes["keep the rows"] = 1
    if config.test:
        passes["score each new batch" if config.test.each else "score the test data"] = 1
    return passes


def _n_pairs(plan: Plan, size: Size) -> int:
    validation = plan.config.validation
    n_scored = float(plan.test.n_rows if plan.test else 0)
    if not plan.train:
        return round(n_scored * size.n_rows)

    # Each row is scored so many times, each time against a share of the training rows.
    n_searches = len({settings.density_key(pooled=True) for settings in plan.candidates if settings.holds_rows})
    n_validations = 0.0
    if validation.scheme:
        n_validations += 1 + n_searches * validation.repeats if plan.config.experiment else validation.repeats
    if plan.is_nested:
        n_validations += n_searches * (size.folds - 2)
    if validation.n_dealt:
        n_validations *= 1 - 1 / validation.n_dealt
    n_scored += size.n_rows * (n_validations + 1 if validation.resubstitution else n_validations)

    # Rows meet only those of their own by value.
    by_value: Counter[ByValue] = Counter()
    for (value, _), n_rows in size.classes.items():
        by_value[value] += n_rows
    share = sum(n_rows**2 for n_rows in by_value.values()) / by_value.total() ** 2 if by_value else 1
    return round(n_scored * size.n_rows * share)


def _about_scores(plan: Plan, size: Size) -> str | None:
    """The size of the score stores."""
    config = plan.config
    scored: list[tuple[int, Request]] = []
    if plan.train:
        schemes: list[Scheme | None] = ["whole" if config.validation.resubstitution else None, config.validation.scheme]
        scored += [(size.n_rows, Request(config.output, scheme, plan.train.roles)) for scheme in schemes if scheme]
    if plan.test:
        scored.append((plan.test.n_rows, Request(config.output, "whole", Roles(()))))
    widths = {"group": size.groups, "component": min(size.p, size.groups - 1), "rank": config.output.reasons}
    n_bytes: Counter[str] = Counter()
    for n_rows, request in scored:
        for column in SCORE_COLUMNS.values():
            if column.wanted(request):
                n_bytes[column.name] += n_rows * widths.get(column.across or "", 1) * np.dtype(column.dtype).itemsize
    if n_bytes.total() < MIB:
        return None
    text = f"{_mib(n_bytes.total())} of scores"
    if n_bytes["posterior"]:
        text += f", of which posteriors are {_mib(n_bytes['posterior'])}; output.posteriors: false leaves those out"
    return text


def _about_table(source: Source, layout: Layout, was_read: bool) -> str:
    about = "" if was_read or source.counted else "about "
    chunks = f"{layout.n_chunks:,} chunks of {layout.chunk_rows:,}" if layout.n_chunks > 1 else "one chunk"
    return f"{printable(source.name)}: {about}{layout.n_rows:,} rows; {chunks}"


def _about_memory(need: Memory, cluster: Cluster, threads: int) -> str:
    if cluster.address or cluster.class_:
        return f"{_mib(need.of_process(1))} for a worker, and {_mib(need.thread)} for each further thread"
    peak = PYTHON + need.results + threads * need.of_process(1) if cluster.processes else need.of_process(threads)
    return f"{_mib(peak)} at the peak, with {threads} workers"


def _mib(size: float) -> str:
    return f"{round(size / MIB):,} MiB"
