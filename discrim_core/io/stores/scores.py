"""The arrays of a score store."""

import re

import numpy as np

from discrim_core.stats.decision import NOT_SCORED

from .row_store import TEXT, Column, RowStore

FORMAT = 1
_NOT_IN_PATHS = re.compile(r'[\x00-\x1f/\\:*?"<>|]|[. ]$')
_NAME_BYTES = 200


def score_columns(
    g: int, n_components: int, *, labelled: bool, folds: bool, densities: bool, typicality: bool = False
) -> dict[str, Column]:
    """Each column's fill is what a row holds if it is not scored."""
    columns = {
        "posterior": Column("<f8", np.nan, ("group", g), {"long_name": "posterior probability"}),
        "into": Column("<i4", NOT_SCORED, None, {"long_name": "index into group; -1 Other; -2 not scored"}),
    }
    if labelled:
        meaning = "index into group of the row's own class; -1 none, or unknown"
        columns["actual"] = Column("<i4", -1, None, {"long_name": meaning})
    if folds:
        columns["fold"] = Column("<i4", -1, None, {"long_name": "fold, from 0; -1 in no fold"})
    if densities:
        columns["log_density"] = Column("<f8", np.nan, ("group", g), {"long_name": "natural logarithm of the density"})
    if n_components:
        columns["canonical"] = Column("<f8", np.nan, ("component", n_components), {"long_name": "canonical score"})
    if typicality:
        meaning = "typicality, the largest for any group"
        columns["typicality"] = Column("<f8", np.nan, None, {"long_name": meaning})
    return columns


def id_columns(dtypes: dict[str, np.dtype]) -> dict[str, Column]:
    """An array's name is a folder's too, so what a path cannot hold becomes `_`. The attribute keeps the real name."""
    columns: dict[str, Column] = {}
    for column, dtype in dtypes.items():
        safe = _NOT_IN_PATHS.sub("_", column)
        name = "id_" + safe.encode()[:_NAME_BYTES].decode(errors="ignore")
        while name.casefold() in map(str.casefold, columns):
            name += "_"
        if dtype.kind in "biuf":
            columns[name] = Column(dtype.newbyteorder("<").str, dtype.type(0), attributes={"column": column})
        else:
            columns[name] = Column(TEXT, "", attributes={"column": column})
    return columns


def create_scores(store: RowStore, groups: list[str]) -> None:
    coordinates = {"group": np.array(groups, dtype=object)}
    canonical = store.columns.get("canonical")
    if canonical and canonical.across:
        coordinates["component"] = np.arange(1, canonical.across[1] + 1)
    ids = [name for name, column in store.columns.items() if "column" in column.attributes]
    store.create({"format": FORMAT, "ids": ids}, coordinates)
