"""The passes that come before the moments, where a job has steps to learn: for the levels, and for the variables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from discrim_core.engine.executors.tasks import Executor
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader
from discrim_core.model.folds import Class
from discrim_core.model.preparation import ClassSurvey, Preparation
from discrim_core.model.roles import Roles
from discrim_core.model.steps.kinds import surveyed_kinds
from discrim_core.model.summary import check_classes
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.rows import split, take

from .running import Share, run_pass

LevelCounts = dict[str, Counter[str]]  # by column, the rows of each label
Surveys = dict[Class, ClassSurvey]


@dataclass(frozen=True)
class CountLevels:
    """A column is read no further once it has passed its limit."""

    most: dict[str, int]  # labels, by column

    def chunk(self, reader: Reader, span: Span, state: None) -> LevelCounts:
        counts: LevelCounts = {column: Counter() for column in self.most}
        for start in range(*span):
            stop = min(start + span.step, span.stop)
            is_counted = reader.is_counted(start, stop)
            for column in self._open_columns(counts):
                codes, texts = reader.labels(column, start, stop)
                sizes = np.bincount(codes[is_counted] + 1, minlength=len(texts) + 1)[1:].tolist()
                counts[column].update({text: size for text, size in zip(texts, sizes, strict=True) if size})
        return counts

    def combine(self, parts: list[LevelCounts]) -> LevelCounts:
        counts: LevelCounts = {column: Counter() for column in self.most}
        for part in parts:
            for column in self._open_columns(counts):
                counts[column].update(part[column])
        return counts

    def finalize(self, total: LevelCounts) -> LevelCounts:
        return total

    def _open_columns(self, counts: LevelCounts) -> list[str]:
        return [column for column, most in self.most.items() if len(counts[column]) <= most]


@dataclass(frozen=True)
class SurveyRows:
    """Of every labelled row, whether or not it is complete."""

    candidates: Sequence[Settings]
    roles: Roles

    def chunk(self, reader: Reader, span: Span, state: None) -> Surveys:
        kinds = list(dict.fromkeys(kind for settings in self.candidates for kind in surveyed_kinds(settings)))
        surveys: Surveys = {}
        for block in reader.labelled_blocks(*span):
            codes, counts = block.classes.coded(block.freq > 0)
            check_classes(surveys.keys() | counts.keys(), reader.roles, reader.table.name)
            classes = list(counts)
            weights = block.freq * block.weight
            for code, index in split(codes):
                _add(surveys, classes[code], ClassSurvey.of(take(block.x, index), weights[index], kinds))
        return surveys

    def combine(self, parts: list[Surveys]) -> Surveys:
        total: Surveys = {}
        for part in parts:
            for each, survey in part.items():
                _add(total, each, survey)
        return total

    def finalize(self, total: Surveys) -> Preparation:
        return Preparation.of(total, self.candidates, self.roles)


def _add(surveys: Surveys, each: Class, survey: ClassSurvey) -> None:
    surveys[each] = surveys[each] + survey if each in surveys else survey


def prepare(workers: Executor, shares: list[Share], candidates: Sequence[Settings], roles: Roles) -> Preparation:
    """No row is read unless some candidate has a step that needs it."""
    if not any(map(surveyed_kinds, candidates)):
        return Preparation()
    return workers.get(run_pass(workers, SurveyRows(candidates, roles), shares))
