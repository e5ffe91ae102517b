"""The pass that counts the classes and folds, where their moments might be too many to gather unasked."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from discrim_core import limits
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.model.folds import Class


class Census(NamedTuple):
    classes: Counter[Class]
    folds: set[str]  # the values of a column that gives the folds


@dataclass(frozen=True)
class TakeCensus:
    fold_column: str | None

    def chunk(self, reader: Reader, span: Span, state: None) -> Census:
        folds: set[str] = set()
        for first in range(*span):
            if self.fold_column and len(folds) <= limits.FOLDS:
                folds.update(reader.table.labels(self.fold_column, first, min(first + span.step, span.stop)).texts)
        return Census(reader.count_classes(*span), folds)

    def combine(self, parts: list[Census]) -> Census:
        total = Census(Counter(), set())
        for part in parts:
            total.classes.update(part.classes)
            total.folds.update(part.folds)
        return total

    def finalize(self, total: Census) -> Census:
        return total
