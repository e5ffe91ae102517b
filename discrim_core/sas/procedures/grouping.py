"""How a CLASS or BY variable divides the rows: by its formatted values, each of which is a group of its own.

A job has other rules for labels. To it `2.0` is `2`, `NA` among numbers is missing, and a test row's `red` is the
training data's `Red`. So a label that it would read otherwise than SAS is handed over with a mark after it.
"""

import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from discrim_core.errors import quoted
from discrim_core.labels import in_order, label_text, respellings

from ..data.dataset import MISSING, DataSet, Value, Variable
from ..data.formats import Formats, Formatter
from ..data.functions import is_missing
from ..data.informats import plain_number
from ..language.stop import Stop

_MARK = " (text)"


@dataclass(frozen=True)
class Grouping:
    """All is empty for a data set that is too large to hold, whose labels the job reads by its own rules."""

    variable: Variable
    formatter: Formatter
    labels: dict[Value, str]  # SAS's, for each value that is not missing
    for_job: dict[str, str]  # for each of SAS's labels, the job's

    @classmethod
    def of(cls, data: DataSet, name: str, formats: Formats, trained: "Grouping | None" = None) -> "Grouping":
        """`trained` is the same variable's in the training data, where these are the test data."""
        variable = data.variable(name)
        try:
            formatter = formats.of_variable(variable)
        except Stop as stop:
            cure = f"To group by the values as they are, add `format {variable.name};` to this step."
            raise Stop(f"{variable.name} of {data.name} has a format: {stop} {cure}", stop.line) from None
        values = dict.fromkeys(data.column(name) if data.held else ())
        written = {value: _composed(formatter.write(value)) for value in values if not is_missing(value)}
        labels = {value: label for value, label in written.items() if label}
        return cls(variable, formatter, labels, _for_job(set(labels.values()), formatter.is_numeral, trained))

    def column(self, values: Iterable[Value]) -> list[str]:
        """The job's label for each value; "" where it is missing."""
        by_value = {value: self.for_job[label] for value, label in self.labels.items()}
        return [by_value.get(value, "") for value in values]

    @property
    def values(self) -> dict[str, Value]:
        """For each of the job's labels, the first value that has it."""
        return {self.for_job[label]: value for value, label in reversed(self.labels.items())}

    def stored_value(self, label: str) -> Value:
        """The value that a label stands for, where the job has read it from a file."""
        number = plain_number(label)
        return label if self.variable.is_text else MISSING if number is None else number

    @property
    def marked(self) -> dict[str, str]:
        """For each of the job's labels that has the mark, SAS's."""
        return {spelt: label for label, spelt in self.for_job.items() if spelt.endswith(_MARK)}

    @property
    def is_renamed(self) -> bool:
        """Whether any of the job's labels is other than it would read from the stored value."""
        return any(self.for_job[label] != label_text(value) for value, label in self.labels.items())

    def sas_labels(self, groups: Iterable[str]) -> list[str]:
        by_spelling = {spelt: label for label, spelt in self.for_job.items()}
        return [by_spelling.get(group, group) for group in groups]

    def group_meant(self, typed: str) -> str:
        """The job's label for one in PRIORS. SAS turns a label without quotes into capitals, and pads one."""
        if typed.strip() in self.for_job:
            return self.for_job[typed.strip()]
        plain = label_text(typed) or typed
        alike = [spelt for label, spelt in self.for_job.items() if _folded(label) == _folded(plain)]
        return alike[0] if len(alike) == 1 else plain

    def check_apart(self, groups: Collection[str]) -> None:
        """After a job has grouped a file by its stored values: would SAS have made the same groups?"""
        values = [group if self.variable.is_text else plain_number(group) for group in groups]
        written = {self.formatter.write(value) for value in values if value is not None}
        is_unknown = None in values and self.variable.format
        if is_unknown or len(written) < len(values) - values.count(None):
            raise Stop(
                f"the format of {self.variable.name} may join some of the values {quoted(groups)}, and its data set "
                "is too large for us to apply that. Compute the groups with PUT in SAS, and save the data set."
            )


def _composed(label: str) -> str:
    """An accent is the same, whether it is stored within its letter or after it."""
    return unicodedata.normalize("NFC", label.strip())


def _folded(label: str) -> str:
    return (label_text(label) or label).casefold()


def _for_job(labels: set[str], are_numerals: bool, trained: Grouping | None) -> dict[str, str]:
    known = trained.for_job if trained else {}
    spelt = {label: label_text(label) or "" for label in labels - set(known)}
    kept = set(in_order([*filter(None, spelt.values()), *known.values()]))
    respelt = respellings([known.values(), spelt.values()])
    for label, plain in spelt.items():
        # The numerals of one format stay apart, and in their order, though 2.0 is read as 2.
        is_changed = plain != label and not are_numerals
        if is_changed or plain not in kept or plain in respelt:
            spelt[label] = label_text(label + _MARK) or ""
    return spelt | {label: known[label] for label in labels if label in known}
