"""Running a pass: a task for each span of rows, a tree that combines their results, and a last step on the whole."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar
from uuid import uuid4

from discrim_core.engine.executors.tasks import Call, Executor, Handle, broadcast, named_task, task, tree_reduce
from discrim_core.engine.rows.kept import KeptRows, with_kept
from discrim_core.engine.rows.layout import Span
from discrim_core.engine.rows.reading import Reader

State = TypeVar("State", contravariant=True)
Part = TypeVar("Part")
Result = TypeVar("Result", covariant=True)


class Pass(Protocol[State, Part, Result]):
    """Its fields are its settings. `state` is what is large, such as the fitted rules, and stays on the workers."""

    def chunk(self, reader: Reader, span: Span, state: State, /) -> Part:
        """What one task makes of its rows."""

    def combine(self, parts: list[Part], /) -> Part:
        """Of neighbouring spans, in their order. The parts must be left as they are, since a task may be run again."""

    def finalize(self, total: Part, /) -> Result: ...


class Share(NamedTuple):
    """One task's rows."""

    reader: Handle[Reader]
    span: Span


class KeptReader(Call[Reader]):
    """Stands for a reader that has some of its rows decoded already."""

    @classmethod
    def of(cls, reader: Handle[Reader], kept: Sequence[Handle[KeptRows]]) -> Handle[Reader]:
        return cls(f"kept-reader-{uuid4().hex}", with_kept, (reader, *kept)) if kept else reader


def run_pass(
    workers: Executor, work: Pass[State, Part, Result], shares: Sequence[Share], state: Handle[State] | None = None
) -> Handle[Result]:
    """The pass's result, computed and left on the workers."""
    name = re.sub(r"(?<=.)([A-Z])", r"-\1", type(work).__name__).lower()
    shared = broadcast(work, "pass")
    parts: list[Handle[Part]] = []
    for reader, span in shares:
        # The task itself takes any kept rows, so that Dask weighs them and sends it to their worker.
        sources = reader.arguments if isinstance(reader, KeptReader) else (reader,)
        parts.append(named_task(name, _chunk, (shared, span, state, *sources)))
    return workers.persist(task(work.finalize, tree_reduce(parts, work.combine)), parts)


def _chunk(work: Pass[State, Part, Result], span: Span, state: State, reader: Reader, *kept: KeptRows) -> Part:
    return work.chunk(with_kept(reader, *kept), span, state)
