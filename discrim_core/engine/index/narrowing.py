"""Once the rules are validated, the variables that none of them selected are let go."""

from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Integers
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.model.fitted import Analysis
from discrim_core.model.rule import density_of
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.training import Reworked, RowSource


@dataclass(frozen=True)
class NarrowedRows(Reworked):
    """A row that lacks any of the source's variables was in no fit, and stays out."""

    columns: Integers

    def rework(self, rows: Rows) -> Rows:
        return rows.with_variables(self.columns)


def narrowed(state: ScoringState) -> ScoringState:
    """The state for new rows, which need hold only the variables that some by value's rule uses."""
    fitted = state.fitted
    model = fitted.model
    own_columns = [rule.columns for rule in model.rules.values()]
    if any(columns is None for columns in own_columns):
        return state
    columns = np.unique(np.concatenate([own for own in own_columns if own is not None]))

    analyses = [_among(analysis, columns, model.least_freq) for analysis in fitted.analyses]
    rules = {value: analysis.rules[0] for value, analysis in zip(model.rules, analyses, strict=True)}
    roles = replace(model.roles, variables=tuple(model.roles.variables[j] for j in columns))
    fitted = replace(fitted, model=replace(model, roles=roles, rules=rules), analyses=analyses)
    training = NarrowedRows(state.training, columns) if isinstance(state.training, RowSource) else None
    return ScoringState(fitted, training)


def _among(analysis: Analysis, columns: Integers, least_freq: float) -> Analysis:
    (rule,) = analysis.rules
    (family,) = analysis.families
    assert rule.selected
    rule = replace(rule, selected=rule.selected.among(columns))
    return replace(analysis, rules=[rule], families=[replace(family, whole=density_of([rule], least_freq), by_fold={})])
