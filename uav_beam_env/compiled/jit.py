"""The ways in which a function is compiled, and the cache that holds the result.

Kernels run without Numba's reference counting, which would otherwise cost more than the arithmetic
of the small ones. They therefore allocate nothing: every array is handed in.
"""

import hashlib
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

SHARED_SOURCES = sorted(
    path for folder in ("compiled", "channel", "link") for path in (_PACKAGE / folder).glob("*.py")
)
"""The files whose kernels and constants an entry point in another file may use."""

_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SHARED_SOURCES)).hexdigest()[:12]


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk.

    Numba's cache notices a change only in the function's own file. It names the cache file after
    the function, so a digest of the shared sources in that name makes any such change a miss.
    """
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return numba.njit(**_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Compile a few lines that become part of each kernel that calls them."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def stage(function: Function) -> Function:
    """Make a large function part of its only caller, so that LLVM optimises it once less."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class Bound:
    """An entry point with its last arguments fixed.

    Numba works out the arguments' types at every call, which for a few dozen arrays takes longer
    than a frame does. This looks the machine code up once, so the leading arguments must keep the
    dtypes and layouts of the first call.
    """

    def __init__(self, function: Any, *constants: Any) -> None:
        self._module, self._name = function.py_func.__module__, function.py_func.__name__
        self.constants = constants
        self._code: Callable[..., None] | None = None

    def __call__(self, *leading: Any) -> None:
        if self._code is None:
            function = getattr(importlib.import_module(self._module), self._name)
            self._code = function.compile(tuple(map(numba.typeof, leading + self.constants)))
        self._code(*leading, *self.constants)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_code": None}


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
