"""The `uav-beam` command. It parses and prints; each command imports its machinery when it runs."""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import current_thread, main_thread

from uav_beam_env.cli import benchmark, listing, real_data, train  # noqa: F401 (They add their commands.)
from uav_beam_env.cli.options import app
from uav_beam_env.config.errors import InputError, each_warning_once


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Treat `kill` and a closed terminal like Ctrl-C, so that commands save and clean up.

    A signal that is being ignored, as SIGHUP is under `nohup`, stays ignored.
    """
    with ExitStack() as undo:
        for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
            if signal.getsignal(number) == signal.SIG_DFL and current_thread() is main_thread():
                signal.signal(number, signal.default_int_handler)
                undo.callback(signal.signal, number, signal.SIG_DFL)
        yield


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
