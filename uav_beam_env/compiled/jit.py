"""How functions are compiled with Numba, and how a list of them runs on a batch.

A *kernel* is a compiled function. Kernels run without Numba's reference counting, which would
otherwise cost more than the arithmetic of the small ones. They therefore allocate nothing: every
array is handed in.

A `Stage` is a kernel that does one part of a frame for one row of a batch. A `Program` is a list of
stages. It calls them by address, so a run compiles only those that it uses, in any combination.
"""

import gc
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic, register_jitable

from uav_beam_env.compiled.internals import BundleType, LinkOnlyCompiler, c_function, with_cache
from uav_beam_env.compiled.threads import run_together
from uav_beam_env.config.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_STAGE_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_OPTIONS = _STAGE_OPTIONS | {"no_cfunc_wrapper": True}
_KERNEL_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler}
_SECONDS_BETWEEN_NOTICES = 4


class _Notice(event.Listener):
    """Explains the wait on standard error. A run that finds its kernels in the cache is silent."""

    count, next_line_time = 0, 0.0

    def on_start(self, event: Any) -> None:
        if not str(event.data["dispatcher"].py_func.__module__).startswith("uav_beam_env."):
            return
        if time.monotonic() >= self.next_line_time:
            text = "compiling the simulator; later runs start from the cache."
            if self.count:
                text = f"{self.count} functions compiled ..."
            print(f"uav-beam-env: {text}", file=sys.stderr, flush=True)
            self.next_line_time = time.monotonic() + _SECONDS_BETWEEN_NOTICES
        self.count += 1

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _require_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and the compiled engine cannot run as plain Python. Unset "
            "it, or use uav_beam_env.reference.ReferenceEnv: the same model in plain NumPy."
        )


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(**_KERNEL_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Compile a few lines that become part of each kernel that calls them."""
    return numba.njit(forceinline=True, **_KERNEL_OPTIONS)(function)


def shared(function: Function) -> Function:
    """Let kernels inline a formula that stays a plain function for NumPy code."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    return with_cache(numba.njit(**_OPTIONS)(function), function)


def fixed_entry(function: Callable[..., None]) -> Callable[..., None]:
    """Compile an `entry` whose arguments keep the dtypes and layouts of its first call.

    Numba would work out the types of named tuples at every call, which takes longer than a frame.
    """
    dispatcher: Any = entry(function)
    compiled: Callable[..., None] | None = None

    @wraps(function)
    def call(*arguments: Any) -> None:
        nonlocal compiled
        if compiled is None:
            _require_jit()
            compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        compiled(*arguments)

    return call


class Packed:
    """A named tuple of numbers, arrays and further such tuples, which a stage gets as one pointer.

    Numba takes a tuple apart at every call, from Python and between kernels, which costs more time
    than a frame and much of the compilation. Its `structref` needs the reference counting that our
    kernels do without. So the tuple, a *bundle*, is packed once into 64-bit words. They point into
    its arrays, which are kept alive here.
    """

    def __init__(self, bundle: Any) -> None:
        _require_jit()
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


class Stage:
    """A part of a frame, `function(link, b)` or `function(link, b, state)`, for row `b` of a batch.

    It is compiled and cached by itself, when a `Program` first needs it.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.py_func: Any = function
        self._compiled: dict[tuple[Any, ...], Any] = {}

    def address(self, link: Packed, *state: Packed) -> int:
        """Return the address of the machine code for bundles like these."""
        arguments = (link.type, types.int64, *(each.type for each in state))
        if arguments not in self._compiled:
            collecting = gc.isenabled()
            gc.disable()  # Python's garbage collector would take up to a tenth of the compile time.
            try:
                self._compiled[arguments] = c_function(self.py_func, arguments, _STAGE_OPTIONS)
            finally:
                if collecting:
                    gc.enable()
        return self._compiled[arguments].address

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (f"{self.py_func.__module__}:{self.py_func.__name__}",)


stage = Stage
"""The decorator that declares a stage."""


class WithState(NamedTuple):
    """A stage, and the bundle that it gets as its third argument."""

    stage: Stage
    state: Packed


class Program:
    """A list of stages. Calling it with some rows runs them, in one call that holds no GIL.

    Each row goes through all the stages before the next row does, so stages may pass values in
    scratch arrays. `links` has one bundle for each thread. They share the batch's state, and each
    has scratch arrays of its own. A thread takes an equal share of the rows, whose data then stay
    in its core's cache from step to step. Rows are independent, so threads change no result.
    """

    def __init__(self, links: Sequence[Packed], stages: Sequence[Stage | WithState]) -> None:
        self._links, self._stages = links, stages
        self._addresses: np.ndarray | None = None  # For each stage: its code, and its state or 0.

    def __call__(self, rows: np.ndarray) -> None:
        if self._addresses is None:
            self._addresses = np.array([self._look_up(each) for each in self._stages], np.int64)
        addresses, links = self._addresses, self._links
        if len(links) == 1:
            _run(addresses, links[0].address, rows)
        elif len(rows):

            def run(thread: int) -> None:
                first, last = (len(rows) * part // len(links) for part in (thread, thread + 1))
                _run(addresses, links[thread].address, rows[first:last])

            run_together(run, len(links))

    def _look_up(self, listed: Stage | WithState) -> tuple[int, int]:
        if isinstance(listed, Stage):
            return listed.address(self._links[0]), 0
        return listed.stage.address(self._links[0], listed.state), listed.state.address

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self._links, self._stages)


@intrinsic
def _call(_: Any, code: Any, link: Any, b: Any, state: Any) -> Any:
    """Call the machine code at address `code`. A stage without a state ignores that argument."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 3)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 4), lower


@entry
def _run(addresses: np.ndarray, link: int, rows: np.ndarray) -> None:
    for b in rows:
        for n in range(len(addresses)):
            _call(addresses[n, 0], link, b, addresses[n, 1])
