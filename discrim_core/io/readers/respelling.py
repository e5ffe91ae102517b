"""One label may be spelt in two ways, such as `1` and `01`. Match them across files, and to a model's own."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from discrim_core import limits
from discrim_core.arrays import Floats
from discrim_core.errors import quoted
from discrim_core.labels import label_text, respellings, spellings

from .columns import joined
from .table import Labels, Table, Values

SCANNED_ROWS = 1 << 23  # up to so many, all the labels of a table that is read in place are compared across its files
_STEP = 1 << 16
MOST_LABELS = 2 * limits.BY_VALUES  # a column with more is no class, and its spellings are not compared


class RespeltTable(Table):
    """Another table, some of whose labels are spelt anew. `new` maps a column to a label's old and new spellings."""

    def __init__(self, table: Table, new: dict[str, dict[str, str]], warnings: Sequence[str]) -> None:
        self.table = table
        self._new = new
        self.take_after(table)
        self.warnings = (*table.warnings, *warnings)

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        return self.table.numbers(columns, start, stop)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        found = self.table.labels(column, start, stop)
        new = self._new.get(column)
        return joined([Labels(found.codes, [new.get(text, text) for text in found.texts])]) if new else found

    def ids(self, column: str, start: int, stop: int) -> Values:
        return self.table.ids(column, start, stop)

    def place(self, row: int) -> str:
        return self.table.place(row)


def matched_across_files(table: Table, held: Mapping[str, Sequence[Collection[str]]]) -> Table:
    """The table with each label as the first file to hold it spells it. `held` has each file's labels, by column."""
    new = {column: respellings(files) for column, files in held.items() if max(map(len, files)) <= MOST_LABELS}
    warnings = [_matched(table, column, pairs, "an earlier file") for column, pairs in new.items() if pairs]
    return RespeltTable(table, new, warnings) if warnings else table


def matched_to_model(table: Table, known: Mapping[str, Collection[str]]) -> Table:
    """The table with each label as a model spells it. `known` has the model's labels, by the table's column.

    It reads those columns until it has met all the model's labels, which the first rows mostly hold.
    """
    new = {}
    warnings = []
    for column, model_labels in known.items():
        labels = dict.fromkeys(filter(None, model_labels))
        found = distinct_labels(table, column, 0, table.n_rows, enough=labels)
        if all(label in labels for label in found):
            continue
        new[column] = respellings([labels, found])
        # A model may spell a date as `2020-01-01 00:00:00`, which is no matter for a warning.
        doubtful = {label: spelling for label, spelling in new[column].items() if label != label_text(spelling)}
        if doubtful:
            warnings.append(_matched(table, column, doubtful, "the training data"))
        unmatched = set(found).difference(labels, new[column])
        for alike in spellings([*labels, *found]):
            if len(alike) > 1 and unmatched.intersection(alike):
                warnings.append(
                    f"{table.name}, column {column!r}: the labels {quoted(alike)} differ only in spelling. They stay "
                    "apart, since this file or the training data hold more than one. Spell them alike if they are one."
                )
    return RespeltTable(table, new, warnings[:20]) if warnings or any(new.values()) else table


def distinct_labels(table: Table, column: str, start: int, stop: int, enough: Collection[str] = ()) -> list[str]:
    """The labels of some rows; or of the first of them, if those hold all of `enough`."""
    found: dict[str, None] = {}
    step = max(_STEP, table.chunk_rows or 0)
    for first in range(start, stop, step):
        found |= dict.fromkeys(table.labels(column, first, min(first + step, stop)).texts)
        if len(found) > MOST_LABELS or (enough and all(label in found for label in enough)):
            break
    return list(found)


def labels_by_file(table: Table, column: str, starts: Sequence[int]) -> list[list[str]]:
    """`starts` has the first row of each file, and then the number of rows."""
    files = []
    for start, stop in pairwise(starts):
        files.append(distinct_labels(table, column, start, stop))
        if len(files[-1]) > MOST_LABELS:
            break
    return files


def _matched(table: Table, column: str, pairs: dict[str, str], holder: str) -> str:
    return (
        f"{table.name}, column {column!r}: took {quoted(pairs)} for {quoted(pairs.values())}, "
        f"the spelling in {holder}. If they are different labels, rename one."
    )
