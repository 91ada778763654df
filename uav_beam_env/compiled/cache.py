"""Numba's cache of machine code on disk, made safe against damage and against other processes."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core.caching import FunctionCache, NullCache

_PACKAGE = Path(__file__).parents[1]
_LONGEST_WAIT_S = 60  # For another process to compile one function.

SHARED_SOURCES = sorted(
    path for folder in ("compiled", "channel", "link") for path in (_PACKAGE / folder).rglob("*.py")
)
"""The files whose kernels and constants a kernel in another file may use."""

_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in SHARED_SOURCES)).hexdigest()[:12]


class KernelCache(FunctionCache):
    """The cache of one function. Whatever goes wrong with it costs a compilation, and no more."""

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
        with suppress(Exception), self.locked("index"):
            super().save_overload(signature, compiled)

    @contextmanager
    def locked(self, purpose: str) -> Iterator[None]:
        """Wait until no other process holds this function's lock, where files can be locked."""
        path = Path(self.cache_path, f"{self._py_func.__qualname__}.{purpose}.lock")
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # A timeout is an OSError too.
                stack.enter_context(FileLock(path, timeout=_LONGEST_WAIT_S))
            yield


def cache_for(function: Callable[..., Any]) -> KernelCache | NullCache:
    """Return a function's cache, or one that stores nothing if no folder is writable.

    Numba notices a change only in the function's own file. It names the cache file after the
    function, so a digest of the shared sources in that name makes any such change a miss.
    """
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    try:
        return KernelCache(function)
    except RuntimeError:
        return NullCache()
