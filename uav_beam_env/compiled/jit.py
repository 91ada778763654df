"""The ways in which a function is compiled, and the cache that holds the result.

Kernels run without Numba's reference counting, which would otherwise cost more than the arithmetic
of the small ones. They therefore allocate nothing: every array is handed in.
"""

import gc
import hashlib
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

SHARED_SOURCES = sorted(
    path for folder in ("compiled", "channel", "link") for path in (_PACKAGE / folder).rglob("*.py")
)
"""The files whose kernels and constants an entry point in another file may use."""

_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SHARED_SOURCES)).hexdigest()[:12]


def _cached(function: Any, compiler: Callable[..., Any], *signature: Any) -> Any:
    """Numba's cache notices a change only in the function's own file. It names the cache file after
    the function, so a digest of the shared sources in that name makes any such change a miss.
    """
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    try:
        return compiler(*signature, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return compiler(*signature, **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    return _cached(function, partial(numba.njit, no_cfunc_wrapper=True))


def fixed_entry(function: Callable[..., None]) -> Callable[..., None]:
    """An `entry` whose arguments keep the dtypes and layouts of its first call.

    Numba would work out the types of named tuples at every call, which takes longer than a frame.
    """
    dispatcher: Any = entry(function)
    code: list[Callable[..., None]] = []

    @wraps(function)
    def call(*arguments: Any) -> None:
        if not code:
            code.append(dispatcher.compile(tuple(map(numba.typeof, arguments))))
        code[0](*arguments)

    return call


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(**_INNER)(function)


def inline(function: Function) -> Function:
    """Compile a few lines that become part of each kernel that calls them."""
    return numba.njit(forceinline=True, **_INNER)(function)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Python's garbage collector would take up to a tenth of the time of compiling."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Stage:
    """A step of a frame, `function(link, b)` or `function(link, b, own)`, for row `b` of a batch.

    It is compiled and cached by itself, when a `Program` first needs it.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.py_func: Any = function
        self._compiled: dict[tuple[Any, ...], Any] = {}

    def address(self, link: Any, *own: Any) -> int:
        """Return the address of the machine code for bundles of these types."""
        if (link, *own) not in self._compiled:
            signature = numba.void(link, numba.int64, *own)
            with _without_collection():
                self._compiled[link, *own] = _cached(self.py_func, numba.cfunc, signature)
        return self._compiled[link, *own].address

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.py_func.__module__, self.py_func.__name__)


def stage(function: Callable[..., None]) -> Stage:
    """Declare a `Stage`."""
    return Stage(function)


def _find(module: str, name: str) -> Stage:
    return getattr(importlib.import_module(module), name)


class _CompileNotice(event.Listener):
    """Explains the wait, once per process. A cache hit raises no event."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("uav_beam_env."):
            self.said = True
            notice = "uav-beam-env: compiling the simulator; later runs start from the cache."
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
