"""The arrays of a score store."""

import re

import numpy as np

from discrim_core.stats.decision import NOT_SCORED

from .row_store import TEXT, Column, RowStore

FORMAT = 1


def score_columns(groups: int, components: int, *, labelled: bool, folds: bool, densities: bool) -> dict[str, Column]:
    table = [  # name, whether it is written, dtype, the value for a row that is not scored, second dimension, meaning
        ("posterior", True, "<f8", np.nan, ("group", groups), "posterior probability"),
        ("into", True, "<i4", NOT_SCORED, None, "index into group; -1 Other; -2 not scored"),
        ("actual", labelled, "<i4", -1, None, "index into group of the row's own class; -1 none, or unknown"),
        ("fold", folds, "<i4", -1, None, "fold, from 0; -1 in no fold"),
        ("log_density", densities, "<f8", np.nan, ("group", groups), "natural logarithm of the density"),
        ("canonical", components > 0, "<f8", np.nan, ("component", components), "canonical score"),
    ]
    return {
        name: Column(dtype, fill, across, {"long_name": meaning})
        for name, written, dtype, fill, across, meaning in table
        if written
    }


def id_columns(dtypes: dict[str, np.dtype]) -> dict[str, Column]:
    """An array's name is a folder's too, so what a path cannot hold becomes `_`. The attribute keeps the real name."""
    columns: dict[str, Column] = {}
    for column, dtype in dtypes.items():
        name = "id_" + re.sub(r'[\x00-\x1f/\\:*?"<>|]|[. ]$', "_", column).encode()[:200].decode(errors="ignore")
        while name.casefold() in map(str.casefold, columns):
            name += "_"
        stored, fill = (dtype.newbyteorder("<").str, dtype.type(0)) if dtype.kind in "biuf" else (TEXT, "")
        columns[name] = Column(stored, fill, attributes={"column": column})
    return columns


def create_scores(store: RowStore, groups: list[str]) -> None:
    coordinates = {"group": np.array(groups, dtype=object)}
    if (canonical := store.columns.get("canonical")) and canonical.across:
        coordinates["component"] = np.arange(1, canonical.across[1] + 1)
    ids = [name for name, column in store.columns.items() if "column" in column.attributes]
    store.create({"format": FORMAT, "ids": ids}, coordinates)
