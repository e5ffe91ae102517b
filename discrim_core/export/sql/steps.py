"""A SELECT in the making: named values for each row, in steps that each use only those before.

A value that is needed twice is named once, so the text grows no faster than the model.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Literal

import sqlglot
from sqlglot import exp

from discrim_core.errors import InputError

Sql = exp.Expr
Operand = Sql | float | str | None
Extreme = Literal["least", "greatest"]

ROW = "discrim_row"  # the table's alias
MOST_COLUMNS = 1600  # in a step: PostgreSQL allows 1,664, and SQLite 2,000
MOST_STEPS = 150
_LINE = 80  # characters
_AT_ONCE = 50  # terms in a bracket, since each engine limits the depth of an expression and a function's arguments


@dataclass(frozen=True)
class _Named:
    value: Sql
    step: int
    uses: frozenset[str]


class Steps:
    def __init__(self, dialect: str) -> None:
        self.dialect = dialect  # as SQLGlot names it
        self._named: dict[str, _Named] = {}
        self._names_of: dict[Sql, str] = {}
        self._titles = ["stored"]
        self._title = "stored"
        self._first_step = 0  # of the present title

    def begin(self, title: str) -> None:
        """What is named from here on comes after all that was named before."""
        self._title = title
        self._first_step = len(self._titles)

    def stored(self, column: str) -> Sql:
        """A column of the table."""
        return self._name(column, exp.column(column, ROW, quoted=True), 0, frozenset())

    def let(self, stem: str, value: Sql) -> Sql:
        """A reference to the value, under a name like `stem`."""
        value = value.unnest()
        if isinstance(value, exp.Column | exp.Literal):
            return value
        uses = _uses(value)
        step = max([self._first_step, *(self._named[name].step + 1 for name in uses)])
        return self._name(stem, value, step, uses)

    def _name(self, stem: str, value: Sql, step: int, uses: frozenset[str]) -> Sql:
        name = self._names_of.get(value)
        if name is None:
            name = self._names_of[value] = _fresh(stem, self._named)
            self._named[name] = _Named(value, step, uses)
            if step == len(self._titles):
                self._titles.append(_fresh(self._title, self._titles))
        return exp.column(name, quoted=True)

    def sql(self, template: str, **operands: Operand) -> Sql:
        """The template, with an operand in the place of each `:name`."""

        def filled(node: Sql) -> Sql:
            if not isinstance(node, exp.Placeholder):
                return node
            operand = self.value(operands[node.name])
            is_operator = isinstance(node.parent, exp.Binary | exp.Unary | exp.Predicate)
            return bracketed(operand) if is_operator and not isinstance(node.parent, exp.Paren) else operand

        return _parsed(template, self.dialect).transform(filled)

    def value(self, operand: Operand) -> Sql:
        if operand is None:
            return exp.null()
        if isinstance(operand, str):
            return exp.Literal.string(operand)
        return operand.copy() if isinstance(operand, Sql) else self.number(operand)

    def number(self, value: float) -> Sql:
        text = repr(abs(float(value))).removesuffix(".0")
        if self.dialect == "duckdb" and "." in text and "e" not in text:  # or it would be a DECIMAL
            text += "e0"
        literal = exp.Literal(this=text, is_string=False)
        return exp.Neg(this=literal) if value < 0 else literal

    def case(self, arms: Sequence[tuple[Operand, Operand]], default: Operand = None, of: Sql | None = None) -> Sql:
        """CASE `of` WHEN … THEN … ELSE `default` END."""
        ifs = [exp.If(this=self.value(when), true=self.value(then)) for when, then in arms]
        otherwise = None if default is None else self.value(default)
        return exp.Case(this=of and of.copy(), ifs=ifs, default=otherwise)

    def extreme(self, kind: Extreme, operands: Sequence[Sql]) -> Sql:
        """Of operands that are all NULL, or none. SQLGlot would allow for a mix, in text that grows as their square."""
        if len(operands) > _AT_ONCE:
            return self.extreme(kind, [self.extreme(kind, some) for some in _batches(operands)])
        name = {"least": "MIN", "greatest": "MAX"}[kind] if self.dialect == "sqlite" else kind.upper()
        copies = [operand.copy() for operand in operands]
        return exp.Anonymous(this=name, expressions=copies) if len(copies) > 1 else copies[0]

    def select(self, table: exp.Table, results: dict[str, Sql]) -> str:
        """The table's own columns, and then the results."""
        select = self._select(table, results).transform(self._laid_out, copy=False)
        return select.sql(self.dialect, copy=False, pretty=True, unsupported_level=sqlglot.ErrorLevel.RAISE)

    def _laid_out(self, node: Sql) -> Sql:
        """SQLGlot would break a line at each bracket. A formula reads better with a line for each term."""
        if not isinstance(node, exp.Paren | exp.Add | exp.Sub) or node.find(exp.Case):
            return node
        if any(literal.is_string for literal in node.find_all(exp.Literal)):  # a line break in one would be indented
            return node
        terms = []
        while isinstance(node, exp.Add | exp.Sub):
            terms.append(f"{'+' if isinstance(node, exp.Add) else '-'} {node.expression.sql(self.dialect, copy=False)}")
            node = node.this
        terms = [node.sql(self.dialect, copy=False), *reversed(terms)]
        return exp.Var(this=(" " if sum(map(len, terms)) < _LINE else "\n  ").join(terms))

    def _select(self, table: exp.Table, results: dict[str, Sql]) -> Sql:
        table.set("alias", exp.TableAlias(this=exp.to_identifier(ROW)))
        if self.dialect != "sqlite":
            # The table's row is carried along as one value, whatever its columns.
            steps, last = self._steps(list(results.values()), table)
            own = self.sql(f"({ROW}).*" if self.dialect == "postgres" else f"{ROW}.*")
            aliased = [value.as_(name, quoted=True) for name, value in results.items()]
            return _with(steps, exp.select(own, *aliased).from_(last))

        # SQLite has no such value, and no LATERAL. But a function that gives a table may see the row beside it.
        steps, last = self._steps(list(results.values()), None)
        packed = exp.Anonymous(this="JSON_ARRAY", expressions=list(results.values()))
        scores = _with(steps, exp.select(exp.Anonymous(this="JSON_ARRAY", expressions=[packed])).from_(last))
        each = exp.Table(this=exp.Anonymous(this="JSON_EACH", expressions=[exp.Subquery(this=scores)]))
        unpacked = [self.sql(f"discrim_scores.value ->> {k}").as_(name, quoted=True) for k, name in enumerate(results)]
        select = exp.select(self.sql(f"{ROW}.*"), *unpacked).from_(table)
        return select.join(each.as_("discrim_scores", copy=False), join_type="cross", copy=False)

    def _steps(self, results: list[Sql], table: exp.Table | None) -> tuple[dict[str, exp.Select], str]:
        """Each step by its title, with just what the later ones need; and the last title."""
        wanted = {name for result in results for name in _uses(result)}
        kept: dict[int, list[str]] = {}
        for step in reversed(range(len(self._titles))):
            made = [name for name in wanted if self._named[name].step == step]
            if made:
                kept[step] = [name for name in self._named if name in wanted]
                wanted = wanted.difference(made).union(*(self._named[name].uses for name in made))
        if len(kept) > MOST_STEPS or max(map(len, kept.values())) > MOST_COLUMNS:
            raise InputError(
                f"The SELECT would need {len(kept):,} steps, of up to {max(map(len, kept.values())):,} columns; the "
                f"limits are {MOST_STEPS} and {MOST_COLUMNS:,}. Use fewer variables, or score with discrim run."
            )

        steps: dict[str, exp.Select] = {}
        before: exp.Table | str | None = table
        for step, names in sorted(kept.items()):
            columns: list[Sql] = [exp.column(ROW)] if table else []
            for name in names:
                named = self._named[name]
                is_new = named.step == step
                columns.append(named.value.as_(name, quoted=True) if is_new else exp.column(name, quoted=True))
            select = exp.select(*columns, copy=False)
            if before is not None:
                select = select.from_(before, copy=False)
            # Or the engine would copy each value's formula into every use of it.
            if self.dialect != "duckdb":
                select = (select.limit(-1, copy=False) if self.dialect == "sqlite" else select).offset(0, copy=False)
            before = f"discrim_{self._titles[step]}"
            steps[before] = select
        return steps, str(before)


def bracketed(value: Sql) -> Sql:
    is_operation = isinstance(value, exp.Binary | exp.Predicate | exp.Not | exp.Neg) and not isinstance(value, exp.Func)
    return exp.Paren(this=value) if is_operation or isinstance(value, exp.Connector) else value


def joined(operator: Callable[..., Sql], operands: Sequence[Sql]) -> Sql:
    """a + b + c, or the like. A negative term of a sum is subtracted."""

    def pair(left: Sql, right: Sql) -> Sql:
        if operator is exp.Add and isinstance(right, exp.Neg):
            return exp.Sub(this=left, expression=right.this)
        return operator(this=left, expression=right)

    if len(operands) <= _AT_ONCE:
        return reduce(pair, (operand.copy() for operand in operands))
    return joined(operator, [exp.Paren(this=joined(operator, some)) for some in _batches(operands)])


def _batches(operands: Sequence[Sql]) -> list[Sequence[Sql]]:
    return [operands[start : start + _AT_ONCE] for start in range(0, len(operands), _AT_ONCE)]


def _uses(value: Sql) -> frozenset[str]:
    return frozenset(column.name for column in value.find_all(exp.Column))


def _fresh(stem: str, taken: "dict[str, _Named] | list[str]") -> str:
    """A short plain name, since engines cut long ones and differ on letter case."""
    stem = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")[:40] or "value"
    name = stem
    number = 1
    while name in taken or name == ROW:
        number += 1
        name = f"{stem}_{number}"
    return name


@cache
def _parsed(template: str, dialect: str) -> Sql:
    """DuckDB has its own mark for a placeholder."""
    return sqlglot.parse_one(re.sub(r":([a-z]+)", r"$\1", template) if dialect == "duckdb" else template, dialect)


def _with(steps: dict[str, exp.Select], select: exp.Select) -> exp.Select:
    for title, step in steps.items():
        select = select.with_(title, step, copy=False)
    return select
