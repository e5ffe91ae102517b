"""The passes that come after the fit: scoring, comparing candidates, and copying the training rows."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from discrim_core.io.paths import join, read_bytes, write_bytes
from discrim_core.io.readers.table import Labels
from discrim_core.io.stores.row_store import Column, RowStore
from discrim_core.io.stores.training_rows import SavedRows
from discrim_core.model.fitting import Fitted
from discrim_core.model.folds import FoldAssignment
from discrim_core.model.scoring import Scheme, Scored, Training, score
from discrim_core.stats.decision import Decision, decide
from discrim_core.stats.rows import Rows
from discrim_core.stats.tally import Tally

from .chunk_buffer import ChunkBuffer, fill
from .graph import retry
from .layout import block_rows
from .reading import Reader, TableRows, encode
from .recorder import Recorder, tie_neutral


@dataclass(frozen=True)
class ScoringState:
    """What the tasks of a scoring pass share. It reaches each worker once."""

    fitted: Fitted
    training: Training | None = None
    assignment: FoldAssignment | None = None

    @classmethod
    def of(
        cls, fitted: Fitted, training: Reader, assignment: FoldAssignment | None, chunk_divisor: int = 1
    ) -> "ScoringState":
        if not any(rule.settings.holds_rows for rule in fitted.analyses[0].rules):
            return cls(fitted, None, assignment)
        step = block_rows(
            training.table.n_rows, training.table.chunk_rows, len(training.roles.variables), chunk_divisor
        )
        return cls(fitted, TableRows(training, step, fitted, assignment), assignment)

    def chunks(self, reader: Reader, start: int, stop: int, step: int, rows: int) -> Iterator[tuple[Rows, Labels]]:
        for block in reader.blocks(start, stop, step, self.assignment):
            encoded, (codes, texts) = encode(block, self.fitted)
            for first in range(0, len(encoded), rows):
                yield encoded[first : first + rows], Labels(codes[first : first + rows], texts)


@dataclass(frozen=True)
class Target:
    """One score store, and the densities that fill it."""

    name: str
    scheme: Scheme
    store: RowStore
    sample_seed: int | None = None  # where this target supplies the rows to plot


@dataclass
class Scores:
    """What is left of a span once its chunks are written."""

    tallies: dict[str, dict[int, Tally]] = field(default_factory=dict)  # by target and stratum
    without_rule: int = 0  # rows that are usable, but whose by value has no rule
    reused: int = 0  # chunks


def score_rows(
    reader: Reader, start: int, stop: int, step: int, state: ScoringState, targets: list[Target], checkpoints: str
) -> Scores:
    """Write the span's chunks, then a mark that holds their tallies. A span that has its mark is done."""
    checkpoint, chunk_rows = join(checkpoints, f"{start}-{stop}.json"), targets[0].store.chunk_rows
    if scores := _from_checkpoint(retry(lambda: read_bytes(checkpoint), f"read {checkpoint}")):
        scores.reused = -(-(stop - start) // chunk_rows) * len(targets)
        return scores
    scores, fitted = Scores({target.name: {} for target in targets}), state.fitted
    place = {label: t for t, label in enumerate(fitted.model.groups)}
    for rows, labels in state.chunks(reader, start, stop, step, chunk_rows):
        first = int(rows.position[0])
        ids = {column: reader.ids(column, first, first + len(rows)) for column in reader.roles.ids}
        actual = np.array([*(place.get(text, -1) for text in labels.texts), -1], np.int32).take(labels.codes)
        if reader.roles.by:
            scores.without_rule += int(((rows.stratum < 0) & (rows.freq > 0) & np.isfinite(rows.x).all(axis=1)).sum())
        for target in targets:
            store, new_rows = target.store, reader.table.n_rows if target.name == "test" else 0
            buffer = ChunkBuffer(store.columns, len(rows))
            buffer.arrays = {"fold": rows.fold, "actual": actual}
            buffer.arrays |= {
                name: ids[c.attributes["column"]] for name, c in store.columns.items() if "column" in c.attributes
            }
            record = Recorder(
                scores.tallies[target.name], fitted, target.scheme, labels, ids, target.sample_seed, new_rows
            )
            fill(buffer, fitted, rows, target.scheme, state.training, record)
            arrays = {name: buffer[name] for name in store.columns}
            retry(partial(store.write, first, arrays), f"write {store.path}")
    tallies = {name: {s: tally.to_json() for s, tally in each.items()} for name, each in scores.tallies.items()}
    contents = json.dumps({"tallies": tallies, "without_rule": scores.without_rule}).encode()
    retry(lambda: write_bytes(checkpoint, contents), f"write {checkpoint}")
    return scores


def _from_checkpoint(contents: bytes | None) -> Scores | None:
    try:
        checkpoint = json.loads(contents or b"")
    except ValueError:
        return None
    tallies = {
        name: {int(s): Tally.from_json(t) for s, t in each.items()} for name, each in checkpoint["tallies"].items()
    }
    return Scores(tallies, checkpoint["without_rule"])


def merge_scores(*parts: Scores) -> Scores:
    total = Scores({}, sum(part.without_rule for part in parts), sum(part.reused for part in parts))
    for part in parts:
        for name, tallies in part.tallies.items():
            merged = total.tallies.setdefault(name, {})
            for stratum, tally in tallies.items():
                if stratum not in merged:
                    merged[stratum] = Tally.zeros(tally.counts.shape[1] - 1, len(tally.folds), bool(tally.neutral.size))
                merged[stratum].absorb(tally)
    return total


def compare_rows(
    reader: Reader, start: int, stop: int, step: int, state: ScoringState, scheme: Scheme, chunk_rows: int
) -> dict[int, np.ndarray]:
    """For each by value, candidates by groups: the rows classified rightly, tie-neutral where that exists."""
    right: dict[int, np.ndarray] = {}
    for chunk, _ in state.chunks(reader, start, stop, step, chunk_rows):
        labelled = chunk if (chunk.group >= 0).all() else chunk[np.flatnonzero(chunk.group >= 0)]
        for stratum, candidate, rule, _, rows, densities in score(
            state.fitted, labelled, scheme, state.training, False
        ):
            log_density = densities.relative if densities.tie_neutral is None else densities.tie_neutral
            into, g = decide(log_density, rule.priors, rule.settings.threshold).into, len(rule.groups)
            if stratum not in right:
                right[stratum] = np.zeros((len(state.fitted.analyses[stratum].rules), g))
            right[stratum][candidate] += np.bincount(rows.group, rows.freq * (into == rows.group), g)
    return right


def merge_comparisons(*parts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    total: dict[int, np.ndarray] = {}
    for part in parts:
        for stratum, right in part.items():
            total[stratum] = total.get(stratum, 0) + right
    return total


def copy_rows(reader: Reader, start: int, stop: int, step: int, state: ScoringState, saved: SavedRows) -> None:
    for rows, _ in state.chunks(reader, start, stop, step, saved.store.chunk_rows):
        retry(partial(saved.write, rows), f"write {saved.store.path}")


def score_into(
    reader: Reader,
    start: int,
    stop: int,
    step: int,
    state: ScoringState,
    scheme: Scheme,
    columns: dict[str, Column],
    arrays: dict[str, np.ndarray] | None,
) -> tuple[dict[str, np.ndarray], Counter[str]]:
    """Score into the span's rows of arrays that all the tasks share; or, given none, into new ones."""
    offset, doubtful = 0 if arrays else start, Counter[str]()
    arrays = arrays or {name: np.empty(column.shape(stop - start), column.dtype) for name, column in columns.items()}

    def count(scored: Scored, decision: Decision) -> None:
        doubtful["lowered rank"] += scored.densities.lowered_rank
        if neutral := tie_neutral(scored):
            doubtful["tied"] += int(np.count_nonzero(neutral.into != decision.into))

    for rows, _ in state.chunks(reader, start, stop, step, step):
        buffer, first = ChunkBuffer(columns, len(rows)), int(rows.position[0]) - offset
        buffer.arrays = {name: array[first : first + len(rows)] for name, array in arrays.items()}
        unscored = np.flatnonzero(rows.stratum < 0)
        for name, column in columns.items():
            buffer[name][unscored] = column.fill
        fill(buffer, state.fitted, rows, scheme, state.training, count)
    return arrays, doubtful
