"""`output.keep`: input columns that are copied beside the scores, whatever their roles."""

from collections.abc import Sequence
from typing import Literal

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.table import Source

from .naming import named_columns

Keep = Literal["all"] | list[str]
KEY = "output.keep"


def kept_columns(source: Source, keep: Keep) -> tuple[str, ...]:
    """Those that this table has. New data may lack a column of the training data, or bring one of their own."""
    if keep == "all":
        return tuple(source.columns)
    return tuple(dict.fromkeys(column for name in keep for column in _named(source, name)))


def about_lacking_columns(source: Source, keep: Keep) -> list[str]:
    lacking = [] if keep == "all" else [name for name in keep if not _named(source, name)]
    return [f"{source.name} has no column {quoted(lacking)} ({KEY}), so its scores go without."] if lacking else []


def check_kept(sources: Sequence[Source], keep: Keep) -> None:
    """Refuse a name that none of the job's tables has."""
    for name in [] if keep == "all" or not sources else keep:
        if not any(_named(source, name) for source in sources):
            named_columns(sources[-1], [name], KEY)


def _named(source: Source, name: str) -> tuple[str, ...]:
    try:
        return named_columns(source, [name], KEY)
    except InputError:
        return ()
