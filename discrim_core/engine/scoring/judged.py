"""Some rows with a rule's verdicts on them: what every column of scores and every figure is computed from."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.config.output import Output
from discrim_core.io.readers.table import Labels, Values
from discrim_core.model.reasons import Reasons, reasons
from discrim_core.model.rule import Rule
from discrim_core.model.scoring import Scheme
from discrim_core.stats.decision import Decision
from discrim_core.stats.rows import Rows, take

from .verdicts import Verdicts

# In place of a row's group. As indexes, they pick the last two rows of a table.
UNLABELLED = -2
UNKNOWN = -1  # a label that the rule does not know

IdValue = str | float | bool | None
_NO_OUTPUT = Output.model_construct(path="")


@dataclass(frozen=True)
class Purpose:
    """What some rows are being scored for."""

    name: str  # resubstitution, crossvalidation, test, experiment or arrays
    scheme: Scheme
    n_rows: int = 0  # of the whole table
    output: Output = _NO_OUTPUT
    seed: int = 0
    n_labelled: tuple[int, ...] = ()  # of large test data: by stratum, at least so many rows
    deals_values: bool = False  # a column's values were dealt into the folds
    plots: bool = False  # it supplies the rows to plot
    notices: bool = False  # it counts the atypical rows

    @property
    def is_test(self) -> bool:
        return self.name == "test"


@dataclass(frozen=True)
class Chunk:
    """A run of a table's rows, whether or not they can be scored."""

    rows: Rows
    labels: Labels | None = None  # None where they are all the rule's own, or none
    copied: dict[str, Values] = field(default_factory=dict)  # the input columns that go to the output as they are
    ids: tuple[str, ...] = ()  # those of them that name a row

    @property
    def start(self) -> int:
        return int(self.rows.position[0])

    def id_of(self, position: int) -> dict[str, IdValue]:
        return {column: self.copied[column].item(position - self.start) for column in self.ids}


@dataclass
class Judged:
    """n rows of a chunk, all of one by value and one fold, as one candidate sees them."""

    purpose: Purpose
    chunk: Chunk
    verdicts: Verdicts
    decision: Decision
    log_density: Floats  # (n, g): those behind the decision, less a term for each row

    @property
    def rows(self) -> Rows:
        return self.verdicts.scored.rows

    @property
    def rule(self) -> Rule:
        """The whole sample's, whatever the fold."""
        return self.verdicts.scored.rule

    @cached_property
    def n_labelled(self) -> int:
        """The rows whose class the rule knows."""
        return int(np.count_nonzero(self.rows.group >= 0))

    @cached_property
    def label_codes(self) -> Integers:
        """(n,): indexes into the chunk's labels, or -1."""
        assert self.chunk.labels
        return take(self.chunk.labels.codes, self.verdicts.scored.place)

    @cached_property
    def truth(self) -> Integers:
        """(n,): each row's group, UNLABELLED or UNKNOWN."""
        group = self.rows.group
        if self.n_labelled == len(group):
            return group
        return np.where(group >= 0, group, np.where(self.label_codes >= 0, np.int32(UNKNOWN), np.int32(UNLABELLED)))

    @cached_property
    def reasons(self) -> Reasons | None:
        """None unless the rule is of normal theory."""
        if self.rule.settings.method != "normal":
            return None
        roles = self.verdicts.fitted.model.roles
        most = self.purpose.output.reasons
        return reasons(self.verdicts.fold_rule, roles, self.rows.x, self.log_density, self.decision.into, most)

    def tie_neutral(self) -> "Judged":
        """The same rows with a tied vote in Other, where leave-one-out gave it to the row's own group."""
        decision = self.verdicts.decide_neutrally()
        log_density = self.verdicts.scored.densities.tie_neutral
        if decision is None or log_density is None:
            return self
        return replace(self, decision=decision, log_density=log_density)
