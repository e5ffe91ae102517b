"""The expressions of `derive` and `where`, matched to one table's columns."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from discrim_core.errors import InputError, suggestion

from .dating import Holding, names_of_times, with_datetime
from .functions import Kind, Values
from .kinds import as_kind, check_calls, idle_calls, typed
from .syntax import Fault, Name, parse
from .terms import CONSTANTS, Applied, DerivedColumn, InputColumn, Term, finite

MAX_DERIVED = 5_000

Survey = Callable[[str], Holding]  # what a column of the table holds, by its first rows


class NoSuchColumn(Fault):
    """An expression names a column that the table lacks."""


@dataclass
class Formulas:
    """Computed columns, in order. Each may use the table's columns and those before it, and may replace one."""

    table_name: str
    columns: dict[str, Term]  # what each name now stands for
    terms: list[Term] = field(default_factory=list)  # one for each DerivedColumn
    lacking: dict[str, InputError] = field(default_factory=dict)  # what cannot be derived from this table, and why
    saved: dict[str, str] = field(default_factory=dict)  # each expression as a model keeps it
    dated: list[str] = field(default_factory=list)  # the names that were taken for times, by a survey
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        table_name: str,
        kinds: Mapping[str, Kind],
        derive: Mapping[str, str],
        key: str,
        survey: Survey | None = None,
    ) -> "Formulas":
        """`key` names `derive` in messages. A model's expressions say which columns are times, and need no `survey`."""
        if len(derive) > MAX_DERIVED:
            raise InputError(f"{key} has {len(derive):,} columns; the limit is {MAX_DERIVED:,}.")
        formulas = cls(table_name, {name: InputColumn(name, kind) for name, kind in kinds.items()})
        for name, expression in derive.items():
            formulas._derive(name, expression, f"{key}.{name}", survey)
        return formulas

    def __post_init__(self) -> None:
        self._spellings: dict[str, set[str]] = defaultdict(set)
        for name in self.columns:
            self._spellings[_folded(name)].add(name)

    def _derive(self, name: str, expression: str, key: str, survey: Survey | None) -> None:
        replaced = self._find(name)
        self.saved[name] = expression
        try:
            term, self.saved[name] = self._term(expression, key, survey)
        except NoSuchColumn as fault:
            self.lacking[name] = fault.refusal(key, expression)
            self._forget(replaced)  # its values are not those that the formula would give
            return
        except Fault as fault:
            raise fault.refusal(key, expression) from None
        if replaced != name:
            self._forget(replaced)
        self._spellings[_folded(name)].add(name)
        column = self._add(term)
        if term.kind == "time":
            with suppress(Fault):
                column = replace(column, count=self._add(as_kind(term, "number")))
        self.columns[name] = column

    def _add(self, term: Term) -> DerivedColumn:
        self.terms.append(term)
        return DerivedColumn(len(self.terms) - 1, term.kind)

    def _term(self, expression: str, key: str, survey: Survey | None) -> tuple[Term, str]:
        """And the expression as a model keeps it."""
        tree = parse(expression)
        times = []
        if survey:
            self.warnings += [str(fault.refusal(key, expression)) for fault in idle_calls(tree)]
            times = names_of_times(tree, self._is_text, lambda name: self._holds(self._look_up(name), survey))
            self.dated += [name.name for name in times]

        def look_up(name: Name) -> Term:
            term = self._look_up(name)
            return Applied("datetime", (as_kind(term, "time", name.place),), "time") if name in times else term

        return typed(tree, look_up), with_datetime(expression, times)

    def _is_text(self, name: Name) -> bool:
        return self._look_up(name).kind == "text"

    def _holds(self, term: Term, survey: Survey) -> Holding:
        """Computed text holds times if it only hands on those of a column."""
        if isinstance(term, InputColumn):
            return survey(term.name)
        if isinstance(term, DerivedColumn) and term.kind == "text":
            return self._holds(self.terms[term.index], survey)
        if isinstance(term, Applied) and term.function in ("coalesce", "ifelse"):
            choices = [operand for operand in term.operands if operand.kind == "text"]
            return "times" if any(self._holds(choice, survey) == "times" for choice in choices) else "other"
        return "other"

    def _forget(self, name: str | None) -> None:
        if name is not None:
            del self.columns[name]
            self._spellings[_folded(name)].remove(name)

    def _find(self, name: str) -> str | None:
        """The exact name, else the only one in another letter case or with other outer spaces."""
        spellings = self._spellings.get(_folded(name), set())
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

    def condition(self, expression: str, key: str, survey: Survey) -> Term:
        try:
            return as_kind(self._term(expression, key, survey)[0], "number")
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


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()
