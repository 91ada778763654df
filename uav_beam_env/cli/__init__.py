"""The `uav-beam` command. It parses and prints; each command imports its machinery when it runs."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from uav_beam_env.cli import benchmark, listing, real_data, train  # noqa: F401 (They add their commands.)
from uav_beam_env.cli.options import app
from uav_beam_env.config.errors import InputError, each_warning_once


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Treat `kill` and a closed terminal like Ctrl-C, so that commands save and clean up.

    A signal that is being ignored, as SIGHUP is under `nohup`, stays ignored.
    """
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main() -> None:
    """Run the command. A user's mistake gives a short message and status 2.

    Each warning is shown once, as plain text.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # For a terminal that has no "±".
    try:
        with warnings.catch_warnings(), each_warning_once(), _signals_as_interrupts():
            warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
            app(prog_name="uav-beam")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
