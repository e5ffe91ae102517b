"""What a chunk's decisions add to the tallies: counts, unknown labels, confident mistakes, and samples of rows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.engine.rows.sampling import one_in_each, uniform
from discrim_core.io.readers.table import Labels, Values
from discrim_core.io.stores.row_store import RowStore
from discrim_core.model.fitted import Fitted
from discrim_core.model.scoring import Scheme, Scored
from discrim_core.stats.decision import Decision
from discrim_core.stats.rows import Rows, take
from discrim_core.stats.tally import (
    LISTED,
    MISTAKES,
    UNKNOWN_LABELS,
    Examples,
    IdValue,
    ListedRow,
    Mistake,
    PlotPoints,
    Tally,
)
from discrim_core.stats.typicality import ATYPICAL

from .verdicts import Verdicts

PLOTTED = 2000  # rows, over all groups and by values
JUDGED = 10_000  # of a larger table, the share of atypical rows comes from so many, or up to twice as many
JUDGED_PRODUCTS = 2**31  # from fewer, where rows × variables² would pass this
FEWEST_JUDGED = 2000  # for each by value
EXAMPLES = 1000  # rows of test data for each by value, unless they would hold more than the next
EXAMPLE_NUMBERS = 200_000
FEWEST_EXAMPLES = 50


@dataclass(frozen=True)
class Target:
    """One score store, the densities that fill it, and what else is gathered on the way."""

    name: str
    scheme: Scheme
    store: RowStore
    seed: int
    plots: bool  # it supplies the rows to plot
    notices: bool  # it counts the atypical rows
    signs: Literal["largest", "sas"]  # of the canonical scores
    lists: Literal["all", "errors"] | None  # the rows that the listing shows one by one

    @property
    def is_test(self) -> bool:
        return self.name == "test"

    def empty_tally(self, fitted: Fitted, stratum: int) -> Tally:
        rule = fitted.analyses[stratum].rules[0]
        n_folds = len(fitted.folds) if self.scheme == "folds" else 0
        return Tally.zeros(len(rule.groups), n_folds, neutral=self.scheme == "loo" and rule.settings.counts_votes)


class TallyRecorder:
    """Adds one chunk's verdicts to a target's tallies, which are kept by stratum."""

    def __init__(
        self,
        target: Target,
        tallies: dict[int, Tally],
        fitted: Fitted,
        rows: Rows,
        labels: Labels,
        ids: dict[str, Values],
    ) -> None:
        self.target = target
        self.tallies = tallies
        self.fitted = fitted
        self.labels = labels
        self.ids = ids
        self.start = int(rows.position[0])
        self.stride = _stride(target.store.n_rows, rows.x.shape[1], len(fitted.analyses))
        self.drawn: Mask | None = None
        if target.notices:
            self.drawn = self._draw(rows)

    def __call__(self, verdicts: Verdicts, decision: Decision) -> None:
        scored = verdicts.scored
        rows = scored.rows
        if scored.stratum not in self.tallies:
            self.tallies[scored.stratum] = self.target.empty_tally(self.fitted, scored.stratum)
        tally = self.tallies[scored.stratum]
        codes = take(self.labels.codes, scored.place)
        unknown = (rows.group < 0) & (codes >= 0)
        tally.add(rows, unknown, decision, verdicts.decide_neutrally())
        tally.n_lowered_rank += int(scored.densities.lowered_rank)
        if unknown.any():
            g = len(scored.rule.groups)
            tally.add_unknown(self._by_label(codes[unknown], decision.into[unknown], rows.freq[unknown], g))
        tally.add_mistakes(self._mistakes(rows, decision, tally))
        if self.target.plots:
            self._add_points(scored, decision, tally)
        if self.target.lists:
            self._add_listed(rows, decision, tally)
        if self.drawn is not None:
            self._add_typicality(verdicts, decision, tally, take(self.drawn, scored.place))

    def _draw(self, rows: Rows) -> Mask:
        """The rows whose typicality is to be worked out."""
        stop = self.start + len(rows)
        n_folds = self.fitted.n_stratified
        if self.target.scheme == "folds" and n_folds and self.stride >= n_folds:
            # One fold is as fair a sample as all, and calls for one rule alone.
            return one_in_each(self.stride // n_folds, self.start, stop, self.target.seed) & (rows.fold == 0)
        return one_in_each(self.stride, self.start, stop, self.target.seed)

    def _by_label(self, codes: Integers, into: Integers, freq: Floats, g: int) -> dict[str, Floats]:
        """Where the rows of each of the first labels went, (g + 1,)."""
        texts = self.labels.texts
        column = np.where(into < 0, g, into)
        counts = {}
        for code in sorted(set(codes.tolist()), key=texts.__getitem__)[:UNKNOWN_LABELS]:
            own = codes == code
            counts[texts[code]] = np.bincount(column[own], freq[own], g + 1).astype(float)
        return counts

    def _mistakes(self, rows: Rows, decision: Decision, tally: Tally) -> list[Mistake]:
        """Those that are confident enough to join the tally's."""
        bar = tally.mistakes[-1].posterior if len(tally.mistakes) == MISTAKES else 0
        wrong = np.flatnonzero((decision.into != rows.group) & (decision.confidence >= bar))
        wrong = wrong[(decision.into[wrong] >= 0) & (rows.group[wrong] >= 0)]
        if len(wrong) > MISTAKES:  # so that few need sorting
            confidence = decision.confidence[wrong]
            wrong = wrong[confidence >= np.partition(confidence, -MISTAKES)[-MISTAKES]]
        mistakes = []
        for i in wrong[np.argsort(-decision.confidence[wrong], kind="stable")[:MISTAKES]]:
            position = int(rows.position[i])
            mistake = Mistake(
                row=position + 1,
                id=self._id(position),
                actual=int(rows.group[i]),
                into=int(decision.into[i]),
                posterior=float(decision.confidence[i]),
            )
            mistakes.append(mistake)
        return mistakes

    def _id(self, position: int) -> dict[str, IdValue]:
        return {column: values.item(position - self.start) for column, values in self.ids.items()}

    def _add_listed(self, rows: Rows, decision: Decision, tally: Tally) -> None:
        index = np.arange(len(rows))
        if self.target.lists == "errors":
            index = index[(rows.group >= 0) & (decision.into != rows.group)]
        tally.n_listable += len(index)
        if len(tally.listed) == LISTED:
            index = index[rows.position[index] < tally.listed[-1].position]
        listed = []
        for i in index[:LISTED]:
            position = int(rows.position[i])
            posterior = decision.posterior[i].copy()
            listed.append(ListedRow(position, self._id(position), int(rows.group[i]), int(decision.into[i]), posterior))
        tally.add_listed(listed)

    def _add_points(self, scored: Scored, decision: Decision, tally: Tally) -> None:
        rule = scored.rule
        rows = scored.rows
        if not rule.canonical.is_defined:
            return
        # The chance of being drawn, for each group and last for a row of none.
        if self.target.is_test:  # whose groups' sizes are not known
            chance = np.full(len(rule.groups) + 1, PLOTTED / self.target.store.n_rows)
        else:  # an equal share for each group, so that rare ones show
            share = max(PLOTTED / len(self.fitted.analyses), 30) / len(rule.groups)
            chance = np.append(share / np.maximum(rule.statistics.moments.n_rows, 1), 0)
        draw = uniform(rows.position, self.target.seed)
        drawn = np.flatnonzero(draw < chance.max())
        drawn = drawn[draw[drawn] < chance[rows.group[drawn]]]
        if len(drawn):
            group = np.where(rows.group[drawn] >= 0, rows.group[drawn], decision.into[drawn])
            scores = rule.canonical.scores(rule.steps.apply(rows.x[drawn]))[:, :2].copy()
            tally.point_parts.append(PlotPoints(rows.position[drawn], group, scores))

    def _add_typicality(self, verdicts: Verdicts, decision: Decision, tally: Tally, drawn: Mask) -> None:
        """Count the atypical rows: of all, if their typicality is known anyway, and else of those drawn."""
        rows = verdicts.scored.rows
        index = np.flatnonzero(drawn)
        typicality = verdicts.typicality(index) if len(index) else np.empty(0)
        judged = typicality if verdicts.known_typicality is None else verdicts.known_typicality
        tally.n_judged += len(judged)
        tally.n_atypical += int(np.count_nonzero(judged < ATYPICAL))
        if not self.target.is_test:
            return
        n_wanted = max(min(EXAMPLES * len(self.fitted.analyses), EXAMPLE_NUMBERS // rows.x.shape[1]), FEWEST_EXAMPLES)
        chance = n_wanted * self.stride / self.target.store.n_rows
        kept = uniform(rows.position[index], self.target.seed + 1) < chance
        if kept.any():
            x = verdicts.scored.rule.steps.kept(rows.x[index[kept]])
            tally.example_parts.append(Examples(x, typicality[kept], decision.into[index[kept]]))


def _stride(n_rows: int, p: int, n_by_values: int) -> int:
    """Typicality is worked out for one row in so many."""
    affordable = min(JUDGED, JUDGED_PRODUCTS // p**2)
    return max(1, n_rows // max(affordable, FEWEST_JUDGED * n_by_values))
