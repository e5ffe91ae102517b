"""Frames and arrays, read as a job reads a table: the same sources, matching of columns, and reader.

What only a frame needs is imported late, since Arrow is slow to load.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.columns import without_codes
from discrim_core.io.readers.table import ColumnSelection, Source, Values
from discrim_core.labels import label_text
from discrim_core.model.levels import NewLevels
from discrim_core.model.model import Model
from discrim_core.model.roles import Roles

from .masks import masked_as_missing

if TYPE_CHECKING:
    from discrim_core.engine.rows.reading import Reader

_FEW_ROWS = 1000


class NewData:
    """Turns what a caller passes into a saved model's variables, and finds each row's rule."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._roles = model.roles
        derived = dict(model.roles.derive)
        self._is_stored = np.array([name not in derived for name in model.roles.variables])

    def read(self, x: Any, by: Mapping[str, Any]) -> tuple[Values, Integers | None]:
        """The variables, (n, p); and the index of each row's rule or -1, (n,), where the model has by columns."""
        roles = self._roles
        if (
            not (by or roles.by or roles.derive or roles.levels)
            and (plain := few_plain_rows(x, roles.variables)) is not None
        ):
            x = plain
        is_frame = hasattr(x, "columns")
        if is_frame and self._roles.by and not by:
            reader = self._frame_reader(x, self._roles)
            return variables_of(reader, self._model.incomplete), self._strata(reader)
        if is_frame:
            x = variables_of(self._frame_reader(x, replace(self._roles, by=())), self._model.incomplete)
        else:
            x = self._array(x)
        return x, self._given_strata(by, len(x)) if by or self._roles.by else None

    def check_shape(self, x: Any) -> None:
        variables = self._roles.variables
        if x.ndim != 2 or x.shape[1] != len(variables):
            raise InputError(f"x has shape {x.shape}, but must be rows by the variables {quoted(variables)}.")

    def by_labels(self, by: Mapping[str, Any], n_rows: int) -> dict[str, Values]:
        """For each by column, (n,) labels with "" for missing, from one value or from one for each row."""
        columns = self._roles.by
        if set(by) != set(columns):
            raise InputError(f"by must give the values of the model's by columns: {quoted(columns) or 'it has none'}.")
        return {column: _labels(by[column], n_rows) for column in columns}

    def _array(self, x: Any) -> Values:
        """Its columns are the variables themselves, so nothing is derived."""
        missing = self._roles.missing
        try:
            x = x if type(x) is np.ndarray else np.asarray(masked_as_missing(x))
        except (TypeError, ValueError) as error:
            raise InputError(f"x must hold numbers, with NaN for missing ({error}).") from None
        self.check_shape(x)
        if x.dtype.kind not in "biuf":
            columns = zip(self._roles.variables, x.T, self._is_stored, strict=True)
            return np.hstack([_numbers([(name, v)], missing if stored else (), "x") for name, v, stored in columns])
        return np.where(self._is_stored, without_codes(x.astype(float), missing), x) if missing else x

    def _frame_reader(self, frame: Any, roles: Roles) -> "Reader":
        from discrim_core.io.readers.derived import with_expressions

        from .frames import FrameSource, named_columns

        source = FrameSource(named_columns(frame, with_index=True), roles.missing)
        return _reader(
            with_expressions(source, dict(roles.derive), None, "test", roles.missing, from_model=True), roles
        )

    def _given_strata(self, by: Mapping[str, Any], n_rows: int) -> Integers:
        from .frames import FrameSource

        are_single = all(np.ndim(values) == 0 for values in by.values())
        labels = self.by_labels(by, 1 if are_single else n_rows)
        if are_single and (stratum := self._model.stratum(tuple(texts[0] for texts in labels.values()))) >= 0:
            return np.full(n_rows, stratum, np.int32)
        strata = self._strata(_reader(FrameSource(labels.items(), name="by"), Roles((), by=self._roles.by)))
        return np.broadcast_to(strata, n_rows)

    def _strata(self, reader: "Reader") -> Integers:
        from discrim_core.job.stages.opening import spelt_as_model

        table = spelt_as_model(reader, self._model)
        for message in table.warnings:
            warnings.warn(message, stacklevel=6)
        classes = replace(reader, table=table).classes(0, table.n_rows)
        return np.array([self._model.stratum(value) for value in classes.values], np.int32)[classes.by]


def few_plain_rows(x: Any, names: Sequence[str]) -> Floats | None:
    """The numbers of a short pandas frame that has just these columns, all floats. It needs no reading."""
    if not hasattr(x, "iloc") or hasattr(x, "dask") or x.ndim != 2 or len(x) > _FEW_ROWS:
        return None
    if x.columns.tolist() != list(names):
        return None
    values = x.to_numpy()
    return values if values.dtype == np.float64 else None


def holds_text(x: Any) -> bool:
    """Whether it is a frame in memory with a column that is not stored as numbers, such as text or dates."""
    if not hasattr(x, "columns") or hasattr(x, "dask"):
        return False
    if hasattr(x, "iloc"):
        return any(dtype.kind not in "biufc" for dtype in x.dtypes)
    from .frames import kind_of, named_columns

    return any(kind_of(column) != "number" for _, column in named_columns(x))


def numbers_by_position(frame: Any, name: str) -> Floats:
    """(n, p): every column of a frame. `name` is the frame's, for messages."""
    from .frames import named_columns

    return _numbers(named_columns(frame), (), name)


def _numbers(columns: Sequence[tuple[str, Any]], missing: tuple[str, ...], name: str) -> Floats:
    from .frames import FrameSource

    variables = tuple(column for column, _ in columns)
    table = FrameSource(columns, missing, name).table(ColumnSelection(variables))
    return table.numbers(variables, 0, table.n_rows)


def _reader(source: Source, trained: Roles) -> "Reader":
    from discrim_core.config.data import Test
    from discrim_core.engine.rows.reading import Reader
    from discrim_core.io.readers.respelling import matched_to_model
    from discrim_core.job.inputs import match_test

    test = Test.model_validate({"path": source.name, "class": False, "freq": False, "id": []})
    given = match_test(source, test, trained)
    return Reader(matched_to_model(given.table(scratch=""), given.roles.levels), given.roles)


def variables_of(reader: "Reader", incomplete: str) -> Floats:
    """Those of all the rows, (n, p), with a warning of any level that training lacked."""
    n_rows = reader.table.n_rows
    if not n_rows:
        return np.empty((0, len(reader.roles.variables)))
    (block,) = reader.blocks(0, n_rows, n_rows)
    for message in reader.table.warnings:
        warnings.warn(message, stacklevel=6)
    for column, counts in block.new_levels.items():
        warnings.warn(NewLevels(counts, counts.total()).warning(column, incomplete), stacklevel=6)
    return block.x


def _labels(values: Any, n_rows: int) -> Values:
    from .frames import FrameSource

    if np.ndim(values) == 0:
        value = values[()] if isinstance(values, np.ndarray) else values
        is_missing = value is np.ma.masked or str(value) == "<NA>"
        return np.full(n_rows, "" if is_missing else label_text(value) or "", object)
    if np.shape(values) != (n_rows,):
        raise InputError(f"by needs one value for each column, or one for each of the {n_rows} rows.")
    table = FrameSource([("by", values)], name="by").table(ColumnSelection(labels=("by",)))
    codes, texts = table.labels("by", 0, n_rows)
    return np.array([*texts, ""], object)[codes]
