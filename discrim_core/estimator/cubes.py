"""Scoring an xarray cube: its pixels go through a saved model as a frame's rows, and come back on their grid."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from discrim_core.errors import InputError, quoted
from discrim_core.io.grid import BAND_DIMENSIONS
from discrim_core.io.readers.table import Values
from discrim_core.labels import label_text

PIXELS_AT_A_TIME = 2**18


def is_cube(x: object) -> bool:
    """A DataArray of rows by variables is an array like any other."""
    if "xarray" not in sys.modules:
        return False
    xarray = sys.modules["xarray"]
    return isinstance(x, xarray.Dataset) or (isinstance(x, xarray.DataArray) and x.ndim > 2)


def score_cube(score: Callable[[Any], Values], cube: Any, bands: str | None, groups: list[str] | None) -> Any:
    """`score` takes a frame. With `groups` it gives their posteriors, and else labels."""
    import xarray

    columns = _columns(cube, bands)
    widest = max(columns.values(), key=lambda array: array.ndim)
    columns = {name: array for name, array in columns.items() if set(array.dims) <= set(widest.dims)}
    columns |= {str(name): array for name, array in widest.coords.items() if name not in columns and array.ndim}
    # The widest goes first, and so gives the order of the dimensions.
    arrays = [widest.variable, *(array.variable for array in columns.values())]
    scores = xarray.apply_ufunc(
        partial(_score_pixels, score, list(columns)),
        *arrays,
        dask="parallelized",
        output_core_dims=[["group"] if groups else []],
        output_dtypes=[float if groups else object],
        dask_gufunc_kwargs={"output_sizes": {"group": len(groups)} if groups else {}, "allow_rechunk": True},
    )
    coordinates = dict(widest.coords) | ({"group": groups} if groups else {})
    mapping = widest.attrs.get("grid_mapping") or widest.encoding.get("grid_mapping")
    if mapping and mapping in getattr(cube, "data_vars", ()):
        coordinates[mapping] = cube[mapping]
    attributes = {"grid_mapping": mapping} if mapping in coordinates else {}
    if scores.chunks:  # a missing band is refused now, and not when it is computed
        _score_pixels(score, list(columns), *(np.zeros(0, array.dtype) for array in arrays))
    return xarray.DataArray(scores, coordinates, name="posterior" if groups else "into", attrs=attributes)


def _columns(cube: Any, bands: str | None) -> dict[str, Any]:
    """Each band, and each other array, with its fill values and packing undone."""
    import xarray

    is_array = isinstance(cube, xarray.DataArray)
    dataset = xarray.decode_cf(cube.to_dataset(name="cube") if is_array else cube)
    offered = [bands] if bands else BAND_DIMENSIONS
    columns: dict[str, Any] = {}
    for name, array in dataset.data_vars.items():
        across = next((dimension for dimension in array.dims if dimension in offered), None)
        if across and array.ndim > 1:
            columns |= {text: array.isel({across: k}, drop=True) for k, text in _band_names(array, str(across))}
        elif is_array:
            raise InputError(f"x has the dimensions {quoted(cube.dims)}. Say which holds the bands, with `bands`.")
        elif not across and array.ndim:
            columns[str(name)] = array
    if not columns:
        raise InputError("x has no array of pixels. Give it a band for each of the model's variables.")
    return columns


def _band_names(array: Any, across: str) -> list[tuple[int, str]]:
    """By their coordinate. One that only counts, as a GeoTIFF's does once it is opened, gives its own names too."""
    counted = list(range(1, array.sizes[across] + 1))
    values = array[across].to_numpy().tolist() if across in array.coords else []
    names = [(k, label_text(value) or "") for k, value in enumerate(values)]
    if values and values != counted:
        return names
    described = array.attrs.get("long_name")
    if not isinstance(described, tuple | list) or len(described) != len(counted):
        described = [None] * len(counted)
    return names + [(k, text or f"band{k + 1}") for k, text in enumerate(described)]


def _score_pixels(score: Callable[[Any], Values], names: Sequence[str], *arrays: Values) -> Values:
    import pandas as pd

    first, *columns = np.broadcast_arrays(*arrays)
    parts = []
    for start in range(0, max(first.size, 1), PIXELS_AT_A_TIME):
        pixels = slice(start, start + PIXELS_AT_A_TIME)
        parts.append(score(pd.DataFrame({name: own.flat[pixels] for name, own in zip(names, columns, strict=True)})))
    scores = np.concatenate(parts)
    return scores.reshape(*first.shape, *scores.shape[1:])
