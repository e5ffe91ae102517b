"""What the tasks of a scoring pass share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from discrim_core.engine.rows.encoding import LabelledPixels, TableRows, encode
from discrim_core.engine.rows.layout import block_rows
from discrim_core.engine.rows.reading import Assignment, Block, Reader
from discrim_core.io.readers.table import Labels
from discrim_core.model.fitted import Fitted
from discrim_core.model.scoring import Training
from discrim_core.stats.rows import Rows


@dataclass(frozen=True)
class ScoringState:
    """The rules, the rows that they search, and the folds. It reaches each worker once."""

    fitted: Fitted
    training: Training | None = None
    assignment: Assignment | None = None
    for_new_rows: bool = False  # and not for the training rows

    @classmethod
    def of(
        cls, fitted: Fitted, training: Reader, assignment: Assignment | None, chunk_divisor: int = 1
    ) -> "ScoringState":
        table = training.table
        step = block_rows(table.n_rows, table.chunk_rows, len(training.roles.variables), chunk_divisor)
        rows = TableRows(training, step, fitted, assignment)
        holds_rows = any(rule.settings.holds_rows for rule in fitted.analyses[0].rules)
        if not fitted.folds:
            fitted = replace(fitted, training_rows=rows)
        if not holds_rows:
            return cls(fitted, None, assignment)
        return cls(fitted, LabelledPixels.of(rows) if table.grid else rows, assignment)

    def chunks(
        self, reader: Reader, start: int, stop: int, step: int, chunk_rows: int
    ) -> Iterator[tuple[Rows, Labels]]:
        for block in reader.labelled_blocks(start, stop, step, self.assignment):
            yield from self.chunks_of(block, chunk_rows)

    def chunks_of(self, block: Block, chunk_rows: int) -> Iterator[tuple[Rows, Labels]]:
        rows, labels = encode(block, self.fitted, self.for_new_rows)
        for first in range(0, len(rows), chunk_rows):
            chunk = slice(first, first + chunk_rows)
            yield rows[chunk], Labels(labels.codes[chunk], labels.texts)
