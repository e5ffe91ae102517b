"""The passes of fits that take several, over a table or over rows in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from discrim_core.engine.executors.tasks import Executor, Handle, task, unseen
from discrim_core.engine.executors.threads import n_threads, on_threads
from discrim_core.engine.rows.encoding import encode
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Assignment, Reader
from discrim_core.engine.scoring.state import ScoringState
from discrim_core.model.fitted import Fitted
from discrim_core.model.refining import PassSums, Refinement
from discrim_core.native.compiled import expect, one_thread
from discrim_core.stats.rows import Rows, split

from .running import Share, run_pass

MOST_HELD = 2**26  # numbers, in a copy of an array's rows


@dataclass(frozen=True)
class _Refining:
    refinement: Refinement
    assignment: Assignment | None

    @classmethod
    def of(cls, state: ScoringState) -> "_Refining":
        return cls(Refinement.of(state.fitted), state.assignment)

    def updated(self, sums: PassSums) -> "_Refining":
        return replace(self, refinement=self.refinement.updated(sums))

    def completed(self, state: ScoringState) -> ScoringState:
        return replace(state, fitted=self.refinement.completed())

    def n_passes(self) -> int:
        return self.refinement.n_passes


class WeighRows:
    def chunk(self, reader: Reader, span: Span, state: _Refining) -> PassSums:
        fitted = state.refinement.fitted
        return state.refinement.weigh(
            encode(block, fitted)[0] for block in reader.labelled_blocks(*span, state.assignment)
        )

    def combine(self, parts: list[PassSums]) -> PassSums:
        return PassSums.merge(parts)

    def finalize(self, total: PassSums) -> PassSums:
        return total


def refined(
    workers: Executor, shares: list[Share], state: Handle[ScoringState], begins: Callable[[int, int], None] = unseen
) -> Handle[ScoringState]:
    """The state, with every fit done. `begins` is told each pass's number, from 1, and their total."""
    refining = workers.persist(task(_Refining.of, state))
    n_passes = workers.get(task(_Refining.n_passes, refining))
    for number in range(1, n_passes + 1):
        begins(number, n_passes)
        sums = run_pass(workers, WeighRows(), shares, refining)
        refining = workers.persist(task(_Refining.updated, refining, sums))
    return workers.persist(task(_Refining.completed, refining, state))


def refined_here(fitted: Fitted, blocks: Callable[[], Iterable[Rows]]) -> Fitted:
    """The same for one rule, on this process's threads. `blocks` gives its training rows, anew for each pass."""
    (rule,) = fitted.model.rules.values()
    n, p = int(rule.model_moments.n_rows.sum()), rule.model_moments.p
    threads = n_threads(n * p * max(p, 32))

    def by_group() -> Iterator[Rows]:
        return (block[index] for block in blocks() for _, index in split(block.group))

    def weigh(rows: Rows) -> PassSums:
        expect(n, p)
        return refinement.weigh([rows])

    with one_thread():
        held = list(by_group()) if n * p <= MOST_HELD else None  # or else each pass gathers the groups' rows again
        refinement = Refinement.of(fitted)
        for _ in range(refinement.n_passes):
            total = PassSums()
            pieces = iter(held or by_group())
            while batch := list(islice(pieces, 16 * threads)):
                total = PassSums.merge([total, *on_threads(weigh, batch, threads)])
            refinement = refinement.updated(total)
        return refinement.completed()
