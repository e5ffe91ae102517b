"""The expressions of `derive`, in SQL. NULL is missing, and a time is a number of seconds."""

from functools import reduce
from math import frexp, log

import numpy as np
from sqlglot import exp

from discrim_core.errors import InputError
from discrim_core.expressions import clocks
from discrim_core.expressions.formulas import Formulas
from discrim_core.expressions.functions import Kind
from discrim_core.expressions.terms import NULL, Applied, DerivedColumn, InputColumn, Literal, Spelt, Term
from discrim_core.times import SECOND, parse_time

from .steps import Extreme, Sql, bracketed, joined
from .values import LARGEST_LOG, Values, spellings_of

_COMPARISONS = {"==": "=", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_CONDITIONS = {*_COMPARISONS, "in", "and", "or", "not", "missing"}
_EXTREMES: dict[str, Extreme] = {"min": "least", "earliest of": "least", "max": "greatest", "latest of": "greatest"}
_SIZE_OF_POWER = "LN(ABS(NULLIF(:a, 0))) * (CASE WHEN ABS(:b) > 1e-100 THEN :b ELSE 0 END)"
# Each has its operands a, b and c, which get names where it needs one twice.
_TEMPLATES = {
    "-": "-:a",
    **{name: f"{name.upper()}(:a)" for name in ("abs", "floor", "ceil", "sign", "sin", "cos", "tan", "tanh", "atan")},
    **{name: f"{name.upper()}(:a)" for name in ("asinh", "lower", "upper")},
    "trunc": "SIGN(:a) * FLOOR(ABS(:a))",
    "sqrt": "CASE WHEN :a >= 0 THEN SQRT(:a) END",
    "exp": f"CASE WHEN :a < -700 THEN 0 WHEN :a <= {LARGEST_LOG} THEN EXP(:a) END",
    **dict.fromkeys(("log", "ln"), "CASE WHEN :a > 0 THEN LN(:a) END"),
    "logit": "CASE WHEN :a > 0 AND :a < 1 THEN LN(:a / (1 - :a)) END",
    **{name: f"CASE WHEN ABS(:a) <= {LARGEST_LOG} THEN {name.upper()}(:a) END" for name in ("sinh", "cosh")},
    **{name: f"CASE WHEN ABS(:a) <= 1 THEN {name.upper()}(:a) END" for name in ("asin", "acos")},
    "acosh": "CASE WHEN :a >= 1 THEN ACOSH(:a) END",
    "atanh": "CASE WHEN ABS(:a) < 1 THEN ATANH(:a) END",
    "atan2": "ATAN2(:a, :b)",
    **dict.fromkeys(
        ("**", "pow"),
        "CASE WHEN (:a = 0 AND :b < 0) OR (:a < 0 AND :b <> FLOOR(:b)) THEN NULL "
        f"WHEN {_SIZE_OF_POWER} < -700 THEN 0 WHEN {_SIZE_OF_POWER} > {LARGEST_LOG} THEN NULL ELSE POWER(:a, :b) END",
    ),
    "length": "CAST(LENGTH(:a) AS DOUBLE PRECISION)",
    "substr": "CASE WHEN :b >= 1 AND :b < 1e9 AND :c >= 0 THEN NULLIF(SUBSTRING(:a, CAST(FLOOR(:b) AS INTEGER), "
    "CAST(FLOOR(CASE WHEN :c < 1e9 THEN :c ELSE 1e9 END) AS INTEGER)), '') END",
    "datetime": ":a",
    "days between": "(:a - :b) / 86400",
    "days later": "CASE WHEN ABS(:b) < 4e6 THEN :a + :b * 86400 END",
    "weekday": "FLOOR(:a / 86400) + 5 - 7 * FLOOR((FLOOR(:a / 86400) + 4) / 7)",
}


class Expressions:
    def __init__(self, formulas: Formulas, values: Values) -> None:
        self._formulas = formulas
        self._values = values
        self._steps = values.steps
        self._sql = values.sql
        self._names = {term: name for name, term in formulas.columns.items()}
        self._derived: dict[tuple[int, Kind], Sql] = {}

    def text(self, term: Term) -> Sql:
        """As a label."""
        if term.kind == "text" or self._is_open(term):
            return self.value(term, "text")
        if term.kind == "time":
            raise _inexpressible("a computed date as text")
        return self._values.label("value", self.value(term))

    def value(self, term: Term, kind: Kind | None = None) -> Sql:
        """`kind` is for a term that may be of any, as a column may."""
        kind = kind or term.kind
        if isinstance(term, InputColumn):
            return self._column(term.name, kind)
        if isinstance(term, DerivedColumn):
            if (term.index, kind) not in self._derived:
                value = self.value(self._formulas.terms[term.index], kind)
                self._derived[term.index, kind] = self._steps.let(self._names.get(term, "derived"), value)
            return self._derived[term.index, kind]
        if next(term.leaves(), None) is None:
            return self._constant(term, kind)
        if isinstance(term, Spelt):
            return self.text(term.value)
        assert isinstance(term, Applied)
        if term.function in _CONDITIONS:
            return self._values.as_float(exp.cast(self._condition(term), exp.DataType.Type.INT))
        if term.function in ("ifelse", "coalesce"):
            chosen = self._choice(term, kind)
            return chosen if kind == "text" else self._values.as_float(chosen)
        return self._function(term.function, term.operands)

    def _column(self, name: str, kind: Kind) -> Sql:
        if kind == "number":
            return self._steps.let(name, self._values.number(name, of_any_type=True))
        label = self._values.label(name, self._steps.stored(name))
        return label if kind == "text" else self._values.seconds(name, label)

    def _constant(self, term: Term, kind: Kind) -> Sql:
        (value,) = values = term.values({}, 1)
        if values.dtype == clocks.TIME:
            value = value["clock"] / SECOND if value["known"] else np.nan
        if value == "" or value != value:
            return exp.cast(exp.null(), exp.DataType.Type.TEXT if kind == "text" else exp.DataType.Type.DOUBLE)
        return self._steps.value(str(value) if kind == "text" else float(value))

    def _choice(self, term: Applied, kind: Kind) -> Sql:
        if term.function == "coalesce":
            first, *others = (self.value(operand, kind) for operand in term.operands)
            return exp.Coalesce(this=first.copy(), expressions=[other.copy() for other in others]) if others else first
        condition, chosen, otherwise = term.operands
        arms = [(exp.true(), self.value(chosen, kind)), (exp.false(), self.value(otherwise, kind))]
        return self._steps.case(arms, of=exp.Paren(this=self._condition(condition)))

    def _function(self, function: str, terms: tuple[Term, ...]) -> Sql:
        values = self._values
        operands = [self.value(term) for term in terms]
        if function in ("+", "sum", "mean"):
            total = joined(exp.Add, [each if isinstance(each, exp.Neg) else bracketed(each) for each in operands])
            return values.quotient(total, self._steps.number(len(terms))) if function == "mean" else total
        if function == "*":
            return reduce(values.product, operands)
        if function == "/":
            return values.quotient(*operands)
        if function == "cat":
            return joined(exp.DPipe, operands)
        if function in ("year", "month", "day"):
            return values.part(function, operands[0])
        if function == "text as time":
            return values.seconds("time", operands[0])
        if function == "substr" and len(operands) == 2:
            operands.append(self._steps.number(1e9))
        template = _TEMPLATES.get(function)
        if template is None or any(template.count(f":{name}") > 1 for name in "abc"):
            operands = [self._steps.let("operand", operand) for operand in operands]
        if template is not None:
            return self._sql(template, **dict(zip("abc", operands, strict=False)))
        return self._of_names(function, terms, operands)

    def _of_names(self, function: str, terms: tuple[Term, ...], names: list[Sql]) -> Sql:
        """The functions that need their operands more than once."""
        values = self._values
        if function in _EXTREMES:
            are_there = joined(exp.And, [self._sql(":a IS NOT NULL", a=name) for name in names])
            return self._steps.case([(are_there, self._steps.extreme(_EXTREMES[function], names))])
        if function in ("log1p", "expm1"):
            return getattr(values, function)(names[0])
        if function in ("log2", "log10"):  # exact at a power of the base, for the sake of floor(log10(x))
            base = int(function[3:])
            near = self._steps.let("log", self._sql("CASE WHEN :a > 0 THEN LN(:a) / :b END", a=names[0], b=log(base)))
            exact = "CASE WHEN POWER(:b, FLOOR(:c + 0.5)) = :a THEN FLOOR(:c + 0.5) ELSE :c END"
            return self._sql(exact, a=names[0], b=base, c=near)
        if function in ("%", "mod"):
            divisor = terms[1]
            if isinstance(divisor, Literal) and frexp(float(divisor.value))[0] * 2**40 % 1:
                raise _inexpressible(f"the remainder by {divisor.value}, which a double cannot hold")
            return self._sql(":a - :b * FLOOR(:c)", a=names[0], b=names[1], c=values.quotient(*names))
        if function == "round":
            whole = Applied("trunc", terms[1:] or (Literal(0.0, "number"),), "number")
            scale = self.value(Applied("pow", (Literal(10.0, "number"), whole), "number"))
            scaled = values.product(self._sql("ABS(:a)", a=names[0]), scale)
            return values.quotient(self._sql("SIGN(:a) * FLOOR(:b + 0.5)", a=names[0], b=scaled), scale)
        raise _inexpressible(f"the function {function}")

    def _condition(self, term: Term) -> Sql:
        """True, false or NULL."""
        if not isinstance(term, Applied) or term.function not in _CONDITIONS:
            return self._sql(":a <> 0", a=self.value(term, "number"))
        first, *others = term.operands
        if term.function in ("and", "or"):
            parts = [bracketed(self._condition(operand)) for operand in term.operands]
            return joined(exp.And if term.function == "and" else exp.Or, parts)
        if term.function == "not":
            return self._sql("NOT :a", a=self._condition(first))
        if term.function == "missing":
            return self._is_missing(first)
        if term.function != "in":
            return self._compared(term.function, first, others[0])
        if all(isinstance(each, Literal) and each.value != "" and not _is_time(each) for each in others):
            return self._values.among(bracketed(self.value(first)), [s for o in others for s in self._spellings(o)])
        found = joined(exp.Or, [bracketed(self._compared("==", first, other)) for other in others])
        return self._sql("CASE WHEN NOT :a THEN COALESCE(:b, FALSE) END", a=self._is_missing(first), b=found)

    def _is_missing(self, term: Term) -> Sql:
        if not self._is_open(term):
            return self._sql(":a IS NULL", a=self.value(term))
        return self._sql(":a IS NULL AND :b IS NULL", a=self.value(term, "number"), b=self._word(term))

    def _compared(self, function: str, a: Term, b: Term) -> Sql:
        test = f":a {_COMPARISONS[function]} :b"
        if self._is_open(a) and self._is_open(b):
            as_numbers = self._sql(test, a=self.value(a, "number"), b=self.value(b, "number"))
            as_texts = self._as_texts(test, self._word(a), self._word(b), may_be_times=True)
            return self._sql("COALESCE(:a, :b)", a=as_numbers, b=as_texts)
        if a.kind != "text":
            return self._sql(test, a=self.value(a), b=self.value(b))
        if function in ("==", "!=") and isinstance(a, Literal):
            a, b = b, a
        if function in ("==", "!=") and isinstance(b, Literal) and not _is_time(b):
            is_equal = self._values.among(bracketed(self.value(a)), self._spellings(b))
            return is_equal if function == "==" else is_equal.not_()
        may_be_times = all(_is_time(term) or not isinstance(term, Literal) for term in (a, b))
        return self._as_texts(test, self.value(_respelt(a)), self.value(_respelt(b)), may_be_times)

    def _as_texts(self, test: str, a: Sql, b: Sql, may_be_times: bool) -> Sql:
        """By code point, or as times where both are."""
        plain = self._sql(f'{test} COLLATE "C"' if self._steps.dialect == "postgres" else test, a=a, b=b)
        if not may_be_times:
            return plain
        as_times = self._sql(test, a=self._values.seconds("time", a), b=self._values.seconds("time", b))
        return self._sql("COALESCE(:a, :b)", a=as_times, b=plain)

    def _spellings(self, literal: Term) -> list[Sql | str]:
        if isinstance(literal, Literal) and literal.kind == "text" and literal.value:
            return list(spellings_of(str(literal.value)))
        return [self.value(literal)]

    def _word(self, term: Term) -> Sql:
        """The text of a term that may be of any kind, unless that spells a number, even a missing one."""
        text = self._steps.let("word", self.value(term, "text"))
        test = (
            "LTRIM(LOWER(:a), '+-.0123456789e') NOT IN ('', 'nan', 'inf', 'infinity') OR :a LIKE '____-%' OR :a = 'e'"
        )
        return self._steps.let("word", self._steps.case([(self._sql(test, a=text), text)]))

    def _is_open(self, term: Term) -> bool:
        """Whether the term only hands on some columns' values, so that their types are its own."""
        if isinstance(term, DerivedColumn):
            return self._is_open(self._formulas.terms[term.index])
        if isinstance(term, Applied) and term.function in ("ifelse", "coalesce"):
            choices = term.operands[1:] if term.function == "ifelse" else term.operands
            return all(choice in (NULL, Spelt(NULL)) or self._is_open(choice) for choice in choices)
        return isinstance(term, InputColumn) and term.kind != "time"


def _is_time(term: Term) -> bool:
    return isinstance(term, Literal) and parse_time(str(term.value)) is not None


def _respelt(term: Term) -> Term:
    """Text that is a time, in the spelling that every engine reads."""
    time = parse_time(str(term.value)) if isinstance(term, Literal) else None
    return term if time is None else Literal(str(time), "text")


def _inexpressible(what: str) -> InputError:
    return InputError(
        f"The model's derive has {what}, which SQL cannot express. Compute that column beforehand, and fit the rule on "
        "it."
    )
