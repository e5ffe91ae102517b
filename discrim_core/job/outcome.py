"""How a run of `test.each` ended for each batch, and the error that tells of the bad ones."""

import traceback
from dataclasses import dataclass, field

from discrim_core.errors import CheckError, DiscrimError, InputError, RunError, printable, redact
from discrim_core.results.batch import BatchSummary

MOST_NAMED = 20


@dataclass
class Outcome:
    scored: dict[str, str] = field(default_factory=dict)  # each batch's output, by its path
    unchanged: dict[str, str] = field(default_factory=dict)
    waiting: dict[str, str] = field(default_factory=dict)  # why
    empty: list[str] = field(default_factory=list)  # with a header and no rows
    failed: dict[str, Exception] = field(default_factory=dict)
    breached: list[BatchSummary] = field(default_factory=list)  # scored, but over a limit
    stale: str | None = None  # how the feed failed checks.age

    def counts(self) -> str:
        empty = f"{len(self.empty):,} empty, " if self.empty else ""
        return (
            f"Batches: {len(self.scored):,} scored, {len(self.unchanged):,} unchanged, {empty}"
            f"{len(self.waiting):,} waiting, {len(self.failed):,} failed"
        )

    def insist_sound(self, n_batches: int) -> None:
        """One error names all that is wrong. Its kind is that of the batches that could not be scored, if any."""
        message = "\n".join([*self._failures(n_batches), *self._breaches()])
        if not message:
            return
        if not self.failed:
            raise CheckError(message)
        bad_input = all(isinstance(error, InputError) for error in self.failed.values())
        raise InputError(message) if bad_input else RunError(message)

    def _failures(self, n_batches: int) -> list[str]:
        if not self.failed:
            return []
        lines = [f"{len(self.failed):,} of {n_batches:,} batches failed, and will be tried again by the next run:"]
        lines += _listed([cause_of(path, error) for path, error in self.failed.items()])
        faults = [error for error in self.failed.values() if not isinstance(error, DiscrimError)]
        if faults:
            lines.append("".join(traceback.format_exception(faults[0])))
        return lines

    def _breaches(self) -> list[str]:
        lines = [self.stale] if self.stale else []
        if self.breached:
            subject = "1 batch" if len(self.breached) == 1 else f"{len(self.breached):,} batches"
            lines.append(f"{subject} failed a check. The scores were written and marked; later runs will not say so:")
            lines += _listed([f"{batch.name}: {' '.join(batch.failures.values())}" for batch in self.breached])
        return lines


def _listed(items: list[str]) -> list[str]:
    lines = [f"  {item}" for item in items[:MOST_NAMED]]
    if len(items) > MOST_NAMED:
        lines.append(f"  and {len(items) - MOST_NAMED:,} more")
    return lines


def cause_of(path: str, error: Exception) -> str:
    """The error in words, after the batch's path."""
    text = str(error) if isinstance(error, DiscrimError) else "".join(traceback.format_exception_only(error)).strip()
    return text if text.startswith(redact(path)) else redact(f"{printable(path)}: {text}")
