"""The estimator's categorical columns: their levels are found and coded by a job's own steps."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.executors.threads import is_dask
from discrim_core.engine.passes.survey import CountLevels
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.errors import InputError, suggestion
from discrim_core.io.readers.respelling import matched_to_model
from discrim_core.io.readers.table import ColumnSelection
from discrim_core.model.levels import found_levels, most_labels
from discrim_core.model.roles import Roles

from .frames import Column, FrameSource, kind_of, named_columns
from .inputs import checked_weights, variable_names
from .reading import variables_of

_COUNTED = "\0counted"  # no frame has a column of that name


@dataclass(frozen=True)
class Coding:
    """Columns are matched by position, as scikit-learn has it."""

    names: tuple[str, ...]  # of all the columns of X
    roles: Roles

    @classmethod
    def learn(cls, x: Any, categorical: Any, sample_weight: Any, earlier: "Coding | None" = None) -> "Coding":
        """The levels of an `earlier` coding stay, and these rows may add to them."""
        columns = _columns(x)
        on_trial: Sequence[str] = ()
        if earlier:
            coding = earlier
        else:
            names = variable_names(
                [name for name, _ in named_columns(x)] if hasattr(x, "columns") else None, len(columns)
            )
            if isinstance(categorical, str) and categorical == "auto":
                chosen = on_trial = [name for name, values in zip(names, columns, strict=True) if _has_levels(values)]
            else:
                chosen = [_name_of(each, names) for each in np.atleast_1d(np.array(categorical, dtype=object))]
            coding = cls(names, Roles(names, levels={name: () for name in names if name in chosen}))

        weights = checked_weights(sample_weight, len(columns[0]))
        is_weighted = weights is not None and len(weights) == len(columns[0])  # another length is refused later
        reader = coding._reader(columns, np.sign(weights) if weights is not None and is_weighted else None)
        n_rows = reader.table.n_rows
        counts = CountLevels(most_labels(coding.roles, on_trial)).chunk(reader, Span(0, n_rows, n_rows or 1), None)
        roles, notes, doubts = found_levels(coding.roles, counts, on_trial, "X")
        for message in (*notes, *doubts):
            warnings.warn(message.replace("train.categorical", "categorical"), stacklevel=4)
        return replace(coding, roles=roles)

    def apply(self, x: Any, incomplete: str) -> Floats:
        """The variables, (n, p). `incomplete` says what becomes of a row whose level is new."""
        return variables_of(self._reader(_columns(x)), incomplete)

    def _reader(self, columns: list[Column], counted: Floats | None = None) -> Reader:
        if len(columns) != len(self.names):
            raise InputError(f"X has {len(columns)} columns, but the rule was fitted on {len(self.names)}.")
        roles = self.roles if counted is None else replace(self.roles, freq=_COUNTED)
        named = [*zip(self.names, columns, strict=True), *([] if counted is None else [(_COUNTED, counted)])]
        wanted = ColumnSelection(roles.categories.numeric, roles.other_columns, labels=tuple(roles.levels))
        table = FrameSource(named, name="X").table(wanted)
        return Reader(
            matched_to_model(table, {column: known for column, known in roles.levels.items() if known}), roles
        )


def _columns(x: Any) -> list[Column]:
    if is_dask(x) or hasattr(x, "dask"):
        raise InputError("categorical needs X in memory. For a larger table, run a job with train.categorical.")
    if hasattr(x, "columns"):
        return [values for _, values in named_columns(x)]
    x = np.asanyarray(x) if hasattr(x, "dtype") else np.array(x, dtype=object)
    if x.ndim != 2 or not x.shape[1]:
        raise InputError(f"X has shape {x.shape}, but must be rows by columns.")
    return list(x.T)


def _has_levels(column: Column) -> bool:
    """Text, or categories even of numbers."""
    return str(getattr(column, "dtype", "")) == "category" or kind_of(column) == "text"


def _name_of(column: object, names: tuple[str, ...]) -> str:
    if isinstance(column, Integral) and not isinstance(column, bool) and 0 <= int(column) < len(names):
        return names[int(column)]
    if column not in names:
        raise InputError(
            f'categorical takes "auto", or columns of X by name or by position from 0, and {column!r} is none. '
            f"{suggestion(str(column), names)}"
        )
    return str(column)
