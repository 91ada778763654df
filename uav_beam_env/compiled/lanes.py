"""Eight float64 values that a kernel handles as one.

LLVM's loop vectoriser gives up on loops as short as ours (eight UEs, eight subsets), so the kernels
say what they want. `Lanes` takes `+ - * /` with itself or a number, and LLVM maps it onto whatever
SIMD the processor has. An array that is read in lanes has its last axis `padded`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_TAG_MASK = 0xFFFF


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


def _llvm(builder: Any, name: str, vector: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


def _pick(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    step = WIDTH // 2
    while step:
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [i ^ step for i in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, order))
        step //= 2
    return builder.extract_element(vector, ir.IntType(32)(0))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
        indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    else:
        indices = [context.cast(builder, args[1], index_type, types.intp)]
    array = context.make_array(array_type)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    element = context.get_data_type(array_type.dtype)
    return builder.bitcast(pointer, ir.VectorType(element, WIDTH).as_pointer()), element


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read `array[index]` and the seven values after it, from float64 or uint8."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, element = _address(context, builder, signature, args)
        value = builder.load(pointer, align=1, typ=ir.VectorType(element, WIDTH))
        return value if array.dtype == types.float64 else builder.uitofp(value, _VECTOR)

    if array.layout == "C" and array.dtype in (types.float64, types.uint8):
        return _lanes(array, index), lower
    return None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes to `array[index]` and the seven places after it."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args)[0], align=1)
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
    """Per lane, `then if a < b else otherwise`."""
    return _lanes(a, b, then, otherwise), _lowering(_pick)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Per lane, the smaller value; `b` where `a` is NaN."""
    return _lanes(a, b), _lowering(lambda builder, a, b: _pick(builder, a, b, a, b))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Per lane, the larger value; `b` where `a` is NaN."""
    return _lanes(a, b), _lowering(lambda builder, a, b: _pick(builder, b, a, a, b))


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Per lane, the square root."""
    return _lanes(x), _lowering(lambda builder, x: _llvm(builder, "sqrt", x))


@intrinsic
def rint(_: Any, x: Any) -> Any:
    """Per lane, the nearest integer."""
    return _lanes(x), _lowering(lambda builder, x: _llvm(builder, "rint", x))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(x), _lowering(lambda builder, x: _fold(builder, x, builder.fadd))


@intrinsic
def largest(_: Any, x: Any) -> Any:
    """The largest of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        return _fold(builder, x, lambda a, b: _pick(builder, b, a, a, b))

    return types.float64(x), _lowering(emit)


@intrinsic
def tag(_: Any, x: Any, first_index: Any) -> Any:
    """Write each lane's index into the last 16 bits of its positive value.

    A plain maximum then finds the index too. Values that agree to eleven digits count as tied,
    and the lower index wins, so rounding does not decide between equal candidates.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offsets = ir.Constant(_BITS, list(range(WIDTH)))
        indices = builder.add(_repeat(builder, args[1]), offsets)
        half = ir.Constant(_BITS, [_TAG_MASK // 2] * WIDTH)
        rounded = builder.add(builder.bitcast(args[0], _BITS), half)
        bits = builder.or_(rounded, ir.Constant(_BITS, [_TAG_MASK] * WIDTH))
        return builder.bitcast(builder.sub(bits, indices), _VECTOR)

    return _lanes(x, types.int64), lower


@intrinsic
def untag(_: Any, x: Any) -> Any:
    """Read the index back from one tagged value."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(64))
        return builder.and_(builder.not_(bits), bits.type(_TAG_MASK))

    return types.int64(types.float64), lower
