"""The few rows that the results name one by one: the most confident mistakes, and those that a listing asks for."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.scoring.judged import IdValue, Judged
from discrim_core.engine.scoring.tally import Assessment, Collector
from discrim_core.io.stores.results import plain
from discrim_core.results.figures import vector
from discrim_core.results.records.classification import Classification, ConfidentMistake, ListedRows

MISTAKES = 20
LISTED = 5000


@dataclass
class Mistakes(Collector[Classification]):
    worst: list[ConfidentMistake] = field(default_factory=list)

    def add(self, judged: Judged) -> None:
        if not judged.n_labelled:
            return
        rows = judged.rows
        _, into, confidence = judged.decision
        bar = self.worst[-1].posterior if len(self.worst) == MISTAKES else 0
        wrong = np.flatnonzero((into != rows.group) & (confidence >= bar))
        wrong = wrong[(into[wrong] >= 0) & (rows.group[wrong] >= 0)]
        if len(wrong) > MISTAKES:  # so that few need sorting
            wrong = wrong[confidence[wrong] >= np.partition(confidence[wrong], -MISTAKES)[-MISTAKES]]
        more = []
        for i in wrong[np.argsort(-confidence[wrong], kind="stable")[:MISTAKES]]:
            position = int(rows.position[i])
            mistake = ConfidentMistake(
                row=position + 1,
                id=judged.chunk.id_of(position),
                actual=int(rows.group[i]),
                into=int(into[i]),
                posterior=float(confidence[i]),
            )
            more.append(mistake)
        self.worst = self._with(more)

    def merge(self, later: Self) -> Self:
        return replace(self, worst=self._with(later.worst))

    def _with(self, more: list[ConfidentMistake]) -> list[ConfidentMistake]:
        return sorted(self.worst + more, key=lambda mistake: (-mistake.posterior, mistake.row))[:MISTAKES]

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        mistakes = [replace(mistake, id=plain(mistake.id)) if mistake.id else mistake for mistake in self.worst]
        return replace(found, mistakes=mistakes)


@dataclass(frozen=True)
class ListedRow:
    position: int  # from 0
    id: dict[str, IdValue]
    actual: int  # -1 for none
    into: int
    posterior: Floats  # (g,)


@dataclass
class Listed(Collector[Classification]):
    first: list[ListedRow] = field(default_factory=list)
    total: int = 0  # the rows that the listing asks for

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        return cls() if assessment.purpose.output.listed_rows(assessment.purpose.name) else None

    def add(self, judged: Judged) -> None:
        rows = judged.rows
        posterior, into, _ = judged.decision
        index = np.arange(len(rows))
        if judged.purpose.output.listed_rows(judged.purpose.name) == "errors":
            index = index[(rows.group >= 0) & (into != rows.group)]
        self.total += len(index)
        if len(self.first) == LISTED:
            index = index[rows.position[index] < self.first[-1].position]
        more = []
        for i in index[:LISTED]:
            position = int(rows.position[i])
            row_id = judged.chunk.id_of(position)
            more.append(ListedRow(position, row_id, int(rows.group[i]), int(into[i]), posterior[i].copy()))
        self.first = self._with(more)

    def merge(self, later: Self) -> Self:
        return replace(self, first=self._with(later.first), total=self.total + later.total)

    def _with(self, more: list[ListedRow]) -> list[ListedRow]:
        return sorted(self.first + more, key=lambda row: row.position)[:LISTED]

    def finalize(self, found: Classification, assessment: Assessment) -> Classification:
        listed = ListedRows(
            row=[one.position + 1 for one in self.first],
            id=plain([one.id for one in self.first]),
            actual=[one.actual for one in self.first],
            into=[one.into for one in self.first],
            posterior=[vector(one.posterior) for one in self.first],
            total=self.total,
        )
        return replace(found, listed=listed)
