"""The passes that come after the fit: scoring, comparing candidates, and copying the training rows."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..io.model_store import SavedRows
from ..io.paths import join, read_bytes, write_bytes
from ..io.row_store import Column, RowStore
from ..io.table import Labels
from ..stats.decision import Decision, decide
from ..stats.fitting import Fitted
from ..stats.folds import Deck
from ..stats.rows import Rows
from ..stats.scoring import Scheme, Scored, Training, score
from ..stats.tally import Tally
from .graph import patiently
from .layout import block_rows
from .reading import Reader, TableRows, encode
from .recorder import Recorder, tie_neutral
from .sheet import Sheet, fill


@dataclass(frozen=True)
class Context:
    """What the tasks of a scoring pass share. It reaches each worker once."""

    fitted: Fitted
    training: Training | None = None
    deck: Deck | None = None

    @classmethod
    def of(cls, fitted: Fitted, training: Reader, deck: Deck | None, thrift: int = 1) -> "Context":
        if not any(rule.settings.holds_rows for rule in fitted.analyses[0].rules):
            return cls(fitted, None, deck)
        step = block_rows(training.table.rows, training.table.chunk_rows, len(training.roles.variables), thrift)
        return cls(fitted, TableRows(training, step, fitted, deck), deck)

    def chunks(self, reader: Reader, start: int, stop: int, step: int, rows: int) -> Iterator[tuple[Rows, Labels]]:
        for block in reader.blocks(start, stop, step, self.deck):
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
    reader: Reader, start: int, stop: int, step: int, context: Context, targets: list[Target], marks: str
) -> Scores:
    """Write the span's chunks, then a mark that holds their tallies. A span that has its mark is done."""
    mark, chunk_rows = join(marks, f"{start}-{stop}.json"), targets[0].store.chunk_rows
    if scores := _marked(patiently(lambda: read_bytes(mark), f"read {mark}")):
        scores.reused = -(-(stop - start) // chunk_rows) * len(targets)
        return scores
    scores, fitted = Scores({target.name: {} for target in targets}), context.fitted
    place = {label: t for t, label in enumerate(fitted.model.groups)}
    for rows, labels in context.chunks(reader, start, stop, step, chunk_rows):
        first = int(rows.position[0])
        ids = {column: reader.ids(column, first, first + len(rows)) for column in reader.roles.ids}
        actual = np.array([*(place.get(text, -1) for text in labels.texts), -1], np.int32).take(labels.codes)
        if reader.roles.by:
            scores.without_rule += int(((rows.stratum < 0) & (rows.freq > 0) & np.isfinite(rows.x).all(axis=1)).sum())
        for target in targets:
            store, new_rows = target.store, reader.table.rows if target.name == "test" else 0
            sheet = Sheet(store.columns, len(rows))
            sheet.arrays = {"fold": rows.fold, "actual": actual}
            sheet.arrays |= {
                name: ids[c.attributes["column"]] for name, c in store.columns.items() if "column" in c.attributes
            }
            record = Recorder(
                scores.tallies[target.name], fitted, target.scheme, labels, ids, target.sample_seed, new_rows
            )
            fill(sheet, fitted, rows, target.scheme, context.training, record)
            arrays = {name: sheet[name] for name in store.columns}
            patiently(partial(store.write, first, arrays), f"write {store.path}")
    tallies = {name: {s: tally.to_json() for s, tally in each.items()} for name, each in scores.tallies.items()}
    contents = json.dumps({"tallies": tallies, "without_rule": scores.without_rule}).encode()
    patiently(lambda: write_bytes(mark, contents), f"write {mark}")
    return scores


def _marked(contents: bytes | None) -> Scores | None:
    try:
        mark = json.loads(contents or b"")
    except ValueError:
        return None
    tallies = {name: {int(s): Tally.from_json(t) for s, t in each.items()} for name, each in mark["tallies"].items()}
    return Scores(tallies, mark["without_rule"])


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
    reader: Reader, start: int, stop: int, step: int, context: Context, scheme: Scheme, chunk_rows: int
) -> dict[int, np.ndarray]:
    """For each by value, candidates by groups: the rows classified rightly, tie-neutral where that exists."""
    right: dict[int, np.ndarray] = {}
    for chunk, _ in context.chunks(reader, start, stop, step, chunk_rows):
        labelled = chunk if (chunk.group >= 0).all() else chunk[np.flatnonzero(chunk.group >= 0)]
        for stratum, candidate, rule, _, rows, densities in score(
            context.fitted, labelled, scheme, context.training, False
        ):
            log_density = densities.relative if densities.tie_neutral is None else densities.tie_neutral
            into, g = decide(log_density, rule.priors, rule.settings.threshold).into, len(rule.groups)
            if stratum not in right:
                right[stratum] = np.zeros((len(context.fitted.analyses[stratum].rules), g))
            right[stratum][candidate] += np.bincount(rows.group, rows.freq * (into == rows.group), g)
    return right


def merge_comparisons(*parts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    total: dict[int, np.ndarray] = {}
    for part in parts:
        for stratum, right in part.items():
            total[stratum] = total.get(stratum, 0) + right
    return total


def copy_rows(reader: Reader, start: int, stop: int, step: int, context: Context, saved: SavedRows) -> None:
    for rows, _ in context.chunks(reader, start, stop, step, saved.store.chunk_rows):
        patiently(partial(saved.write, rows), f"write {saved.store.path}")


def score_into(
    reader: Reader,
    start: int,
    stop: int,
    step: int,
    context: Context,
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

    for rows, _ in context.chunks(reader, start, stop, step, step):
        sheet, first = Sheet(columns, len(rows)), int(rows.position[0]) - offset
        sheet.arrays = {name: array[first : first + len(rows)] for name, array in arrays.items()}
        unscored = np.flatnonzero(rows.stratum < 0)
        for name, column in columns.items():
            sheet[name][unscored] = column.fill
        fill(sheet, context.fitted, rows, scheme, context.training, count)
    return arrays, doubtful
