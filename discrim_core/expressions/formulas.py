"""The expressions of `derive` and `where`, matched to one table's columns."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from discrim_core.errors import InputError, suggestion
from discrim_core.labels import label_text

from .functions import TEXT, Kind, Values
from .syntax import Fault, Name, parse
from .terms import CONSTANTS, DerivedColumn, InputColumn, Term, as_kind, check_calls, finite, typed

MAX_DERIVED = 5_000


class NoSuchColumn(Fault):
    """An expression names a column that the table lacks."""


@dataclass
class Formulas:
    """Computed columns, in order. Each may use the table's columns and those before it, and may replace one."""

    table_name: str
    columns: dict[str, Term]  # what each name now stands for
    terms: list[Term] = field(default_factory=list)  # one for each DerivedColumn
    lacking: dict[str, InputError] = field(default_factory=dict)  # what cannot be derived from this table, and why

    @classmethod
    def of(cls, table_name: str, kinds: Mapping[str, Kind], derive: Mapping[str, str], key: str) -> "Formulas":
        """`key` names `derive` in messages."""
        if len(derive) > MAX_DERIVED:
            raise InputError(f"{key} has {len(derive):,} columns; the limit is {MAX_DERIVED:,}.")
        formulas = cls(table_name, {name: InputColumn(name, kind) for name, kind in kinds.items()})
        for name, expression in derive.items():
            formulas._derive(name, expression, f"{key}.{name}")
        return formulas

    def __post_init__(self) -> None:
        self._spellings: dict[str, set[str]] = defaultdict(set)
        for name in self.columns:
            self._spellings[name.casefold()].add(name)

    def _derive(self, name: str, expression: str, key: str) -> None:
        replaced = self._find(name)
        try:
            term = typed(parse(expression), self._look_up)
        except NoSuchColumn as fault:
            self.lacking[name] = fault.refusal(key, expression)
            self._forget(replaced)  # its values are not those that the formula would give
            return
        except Fault as fault:
            raise fault.refusal(key, expression) from None
        if replaced != name:
            self._forget(replaced)
        self._spellings[name.casefold()].add(name)
        self.columns[name] = DerivedColumn(len(self.terms), term.kind)
        self.terms.append(term)

    def _forget(self, name: str | None) -> None:
        if name is not None:
            del self.columns[name]
            self._spellings[name.casefold()].remove(name)

    def _find(self, name: str) -> str | None:
        """The exact name, else the only one in another letter case."""
        spellings = self._spellings.get(name.casefold(), set())
        if name in spellings:
            return name
        return next(iter(spellings)) if len(spellings) == 1 else None

    def _look_up(self, node: Name) -> Term:
        found = self._find(node.name)
        if found is not None:
            return self.columns[found]
        if node.name.lower() in CONSTANTS:
            return CONSTANTS[node.name.lower()]
        if node.name in self.lacking:
            raise NoSuchColumn(node.place, f"{node.name!r} cannot be derived: {self.lacking[node.name]}"[:600])
        hint = suggestion(node.name, self.columns)
        raise NoSuchColumn(node.place, f"{self.table_name} has no column {node.name!r}. {hint} Text needs 'quotes'.")

    def condition(self, expression: str, key: str) -> Term:
        try:
            return as_kind(typed(parse(expression), self._look_up), "number")
        except Fault as fault:
            raise fault.refusal(key, expression) from None

    def needs(self, wanted: Iterable[Term]) -> tuple[list[InputColumn], list[DerivedColumn]]:
        """The table's columns that these terms rest on, and the derived ones in their order."""
        inputs: dict[InputColumn, None] = {}
        derived: set[DerivedColumn] = set()
        waiting = list(wanted)
        while waiting:
            for leaf in waiting.pop().leaves():
                if isinstance(leaf, InputColumn):
                    inputs[leaf] = None
                elif isinstance(leaf, DerivedColumn) and leaf not in derived:
                    derived.add(leaf)
                    waiting.append(self.terms[leaf.index])
        return list(inputs), sorted(derived, key=lambda column: column.index)

    def compute(self, wanted: Sequence[Term], read: Callable[[InputColumn], Values], n_rows: int) -> list[Values]:
        """The values of some terms on one block of rows, whose columns `read` gives."""
        inputs, derived = self.needs(wanted)
        known: dict[Term, Values] = {}
        for column in inputs:
            known[column] = finite(read(column)) if column.kind == "number" else read(column)
        for step in derived:
            known[step] = self.terms[step.index].values(known, n_rows)
        return [term.values(known, n_rows) for term in wanted]


def check_syntax(expression: str, key: str) -> None:
    """Refuse what could be no table's expression."""
    try:
        check_calls(parse(expression))
    except Fault as fault:
        raise fault.refusal(key, expression) from None


def derive_columns(
    derive: Mapping[str, str], columns: Mapping[str, ArrayLike], wanted: Sequence[str], table_name: str = "X"
) -> dict[str, Values]:
    """Apply `derive` to columns in memory.

    Parameters
    ----------
    derive : mapping of str to str
        The name and the expression of each computed column, in order.
    columns : mapping of str to array-like of shape (n,)
        The table.
    wanted : sequence of str
        The columns that are needed. Those that `derive` does not name are passed over.
    table_name : str
        For messages.

    Returns
    -------
    dict of str to ndarray of shape (n,)
        The wanted columns that are derived: float64 with NaN for missing, or text with "" for missing.
    """
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    kinds: dict[str, Kind] = {name: "number" if a.dtype.kind in "biuf" else "text" for name, a in arrays.items()}
    formulas = Formulas.of(table_name, kinds, derive, "the model's derive")
    names = [name for name in wanted if name in derive]
    for name in names:
        if name in formulas.lacking:
            raise formulas.lacking[name]

    def read(column: InputColumn) -> Values:
        values = arrays[column.name]
        if column.kind == "number" and kinds[column.name] == "number":
            return values.astype(float)
        texts = [None if str(value) == "<NA>" else label_text(value) for value in values.tolist()]
        if column.kind == "text":
            return np.array([text or "" for text in texts], TEXT)
        try:
            return np.array(texts, float)
        except ValueError as error:
            raise InputError(f"{table_name}: derive needs numbers in column {column.name!r}, but {error}.") from None

    n_rows = len(next(iter(arrays.values()), ()))
    computed = formulas.compute([formulas.columns[name] for name in names], read, n_rows)
    return dict(zip(names, computed, strict=True))
