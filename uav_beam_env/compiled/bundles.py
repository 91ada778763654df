"""Hands a kernel a named tuple of numbers, arrays and further such tuples, as one pointer.

Numba takes a tuple apart at every call, from Python and between kernels, which costs more time than
a frame and much of the compilation. Its `structref` needs the reference counting that our kernels
do without. So a bundle is packed once into 64-bit words, and `bundle.field` loads from those.
"""

import hashlib
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


class BundleType(types.Type):
    """`fields` gives each name's first word and type."""

    def __init__(self, title: str, fields: tuple[tuple[str, int, Any], ...]) -> None:
        self.fields = {name: (offset, kind) for name, offset, kind in fields}
        super().__init__(f"{title}_{hashlib.sha256(str(fields).encode()).hexdigest()[:12]}")


class Packed:
    """A bundle's words. They point into its arrays, which are kept alive here."""

    def __init__(self, bundle: Any) -> None:
        self._bundle, words = bundle, []  # type: ignore[var-annotated]
        self.type = _pack(bundle, words)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self._bundle,)  # A copy's arrays lie elsewhere.


def _pack(value: Any, words: list[int]) -> Any:
    """Append a value's words, and return its type."""
    if isinstance(value, tuple):
        first, named = len(words), zip(value._fields, value, strict=True)  # type: ignore[attr-defined]
        fields = tuple((name, len(words) - first, _pack(field, words)) for name, field in named)
        return _bundle_type(type(value).__name__, fields)
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        words += [value.ctypes.data, *value.shape]
        return _array_type(value.dtype, value.ndim)
    if isinstance(value, float):
        words.append(np.float64(value).view(np.int64).item())
        return types.float64
    words.append(int(value))
    return types.boolean if isinstance(value, bool) else types.int64


_bundle_type = cache(BundleType)


@cache
def _array_type(dtype: np.dtype, axes: int) -> Any:
    return types.Array(numba.from_dtype(dtype), axes, "C")


@register_model(BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = BundleType

    def generic_resolve(self, bundle: BundleType, name: str) -> Any:
        return bundle.fields[name][1] if name in bundle.fields else None


@lower_getattr_generic(BundleType)
def _field(context: Any, builder: Any, bundle: BundleType, words: Any, name: str) -> Any:
    offset, kind = bundle.fields[name]

    def word(number: int, as_type: Any = _WORD) -> Any:
        place = builder.gep(words, [_WORD(offset + number)])
        value = builder.load(builder.bitcast(place, as_type.as_pointer()), typ=as_type)
        # No word ever changes, so LLVM may keep it in a register across stores.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, BundleType):
        return builder.gep(words, [_WORD(offset)])
    if kind == types.boolean:
        return cgutils.is_not_null(builder, word(0))
    if not isinstance(kind, types.Array):
        return word(0, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    shape, strides = [word(1 + axis) for axis in range(kind.ndim)], [_WORD(size)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, word(0, array.data.type), shape, strides, size, meminfo=None)
    return array._getvalue()
