"""The expressions of `derive` and `where`, matched to one table's columns."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from discrim_core.errors import InputError, suggestion

from .functions import Kind, Values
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
