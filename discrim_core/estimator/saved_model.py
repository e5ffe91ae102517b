"""A saved model, opened to score arrays and data frames."""

import os
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from discrim_core.arrays import Floats, Integers
from discrim_core.engine.executors.threads import is_dask
from discrim_core.errors import InputError
from discrim_core.io.paths import is_url
from discrim_core.io.readers.table import Values
from discrim_core.io.stores.open_model import open_model
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.model import Model

from .cubes import is_cube, score_cube
from .few_rows import FewRows
from .reading import NewData

HELD_NUMBERS = 2**25  # training rows of up to 256 MiB are read once; more are read at each call


def load_model(path: str | os.PathLike[str]) -> "SavedModel":
    """Open a saved model.

    Parameters
    ----------
    path : str or path-like
        The path or URL of a run's model.zarr, or of a rule that SAS saved with OUTSTAT=.
    """
    path = os.fspath(path)
    return SavedModel(*open_model(path if is_url(path) else os.path.abspath(os.path.expanduser(path))))


class SavedModel:
    """What `load_model` returns.

    Attributes
    ----------
    groups : list of str
        The g labels, in the order of the posteriors.
    variables : list of str
        The p variables, in the order that an array's columns must have.
    """

    def __init__(self, model: Model, saved_rows: SavedRows | None) -> None:
        from discrim_core.engine.index.keep_rows import hold_training_rows
        from discrim_core.engine.scoring.state import ScoringState
        from discrim_core.model.fitted import Fitted

        self.groups = list(model.groups)
        self.variables = list(model.roles.variables)
        with np.errstate(all="ignore"):
            fitted = Fitted.of(model)
        is_small = saved_rows is not None and saved_rows.n_rows * (len(self.variables) + 5) <= HELD_NUMBERS
        training = hold_training_rows(saved_rows, fitted) if saved_rows and is_small else saved_rows
        self._state = ScoringState(fitted, training)
        self._new_data = NewData(model)
        self._labels = np.array([*self.groups, None, None], dtype=object)  # the last two for the codes -2 and -1
        self._few_rows: dict[int, FewRows] = {}  # by rule, once it is needed

    def predict_proba(
        self, x: ArrayLike, by: Mapping[str, ArrayLike] | None = None, bands: str | None = None
    ) -> Floats:
        """The posteriors, of shape (n, g). NaN for a row that is not scored, or where every density is zero.

        Parameters
        ----------
        x : data frame, xarray cube, or array-like of shape (n, p)
            A frame is read as a job reads test data: by name, with the model's `missing` and `derive`. A Dask frame
            or array gives a Dask array that is not yet computed. A cube gives a DataArray on its own grid, as lazy
            as the cube is, with the dimension `group`.
        by : mapping, default=None
            For each of the model's by columns, one value or an array of shape (n,). Default: the frame's columns.
        bands : str, default=None
            A cube's dimension of variables. Default: `band`, `variable` or `wavelength`.
        """
        return self._of_any_kind(False, x, by, bands)

    def predict(self, x: ArrayLike, by: Mapping[str, ArrayLike] | None = None, bands: str | None = None) -> Values:
        """Each row's label as text, of shape (n,). None for Other, and for a row that is not scored.

        Parameters
        ----------
        x : data frame, xarray cube, or array-like of shape (n, p)
            As for `predict_proba`.
        by : mapping, default=None
            As for `predict_proba`.
        bands : str, default=None
            As for `predict_proba`.
        """
        return self._of_any_kind(True, x, by, bands)

    def _of_any_kind(self, as_labels: bool, x: Any, by: Mapping[str, Any] | None, bands: str | None) -> Any:
        if type(x) is np.ndarray:  # first, since a call for one row feels each test
            return self._score(as_labels, x, by)
        if is_cube(x):
            if any(np.ndim(values) for values in (by or {}).values()):
                raise InputError("With a cube, by takes one value for each column. Put others in the cube.")
            return score_cube(partial(self._score, as_labels, by=by), x, bands, None if as_labels else self.groups)
        return self._lazily(as_labels, x, by) if _is_lazy(x) else self._score(as_labels, x, by)

    def _lazily(self, as_labels: bool, x: Any, by: Mapping[str, Any] | None) -> Any:
        from discrim_core.engine.arrays.labelled import dask_blocks, sized
        from discrim_core.engine.arrays.scoring import lazily
        from discrim_core.engine.executors.graphs import InDask
        from discrim_core.engine.executors.tasks import broadcast

        score = partial(self._score, as_labels)
        like = np.empty(0, dtype=object) if as_labels else np.empty((0, len(self.groups)))
        if _is_dask_frame(x):
            if any(np.ndim(values) for values in (by or {}).values()):
                raise InputError("With a Dask frame, by takes one value for each column. Put others in the frame.")
            score(_empty_frame(x.dtypes), by)  # a missing column is refused now, and not when it is computed
            partitions = x.to_delayed()
            shared = broadcast(by)
            return lazily(score, [(InDask(part), shared) for part in partitions], [np.nan] * len(partitions), like)

        self._new_data.check_shape(x)
        x = sized(x).rechunk({1: -1})
        labels = self._new_data.by_labels(by or {}, len(x))
        blocks = dask_blocks(x)
        arguments = []
        for block in blocks:
            own_labels = {column: texts[block.start : block.stop] for column, texts in labels.items()}
            arguments.append((block.x, own_labels, block.start))
        return lazily(score, arguments, [block.stop - block.start for block in blocks], like)

    def _score(self, as_labels: bool, x: Any, by: Mapping[str, Any] | None, first: int = 0) -> Values:
        x, strata = self._new_data.read(x, by or {})
        few_rows = self._for_few_rows(strata)
        output: Literal["into", "posterior"] = "into" if as_labels else "posterior"
        found: Values | None = None
        if few_rows:
            found = few_rows.into(x) if as_labels else few_rows.posteriors(x)
        if found is None:
            from discrim_core.engine.arrays.scoring import NewRows, score_array

            found = score_array(self._state, NewRows(x, strata, first, name="x"), [output])[output]
        return self._labels[found] if as_labels else found

    def _for_few_rows(self, strata: Integers | None) -> FewRows | None:
        """With by columns, only a single row is sure to meet a single rule."""
        if strata is not None and (len(strata) != 1 or strata[0] < 0):
            return None
        stratum = 0 if strata is None else int(strata[0])
        if stratum not in self._few_rows:
            self._few_rows[stratum] = FewRows(self._state.fitted, stratum)
        return self._few_rows[stratum]


def _empty_frame(dtypes: Any) -> Any:
    """A pandas frame with no rows, from a Series of its columns' types."""
    import pandas as pd

    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})


def _is_lazy(x: object) -> bool:
    return is_dask(x) or _is_dask_frame(x)


def _is_dask_frame(x: object) -> bool:
    return "dask.dataframe" in sys.modules and isinstance(x, sys.modules["dask.dataframe"].DataFrame)
