"""The passes that score rows: into stores for a job, and into arrays for the estimator."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.rows.encoding import strata_of
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Block, Reader
from discrim_core.engine.scoring import checkpoints
from discrim_core.engine.scoring.chunk_buffer import ChunkBuffer, fill
from discrim_core.engine.scoring.judged import Chunk, Judged, Purpose
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.tally import Assessment, Kinds, Tally
from discrim_core.io.paths import join, read_bytes, write_bytes
from discrim_core.io.readers.table import Labels, Values
from discrim_core.io.retry import retry
from discrim_core.io.stores.row_store import Column, RowStore
from discrim_core.model.levels import NewLevels
from discrim_core.model.model import Model
from discrim_core.model.scoring import Scheme
from discrim_core.stats.rows import Rows, split, take
from discrim_core.stats.variable_sums import VariableSums


@dataclass(frozen=True)
class Target:
    """One score store, and what its rows are scored for."""

    purpose: Purpose
    store: RowStore

    @property
    def copied(self) -> dict[str, str]:
        """For each array that holds an input column as it is, that column."""
        columns = self.store.columns.items()
        return {name: column.attributes["column"] for name, column in columns if "column" in column.attributes}


@dataclass
class Scores:
    """What is left of some rows once their chunks are written."""

    tallies: dict[str, dict[int, Tally]] = field(default_factory=dict)  # by purpose and stratum
    n_reused: int = 0  # the chunks that an interrupted run had written

    # For test data alone.
    variables: dict[int, VariableSums] = field(default_factory=dict)  # by stratum, over unscored rows too
    new_levels: dict[str, NewLevels] = field(default_factory=dict)  # by column
    n_without_rule: int = 0  # rows that are usable, but whose by value has no rule
    n_excluded: int = 0  # by `where`
    n_undecided: int = 0  # those of them for which the condition is missing

    # Known once the pass is whole.
    purposes: list[Purpose] = field(default_factory=list)
    later_repeats: list[list[Floats]] = field(default_factory=list)  # by stratum, each further deal's confusion table

    def add_variables(self, stratum: int, sums: VariableSums) -> None:
        earlier = self.variables.get(stratum)
        self.variables[stratum] = earlier + sums if earlier else sums

    def add_new_levels(self, column: str, more: NewLevels) -> None:
        self.new_levels[column] = self.new_levels.get(column, NewLevels({}, 0)) + more


@dataclass(frozen=True)
class ScoreRows:
    targets: list[Target]
    collectors: Kinds
    folder: str  # for the checkpoints

    def chunk(self, reader: Reader, span: Span, state: ScoringState) -> Scores:
        """Write the span's chunks, and then a checkpoint. A span that has its checkpoint is done."""
        start, stop, step = span
        first = self.targets[0]
        chunk_rows = first.store.chunk_rows
        checkpoint = join(self.folder, f"{start}-{stop}.checkpoint")
        types = checkpoints.types_beside([Scores, NewLevels, *self.collectors])
        earlier = checkpoints.loads(retry(lambda: read_bytes(checkpoint), f"read {checkpoint}"), types)
        if isinstance(earlier, Scores):
            earlier.n_reused = len(range(start, stop, chunk_rows)) * len(self.targets)
            return earlier

        scores = Scores({target.purpose.name: {} for target in self.targets})
        for block in reader.blocks(start, stop, step, state.assignment):
            if first.purpose.is_test:
                _survey(block, state.fitted.model, scores)
            for rows, labels in state.chunks_of(block, chunk_rows):
                self._score(self._with_copies(reader, rows, labels), state, scores)
        for stratum in scores.variables:  # it has a tally even if it has no scorable row
            self._tally(scores, first.purpose, state, stratum)
        contents = checkpoints.dumps(scores)
        retry(lambda: write_bytes(checkpoint, contents), f"write {checkpoint}")
        return scores

    def _with_copies(self, reader: Reader, rows: Rows, labels: Labels) -> Chunk:
        start = int(rows.position[0])
        copied = {column: reader.ids(column, start, start + len(rows)) for column in self.targets[0].copied.values()}
        return Chunk(rows, labels, copied, reader.roles.ids)

    def _score(self, chunk: Chunk, state: ScoringState, scores: Scores) -> None:
        def collect(judged: Judged) -> None:
            self._tally(scores, judged.purpose, state, judged.verdicts.scored.stratum).add(judged)

        for target in self.targets:
            store = target.store
            copies = {name: chunk.copied[column] for name, column in target.copied.items()}
            buffer = ChunkBuffer(store.columns, len(chunk.rows), copies)
            fill(buffer, state, chunk, target.purpose, collect)
            arrays = {name: buffer[name] for name in store.columns}
            retry(partial(store.write, chunk.start, arrays), f"write {store.path}")

    def _tally(self, scores: Scores, purpose: Purpose, state: ScoringState, stratum: int) -> Tally:
        tallies = scores.tallies[purpose.name]
        if stratum not in tallies:
            tallies[stratum] = Tally.start(self.collectors, Assessment(purpose, state.fitted, stratum))
        return tallies[stratum]

    def combine(self, parts: list[Scores]) -> Scores:
        total = Scores()
        for part in parts:
            for name, tallies in part.tallies.items():
                merged = total.tallies.setdefault(name, {})
                for stratum, tally in tallies.items():
                    merged[stratum] = merged[stratum].merge(tally) if stratum in merged else tally
            for stratum, sums in part.variables.items():
                total.add_variables(stratum, sums)
            for column, new_levels in part.new_levels.items():
                total.add_new_levels(column, new_levels)
            total.n_reused += part.n_reused
            total.n_without_rule += part.n_without_rule
            total.n_excluded += part.n_excluded
            total.n_undecided += part.n_undecided
        return total

    def finalize(self, total: Scores) -> Scores:
        return replace(total, purposes=[target.purpose for target in self.targets])


def count_labelled(reader: Reader, state: ScoringState, enough: int, step: int) -> list[int]:
    """By stratum, the rows whose class the model knows. It reads labels alone, and stops once it has seen enough."""
    model = state.fitted.model
    known = set(model.groups)
    counts = np.zeros(len(model.rules) + 1, np.int64)  # the last is of rows with no rule
    n_rows = reader.table.n_rows
    for start in range(0, n_rows, step):
        _, by_class = reader.classes(start, min(start + step, n_rows)).coded()
        for (value, label), count in by_class.items():
            counts[model.stratum(value)] += count * (label in known)
        if counts[:-1].sum() > enough * len(model.rules):
            break
    return counts[:-1].tolist()


def _survey(block: Block, model: Model, scores: Scores) -> None:
    """Take note of test rows as they were read, whether or not they can be scored."""
    strata = strata_of(block, model)
    scores.n_without_rule += int(np.count_nonzero(block.usable & (strata < 0)))
    if block.exclusions:
        scores.n_excluded += int(np.count_nonzero(block.exclusions.excluded))
        scores.n_undecided += int(np.count_nonzero(block.exclusions.undecided))
        strata[block.exclusions.excluded] = -1
    for column, counts in block.new_levels.items():
        scores.add_new_levels(column, NewLevels(dict(counts), counts.total()))
    for stratum, index in split(strata):
        scores.add_variables(stratum, VariableSums.of(take(block.x, index), take(block.freq, index)))


def score_into(
    reader: Reader,
    span: Span,
    state: ScoringState,
    scheme: Scheme,
    columns: dict[str, Column],
    arrays: dict[str, Values] | None,
) -> tuple[dict[str, Values], Counter[str]]:
    """Score into the span's rows of arrays that all the tasks share; or, given none, into new ones.

    The counts are of doubtful rows: "lowered rank", and "tied" where the tie-neutral decision differs.
    """
    start, stop, step = span
    offset = 0
    if not arrays:
        offset = start
        arrays = {name: np.empty(column.shape(stop - start), column.dtype) for name, column in columns.items()}
    doubtful: Counter[str] = Counter()

    def count(judged: Judged) -> None:
        doubtful["lowered rank"] += judged.verdicts.scored.densities.lowered_rank
        neutral = judged.verdicts.decide_neutrally()
        if neutral:
            doubtful["tied"] += int(np.count_nonzero(neutral.into != judged.decision.into))

    for rows, _ in state.chunks(reader, start, stop, step, step):
        first = int(rows.position[0]) - offset
        views = {name: array[first : first + len(rows)] for name, array in arrays.items()}
        unscored = np.flatnonzero(rows.stratum < 0)
        for name, column in columns.items():
            views[name][unscored] = column.fill
        fill(ChunkBuffer(columns, len(rows), views), state, Chunk(rows), Purpose("arrays", scheme), count)
    return arrays, doubtful
