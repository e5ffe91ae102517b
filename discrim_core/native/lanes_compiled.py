"""Teaches Numba the functions of lanes.py, as LLVM vectors. LLVM fits those to whatever registers the machine has."""

import operator
from collections.abc import Callable
from math import factorial, log
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from . import lanes
from .lanes import LANES

_LOG_2_HIGH, _LOG_2_LOW = (
    6.93147180369123816490e-01,
    1.90821492927058770002e-10,
)  # whole multiples of the first are exact
_ROUNDER = 1.5 * 2**52 + 1023  # a sum with this is rounded to a whole number, whose last bits are a float's exponent


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _as_vector(state: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    number = state.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(state.get_value_type(vector)(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _address(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    place = [state.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    item = cgutils.get_item_pointer(state, builder, kind, state.make_array(kind)(state, builder, arguments[0]), place)
    return builder.bitcast(item, state.get_value_type(Vector(kind.dtype)).as_pointer())


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _below(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a.type([1.0] * LANES), a.type([0.0] * LANES))


def _arithmetic(name: str) -> Callable[..., Any]:
    # A product and a sum may fuse, but nothing is reordered.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _define_lanewise(function: Any, emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return a if isinstance(a, Vector) else b if isinstance(b, Vector) else None

    def lowered(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(state, builder, *each, signature.return_type) for each in given))

    type_callable(function)(lambda state: typer)
    for pair in [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]:
        lower_builtin(function, *pair)(lowered)


def _define_reduction(function: Any, emit: Callable[..., Any]) -> None:
    def lowered(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], LANES
        while half := half // 2:
            vector = emit(builder, vector, _shuffled(builder, vector, [(i + half) % LANES for i in range(LANES)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    type_callable(function)(lambda state: lambda values: values.dtype)
    lower_builtin(function, Vector)(lowered)


_add, _subtract, _multiply = map(_arithmetic, ("fadd", "fsub", "fmul"))
_define_lanewise(operator.add, _add)
_define_lanewise(operator.sub, _subtract)
_define_lanewise(operator.mul, _multiply)
_define_lanewise(operator.truediv, _arithmetic("fdiv"))
_define_lanewise(lanes.below, _below)
_define_lanewise(lanes.minimum, _minimum)
_define_reduction(lanes.least, _minimum)
_define_reduction(lanes.total, _add)
type_callable(lanes.load)(lambda state: lambda array, row, column: Vector(array.dtype) if array.layout == "C" else None)
type_callable(lanes.store)(lambda state: lambda array, row, column, values: types.none if array.layout == "C" else None)
type_callable(lanes.fetch)(lambda state: lambda array, row, column: types.none)
type_callable(lanes.splat)(lambda state: lambda value: Vector(types.float64))
type_callable(lanes.exp_neg)(lambda state: lambda values: values if values.dtype == types.float64 else None)


@lower_builtin(lanes.load, types.Array, types.Integer, types.Integer)
def _load(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(state, builder, signature, arguments), align=4)


@lower_builtin(lanes.store, types.Array, types.Integer, types.Integer, Vector)
def _store(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[3], _address(state, builder, signature, arguments), align=4)
    return state.get_dummy_value()


@lower_builtin(lanes.fetch, types.Array, types.Integer, types.Integer)
def _fetch(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, number = (
        builder.bitcast(_address(state, builder, signature, arguments), cgutils.voidptr_t),
        ir.IntType(32),
    )
    kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(prefetch, [address, number(0), number(3), number(1)])  # to read, into the nearest cache, as data
    return state.get_dummy_value()


@lower_builtin(lanes.splat, types.Number)
def _splat(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _as_vector(state, builder, arguments[0], signature.args[0], signature.return_type)


@lower_builtin(lanes.exp_neg, Vector)
def _exp_neg(state: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """exp(−v) = 2^k exp(r), with |r| ≤ ln 2 / 2, where Taylor's series to r¹³ is exact to rounding."""
    (v,), whole = arguments, ir.VectorType(ir.IntType(64), LANES)

    def times_plus(a: Any, b: Any, c: Any) -> Any:
        a, b, c = (v.type([term] * LANES) if isinstance(term, float) else term for term in (a, b, c))
        return _add(builder, _multiply(builder, a, b), c)

    rounded = times_plus(v, -1 / log(2), _ROUNDER)
    k = times_plus(rounded, 1.0, -_ROUNDER)
    r = times_plus(k, -_LOG_2_LOW, times_plus(k, -_LOG_2_HIGH, builder.fneg(v)))
    series: Any = 1 / factorial(13)
    for power in reversed(range(13)):
        series = times_plus(series, r, 1 / factorial(power))
    power_of_two = builder.bitcast(builder.shl(builder.bitcast(rounded, whole), whole([52] * LANES)), v.type)
    return builder.fmul(series, power_of_two)
