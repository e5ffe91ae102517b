"""A model as an ONNX graph, from (n, columns) float64 rows to `label` and `posterior`. NaN is missing."""

import json
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from discrim_core.errors import InputError, quoted
from discrim_core.expressions.terms import Applied, DerivedColumn, InputColumn, Term
from discrim_core.model.steps.powers import LARGEST
from discrim_core.stats.decision import TIE, UNDERFLOW
from discrim_core.version import VERSION

from .formulas import LinearScores, ModelFormulas, RuleFormulas

MOST_COEFFICIENTS = 100_000_000  # a file may have 2 GiB
_OPSET = 17
_IR_VERSION = 8  # the oldest that has that set of operators, so that older runtimes read it too

Operand = Any  # a tensor's name, or a constant

_OPERATORS = {"-": "Neg", "abs": "Abs", "sqrt": "Sqrt", "exp": "Exp", "log": "Log", "ln": "Log", "floor": "Floor"}
_OPERATORS |= {"sign": "Sign", "sin": "Sin", "tanh": "Tanh", "/": "Div"}
_RUNS = {"+": "Add", "sum": "Add", "*": "Mul"}
_COMPARISONS = {"==": "Equal", "<": "Less", "<=": "LessOrEqual", ">": "Greater", ">=": "GreaterOrEqual"}


def graph_for(model: ModelFormulas) -> tuple[bytes, list[str]]:
    """The file's contents, and the columns that `x` must have."""
    roles = model.roles
    if labelled := [*roles.by, *roles.levels]:
        raise InputError(
            f"ONNX takes numbers alone, but the model has the {'by' if roles.by else 'categorical'} column "
            f"{quoted(roles.by or labelled)}. Export it as SQL."
        )
    (rule,) = model.rules
    graph = _Graph()
    inputs = _Inputs(graph, model)
    x = inputs.variables([roles.predictors[j] for j in rule.places])
    has_gap = graph.as_float(graph("IsNaN", x))
    is_unscored = graph("Greater", graph.across("ReduceMax" if rule.fills is None else "ReduceMin", has_gap), 0.0)
    x = _powered(graph, x, rule)
    x = graph("Where", graph("IsNaN", x), 0.0 if rule.fills is None else rule.fills, x)
    is_far = graph("Greater", graph.across("ReduceMax", graph("Abs", x)), rule.farthest)
    posterior = _posteriors(graph, _scores(graph, graph("Where", is_far, 0.0, x), rule), rule, len(model.groups))

    g = len(model.groups)
    into = graph("Where", is_far, float(g), _decision(graph, posterior, rule))
    into = graph("Cast", graph("Where", is_unscored, g + 1.0, into), to=TensorProto.INT64)
    labels = np.array([*model.groups, model.other, ""], object)
    graph("Gather", labels, graph("Reshape", into, np.array([-1])), output="label")
    graph("Where", graph("Or", is_unscored, is_far), np.nan, posterior, output="posterior")

    body = helper.make_graph(
        graph.nodes,
        "discrim",
        [helper.make_tensor_value_info("x", TensorProto.DOUBLE, ["rows", len(inputs.columns)])],
        [
            helper.make_tensor_value_info("label", TensorProto.STRING, ["rows"]),
            helper.make_tensor_value_info("posterior", TensorProto.DOUBLE, ["rows", g]),
        ],
        graph.constants,
    )
    opsets = [helper.make_opsetid("", _OPSET)]
    made = helper.make_model(body, opset_imports=opsets, producer_name="discrim", producer_version=VERSION)
    made.ir_version = _IR_VERSION
    helper.set_model_props(made, {"columns": json.dumps(inputs.columns), "groups": json.dumps(model.groups)})
    return made.SerializeToString(), inputs.columns


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __call__(self, operator: str, *operands: Operand, output: str | None = None, **attributes: Any) -> str:
        """Add a node, and give the name of its result."""
        names = [operand if isinstance(operand, str) else self._constant(operand) for operand in operands]
        output = output or f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, value: Operand) -> str:
        name = f"constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name

    def across(self, operator: str, values: str) -> str:
        """(n, k) to (n, 1)."""
        if operator == "ReduceSum":
            return self(operator, values, np.array([1]))
        return self(operator, values, axes=[1])

    def as_float(self, mask: str) -> str:
        return self("Cast", mask, to=TensorProto.DOUBLE)

    def finite(self, values: str) -> str:
        return self("Where", self("Less", self("Abs", values), np.inf), values, np.nan)

    def log1p(self, x: str) -> str:
        """ONNX has neither this nor expm1."""
        series = self("Mul", x, self("Sub", 1.0, self("Mul", x, self("Sub", 0.5, self("Div", x, 3.0)))))
        return self("Where", self("Less", self("Abs", x), 1e-4), series, self("Log", self("Add", x, 1.0)))

    def expm1(self, x: str) -> str:
        series = self("Mul", x, self("Add", 1.0, self("Mul", x, self("Add", 0.5, self("Div", x, 6.0)))))
        return self("Where", self("Less", self("Abs", x), 1e-4), series, self("Sub", self.exp(x), 1.0))

    def exp(self, x: str) -> str:
        """A runtime may give a large number for NaN, or in place of infinity."""
        return self("Where", self("Less", x, 709.0), self("Exp", x), self("Mul", x, np.inf))


class _Inputs:
    """The input columns, and what `derive` makes of them. Each value is (n, 1)."""

    def __init__(self, graph: _Graph, model: ModelFormulas) -> None:
        self._graph = graph
        self._model = model
        self._known: dict[Term, str] = {}
        read, _ = model.derive.needs(map(model.term_of, model.roles.predictors))
        own = [name for name in model.roles.predictors if name not in model.derive.saved]
        self.columns = list(dict.fromkeys([*own, *sorted(column.name for column in read)]))
        self._x = graph.finite("x")
        for code in model.missing_codes:
            self._x = graph("Where", graph("Equal", self._x, code), np.nan, self._x)

    def variables(self, names: Sequence[str]) -> str:
        """(n, p)."""
        if not any(name in self._model.derive.saved for name in names):
            place = {column: j for j, column in enumerate(self.columns)}
            return self._graph("Gather", self._x, np.array([place[name] for name in names]), axis=1)
        return self._graph("Concat", *(self._value(self._model.term_of(name)) for name in names), axis=1)

    def _value(self, term: Term) -> str:
        graph = self._graph
        if term.kind != "number":
            raise InputError("ONNX takes numbers alone, but the model's derive has text or dates. Export it as SQL.")
        if term not in self._known:
            if isinstance(term, InputColumn):
                value = graph("Gather", self._x, np.array([self.columns.index(term.name)]), axis=1)
            elif isinstance(term, DerivedColumn):
                value = self._value(self._model.derive.terms[term.index])
            elif isinstance(term, Applied) and next(term.leaves(), None) is not None:
                value = graph.finite(self._applied(term.function, [self._value(each) for each in term.operands]))
            else:
                shape = graph("Shape", graph("Gather", "x", np.array([0]), axis=1))
                value = graph("Expand", term.values({}, 1), shape)
            self._known[term] = value
        return self._known[term]

    def _applied(self, function: str, operands: list[str]) -> str:
        graph = self._graph
        a, *others = operands
        if function in ("log1p", "expm1", "exp"):
            return getattr(graph, function)(a)
        if function in _OPERATORS:
            return self._unless_missing(graph(_OPERATORS[function], *operands), operands)
        if function in _RUNS:
            return reduce(lambda left, right: graph(_RUNS[function], left, right), operands)
        if function in _COMPARISONS:
            return self._unless_missing(graph.as_float(graph(_COMPARISONS[function], *operands)), operands)
        match function:
            case "mean":
                return graph("Div", self._applied("+", operands), float(len(operands)))
            case "min" | "max":
                return self._unless_missing(graph(function.title(), *operands), operands)
            case "**" | "pow":
                return self._unless_missing(graph("Pow", *operands), operands)
            case "log2" | "log10":
                return graph("Div", self._applied("log", operands), np.log(float(function[3:])))
            case "logit":
                return self._applied("log", [graph("Div", a, graph("Sub", 1.0, a))])
            case "ceil":
                return graph("Neg", graph("Floor", graph("Neg", a)))
            case "!=":
                return self._applied("not", [self._applied("==", operands)])
            case "not":
                return self._unless_missing(graph.as_float(graph("Equal", a, 0.0)), operands)
            case "and":
                is_false = self._any([graph("Equal", each, 0.0) for each in operands])
                return graph("Where", is_false, 0.0, self._unless_missing(1.0, operands))
            case "or":
                return self._applied("not", [self._applied("and", [self._applied("not", [each]) for each in operands])])
            case "in":
                return self._unless_missing(graph.as_float(self._any([graph("Equal", a, b) for b in others])), [a])
            case "ifelse":
                return self._unless_missing(graph("Where", graph("Equal", a, 0.0), others[1], others[0]), [a])
            case "coalesce":
                return reduce(lambda first, second: graph("Where", graph("IsNaN", first), second, first), operands)
            case "missing":
                return graph.as_float(graph("IsNaN", a))
        raise InputError(
            f"The model's derive has the function {function}, which the ONNX export lacks. Export it as SQL."
        )

    def _any(self, masks: list[str]) -> str:
        return reduce(lambda first, second: self._graph("Or", first, second), masks)

    def _unless_missing(self, result: Operand, operands: list[str]) -> str:
        return self._graph("Where", self._any([self._graph("IsNaN", each) for each in operands]), np.nan, result)


def _powered(graph: _Graph, x: str, rule: RuleFormulas) -> str:
    """Yeo and Johnson's ψ is sign(x) (exp(e ln(1 + |x|)) − 1) / e, where e is λ, or 2 − λ for a negative x."""
    if (rule.powers == 1).all():
        return x
    is_negative = graph("Less", x, 0.0)
    e = graph("Where", is_negative, 2 - rule.powers, rule.powers)
    log = graph.log1p(graph("Abs", x))
    size = graph("Where", graph("Equal", e, 0.0), log, graph("Div", graph.expm1(graph("Mul", e, log)), e))
    size = graph("Where", graph("Greater", size, LARGEST), LARGEST, size)
    is_kept = graph("Or", graph("IsNaN", x), rule.powers == 1)
    return graph("Where", is_kept, x, graph("Where", is_negative, graph("Neg", size), size))


def _scores(graph: _Graph, x: str, rule: RuleFormulas) -> str:
    """(n, K)."""

    def linear(function: LinearScores) -> str:
        return graph("Add", graph("MatMul", graph("Sub", x, function.centre), function.slopes), function.constants)

    if rule.linear is None:
        scores = []
        for score in rule.quadratic:
            z = graph("Sub", graph("MatMul", graph("Sub", x, score.centre), score.factor), score.shift)
            scores.append(
                graph("Sub", score.constant, graph("Div", graph.across("ReduceSum", graph("Mul", z, z)), 2.0))
            )
        return graph("Concat", *scores, axis=1)
    result = linear(rule.linear)
    if rule.about_means:
        nearest = graph("ArgMax", result, axis=1)
        for k, function in enumerate(rule.about_means):
            result = graph("Where", graph("Equal", nearest, np.int64(k)), linear(function), result)
    return result


def _posteriors(graph: _Graph, scores: str, rule: RuleFormulas, g: int) -> str:
    log_odds = graph("Sub", scores, graph.across("ReduceMax", scores))
    odds = graph("Where", graph("Greater", log_odds, -UNDERFLOW), graph("Exp", log_odds), 0.0)
    if not np.array_equal(rule.component_groups, np.arange(g)):
        odds = graph("MatMul", odds, np.eye(g)[rule.component_groups])
    return graph("Div", odds, graph.across("ReduceSum", odds))


def _decision(graph: _Graph, posterior: str, rule: RuleFormulas) -> str:
    """(n, 1): the group, as a float; g for Other."""
    g = len(rule.groups)
    largest = graph.across("ReduceMax", posterior)
    if rule.costs is None:
        leads = graph("GreaterOrEqual", posterior, graph("Mul", largest, 1 - TIE))
    else:
        costs = graph("MatMul", posterior, rule.costs)
        leads = graph("LessOrEqual", costs, graph("Mul", graph.across("ReduceMin", costs), 1 + TIE))
    leads = graph.as_float(leads)
    is_tied = graph("Greater", graph.across("ReduceSum", leads), 1.0)
    is_unsure = graph("Or", is_tied, graph("Less", largest, rule.threshold * (1 - TIE)))
    return graph("Where", is_unsure, float(g), graph("MatMul", leads, np.arange(g, dtype=float)[:, None]))
