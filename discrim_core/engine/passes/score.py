"""The passes that score rows: into stores for a job, and into arrays for the estimator."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from discrim_core.engine.rows.encoding import places_among, strata_of
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Block, Reader
from discrim_core.engine.scoring import checkpoints
from discrim_core.engine.scoring.chunk_buffer import ChunkBuffer, fill
from discrim_core.engine.scoring.recorder import TallyRecorder, Target
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.engine.scoring.verdicts import Verdicts
from discrim_core.io.paths import join, read_bytes, write_bytes
from discrim_core.io.readers.table import Labels, Values
from discrim_core.io.retry import retry
from discrim_core.io.stores.row_store import Column
from discrim_core.model.model import Model
from discrim_core.model.scoring import Scheme
from discrim_core.stats.decision import Decision
from discrim_core.stats.rows import Rows, split, take
from discrim_core.stats.tally import Calibration, Examples, ListedRow, Mistake, PlotPoints, Tally
from discrim_core.stats.variable_sums import VariableSums


@dataclass
class Scores:
    """What is left of some rows once their chunks are written."""

    tallies: dict[str, dict[int, Tally]] = field(default_factory=dict)  # by target and stratum
    n_reused: int = 0  # the chunks that an interrupted run had written

    # For test data alone.
    variables: dict[int, VariableSums] = field(default_factory=dict)  # by stratum, over unscored rows too
    n_without_rule: int = 0  # rows that are usable, but whose by value has no rule
    n_excluded: int = 0  # by `where`
    n_undecided: int = 0  # those of them for which the condition is missing

    def add_variables(self, stratum: int, sums: VariableSums) -> None:
        earlier = self.variables.get(stratum)
        self.variables[stratum] = earlier + sums if earlier else sums


_CHECKPOINT_TYPES = (Scores, Tally, Calibration, Mistake, ListedRow, PlotPoints, Examples, VariableSums)


@dataclass(frozen=True)
class ScoreRows:
    targets: list[Target]
    folder: str  # for the checkpoints

    def chunk(self, reader: Reader, span: Span, state: ScoringState) -> Scores:
        """Write the span's chunks, and then a checkpoint. A span that has its checkpoint is done."""
        start, stop, step = span
        targets = self.targets
        chunk_rows = targets[0].store.chunk_rows
        checkpoint = join(self.folder, f"{start}-{stop}.json")
        earlier = checkpoints.loads(retry(lambda: read_bytes(checkpoint), f"read {checkpoint}"), _CHECKPOINT_TYPES)
        if isinstance(earlier, Scores):
            earlier.n_reused = len(range(start, stop, chunk_rows)) * len(targets)
            return earlier

        scores = Scores({target.name: {} for target in targets})
        for block in reader.blocks(start, stop, step, state.assignment):
            if targets[0].is_test:
                _survey(block, state.fitted.model, scores)
            for rows, labels in state.chunks_of(block, chunk_rows):
                _score_chunk(reader, rows, labels, state, targets, scores)
        for stratum in scores.variables.keys() - scores.tallies[targets[0].name].keys():  # it has no scorable row
            scores.tallies[targets[0].name][stratum] = targets[0].empty_tally(state.fitted, stratum)
        contents = checkpoints.dumps(scores)
        retry(lambda: write_bytes(checkpoint, contents), f"write {checkpoint}")
        return scores

    def combine(self, parts: list[Scores]) -> Scores:
        total = Scores()
        for part in parts:
            for name, tallies in part.tallies.items():
                merged = total.tallies.setdefault(name, {})
                for stratum, tally in tallies.items():
                    if stratum not in merged:
                        merged[stratum] = tally.emptied()
                    merged[stratum].absorb(tally)
            for stratum, sums in part.variables.items():
                total.add_variables(stratum, sums)
            total.n_reused += part.n_reused
            total.n_without_rule += part.n_without_rule
            total.n_excluded += part.n_excluded
            total.n_undecided += part.n_undecided
        return total

    def finalize(self, total: Scores) -> Scores:
        return total


def _survey(block: Block, model: Model, scores: Scores) -> None:
    """Take note of test rows as they were read, whether or not they can be scored."""
    strata = strata_of(block, model)
    scores.n_without_rule += int(np.count_nonzero(block.usable & (strata < 0)))
    if block.exclusions:
        scores.n_excluded += int(np.count_nonzero(block.exclusions.excluded))
        scores.n_undecided += int(np.count_nonzero(block.exclusions.undecided))
        strata[block.exclusions.excluded] = -1
    rules = list(model.rules.values())
    for stratum, index in split(strata):
        x = rules[stratum].steps.kept(take(block.x, index))
        scores.add_variables(stratum, VariableSums.of(x, take(block.freq, index)))


def _score_chunk(
    reader: Reader, rows: Rows, labels: Labels, state: ScoringState, targets: list[Target], scores: Scores
) -> None:
    fitted = state.fitted
    start = int(rows.position[0])
    ids = {column: reader.ids(column, start, start + len(rows)) for column in reader.roles.ids}
    for target in targets:
        store = target.store
        known: dict[str, Values] = {"fold": rows.fold}
        if "actual" in store.columns:
            known["actual"] = places_among(labels.texts, fitted.model.groups).take(labels.codes)
        for name, column in store.columns.items():
            if "column" in column.attributes:
                known[name] = ids[column.attributes["column"]]
        buffer = ChunkBuffer(store.columns, len(rows), known)
        record = TallyRecorder(target, scores.tallies[target.name], fitted, rows, labels, ids)
        fill(buffer, fitted, rows, target.scheme, state.training, record, target.signs)
        arrays = {name: buffer[name] for name in store.columns}
        retry(partial(store.write, start, arrays), f"write {store.path}")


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

    def count(verdicts: Verdicts, decision: Decision) -> None:
        doubtful["lowered rank"] += verdicts.scored.densities.lowered_rank
        neutral = verdicts.decide_neutrally()
        if neutral:
            doubtful["tied"] += int(np.count_nonzero(neutral.into != decision.into))

    for rows, _ in state.chunks(reader, start, stop, step, step):
        first = int(rows.position[0]) - offset
        views = {name: array[first : first + len(rows)] for name, array in arrays.items()}
        unscored = np.flatnonzero(rows.stratum < 0)
        for name, column in columns.items():
            views[name][unscored] = column.fill
        fill(ChunkBuffer(columns, len(rows), views), state.fitted, rows, scheme, state.training, count)
    return arrays, doubtful
