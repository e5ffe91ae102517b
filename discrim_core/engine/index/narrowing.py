"""Once the rules are validated, the variables that none of them selected are let go."""

from dataclasses import dataclass, replace

from discrim_core.arrays import Integers
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.model.rule import density_of
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.training import MappedRows, RowSource


@dataclass(frozen=True)
class NarrowedRows(MappedRows):
    """A row that lacks any of the source's variables was in no fit, and stays out."""

    columns: Integers

    def mapped(self, rows: Rows) -> Rows:
        return rows.with_variables(self.columns)


def narrowed(state: ScoringState) -> ScoringState:
    """The state for new rows, which need hold only the predictors that some by value's rule uses."""
    model, places = state.fitted.model.narrowed()
    if places is None:
        return state
    analyses = []
    for analysis, rule in zip(state.fitted.analyses, model.rules.values(), strict=True):
        family = replace(analysis.families[0], whole=density_of([rule], model.least_freq), by_fold={})
        analyses.append(replace(analysis, rules=[rule], families=[family]))
    training = NarrowedRows(state.training, places) if isinstance(state.training, RowSource) else None
    return ScoringState(replace(state.fitted, model=model, analyses=analyses), training)
