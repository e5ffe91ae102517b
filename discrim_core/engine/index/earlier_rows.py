"""The rows that a saved kernel or neighbour model holds, appended to those that update it."""

from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.model.model import Model
from discrim_core.model.steps.categories import MoreLevels
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.training import Appended, MappedRows, RowSource


@dataclass(frozen=True)
class RecodedRows(MappedRows):
    """Saved rows, numbered by the strata, groups and levels of the updated model."""

    strata: Integers  # (old strata + 1,); the last entry, like the next table's last row and column, serves -1
    groups: Integers  # (old strata + 1, old groups + 1)
    more_levels: MoreLevels

    @classmethod
    def of(cls, source: RowSource, earlier: Model, updated: Model) -> "RecodedRows":
        strata = np.array([*map(updated.stratum, earlier.rules), -1], np.int32)
        groups = np.full((len(strata), len(earlier.groups) + 1), -1, np.int32)
        for stratum, (value, rule) in enumerate(earlier.rules.items()):
            place = {label: t for t, label in enumerate(updated.rules[value].groups)}
            groups[stratum, : len(rule.groups)] = [place[label] for label in rule.groups]
        return cls(source, strata, groups, MoreLevels(earlier.roles.categories, updated.roles.categories))

    def mapped(self, rows: Rows) -> Rows:
        x = self.more_levels.apply(rows.x) if self.more_levels.later.levels else rows.x
        return replace(rows, x=x, stratum=self.strata[rows.stratum], group=self.groups[rows.stratum, rows.group])


def with_earlier_rows(state: ScoringState, earlier: Model, saved_rows: RowSource | None) -> ScoringState:
    """The new rows come first, so that each keeps its position for leave-one-out."""
    if not isinstance(state.training, RowSource):
        return state
    assert saved_rows is not None
    return replace(state, training=Appended(state.training, RecodedRows.of(saved_rows, earlier, state.fitted.model)))
