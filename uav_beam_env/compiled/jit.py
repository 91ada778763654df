"""The decorators that compile a function with Numba.

A kernel is a compiled function. Kernels run without Numba's reference counting, which would
otherwise cost more than the arithmetic of the small ones. They therefore allocate nothing: every
array is handed in.
"""

import gc
import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property, wraps
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.ccallback import CFunc

from uav_beam_env.compiled.cache import KernelCache, cache_for
from uav_beam_env.compiled.linking import LinkOnlyCompiler
from uav_beam_env.compiled.notice import CompileNotice

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER = _OPTIONS | {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkOnlyCompiler,
}

event.register("numba:compile", CompileNotice())


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    cache = cache_for(function)
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = cache
    return dispatcher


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
            compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        compiled(*arguments)

    return call


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(**_INNER)(function)


def inline(function: Function) -> Function:
    """Compile a few lines that become part of each kernel that calls them."""
    return numba.njit(forceinline=True, **_INNER)(function)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause Python's garbage collector, which would take up to a tenth of the compile time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Stage:
    """A step of a frame, `function(link, b)` or `function(link, b, state)`, for row `b` of a batch.

    It is compiled and cached by itself, when a `Program` first needs it.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.py_func: Any = function
        self._compiled: dict[tuple[Any, ...], Any] = {}

    @cached_property
    def cache(self) -> Any:
        """The stage's machine code on disk."""
        return cache_for(self.py_func)

    def is_compiled(self, *bundle_types: Any) -> bool:
        """Return whether this process has the machine code for bundles of these types."""
        return bundle_types in self._compiled

    def address(self, *bundle_types: Any) -> int:
        """Return the address of the machine code for the types of `link` and of any `state`."""
        if not self.is_compiled(*bundle_types):
            link, *state = bundle_types
            signature = ((link, numba.int64, *state), numba.void)
            function = CFunc(self.py_func, signature, locals={}, options=_OPTIONS)
            function._cache = self.cache
            # A process that finds another compiling this stage waits, and loads the result.
            on_disk = isinstance(self.cache, KernelCache)
            lock = self.cache.locked("compile") if on_disk else nullcontext()
            with lock, _without_garbage_collection():
                function.compile()
            self._compiled[bundle_types] = function
        return self._compiled[bundle_types].address

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.py_func.__module__, self.py_func.__name__)


def stage(function: Callable[..., None]) -> Stage:
    """Declare a `Stage`."""
    return Stage(function)


def _find(module: str, name: str) -> Stage:
    return getattr(importlib.import_module(module), name)
