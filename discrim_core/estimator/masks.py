"""NumPy's masked arrays, whose hidden numbers scikit-learn and `np.asarray` would both take for real."""

from typing import Any

import numpy as np

from discrim_core.engine.executors.threads import is_dask


def has_mask(values: Any) -> bool:
    if is_dask(values):
        from dask.array.utils import meta_from_array

        values = meta_from_array(values)
    elif isinstance(values, list | tuple) and values:
        values = values[0]
    return isinstance(values, np.ma.MaskedArray)


def masked_as_missing(x: Any) -> Any:
    """The same numbers, with NaN for each masked one."""
    if not has_mask(x):
        return x
    if is_dask(x):
        return x.map_blocks(_filled, meta=np.empty((0,) * x.ndim))
    return _filled(x)


def _filled(x: Any) -> Any:
    return np.ma.filled(np.ma.array(x).astype(float), np.nan)
