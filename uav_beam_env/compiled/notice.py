"""Explains the wait while kernels compile. A run that finds them in the cache prints nothing."""

import sys
import time
from typing import Any

from numba.core import event

_SECONDS_BETWEEN_LINES = 4


class CompileNotice(event.Listener):
    """Prints a line on standard error at the first compilation, and then every few seconds."""

    def __init__(self) -> None:
        self._count = 0
        self._first_time = self._last_line_time = 0.0

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if not (function.__module__ or "").startswith("uav_beam_env."):
            return
        now = time.monotonic()
        if self._count == 0:
            self._first_time = now
            self._print("compiling the simulator; later runs start from the cache.")
        elif now - self._last_line_time >= _SECONDS_BETWEEN_LINES:
            seconds = now - self._first_time
            self._print(f"{self._count} functions compiled after {seconds:.0f} s ...")
        self._count += 1

    def on_end(self, event: Any) -> None:
        pass

    def _print(self, text: str) -> None:
        self._last_line_time = time.monotonic()
        print(f"uav-beam-env: {text}", file=sys.stderr, flush=True)
