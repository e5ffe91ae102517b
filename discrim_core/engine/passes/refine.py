"""The passes of fits that take several, over a table or over rows in memory."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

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
        return state.refinement.weigh(encode(block, fitted)[0] for block in reader.blocks(*span, state.assignment))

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


def refined_in_memory(fitted: Fitted, blocks: Iterable[Rows]) -> Fitted:
    """The same on this process's threads, for the training rows in blocks."""
    held = [block[index] for block in blocks for _, index in split(block.group)]  # or each pass would gather them
    n, p = sum(map(len, held)), held[0].x.shape[1]
    threads = n_threads(n * p * max(p, 32))
    runs = [held[first::threads] for first in range(threads)]

    def weigh(run: list[Rows]) -> PassSums:
        expect(n, p)
        return refinement.weigh(run)

    with one_thread():
        refinement = Refinement.of(fitted)
        for _ in range(refinement.n_passes):
            refinement = refinement.updated(PassSums.merge(on_threads(weigh, runs, threads)))
        return refinement.completed()
