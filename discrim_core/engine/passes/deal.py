"""The pass that deals the folds, after which any task can tell the fold of any of its rows."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.model.folds import Class, FoldAssignment
from discrim_core.model.grouped_folds import Buckets, GroupedFolds
from discrim_core.model.roles import Roles
from discrim_core.model.summary import check_classes

CountsByStart = dict[int, Counter[Class]]  # each span's, by its first row


@dataclass(frozen=True)
class CountLabels:
    """Stratified folds, from the labels alone."""

    n_folds: int
    seed: int
    roles: Roles
    source: str  # the table's name

    def chunk(self, reader: Reader, span: Span, state: None) -> CountsByStart:
        return {span.start: reader.count_classes(*span)}

    def combine(self, parts: list[CountsByStart]) -> CountsByStart:
        return {start: counts for part in parts for start, counts in part.items()}

    def finalize(self, total: CountsByStart) -> FoldAssignment:
        check_classes(set().union(*total.values()), self.roles, self.source)
        return FoldAssignment.of(total, self.n_folds, self.seed)


@dataclass(frozen=True)
class CountSubjects:
    """Grouped folds, from the count of usable rows of each value of the fold column."""

    n_folds: int
    seed: int
    roles: Roles
    source: str

    def chunk(self, reader: Reader, span: Span, state: None) -> Buckets:
        buckets = Buckets.of([], np.zeros(0, np.int64), self.seed)
        for block in reader.labelled_blocks(*span):
            assert block.fold
            codes, texts = block.fold
            sizes = np.bincount(codes[block.in_fit & (codes >= 0)], minlength=len(texts))
            buckets = Buckets.merge(buckets, Buckets.of(texts, sizes, self.seed))
        return buckets

    def combine(self, parts: list[Buckets]) -> Buckets:
        return Buckets.merge(*parts)

    def finalize(self, total: Buckets) -> GroupedFolds:
        return GroupedFolds.of(total, self.n_folds, self.seed, self.source, str(self.roles.fold))
