"""Any method's density, of rows that are first transformed."""

from dataclasses import replace

from discrim_core.stats.rows import Rows, Transform

from .density import Density, Evaluation


class Transformed(Density):
    def __init__(self, inner: Density, of_rows: Transform, of_training_rows: Transform | None) -> None:
        self.inner = inner
        self.of_rows = of_rows
        self.transform = of_training_rows
        self.statistics = inner.statistics
        self.width = inner.width

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return self.inner.at(replace(rows, x=self.of_rows(rows.x)), leave_out)
