"""Any method's density, on some of the variables alone."""

from discrim_core.arrays import Integers
from discrim_core.stats.rows import Rows

from .density import Density, Evaluation


class OnVariables(Density):
    def __init__(self, inner: Density, columns: Integers) -> None:
        self.inner = inner
        self.variables: Integers = columns
        self.statistics = inner.statistics
        self.width = inner.width

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return self.inner.at(rows.with_variables(self.variables), leave_out)
