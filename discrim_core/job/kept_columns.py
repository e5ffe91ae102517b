"""`output.keep`: input columns that are copied beside the scores, whatever their roles."""

from dataclasses import replace
from typing import Literal

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.table import Source

from .inputs import Input
from .naming import named_columns
from .plan import Plan

Keep = Literal["all"] | list[str]
KEY = "output.keep"


def scored_sources(plan: Plan) -> list[Source]:
    """The tables that get scores."""
    train = [plan.train.source] if plan.train and plan.config.validation.classifies else []
    return [*train, plan.test] if plan.test else train


def kept_of_test(plan: Plan) -> tuple[str, ...]:
    return _kept(plan.test, plan.config.output.keep) if plan.test else ()


def with_kept(train: Input, plan: Plan) -> Input:
    return (
        replace(train, kept=_kept(train.source, plan.config.output.keep))
        if plan.config.validation.classifies
        else train
    )


def _kept(source: Source, keep: Keep) -> tuple[str, ...]:
    """Those that this table has. New data may lack a column of the training data, or bring one of their own."""
    if keep == "all":
        return tuple(source.columns)
    return tuple(dict.fromkeys(column for name in keep for column in _named(source, name)))


def about_lacking_columns(source: Source, keep: Keep) -> list[str]:
    lacking = [] if keep == "all" else [name for name in keep if not _named(source, name)]
    return [f"{source.name} has no column {quoted(lacking)} ({KEY}), so its scores go without."] if lacking else []


def check_kept(plan: Plan) -> None:
    """Refuse a name that none of the job's tables has."""
    sources = scored_sources(plan)
    keep = plan.config.output.keep
    for name in [] if keep == "all" or not sources else keep:
        if not any(_named(source, name) for source in sources):
            named_columns(sources[-1], [name], KEY)


def _named(source: Source, name: str) -> tuple[str, ...]:
    try:
        return named_columns(source, [name], KEY)
    except InputError:
        return ()
