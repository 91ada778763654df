"""All that the kernels need from inside Numba: its cache, its linker and its view of arrays.

No other file goes beyond Numba's documented interface. A new release of Numba can break this one,
so `pyproject.toml` bounds its version from above. Raise the bound once the tests pass with it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)

SHARED_SOURCES = sorted(
    path
    for folder in ("compiled", "channel", "link", "tasks")
    for path in (Path(__file__).parents[1] / folder).rglob("*.py")
)
"""The files whose kernels and constants a kernel in another file may use."""

_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SHARED_SOURCES)).hexdigest()[:12]


class _Cache(FunctionCache):
    """One function's machine code on disk. Whatever goes wrong costs a compilation, and no more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None if its files are missing or damaged."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise almost anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled function if the disk takes it.

        Numba numbers a function's files by reading its index. Two processes that did so at once
        could store different signatures under one number, hence the lock.
        """
        with suppress(Exception), FileLock(Path(self.cache_path, "index.lock"), timeout=10):
            super().save_overload(signature, compiled)


def with_cache(compiler: Any, function: Callable[..., Any]) -> Any:
    """Give what compiles `function` a cache on disk, if any folder is writable, and return it.

    Numba notices a change only in the function's own file. It names the cache file after the
    function, so a digest of the shared sources in that name makes any such change a miss.
    """
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    with suppress(RuntimeError):
        compiler._cache = _Cache(function)
    return compiler


def c_function(function: Callable[..., None], arguments: tuple[Any, ...], options: Any) -> Any:
    """Do what `numba.cfunc` does, but with the cache above."""
    compiled = with_cache(CFunc(function, (arguments, types.void), {}, options), function)
    compiled.compile()
    return compiled


class _CodegenWithoutEngine:
    """Numba's code generator, less the step that writes into a function's machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _LinkOnlyLibrary(JITCodeLibrary):
    """A function's LLVM module, which is only ever linked into others."""

    @property
    def codegen(self) -> Any:
        return _CodegenWithoutEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class LinkOnlyCompiler(Compiler):
    """A `pipeline_class` for functions that Python never calls. It stops before machine code.

    Numba would optimise each of them by itself, and again in every caller, at every depth.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _LinkOnlyLibrary(target.codegen(), ""), *rest)


def element_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of `array[index]`, for an intrinsic whose arguments begin with those two."""
    array_type, index_type = signature.args[:2]
    given = [(args[1], index_type)]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    array = context.make_array(array_type)(context, builder, args[0])
    return cgutils.get_item_pointer(context, builder, array_type, array, indices)


class BundleType(types.Type):
    """The type that a kernel sees of a `Packed` tuple: a pointer to 64-bit words.

    `fields` gives each name's first word and type. `bundle.field` loads from those words.
    """

    def __init__(self, title: str, fields: tuple[tuple[str, int, Any], ...]) -> None:
        self.fields = {name: (offset, kind) for name, offset, kind in fields}
        super().__init__(f"{title}_{hashlib.sha256(str(fields).encode()).hexdigest()[:12]}")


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
