"""Teaches Numba the functions of lanes.py, as LLVM vectors. LLVM fits those to whatever registers the machine has."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from math import factorial, log
from typing import TYPE_CHECKING

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from . import lanes
from .lanes import LANES

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Signature

Values = Sequence[ir.Value]
Operation = Callable[[Builder, ir.Value, ir.Value], ir.Value]

_INT16 = ir.IntType(16)
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_LOG_2_HIGH = 6.93147180369123816490e-01  # ln 2 in two parts; whole multiples of the first are exact
_LOG_2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2**52 + 1023  # a sum with this is rounded to a whole number, whose last bits are a float's exponent
# By the processor's feature: its instruction for `add_pair_products`, and the lanes that this takes.
_PAIR_INSTRUCTIONS = {"+avx512bw": ("llvm.x86.avx512.pmaddw.d.512", 16), "+avx2": ("llvm.x86.avx2.pmadd.wd", 8)}


class Vector(types.Type):
    """The type that Numba gives to lanes."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _returns(function: Callable[..., object], typer: Callable[..., types.Type | None]) -> None:
    """Tell Numba the type of a function's result, from the types of its arguments. None refuses them."""
    type_callable(function)(lambda context: typer)


def _shuffled(builder: Builder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _as_vector(context: BaseContext, builder: Builder, value: ir.Value, given: types.Type, vector: Vector) -> ir.Value:
    if isinstance(given, Vector):
        return value
    number = context.cast(builder, value, given, vector.dtype)
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(empty, number, _INT32(0))
    return _shuffled(builder, first, [0] * LANES)


def _address(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    """Of the lanes that start at an array's row and column, which are the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    place = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    item = cgutils.get_item_pointer(context, builder, kind, array, place)
    return builder.bitcast(item, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _features(context: BaseContext) -> list[str]:
    """Of the processor that the code is for."""
    return context.codegen().magic_tuple()[2].split(",")  # type: ignore[attr-defined]


def _compare(builder: Builder, relation: str, a: ir.Value, b: ir.Value) -> ir.Value:
    compare = builder.icmp_signed if isinstance(a.type.element, ir.IntType) else builder.fcmp_ordered
    return compare(relation, a, b)


def _minimum(builder: Builder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(_compare(builder, "<", a, b), a, b)


def _maximum(builder: Builder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(_compare(builder, ">", a, b), a, b)


def _below(builder: Builder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a.type([1.0] * LANES), a.type([0.0] * LANES))


def _arithmetic(name: str) -> Operation:
    # A product and a sum may fuse, but nothing is reordered.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _define_lanewise(function: Callable[..., object], operation: Operation) -> None:
    def typer(a: types.Type, b: types.Type) -> Vector | None:
        return next((kind for kind in (a, b) if isinstance(kind, Vector)), None)

    def lowered(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
        a = _as_vector(context, builder, arguments[0], signature.args[0], signature.return_type)
        b = _as_vector(context, builder, arguments[1], signature.args[1], signature.return_type)
        return operation(builder, a, b)

    _returns(function, typer)
    for pair in [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]:
        lower_builtin(function, *pair)(lowered)


def _define_reduction(function: Callable[..., object], operation: Operation) -> None:
    def lowered(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
        vector = arguments[0]
        half = LANES // 2
        while half:
            turned = _shuffled(builder, vector, [(lane + half) % LANES for lane in range(LANES)])
            vector = operation(builder, vector, turned)
            half //= 2
        return builder.extract_element(vector, _INT32(0))

    _returns(function, lambda values: values.dtype)
    lower_builtin(function, Vector)(lowered)


_add = _arithmetic("fadd")
_multiply = _arithmetic("fmul")
_define_lanewise(operator.add, _add)
_define_lanewise(operator.sub, _arithmetic("fsub"))
_define_lanewise(operator.mul, _multiply)
_define_lanewise(operator.truediv, _arithmetic("fdiv"))
_define_lanewise(lanes.below, _below)
_define_lanewise(lanes.minimum, _minimum)
_define_lanewise(lanes.maximum, _maximum)
_define_reduction(lanes.least, _minimum)
_define_reduction(lanes.total, _add)
_returns(lanes.load, lambda array, row, column: Vector(array.dtype) if array.layout == "C" else None)
_returns(lanes.store, lambda array, row, column, values: types.none if array.layout == "C" else None)
_returns(lanes.fetch, lambda array, row, column: types.none)
_returns(lanes.splat, lambda value: Vector(types.float64))
_returns(lanes.exp_neg, lambda values: values if values.dtype == types.float64 else None)
_returns(lanes.moved_down, lambda values, last: values)
_returns(lanes.with_lane, lambda values, lane, value: values)
_returns(lanes.first_value, lambda values: values.dtype)
_returns(lanes.lanes_up_to, lambda values, limit: types.int64)
_returns(lanes.first_lane, lambda lanes: types.int64)
_returns(lanes.add_pair_products, lambda sums, pairs, pair: sums)
_returns(lanes.has_many_registers, lambda: types.boolean)
_returns(lanes.borrowed, lambda arrays: arrays)


@lower_builtin(lanes.load, types.Array, types.Integer, types.Integer)
def _load(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    return builder.load(_address(context, builder, signature, arguments), align=4)


@lower_builtin(lanes.store, types.Array, types.Integer, types.Integer, Vector)
def _store(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)
    return context.get_dummy_value()


@lower_builtin(lanes.fetch, types.Array, types.Integer, types.Integer)
def _fetch(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(prefetch, [address, _INT32(0), _INT32(3), _INT32(1)])  # to read, into the nearest cache, as data
    return context.get_dummy_value()


@lower_builtin(lanes.splat, types.Number)
def _splat(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    return _as_vector(context, builder, arguments[0], signature.args[0], signature.return_type)


@lower_builtin(lanes.moved_down, Vector, types.Number)
def _moved_down(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    last = _as_vector(context, builder, arguments[1], signature.args[1], signature.return_type)
    order = ir.Constant(ir.VectorType(_INT32, LANES), list(range(1, LANES + 1)))
    return builder.shuffle_vector(arguments[0], last, order)


@lower_builtin(lanes.with_lane, Vector, types.Integer, types.Number)
def _with_lane(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    """In registers. To store one number and then load all the lanes would stall the processor."""
    lane = _as_vector(context, builder, arguments[1], signature.args[1], Vector(types.int64))
    value = _as_vector(context, builder, arguments[2], signature.args[2], signature.return_type)
    return builder.select(builder.icmp_signed("==", lane, lane.type(list(range(LANES)))), value, arguments[0])


@lower_builtin(lanes.first_value, Vector)
def _first_value(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    return builder.extract_element(arguments[0], _INT32(0))


@lower_builtin(lanes.lanes_up_to, Vector, types.Number)
def _lanes_up_to(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    limit = _as_vector(context, builder, arguments[1], signature.args[1], signature.args[0])
    bits = builder.bitcast(_compare(builder, "<=", arguments[0], limit), ir.IntType(LANES))
    return builder.zext(bits, _INT64)


@lower_builtin(lanes.first_lane, types.Integer)
def _first_lane(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    bits = context.cast(builder, arguments[0], signature.args[0], types.int64)
    return builder.cttz(bits, cgutils.false_bit)


@lower_builtin(lanes.add_pair_products, Vector, Vector, types.Integer)
def _add_pair_products(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    sums, pairs, pair = arguments
    repeated = _as_vector(context, builder, pair, signature.args[2], signature.return_type)
    for feature, (name, width) in _PAIR_INSTRUCTIONS.items():
        if feature in _features(context):
            return builder.add(sums, _by_instruction(builder, name, width, pairs, repeated))

    def half(values: ir.Value, which: int) -> ir.Value:
        halves = builder.bitcast(values, ir.VectorType(_INT16, 2 * LANES))
        return builder.sext(_shuffled(builder, halves, list(range(which, 2 * LANES, 2))), sums.type)

    for which in (0, 1):
        sums = builder.add(sums, builder.mul(half(pairs, which), half(repeated, which)))
    return sums


def _by_instruction(builder: Builder, name: str, width: int, a: ir.Value, b: ir.Value) -> ir.Value:
    """The pairs' products, `width` lanes at a time."""
    halves = ir.VectorType(_INT16, 2 * width)
    kind = ir.FunctionType(ir.VectorType(_INT32, width), [halves, halves])
    instruction = cgutils.get_or_insert_function(builder.module, kind, name)
    parts = []
    for first in range(0, LANES, width):
        own_lanes = list(range(first, first + width))
        operands = [builder.bitcast(_shuffled(builder, values, own_lanes), halves) for values in (a, b)]
        parts.append(builder.call(instruction, operands))
    if len(parts) == 1:
        return parts[0]
    return builder.shuffle_vector(*parts, ir.Constant(a.type, list(range(LANES))))


@lower_builtin(lanes.has_many_registers)
def _has_many_registers(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    return context.get_constant(types.boolean, "+avx512bw" in _features(context))


@lower_builtin(lanes.borrowed, types.Any)
def _borrowed(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    """Numba keeps no count for an array that has no `meminfo`, such as one that `numba.carray` makes."""

    def uncounted(kind: types.Type, value: ir.Value) -> ir.Value:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = cgutils.get_null_value(array.meminfo.type)
            return array._getvalue()
        if isinstance(kind, types.BaseTuple):
            members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)  # type: ignore[call-overload]
            return context.make_tuple(builder, kind, [uncounted(*member) for member in members])
        return value

    return uncounted(signature.args[0], arguments[0])


@lower_builtin(lanes.exp_neg, Vector)
def _exp_neg(context: BaseContext, builder: Builder, signature: Signature, arguments: Values) -> ir.Value:
    """exp(−v) = 2^k exp(r), with |r| ≤ ln 2 / 2, where Taylor's series to r¹³ is exact to rounding."""
    v = arguments[0]
    whole_numbers = ir.VectorType(_INT64, LANES)

    def constant(value: float) -> ir.Value:
        return v.type([value] * LANES)

    def times_plus(a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return _add(builder, _multiply(builder, a, b), c)

    rounded = times_plus(v, constant(-1 / log(2)), constant(_ROUNDER))
    k = _add(builder, rounded, constant(-_ROUNDER))
    r = times_plus(k, constant(-_LOG_2_HIGH), builder.fneg(v))
    r = times_plus(k, constant(-_LOG_2_LOW), r)
    series = constant(1 / factorial(13))
    for power in reversed(range(13)):
        series = times_plus(series, r, constant(1 / factorial(power)))
    exponent = builder.shl(builder.bitcast(rounded, whole_numbers), whole_numbers([52] * LANES))
    return builder.fmul(series, builder.bitcast(exponent, v.type))
