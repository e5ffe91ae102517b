"""From a table's columns to each row's class and posteriors, in one SELECT."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from sqlglot import exp

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted
from discrim_core.export.formulas import LinearScores, ModelFormulas, QuadraticScore, RuleFormulas
from discrim_core.expressions.terms import InputColumn
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers, label_text
from discrim_core.stats.decision import TIE, UNDERFLOW
from discrim_core.times import parse_time

from .expressions import Expressions
from .steps import Operand, Sql, Steps, bracketed, joined
from .values import LARGEST_LOG, Values, spellings_of

MOST_COEFFICIENTS = 100_000
DIALECTS = {"sqlite": "sqlite", "duckdb": "duckdb", "postgresql": "postgres"}  # as SQLGlot names them
_MOST_SQLITE_GROUPS = 125  # a function takes 127 arguments there
_NAME_BYTES = 63  # PostgreSQL cuts a longer name
_NEVER = 1e307  # beyond any score or cost, for a group that a by value lacks


def select_for(model: ModelFormulas, dialect: str, table: str) -> str:
    """`table` is a name, or plain names with dots between them."""
    headings = [f"posterior_{label}" for label in model.groups]
    if dialect == "sqlite" and len(headings) > _MOST_SQLITE_GROUPS:
        raise InputError(f"The model has {len(headings):,} groups; the limit for SQLite is {_MOST_SQLITE_GROUPS}.")
    too_long = [heading for heading in headings if len(heading.encode()) > _NAME_BYTES]
    if dialect == "postgresql" and too_long:
        raise InputError(f"{quoted(too_long)} is past PostgreSQL's limit of {_NAME_BYTES} bytes. Shorten the label.")
    steps = Steps(DIALECTS[dialect])
    predicted, posteriors = _Scoring(model, steps).results()
    names = table.split(".") if re.fullmatch(r"\w+(\.\w+){1,2}", table) else [table]
    results = {"predicted": predicted, **dict(zip(headings, posteriors, strict=True))}
    catalogue, schema, name = [None, None, *names][-3:]
    return steps.select(exp.table_(str(name), schema, catalogue, quoted=True), results)


class _Scoring:
    def __init__(self, model: ModelFormulas, steps: Steps) -> None:
        self._model = model
        self._steps = steps
        self._sql = steps.sql
        self._values = Values(steps, model.missing_codes, model.roles.missing)
        self._expressions = Expressions(model.derive, self._values)
        self._rule: Sql | None = None  # each row's, from 1, where there are by columns

    def results(self) -> tuple[Sql, list[Sql]]:
        self._steps.begin("read")
        variables = self._variables()
        self._rule = self._rule_of_row()
        self._steps.begin("variables")
        is_scored = self._steps.let("is scored", self._by_rule(lambda rule: self._can_score(rule, variables)))
        variables = [self._filled(j, self._powered(j, variable)) for j, variable in enumerate(variables)]
        is_near = self._steps.let("is near", self._by_rule(lambda rule: self._is_near(rule, variables)))
        self._steps.begin("usable")
        usable = self._sql(":a AND :b", a=is_scored, b=is_near)
        variables = [self._usable(j, variable, usable) for j, variable in enumerate(variables)]
        self._steps.begin("scores")
        scores = self._scores(variables, usable)
        self._steps.begin("posteriors")
        posteriors = self._posteriors(scores)
        self._steps.begin("decision")
        return self._steps.case([(is_scored, self._decision(posteriors))]), posteriors

    def _by_rule(self, value_of: Callable[[RuleFormulas], Operand]) -> Sql:
        """A value that may differ among the by values. Where they all agree, it holds for a row with no rule too."""
        values = [self._steps.value(value_of(rule)) for rule in self._model.rules]
        if all(value == values[0] for value in values):
            return values[0]
        return self._steps.case(list(enumerate(values, 1)), of=self._rule)

    def _variables(self) -> list[Sql]:
        """The model's, with NULL for missing."""
        roles = self._model.roles
        has_words = any(not all_numbers([spelling.replace(",", ".")]) for spelling in roles.missing)
        variables = []
        for column in roles.predictors:
            term = self._model.term_of(column)
            if column in roles.levels:
                level = self._steps.let(f"{column} level", self._place_among(column, roles.levels[column]))
                for place, label in enumerate(roles.levels[column][1:], 2):
                    dummy = self._values.as_float(self._sql("CAST(:a = :b AS INTEGER)", a=level, b=place))
                    variables.append(self._steps.let(f"{column} {label}", dummy))
            elif isinstance(term, InputColumn):
                number = self._values.number(column, has_words or column in self._model.may_be_truths)
                variables.append(self._steps.let(f"{column} value", number))
            else:
                count = getattr(term, "count", None) or term  # a time serves as its stored count
                number = self._steps.let(column, self._expressions.value(count, "number"))
                variables.append(self._steps.let(f"{column} value", self._values.finite(number)))
        return variables

    def _label(self, column: str, labels: Sequence[str]) -> Sql:
        if any((time := parse_time(label)) and time.offset is not None for label in labels):
            raise InputError(
                f"The labels of {column!r} have a time zone, which SQL spells in its own way. Drop the zone."
            )
        return self._steps.let(f"{column} label", self._expressions.text(self._model.term_of(column)))

    def _is_label(self, value: Sql, label: str, labels: Sequence[str]) -> Sql:
        """A model of the first release has other spellings of dates."""
        return self._values.among(value, spellings_of(label_text(label) or label, labels))

    def _place_among(self, column: str, levels: Sequence[str]) -> Sql:
        """From 1; NULL for a level that training lacked."""
        value = self._label(column, levels)
        return self._steps.case(
            [(self._is_label(value, level, levels), place) for place, level in enumerate(levels, 1)]
        )

    def _rule_of_row(self) -> Sql | None:
        rules = self._model.rules
        tests: list[list[Sql]] = [[] for _ in rules]
        for place, column in enumerate(self._model.roles.by):
            labels = list(dict.fromkeys(rule.by[place] for rule in rules))
            value = self._label(column, labels)
            blanks = ["", *(sorted(MISSING_AMONG_NUMBERS) if all_numbers(filter(None, labels)) else ())]
            is_blank = self._values.among(self._sql("COALESCE(:a, '')", a=value), blanks)
            for own, rule in zip(tests, rules, strict=True):
                own.append(self._is_label(value, rule.by[place], labels) if rule.by[place] else is_blank)
        if not self._model.roles.by:
            return None
        arms = [(joined(exp.And, own), number) for number, own in enumerate(tests, 1)]
        return self._steps.let("rule", self._steps.case(arms))

    def _can_score(self, rule: RuleFormulas, variables: list[Sql]) -> Sql:
        are_there = [self._sql(":a IS NOT NULL", a=variables[j]) for j in rule.places]
        test = joined(exp.And if rule.fills is None else exp.Or, are_there)
        return test if self._rule is None else self._sql(":a IS NOT NULL AND :b", a=self._rule, b=test)

    def _powered(self, j: int, x: Sql) -> Sql:
        """Yeo and Johnson's ψ is sign(x) (exp(e ln(1 + |x|)) − 1) / e, where e is λ, or 2 − λ for a negative x."""

        def power_of(rule: RuleFormulas) -> float:
            return _own(rule, j, rule.powers, 1.0)

        if all(power_of(rule) == 1 for rule in self._model.rules):
            return x
        name = self._model.roles.variables[j]
        let = self._steps.let
        power = self._by_rule(power_of)
        e = let(f"{name} exponent", self._sql("CASE WHEN :a < 0 THEN 2 - :b ELSE :b END", a=x, b=power))
        size = let(f"{name} size", self._sql("CASE WHEN ABS(:a) < 1e-300 THEN 0 ELSE ABS(:a) END", a=x))
        log = let(f"{name} log", self._values.log1p(size))
        scaled = let(f"{name} scaled", self._sql(":a * :b", a=e, b=log))
        arms = f"WHEN :e = 1 THEN :size WHEN :e = 0 THEN :log WHEN :scaled > {LARGEST_LOG} THEN 1e300 ELSE :rise / :e"
        parts = {"e": e, "size": size, "log": log, "scaled": scaled, "rise": self._values.expm1(scaled)}
        return let(f"{name} power", self._sql(f"SIGN(:x) * CASE {arms} END", x=x, **parts))

    def _filled(self, j: int, x: Sql) -> Sql:
        if all(rule.fills is None for rule in self._model.rules):
            return x
        mean = self._by_rule(lambda rule: 0.0 if rule.fills is None else _own(rule, j, rule.fills, 0.0))
        return self._steps.let(f"{self._model.roles.variables[j]} filled", self._sql("COALESCE(:a, :b)", a=x, b=mean))

    def _is_near(self, rule: RuleFormulas, variables: list[Sql]) -> Sql:
        sizes = [self._sql("ABS(:a)", a=variables[j]) for j in rule.places]
        return self._sql(":a <= :b", a=self._steps.extreme("greatest", sizes), b=rule.farthest)

    def _usable(self, j: int, x: Sql, usable: Sql) -> Sql:
        """Only PostgreSQL raises where the arithmetic would overflow or underflow."""
        if self._steps.dialect != "postgres":
            return x
        value = self._sql("CASE WHEN NOT :b THEN NULL WHEN ABS(:a) < 1e-100 THEN 0 ELSE :a END", a=x, b=usable)
        return self._steps.let(f"{self._model.roles.variables[j]} usable", value)

    def _scores(self, variables: list[Sql], usable: Sql) -> list[list[Sql]]:
        """For each of the model's groups, its components' scores."""
        by_rule = {rule.by: self._scores_of(rule, [variables[j] for j in rule.places]) for rule in self._model.rules}
        scores: list[list[Sql]] = []
        for t, label in enumerate(self._model.groups):
            own = {rule.by: np.flatnonzero(rule.component_groups == t) for rule in self._model.rules}
            scores.append([])
            for k in range(max(map(len, own.values()))):
                values = {by: by_rule[by][places[k]] if k < len(places) else -_NEVER for by, places in own.items()}
                score = self._steps.case([(usable, self._by_rule(lambda rule: values[rule.by]))])  # noqa: B023
                scores[t].append(self._steps.let(f"score {label}", score))
        return scores

    def _scores_of(self, rule: RuleFormulas, x: list[Sql]) -> list[Sql]:
        if rule.linear is None:
            return [self._quadratic(score, x) for score in rule.quadratic]
        scores = self._linear(rule.linear, x)
        if not rule.about_means:
            return scores
        scores = [self._steps.let("rough score", self._only_for(rule, score)) for score in scores]
        arms = [(score, k) for k, score in enumerate(scores, 1)]
        nearest = self._steps.let("nearest", self._steps.case(arms, of=self._steps.extreme("greatest", scores)))
        exact = [self._linear(function, x) for function in rule.about_means]
        return [self._steps.case(list(enumerate(own, 1)), of=nearest) for own in zip(*exact, strict=True)]

    def _only_for(self, rule: RuleFormulas, value: Sql) -> Sql:
        return self._by_rule(lambda each: value if each is rule else None)

    def _linear(self, function: LinearScores, x: list[Sql]) -> list[Sql]:
        deviations = self._deviations(x, function.centre)
        pairs = zip(function.slopes.T, function.constants, strict=True)
        return [self._combination(deviations, slopes, constant) for slopes, constant in pairs]

    def _quadratic(self, score: QuadraticScore, x: list[Sql]) -> Sql:
        deviations = self._deviations(x, score.centre)
        squares = []
        for column, shift in zip(score.factor.T, score.shift, strict=True):
            squares.append(self._sql("POWER(:a, 2)", a=self._combination(deviations, column, -shift)))
        return self._sql(":a - :b / 2", a=score.constant, b=joined(exp.Add, squares))

    def _deviations(self, x: list[Sql], centre: Floats) -> list[Sql]:
        pairs = zip(x, centre, strict=True)
        return [bracketed(joined(exp.Add, [value, self._steps.number(-c)])) if c else value for value, c in pairs]

    def _combination(self, values: list[Sql], weights: Floats, constant: float) -> Sql:
        terms = [self._steps.number(constant)] if constant or not weights.any() else []
        for j in np.flatnonzero(weights).tolist():
            term = exp.Mul(this=self._steps.number(abs(weights[j])), expression=values[j].copy())
            terms.append(exp.Neg(this=term) if weights[j] < 0 else term)
        return joined(exp.Add, terms)

    def _posteriors(self, scores: list[list[Sql]]) -> list[Sql]:
        let = self._steps.let
        top = let("top score", self._steps.extreme("greatest", [score for own in scores for score in own]))
        template = f"CASE WHEN :a - :b <= -{UNDERFLOW:g} THEN 0 ELSE EXP(:a - :b) END"
        odds = []
        for label, own in zip(self._model.groups, scores, strict=True):
            odds.append(let(f"odds {label}", joined(exp.Add, [self._sql(template, a=score, b=top) for score in own])))
        total = let("total odds", joined(exp.Add, odds))
        pairs = zip(self._model.groups, odds, strict=True)
        return [let(f"posterior {label}", self._sql(":a / :b", a=own, b=total)) for label, own in pairs]

    def _decision(self, posteriors: list[Sql]) -> Sql:
        """The likeliest group, or that of least expected cost. A tie is Other, as is a row with no posteriors."""
        model = self._model
        let = self._steps.let
        largest = let("largest posterior", self._steps.extreme("greatest", posteriors))
        if all(rule.costs is None for rule in model.rules):
            leads = [self._sql(":a >= :b * :c", a=posterior, b=largest, c=1 - TIE) for posterior in posteriors]
        else:
            costs = []
            for u, label in enumerate(model.groups):
                cost = self._by_rule(lambda rule: self._expected_cost(rule, u, posteriors))  # noqa: B023
                costs.append(let(f"cost {label}", self._steps.case([(self._sql(":a > 0", a=largest), cost)])))
            least = let("least cost", self._steps.extreme("least", costs))
            leads = [self._sql(":a <= :b * :c", a=cost, b=least, c=1 + TIE) for cost in costs]
        is_unsure = self._sql(":a > 1", a=joined(exp.Add, [exp.cast(lead, exp.DataType.Type.INT) for lead in leads]))
        if any(rule.threshold for rule in model.rules):
            threshold = self._by_rule(lambda rule: rule.threshold * (1 - TIE))
            is_unsure = self._sql(":a OR :b < :c", a=is_unsure, b=largest, c=threshold)
        return self._steps.case([(is_unsure, model.other), *zip(leads, model.groups, strict=True)], model.other)

    def _expected_cost(self, rule: RuleFormulas, assigned: int, posteriors: list[Sql]) -> Operand:
        if assigned not in rule.groups:
            return _NEVER
        costs = 1 - np.eye(len(rule.groups)) if rule.costs is None else rule.costs
        return self._combination([posteriors[t] for t in rule.groups], costs[:, rule.groups == assigned][:, 0], 0.0)


def _own(rule: RuleFormulas, j: int, values: Floats, default: float) -> float:
    """The entry of (p,) values for one of the model's variables, which the rule may not have."""
    (found,) = np.nonzero(rule.places == j)
    return float(values[found[0]]) if len(found) else default
