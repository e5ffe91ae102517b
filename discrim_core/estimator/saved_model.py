"""A saved model, opened to score arrays in memory."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import is_url
from discrim_core.io.readers.arrays import MemoryTable
from discrim_core.io.stores.open_model import open_model
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.labels import label_text
from discrim_core.model.model import Model
from discrim_core.model.roles import Roles

HELD_NUMBERS = 2**25  # training rows of up to 256 MiB are read once; more are read at each call


def load_model(path: str | os.PathLike[str]) -> "SavedModel":
    """Open a run's model.zarr, or a rule that SAS saved with OUTSTAT=."""
    path = os.fspath(path)
    return SavedModel(*open_model(path if is_url(path) else os.path.abspath(os.path.expanduser(path))))


class SavedModel:
    """Scores a data frame, whose columns are matched by name, or an array with a column for each of `variables`.

    A model with by columns takes their values from the frame, or from `by`: a value or an array for each column.
    """

    def __init__(self, model: Model, rows: SavedRows | None) -> None:
        from discrim_core.engine.score import ScoringState
        from discrim_core.model.fitting import Fitted

        small = rows is not None and rows.store.rows * (len(model.roles.variables) + 5) <= HELD_NUMBERS
        with np.errstate(all="ignore"):
            self._state = ScoringState(Fitted.of(model), list(rows()).copy if rows and small else rows)
        self.groups, self.variables = list(model.groups), list(model.roles.variables)

    def predict_proba(self, x: Any, by: Mapping[str, Any] | None = None) -> np.ndarray:
        """Posteriors in the order of `groups`; NaN for a row that is not scored, or where every density is zero."""
        return self._score(x, by, "posterior")

    def predict(self, x: Any, by: Mapping[str, Any] | None = None) -> np.ndarray:
        """Each row's label, as text; None for Other, and for a row that is not scored."""
        return np.array([*self.groups, None, None], dtype=object)[self._score(x, by, "into")]

    def _score(self, x: Any, by: Mapping[str, Any] | None, name: str) -> np.ndarray:
        from discrim_core.engine.arrays import score_table
        from discrim_core.engine.reading import Reader

        columns = self._state.fitted.model.roles.by
        if hasattr(x, "columns"):
            by = by or {column: x[_find(x, column)] for column in columns}
            x = np.column_stack([_numbers(x[_find(x, variable)]) for variable in self.variables])
        x = _numbers(x)
        if x.ndim != 2 or x.shape[1] != len(self.variables):
            raise InputError(f"x has shape {x.shape}, but must be rows by the variables {quoted(self.variables)}.")
        if set(by or ()) != set(columns):
            raise InputError(f"by must give the values of the model's by columns: {quoted(columns) or 'it has none'}.")
        labels = {column: _labels(values, len(x)) for column, values in (by or {}).items()}
        table = MemoryTable(x, tuple(self.variables), name="x")
        for column, texts in labels.items():
            values, table.columns[column] = np.unique(texts, return_inverse=True)
            table.values[column], table.texts[column] = np.arange(len(values)), values.tolist()
        return score_table(Reader(table, Roles(table.variables, by=columns)), self._state, [name], "whole")[0][name]


def _numbers(values: Any) -> np.ndarray:
    try:
        array = values.to_numpy(float, na_value=np.nan) if hasattr(values, "isna") else np.asarray(values)
        return array if array.dtype.kind in "fiub" else np.array(array.tolist(), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers, with NaN for missing ({error}).") from None


def _find(frame: Any, name: str) -> Any:
    columns = list(getattr(frame, "column_names", frame.columns))
    found = [c for c in columns if str(c) == name] or [c for c in columns if str(c).casefold() == name.casefold()]
    if len(found) != 1:
        raise InputError(f"x needs one column named {name!r}; it has {quoted(columns)}.")
    return found[0]


def _labels(values: Any, n: int) -> np.ndarray:
    values = values.to_numpy(object, na_value=None) if hasattr(values, "isna") else np.asarray(values, dtype=object)
    if values.shape not in ((), (n,)):
        raise InputError(f"by needs one value for each column, or one for each of the {n} rows.")
    return np.broadcast_to([label_text(value) or "" for value in values.reshape(-1)], n)
