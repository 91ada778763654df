"""The options that several commands share."""

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.storage.resolving import DEFAULT_ENV, parse_assignments, resolve_config

Env = Annotated[str, Option(metavar="ID", help=f"One of {', '.join(ENV_PRESETS)}.")]
EnvOrClass = Annotated[
    str,
    Option(
        "--env",
        metavar="ID",
        help=f"One of {', '.join(ENV_PRESETS)}, or a ReferenceEnv subclass as file.py:Class.",
    ),
]
Seed = Annotated[int, Option(metavar="S", help="Picks the set of topologies.")]
Topologies = Annotated[int, Option(metavar="N", help="Topologies to simulate.")]
ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="Settings in TOML, YAML or JSON.")
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated.")
]
Policies = Annotated[
    str | None,
    Option(
        metavar="A,B",
        help="Scheme names, runs' folders, policy files, SB3 archives or file.py:object.",
    ),
]
LabelledPolicies = Annotated[
    str | None,
    Option(
        "--policies",
        metavar="A,B",
        help="Built-in names, runs' folders, policy files, SB3 archives or file.py:object. "
        "LABEL=A names a row, and policies with the same label are one method's training seeds.",
    ),
]
Reference = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The policy that differences are paired with.  [default: the task's rule]",
    ),
]
Split = Annotated[
    str,
    Option(
        metavar="NAME", help="The topologies: benchmark to report on, or validation to tune on."
    ),
]
Jobs = Annotated[int | None, Option(metavar="N", help="Cores to use.  [default: all]")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Flight = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="A flight log: CSV (plain, Airdata, Litchi, PhantomHelp or AERPAW), PX4 ULog, "
        "ArduPilot DataFlash or MAVLink tlog.",
    ),
]
Trace = Annotated[str | None, Option(metavar="FILE", help="A ray-traced path file, or munich.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that exist.")]
TrustPickle = Annotated[
    bool, Option("--trust-pickle", help="Open SB3 archives and RL Zoo runs, which can run code.")
]


@dataclass(frozen=True)
class Settings:
    """The options that change an env's settings."""

    config: ConfigFile = None
    assignments: Assignments = None
    flight: Flight = None
    trace: Trace = None

    def fields(self) -> dict[str, Any]:
        """Return the fields that `--set`, `--flight` and `--trace` give."""
        return given(self.assignments, self.flight, self.trace)


@dataclass(frozen=True)
class ScoredScenario(Settings):
    """The options that say what is simulated."""

    env: EnvOrClass = DEFAULT_ENV
    seed: Seed = 0

    def keywords(self) -> dict[str, Any]:
        """Return `env`, `seed` and `config` as `evaluate` takes them, without the `fields`."""
        file, _, name = self.env.rpartition(":")
        env = self.env
        if file.lower().endswith(".py"):
            from uav_beam_env.policies.adapters.stored import load_object

            env = load_object(Path(file), name)
        return {"env": env, "seed": self.seed, "config": self.config}


@dataclass(frozen=True)
class Comparison:
    """The options that say which policies are compared, and on what machines."""

    policies: LabelledPolicies = None
    set_for: Annotated[
        list[str] | None,
        Option(metavar="LABEL:KEY=VALUE", help="A setting for one row; may be repeated."),
    ] = None
    reference: Reference = None
    trust_pickle: TrustPickle = False
    topologies: Topologies = 250
    split: Split = "benchmark"
    jobs: Jobs = None
    cluster: Cluster = None

    def keywords(self) -> dict[str, Any]:
        """Return them as `evaluate` and `sweep` take them."""
        from uav_beam_env.eval.running.policy_set import with_settings

        keywords: dict[str, Any] = vars(self) | {"progress": True}
        policies = with_settings(labelled_policies(self.policies), keywords.pop("set_for"))
        return keywords | {"policies": policies}


def grouped(**defaults: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command one option for each field of a parameter that is annotated with a dataclass.

    `defaults` replace those of the fields.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        groups: dict[str, Any] = {}
        parameters: list[inspect.Parameter] = []
        for name, parameter in inspect.signature(command).parameters.items():
            if is_dataclass(parameter.annotation):
                groups[name] = parameter.annotation
                parameters += inspect.signature(groups[name]).parameters.values()
            else:
                parameters.append(parameter)
        flat = [
            one.replace(kind=one.KEYWORD_ONLY, default=defaults.get(one.name, one.default))
            for one in parameters
        ]

        @wraps(command)
        def run(**values: Any) -> None:
            for name, group in groups.items():
                values[name] = group(*(values.pop(field.name) for field in fields(group)))
            command(**values)

        run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
        run.__annotations__ = {one.name: one.annotation for one in flat}
        return run

    return decorate


@contextmanager
def printed_if_unsaved() -> Iterator[None]:
    """Print a finished result that could not be saved, before the error that says so."""
    from uav_beam_env.eval.results.result import NotSavedError

    try:
        yield
    except NotSavedError as error:
        print(error.text)
        raise


def build_config(
    env: str,
    file: Path | None,
    assignments: list[str] | None,
    flight: str | None,
    trace: str | None,
) -> Config:
    """Lay the file over the env's defaults, and the other options over both."""
    return resolve_config(file, given(assignments, flight, trace), env)


def given(assignments: list[str] | None, flight: str | None, trace: str | None) -> dict[str, Any]:
    """Return the fields that `--set`, `--flight` and `--trace` give."""
    files = {key: name for key, name in (("flight", flight), ("trace", trace)) if name is not None}
    settings = canonical_fields(parse_assignments(assignments or []))
    for name in sorted(settings.keys() & files.keys()):
        raise InputError(f"Both --{name} and --set give a {name}. Leave one of the two out.")
    return settings | files


def split_policies(text: str | None) -> list[str] | None:
    """Split a comma-separated list."""
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]


def labelled_policies(text: str | None) -> list[str] | dict[str, list[str]] | None:
    """Return the policies of `--policies`, by label if any has the form `LABEL=POLICY`.

    A path that exists is never split, so that `runs/lr=0.1` stays one folder.
    """
    parts = split_policies(text)
    by_label: dict[str, list[str]] = {}
    for part in parts or []:
        label, equals, policy = part.partition("=")
        path = part.rpartition(":")[0] if ".py:" in part else part
        if not equals or os.path.lexists(path):
            label = policy = part
        if policy in by_label.setdefault(label.strip(), []):
            raise InputError(f"--policies: {part!r} stands twice.")
        by_label[label.strip()].append(policy.strip())
    return parts if list(by_label) == parts or parts is None else by_label
