"""OUT=, OUTCROSS=, TESTOUT= and their like: a step's input with its scores, as a data set for later steps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from discrim_core.arrays import Floats

from ..data.dataset import MISSING, DataSet, Value, Variable, sas_name

# Each option's score store, and whether it holds densities in place of posteriors.
SCORED = {
    "out": ("resubstitution", False),
    "outd": ("resubstitution", True),
    "outcross": ("crossvalidation", False),
    "testout": ("test", False),
    "testoutd": ("test", True),
}


@dataclass(frozen=True)
class ScoreLayout:
    """What a step adds to each row."""

    class_variable: Variable
    class_values: dict[str, Value]  # for each group's label, a value that has it
    classifies: bool  # PROC CANDISC does not
    canonical_prefix: str | None  # None where there are no canonical scores
    n_canonical: int | None  # NCAN=


def with_scores(data: DataSet, store: Path, layout: ScoreLayout, densities: bool) -> DataSet:
    import zarr

    arrays = dict(zarr.open_group(str(store), mode="r").arrays())
    groups = [str(label) for label in np.asarray(arrays["group"][:]).tolist()]
    variables: list[Variable] = []
    columns: list[list[Value]] = []
    if layout.canonical_prefix and not densities:
        scores: Floats = np.asarray(arrays["canonical"][:])  # (n, components)
        for component in range(scores.shape[1] if layout.n_canonical is None else layout.n_canonical):
            variables.append(Variable(f"{layout.canonical_prefix}{component + 1}"))
            columns.append(scores[:, component].tolist() if component < scores.shape[1] else [MISSING] * len(scores))
    if layout.classifies:
        by_group = np.exp(arrays["log_density"][:]) if densities else np.asarray(arrays["posterior"][:])  # (n, g)
        variables += map(Variable, _group_names(groups, data))
        columns += by_group.T.tolist()
    if layout.classifies and not densities:
        into = layout.class_variable
        values = [layout.class_values.get(group, into.missing) for group in groups]
        variables.append(Variable("_INTO_", into.length, into.format))
        columns.append([values[code] if code >= 0 else into.missing for code in np.asarray(arrays["into"][:])])
    return data.with_columns(variables, columns)


def _group_names(groups: list[str], data: DataSet) -> list[str]:
    """A variable's name for each group. One that is taken gets a number, as in SAS."""
    taken = {variable.name.casefold() for variable in data.variables}
    names = []
    for group in groups:
        stem = sas_name(group.replace("-", "N", 1) if group.startswith("-") else group)
        name = stem
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}{number}"
        taken.add(name.casefold())
        names.append(name)
    return names
