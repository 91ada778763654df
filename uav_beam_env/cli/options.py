"""What all commands share: how one is declared, the common options, and how their text is read.

An option has the name of the Python argument that it fills, so a command can pass on the rest.
"""

import json
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Any

from click import Group, option, version_option

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.ids import DEFAULT_ENV, ENV_PRESETS
from uav_beam_env.config.model import canonical_fields
from uav_beam_env.storage.files import NotSavedError
from uav_beam_env.storage.resolving import parse_assignments
from uav_beam_env.version import __version__

app = Group(
    help="Benchmark and train mmWave UAV beam management.", context_settings={"show_default": True}
)
version_option(__version__, message="uav-beam-env %(version)s")(app)


def command(function: Callable[..., Any]) -> Any:
    """Add a command, whose function returns what is to be printed, if anything.

    The function gets the settings of `--set`, `--flight` and `--trace` as keywords. Whatever it or
    a user's policy prints goes to standard error, so that the result stands alone.
    """

    @app.command()
    @wraps(function)
    def run(assignments: Iterable[str] = (), as_json: bool = False, **arguments: Any) -> None:
        fields, shown = given(assignments), None
        for name in ("flight", "trace"):
            if arguments.get(name) is None:
                arguments.pop(name, None)
            elif name in fields:
                raise InputError(
                    f"Both --{name} and --set give a {name}. Leave one of the two out."
                )
        try:
            with redirect_stdout(sys.stderr):
                if "env" in arguments:
                    arguments["env"] = object_or_text(arguments["env"])
                shown = function(**arguments, **fields)
        except NotSavedError as error:
            shown = error.shown
            raise
        except KeyboardInterrupt:
            sys.exit(130)
        finally:
            if shown is not None:
                print(json.dumps(shown.to_dict(), indent=1) if as_json else shown)

    return run


def given(assignments: Iterable[str]) -> dict[str, Any]:
    """Return the settings of `KEY=VALUE` words."""
    return canonical_fields(parse_assignments(assignments))


def names(text: str) -> list[str]:
    """Split a comma-separated list."""
    return [part.strip() for part in text.split(",") if part.strip()]


def object_or_text(value: Any) -> Any:
    """Return the object that `file.py:name` stands for, and any other value as it is."""
    file, _, name = str(value).rpartition(":")
    if not file.lower().endswith(".py"):
        return value
    from uav_beam_env.policies.adapters.stored import load_object

    return load_object(Path(file), name)


def labelled(parts: list[str] | None, set_for: Iterable[str] = ()) -> dict[str, list[Any]] | None:
    """Return the policies of `--policies` by label, with the settings of `--set-for`.

    A part has the form `POLICY` or `LABEL=POLICY`. A path that exists is never split, so that
    `runs/lr=0.1` stays one folder.
    """
    from uav_beam_env.policies import Agent
    from uav_beam_env.policies.registry import built_in_name

    rows: dict[str, list[Any]] = {}
    for part in parts or ():
        label, equals, policy = map(str.strip, part.partition("="))
        if not equals or os.path.lexists(part.rpartition(":")[0] if ".py:" in part else part):
            label, policy = built_in_name(part) or part, part
        if policy in rows.setdefault(label, []):
            raise InputError(f"--policies: {part!r} stands twice.")
        rows[label].append(policy)
    words: dict[str, list[str]] = {}
    for assignment in set_for:
        # A label may hold both signs, as `runs/lr=0.1` and `mine.py:act` do.
        labels = [label for label in rows if assignment.lower().startswith(f"{label.lower()}:")]
        if not labels:
            raise InputError(
                f"--set-for {assignment}: expected LABEL:KEY=VALUE, where LABEL is a row of "
                f"--policies. {suggestion(assignment.partition(':')[0], rows)}".strip()
            )
        label = max(labels, key=lambda label: (len(label), assignment.startswith(label)))
        words.setdefault(label, []).append(assignment[len(label) + 1 :])
    for label, own in words.items():
        settings = {key: object_or_text(value) for key, value in parse_assignments(own).items()}
        rows[label] = [Agent(seed, settings=settings) for seed in rows[label]]
    return None if parts is None else rows


def together(*options: Any) -> Any:
    """Return one decorator that adds several options."""

    def add(function: Any) -> Any:
        for each in reversed(options):
            function = each(function)
        return function

    return add


def out(metavar: str, text: str, **more: Any) -> Any:
    """Return the options `--out` and `--overwrite`."""
    return together(
        option("--out", type=Path, metavar=metavar, help=text, **more),
        option("--overwrite", is_flag=True, help="Replace results that exist."),
    )


def topologies(default: int = 250, text: str = "Topologies to simulate.") -> Any:
    """Return the option `--topologies`."""
    return option("--topologies", default=default, metavar="N", help=text)


def scenario(default_env: str | None = DEFAULT_ENV, seed_option: Any = None) -> Any:
    """Return the options that say what is simulated."""
    return together(
        option(
            "--env",
            default=default_env,
            metavar="ID",
            help=f"One of {', '.join(ENV_PRESETS)}, or a ReferenceEnv subclass as file.py:Class.",
        ),
        settings,
        option(
            "--flight",
            metavar="FILE",
            help="A flight log: CSV (plain, Airdata, Litchi, PhantomHelp or AERPAW), PX4 ULog, "
            "ArduPilot DataFlash or MAVLink tlog.",
        ),
        option("--trace", metavar="FILE", help="A ray-traced path file, or munich."),
        seed_option or seed,
    )


settings = together(
    option("--config", type=Path, metavar="FILE", help="Settings in TOML, YAML or JSON."),
    option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="One setting; may be repeated.",
    ),
)
seed = option("--seed", default=0, metavar="S", help="Picks the set of topologies.")
jobs = option("--jobs", type=int, metavar="N", help="Cores to use.  [default: all]")
cluster = option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
trust_pickle = option(
    "--trust-pickle", is_flag=True, help="Open SB3 archives and RL Zoo runs, which can run code."
)
