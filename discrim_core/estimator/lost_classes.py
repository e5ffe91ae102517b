"""The warning on a class that the rule all but never chooses, from a sample of that class's own rows."""

from collections.abc import Iterator

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.engine.arrays.labelled import LabelledArrays
from discrim_core.engine.arrays.scoring import NewRows, score_array
from discrim_core.engine.executors.threads import is_dask
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.io.readers.table import Values
from discrim_core.model.lost_groups import SAMPLE, about_own_rows
from discrim_core.stats.decision import NOT_SCORED


def about_lost_classes(state: ScoringState, data: LabelledArrays, classes: Values) -> Iterator[str]:
    """`classes` has the value of y for each of the model's groups. A Dask array is not read again for this."""
    model = state.fitted.model
    rule = model.rules[()]

    def classify(group: int) -> Integers:
        is_own = data.y == classes[model.groups.index(rule.groups[group])]
        rows = np.flatnonzero(is_own if data.freq is None else is_own & (data.freq > 0))
        rows = rows[:: max(1, len(rows) // SAMPLE)][:SAMPLE]
        into = score_array(state, NewRows(data.x[rows]), ["into"])["into"]
        return model.local_groups[0, into[into != NOT_SCORED]]

    return iter(()) if is_dask(data.x) else about_own_rows(rule, classify)
