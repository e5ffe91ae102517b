"""The columns of a data frame, whether pandas's, Polars's or Arrow's, as a saved model needs them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.table import Values
from discrim_core.labels import label_text

from .masks import masked_as_missing


def columns_of(frame: Any, wanted: Sequence[str], derive: Mapping[str, str]) -> dict[str, Any]:
    """The wanted columns, each of shape (n,): computed where `derive` names them, and else found by name."""
    names = list(getattr(frame, "column_names", frame.columns))
    columns = {}
    if derive:
        from discrim_core.expressions.formulas import derive_columns

        columns = derive_columns(derive, {str(name): _typed(frame[name]) for name in names}, wanted, "x")
    exact: dict[str, list[Any]] = {}
    folded: dict[str, list[Any]] = {}
    for name in names:
        exact.setdefault(str(name), []).append(name)
        folded.setdefault(str(name).casefold(), []).append(name)
    for name in wanted:
        if name not in columns:
            found = exact.get(name) or folded.get(name.casefold(), [])
            if len(found) != 1:
                raise InputError(f"x needs one column named {name!r}; it has {quoted(names)}.")
            columns[name] = frame[found[0]]
    return columns


def _typed(column: Any) -> Values:
    """Numbers as floats, and anything else as labels' text."""
    kind = getattr(getattr(column, "dtype", None), "kind", None) or np.asarray(column).dtype.kind
    return numbers(column) if kind in "biuf" else labels(column, len(column))


def numbers(values: Any) -> Values:
    """With NaN for a missing or masked one."""
    try:
        if hasattr(values, "isna"):
            return values.to_numpy(float, na_value=np.nan)
        array = np.asarray(masked_as_missing(values))
        return array if array.dtype.kind in "fiub" else np.array(array.tolist(), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers, with NaN for missing ({error}).") from None


def labels(values: Any, n_rows: int) -> Values:
    """(n,) texts, with "" for missing, from one value or from one for each row."""
    if hasattr(values, "isna"):
        values = values.to_numpy(object, na_value=None)
    elif isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    values = np.asarray(values, dtype=object)
    if values.shape not in ((), (n_rows,)):
        raise InputError(f"by needs one value for each column, or one for each of the {n_rows} rows.")
    return np.broadcast_to(np.array([label_text(value) or "" for value in values.reshape(-1)], dtype=str), n_rows)


def empty_like(dtypes: Any) -> Any:
    """A pandas frame with no rows, from a Series of its columns' types."""
    import pandas as pd

    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})
