"""Compiles stages in a second process, which shortens a first run.

Numba compiles on one core. So when this process first has to compile, it hands a second one every
stage that its programs list. That one works from the end of the list, and stores its results in the
cache, where this process finds them. If it fails, this process compiles everything itself.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from uav_beam_env.compiled.cache import KernelCache
from uav_beam_env.compiled.programs import Program
from uav_beam_env.compiled.threads import available_cores

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import compile_stages; compile_stages()"
)


class _Starter(event.Listener):
    """Starts the second process at the first compilation that finds stages waiting."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, event: Any) -> None:
        if self.process is not None or available_cores() < 2:
            return
        calls = [call for call in Program.waiting_calls() if isinstance(call[0].cache, KernelCache)]
        if not calls:
            return
        with suppress(OSError, pickle.PicklingError):
            message = pickle.dumps(sys.path) + pickle.dumps(calls[::-1])
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            threading.Thread(target=self._send, args=(message,), daemon=True).start()

    def on_end(self, event: Any) -> None:
        pass

    def _send(self, message: bytes) -> None:
        """Write on a thread, since a full pipe blocks until the other process has started."""
        assert self.process is not None and self.process.stdin is not None
        with suppress(OSError, ValueError):
            self.process.stdin.write(message)
            self.process.stdin.flush()


@contextmanager
def compiling_on_two_cores(allowed: bool = True) -> Iterator[None]:
    """Let a second process help with any compiling inside the block. It ends with the block."""
    if not allowed:
        yield
        return
    starter = _Starter()
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process is not None:
            with suppress(OSError), starter.process:
                starter.process.kill()


def compile_stages() -> None:
    """Compile the stages named on standard input. Stop early if the parent closes it, or dies."""
    calls = pickle.load(sys.stdin.buffer)

    def exit_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    for stage, argument_types in calls:
        stage.address(*argument_types)
