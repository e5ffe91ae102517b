"""OUT=, OUTCROSS=, TESTOUT= and their like: a step's input with its scores, as a data set for later steps."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.report.sas_names import group_names

from ..data.dataset import MISSING, DataSet, Value, Variable
from .grouping import Grouping

# The options that make such a data set, and whether it holds densities in place of posteriors.
SCORED = {"out": False, "outd": True, "outcross": False, "testout": False, "testoutd": True}


@dataclass(frozen=True)
class ScoreLayout:
    """What a step adds to each row."""

    classes: Grouping
    classifies: bool  # PROC CANDISC does not
    canonical_prefix: str | None  # None where there are no canonical scores
    n_canonical: int  # those past the last that the groups allow are missing


def with_scores(data: DataSet, store: Path, layout: ScoreLayout, densities: bool) -> DataSet:
    import zarr

    arrays = dict(zarr.open_group(str(store), mode="r").arrays())
    groups = [str(label) for label in np.asarray(arrays["group"][:]).tolist()]
    variables: list[Variable] = []
    columns: list[list[Value]] = []
    if layout.canonical_prefix and not densities:
        scores: Floats = np.asarray(arrays["canonical"][:])  # (n, components)
        for component in range(layout.n_canonical):
            variables.append(Variable(f"{layout.canonical_prefix}{component + 1}"))
            columns.append(scores[:, component].tolist() if component < scores.shape[1] else [MISSING] * len(scores))
    if layout.classifies:
        by_group = np.exp(arrays["log_density"][:]) if densities else np.asarray(arrays["posterior"][:])  # (n, g)
        variables += map(
            Variable, group_names(layout.classes.sas_labels(groups), (each.name for each in data.variables))
        )
        columns += by_group.T.tolist()
    if layout.classifies and not densities:
        into = layout.classes.variable
        known = layout.classes.values
        values = [known[group] if group in known else layout.classes.stored_value(group) for group in groups]
        variables.append(replace(into, name="_INTO_"))
        columns.append([values[code] if code >= 0 else into.missing for code in np.asarray(arrays["into"][:])])
    return data.with_columns(variables, columns)
