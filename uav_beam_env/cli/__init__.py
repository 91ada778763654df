"""The `uav-beam` command. It parses and prints; each command imports its machinery when it runs."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from uav_beam_env.cli.benchmark import benchmark, reproduce, show, sweep
from uav_beam_env.cli.episodes import dataset, render, timeline
from uav_beam_env.cli.flight import flight
from uav_beam_env.cli.listing import list_names
from uav_beam_env.cli.trace import trace
from uav_beam_env.cli.train import assumptions, calibrate, ceiling, online, train
from uav_beam_env.config.errors import InputError
from uav_beam_env.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(list_names)
for _command in (
    *(benchmark, show, online, train, calibrate, assumptions, ceiling, sweep, reproduce),
    *(dataset, render, timeline, flight, trace),
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"uav-beam-env {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Benchmark and train mmWave UAV beam management."""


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
    shown: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), _signals_as_interrupts():
            warnings.showwarning = show
            app(prog_name="uav-beam")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
