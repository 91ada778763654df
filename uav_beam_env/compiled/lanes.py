"""Vectors of eight float64 values, the lanes, for single-instruction multiple-data (SIMD) code.

LLVM's loop vectoriser gives up on loops as short as ours (eight UEs, eight subsets), so the kernels
use vectors directly. `Lanes` takes `+ - * /` with itself or a number, and LLVM maps it onto the
processor's SIMD instructions. An array that is read in lanes has its last axis `padded`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from uav_beam_env.compiled.internals import element_pointer

WIDTH = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_TAG_MASK = 0xFFFF
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def padded(size: int) -> int:
    """Round a length up to whole lanes."""
    return -(-size // WIDTH) * WIDTH


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="uav_beam_env.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, WIDTH), None), value, ir.IntType(32)(0)
    )
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    )


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `emit(builder, *vectors)` so that a number may stand for any of its operands."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [
            arg
            if kind == _lanes
            else _repeat(builder, context.cast(builder, arg, kind, types.float64))
            for arg, kind in zip(args, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return lower


def _define_operator(operators: tuple[Any, ...], instruction: str) -> None:
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for function in operators:
        type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for operands in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(function, *operands)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _llvm(name: str) -> Any:
    """Return a function that applies one of LLVM's own to each lane."""

    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f64", fnty=kind)
        return builder.call(function, [x])

    return intrinsic(lambda _, x: (_lanes(x), _lowering(emit)))


sqrt, rint, absolute = _llvm("sqrt"), _llvm("rint"), _llvm("fabs")
"""For each lane: the square root, the nearest integer, and the magnitude."""


def _pick(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    step = WIDTH // 2
    while step:
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [i ^ step for i in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, order))
        step //= 2
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read `array[index]` and the seven values after it."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = element_pointer(context, builder, signature, args)
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=1, typ=_VECTOR)

    if array.layout == "C" and array.dtype == types.float64:
        return _lanes(array, index), lower
    return None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes to `array[index]` and the seven places after it."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = element_pointer(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(first, _VECTOR.as_pointer()), align=1)
        return context.get_dummy_value()

    if array.layout == "C" and array.dtype == types.float64 and value == _lanes:
        return types.void(array, index, value), lower
    return None


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """Put one number in every lane."""
    return _lanes(x), _lowering(lambda builder, x: x)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return, for each lane, `then if a < b else otherwise`."""
    return _lanes(a, b, then, otherwise), _lowering(_pick)


@intrinsic
def less_bits(_: Any, a: Any, b: Any) -> Any:
    """Return a byte with one bit for each lane, the first lowest, which is set where `a < b`."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))

    return types.uint8(a, b), _lowering(emit)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return, for each lane, the smaller value; `b` where `a` is NaN."""
    return _lanes(a, b), _lowering(lambda builder, a, b: _pick(builder, a, b, a, b))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return, for each lane, the larger value; `b` where `a` is NaN."""
    return _lanes(a, b), _lowering(lambda builder, a, b: _pick(builder, b, a, a, b))


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Return, for each lane, a polynomial by Horner's rule. The highest power comes first."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, *rest = (
            _repeat(builder, builder.extract_value(args[1], n)) for n in range(len(coefficients))
        )
        for coefficient in rest:
            product = builder.fmul(value, args[0], flags=["contract"])
            value = builder.fadd(product, coefficient, flags=["contract"])
        return value

    return _lanes(x, coefficients), lower


@intrinsic
def split_exponent(_: Any, x: Any) -> Any:
    """Write a positive normal number as `m * 2^e`, with `m` within a factor of sqrt(2) of one."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def each(value: int) -> Any:
            return ir.Constant(_BITS, [value] * WIDTH)

        bits = builder.bitcast(args[0], _BITS)
        exponent = builder.ashr(builder.sub(bits, each(_ROOT_HALF_BITS)), each(52))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, each(52))), _VECTOR)
        short = builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH))
        parts = (mantissa, builder.sitofp(short, _VECTOR))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(x), lower


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Return the sum of the lanes."""
    return types.float64(x), _lowering(lambda builder, x: _fold(builder, x, builder.fadd))


@intrinsic
def largest(_: Any, x: Any) -> Any:
    """Return the largest of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        return _fold(builder, x, lambda a, b: _pick(builder, b, a, a, b))

    return types.float64(x), _lowering(emit)


@intrinsic
def tag(_: Any, x: Any, index: Any) -> Any:
    """Write an index into the last 16 bits of a positive value. Lanes count on from `index`.

    A plain maximum then finds the index too. Values that agree to eleven digits count as tied,
    and the lower index wins, so rounding does not decide between equal candidates.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, indices = args
        if x == _lanes:
            indices = builder.add(_repeat(builder, indices), ir.Constant(_BITS, list(range(WIDTH))))
        kind = indices.type
        rounded = builder.add(builder.bitcast(value, kind), kind(_TAG_MASK // 2))
        bits = builder.or_(rounded, kind(_TAG_MASK))
        return builder.bitcast(builder.sub(bits, indices), value.type)

    return x(x, types.int64), lower


@intrinsic
def untag(_: Any, x: Any) -> Any:
    """Read the index back from one tagged value."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(64))
        return builder.and_(builder.not_(bits), bits.type(_TAG_MASK))

    return types.int64(types.float64), lower


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """Return the place of the lowest set bit of an integer that is not zero."""
    return bits(bits), lambda context, builder, _, args: builder.cttz(args[0], ir.IntType(1)(1))
