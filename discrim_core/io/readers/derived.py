"""The one step between a table and every pass: it adds the columns of `derive`, and applies `where`.

A row that `where` leaves out keeps its place, with every number and label missing. So no pass can use it, and none
needs to know of filters, except to count such rows.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Mask
from discrim_core.errors import InputError, quoted
from discrim_core.expressions import clocks
from discrim_core.expressions.dating import holding
from discrim_core.expressions.formulas import Formulas
from discrim_core.expressions.functions import TEXT, Kind, Values
from discrim_core.expressions.kinds import as_kind
from discrim_core.expressions.terms import DerivedColumn, InputColumn, Term
from discrim_core.labels import label_text

from .table import ColumnSelection, Labels, Source, Table


class Exclusions(NamedTuple):
    """What `where` makes of some rows."""

    excluded: Mask  # (n,): the condition is false, or missing
    undecided: Mask  # (n,): it is missing


def with_expressions(
    source: Source,
    derive: Mapping[str, str],
    where: str | None,
    section: str,
    missing: Sequence[str] = (),
    from_model: bool = False,
) -> Source:
    """The source with its derived columns and its filter. `section` is "train" or "test".

    `missing` has more spellings of a missing date. `from_model` says that `derive` is as a model keeps it.

    Test data may lack what a formula needs, as when it makes the class. That column is then absent, and
    `why_absent` says why.
    """
    if not derive and where is None:
        return source
    kinds: dict[str, Kind] = {name: "text" if kind == "text" else "number" for name, kind in source.columns.items()}
    survey = cache(lambda column: holding(cell for cell in source.first_cells(column) if cell not in missing))
    formulas = Formulas.of(source.name, kinds, derive, "train.derive", None if from_model else survey)
    if section == "train" and formulas.lacking:
        raise next(iter(formulas.lacking.values()))
    condition = None if where is None else formulas.condition(where, f"{section}.where", survey)
    return DerivedSource(source, formulas, condition, missing)


def derive_to_save(source: Source) -> tuple[tuple[str, str], ...]:
    """Each computed column's name and expression, which says outright what was taken for a date."""
    return tuple(source.formulas.saved.items()) if isinstance(source, DerivedSource) else ()


def why_absent(source: Source, column: str) -> InputError | None:
    """The refusal for a derived column whose inputs this source lacks."""
    return source.formulas.lacking.get(column) if isinstance(source, DerivedSource) else None


def exclusions(table: Table, start: int, stop: int) -> Exclusions | None:
    """None where the table has no filter. One that wraps another has it as `table`."""
    if isinstance(table, DerivedTable):
        return table.exclusions(start, stop)
    wrapped = getattr(table, "table", None)
    return exclusions(wrapped, start, stop) if isinstance(wrapped, Table) else None


class DerivedSource(Source):
    def __init__(self, source: Source, formulas: Formulas, condition: Term | None, missing: Sequence[str]) -> None:
        self.source = source
        self.missing = frozenset(map(label_text, missing))
        self.formulas = formulas
        self.condition = condition
        self.take_after(source)
        if formulas.dated:
            dates = quoted(dict.fromkeys(formulas.dated))
            self.notes += (f"{source.name}: expressions take {dates} for dates or times, and count them in days",)
        self.warnings = (*source.warnings, *formulas.warnings[:20])
        # Formulas go by name. Matched by position, a column could stand in for what should be computed from it.
        self.named = source.named or bool(formulas.terms or formulas.lacking)
        self.columns = {}
        for name, term in formulas.columns.items():
            if isinstance(term, DerivedColumn):
                self.columns[name] = "number" if term.kind == "number" else "text"
            else:
                self.columns[name] = source.columns[name]

    def require(self, column: str, key: str) -> str:
        if column in self.formulas.lacking:
            raise self.formulas.lacking[column]
        return super().require(column, key)

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        derived = {name: term for name, term in self.formulas.columns.items() if isinstance(term, DerivedColumn)}
        used = [_as_number(name, derived[name]) for name in (*wanted.variables, *wanted.numbers) if name in derived]
        used += [derived[name] for name in (*wanted.labels, *wanted.ids) if name in derived]
        inputs, _ = self.formulas.needs([*used, self.condition] if self.condition else used)

        def stored(names: Sequence[str], *kinds: Kind) -> tuple[str, ...]:
            own = [name for name in names if name not in derived]
            return tuple(dict.fromkeys(own + [column.name for column in inputs if column.kind in kinds]))

        # A formula may read a column of ids, which is under no limit on labels unless it also has a role.
        only_read = [name for name in stored((), "text", "time") if name not in wanted.labels]
        selection = replace(
            wanted,
            variables=stored(wanted.variables),
            numbers=stored(wanted.numbers, "number"),
            labels=stored(wanted.labels, "text", "time"),
            ids=stored(wanted.ids),
            many_valued=(*stored(wanted.many_valued), *only_read),
        )
        return DerivedTable(self.source.table(selection, scratch), self.formulas, derived, self.condition, self.missing)


class DerivedTable(Table):
    def __init__(
        self,
        table: Table,
        formulas: Formulas,
        derived: Mapping[str, DerivedColumn],
        condition: Term | None,
        missing: frozenset[str | None],
    ) -> None:
        self.table = table
        self.formulas = formulas
        self.derived = derived
        self.missing = missing
        self.condition = condition
        self.take_after(table)
        self._latest: dict[int, tuple[range, Exclusions]] = {}  # by thread: a pass asks for one range several times

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_latest": {}}

    def exclusions(self, start: int, stop: int) -> Exclusions | None:
        if self.condition is None:
            return None
        thread = threading.get_ident()
        latest = self._latest.get(thread)
        if latest is None or latest[0] != range(start, stop):
            (met,) = self._compute([self.condition], start, stop)
            undecided = np.isnan(met)
            latest = self._latest[thread] = (range(start, stop), Exclusions(undecided | (met == 0), undecided))
        return latest[1]

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        computed = [j for j, name in enumerate(columns) if name in self.derived]
        stored = [j for j, name in enumerate(columns) if name not in self.derived]
        if computed:
            x = np.empty((stop - start, len(columns)))
            if stored:
                x[:, stored] = self.table.numbers(tuple(columns[j] for j in stored), start, stop)
            terms = [_as_number(columns[j], self.derived[columns[j]]) for j in computed]
            for j, values in zip(computed, self._compute(terms, start, stop), strict=True):
                x[:, j] = values
        else:
            x = self.table.numbers(columns, start, stop)
        found = self.exclusions(start, stop)
        return x if found is None else np.where(found.excluded[:, None], np.nan, x)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        if column in self.derived:
            labels = _as_labels(self.ids(column, start, stop))
        else:
            labels = self.table.labels(column, start, stop)
        found = self.exclusions(start, stop)
        return labels if found is None else _without(labels, found.excluded)

    def ids(self, column: str, start: int, stop: int) -> Values:
        if column in self.derived:
            term = self.derived[column]
            return self._compute([as_kind(term, "text") if term.kind == "time" else term], start, stop)[0]
        return self.table.ids(column, start, stop)

    def place(self, row: int) -> str:
        return self.table.place(row)

    def _compute(self, terms: Sequence[Term], start: int, stop: int) -> list[Values]:
        def read(column: InputColumn) -> Values:
            if column.kind == "number":
                return self.table.numbers((column.name,), start, stop)[:, 0]
            codes, texts = self.table.labels(column.name, start, stop)
            if column.kind == "text":
                return np.array([*texts, ""], TEXT)[codes]
            try:
                times = [None if text in self.missing else clocks.required_time(text) for text in texts]
            except clocks.NoTimeError as error:
                place = self.place(start + int(np.argmax(codes == texts.index(error.text))))
                raise InputError(f"{self.name}, {place}, column {column.name!r}: {error}") from None
            return clocks.packed([*times, None])[codes]

        return self.formulas.compute(terms, read, stop - start)


def _as_number(name: str, column: DerivedColumn) -> DerivedColumn:
    if column.kind == "number":
        return column
    if column.count is None:
        what = "text" if column.kind == "text" else "a date or a time"
        raise InputError(f"train.derive.{name} gives {what}, so it can be no variable, freq or weight.")
    return column.count


def _as_labels(values: Values) -> Labels:
    distinct, inverse = np.unique(values, return_inverse=True)
    places: dict[str, int] = {}
    codes = []
    for text in map(label_text, distinct.tolist()):
        codes.append(-1 if text is None else places.setdefault(text, len(places)))
    return Labels(np.array(codes, np.int32)[inverse], list(places))


def _without(labels: Labels, excluded: Mask) -> Labels:
    """A label that only excluded rows have is no group."""
    codes = np.where(excluded, -1, labels.codes)
    used = np.flatnonzero(np.bincount(codes + 1, minlength=len(labels.texts) + 1)[1:])
    new_codes = np.full(len(labels.texts) + 1, -1, np.int32)
    new_codes[used] = np.arange(len(used))
    return Labels(new_codes[codes], [labels.texts[code] for code in used])
