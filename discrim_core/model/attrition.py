"""The training rows that reach no fit, counted by cause, and what the user is told of them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from discrim_core.errors import quoted

from .roles import Roles

MANY = 0.1  # losing this share of the labelled rows calls for a warning, and a smaller one for a note
MOST_COLUMNS = 5  # that a message names


@dataclass
class Attrition:
    n_excluded: int = 0  # by `where`; no other count includes them
    n_undecided: int = 0  # those of them for which the condition is missing
    n_unlabelled: int = 0
    n_weightless: int = 0  # rows in the fit whose weight is negative or missing
    dropped: Counter[str] = field(default_factory=Counter)  # by label
    lacking: Counter[tuple[str, str]] = field(default_factory=Counter)  # by label, and the column that drops the row

    def absorb(self, other: "Attrition") -> None:
        self.n_excluded += other.n_excluded
        self.n_undecided += other.n_undecided
        self.n_unlabelled += other.n_unlabelled
        self.n_weightless += other.n_weightless
        self.dropped.update(other.dropped)
        self.lacking.update(other.lacking)

    def by_column(self, labels: list[str] | None = None) -> str:
        """Where the dropped rows, or those of some labels, lack a value: "'a' in 30, 'b' in 2"."""
        counts: Counter[str] = Counter()
        for (label, column), n_rows in self.lacking.items():
            if labels is None or label in labels:
                counts[column] += n_rows
        worst = sorted(counts, key=lambda column: (-counts[column], column))
        text = ", ".join(f"{quoted([column])} in {counts[column]:,}" for column in worst[:MOST_COLUMNS])
        return text if len(worst) <= MOST_COLUMNS else f"{text}, and {len(worst) - MOST_COLUMNS:,} more columns"

    def remarks(self, used: Mapping[str, int], roles: Roles) -> tuple[list[str], list[str]]:
        """The warnings and the notes. `used` has the rows in the fit, for every label that the table holds."""
        warnings = []
        notes = []
        cause = "a missing value or a freq below 1" if roles.freq else "a missing value"
        cure = "Set rule.incomplete to mean, or leave a sparse column out with train.drop."

        n_dropped = sum(self.dropped[label] for label in used)
        n_labelled = n_dropped + sum(used.values())
        vanished = [label for label in used if self.dropped[label] and not used[label]]
        halved = [label for label in used if 0 < used[label] < self.dropped[label]]
        if n_dropped:
            text = f"Training rows dropped for {cause}: {n_dropped:,} of {n_labelled:,} ({self.by_column(list(used))})."
            # That a freq below 1 drops its row is a rule that users rely on.
            n_by_freq = sum(self.lacking[label, roles.freq] for label in used) if roles.freq else 0
            if n_dropped - n_by_freq >= MANY * n_labelled or 2 * n_dropped > n_labelled:
                warnings.append(f"{text} {cure}")
            else:
                notes.append(text)
        if vanished:
            warnings.append(
                f"Class {quoted(vanished)} is no group, since all {self._n_dropped(vanished):,} of its rows are "
                f"dropped for {cause} ({self.by_column(vanished)}). {cure}"
            )
        if halved:
            warnings.append(
                f"Group {quoted(halved)} loses most of its rows, {self._n_dropped(halved):,}, for {cause} "
                f"({self.by_column(halved)}). {cure}"
            )
        if self.n_weightless:
            warnings.append(
                f"Training rows whose weight {quoted([roles.weight])} is negative or missing: {self.n_weightless:,}. "
                "They get weight 0, but still count in the degrees of freedom. Correct them, or leave them out with "
                "train.where."
            )
        if self.n_unlabelled:
            text = f"Training rows with no class in {quoted([roles.class_])}, and so in no fit: {self.n_unlabelled:,}."
            if self.n_unlabelled > n_labelled:
                warnings.append(f"{text} That is most of them. Fill the column in, or move those rows to test.")
            else:
                notes.append(text)
        if self.n_excluded:
            notes.append(about_exclusions("train", self.n_excluded, self.n_undecided))
        return warnings, notes

    def _n_dropped(self, labels: list[str]) -> int:
        return sum(self.dropped[label] for label in labels)


def about_exclusions(section: str, n_excluded: int, n_undecided: int) -> str:
    text = f"Rows left out by {section}.where: {n_excluded:,}."
    return f"{text} For {n_undecided:,} of them the condition is missing." if n_undecided else text
