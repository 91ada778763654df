"""The scenario on which something is trained or tuned, and a training run's folder.

A checkpoint is a Stable-Baselines3 archive with the run's `State` added.
"""

import json
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.errors import InputError, on_failure
from uav_beam_env.config.fields import FILE_SETTINGS, UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.eval import Result, evaluate
from uav_beam_env.eval.online import objective
from uav_beam_env.eval.results.result import result_files
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.runner import Samples, Shard, cut, play
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import check_unchanged, open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.registry import as_scheme
from uav_beam_env.storage import resolving
from uav_beam_env.storage.files import (
    atomic,
    check_format,
    read_versioned,
    write_json,
)
from uav_beam_env.storage.resolving import ConfigLike, resolve_config
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.train import recipes
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-run", 1
RUN_FILE, CONFIG_FILE, RECIPE_FILE = "run.json", "config.json", "recipe.json"
CHECKPOINT, CURVE_FILE, LOGS = "checkpoint.zip", "learning_curve.csv", "tensorboard"
CURVE_FIGURES, MAP_FIGURE = ("learning_curve.png", "learning_curve.pdf"), "decision_map.png"
CEILING = "ceiling"
_CHECKPOINT_FORMAT, _CHECKPOINT_VERSION, _MEMBER = "uav-beam-checkpoint", 1, "uav-beam.json"
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "numba")

Columns = dict[str, np.ndarray]
"""Metrics by name, each with a value for every topology."""


class Scenario(NamedTuple):
    """What `env=`, `config=` and the settings of a call name together, and the cores to use."""

    env: Any  # as it was given
    env_id: str  # the built-in id that it rests on
    config: Config
    model: Any = None  # a `ReferenceModel`, or None for the compiled simulator
    jobs: int | None = None

    @classmethod
    def of(cls, env: Any, config: ConfigLike, fields: Mapping[str, Any], jobs: int | None) -> Self:
        """Read the arguments as `evaluate` does."""
        env_id, config, model = unpack_env(env, config, fields)
        return cls(env, env_id, resolve_config(config, fields, env_id), model, Workers(jobs).jobs)

    def changed(self, **settings: Any) -> Self:
        """Return the scenario with other values for some settings."""
        return self._replace(config=self.config.replace(**settings))

    def reference(self) -> Any:
        """Return the task's reference rule."""
        return as_scheme(task_of(self.config).reference, self.config)

    def shards(self, branch: Branch, seed: int, topologies: int) -> list[Shard]:
        """Return the first topologies of a set."""
        return cut(self.config, branch, seed, topologies, self.model)

    def score(self, shards: Iterable[Shard], policy: Scheme) -> Columns:
        """Play a policy. Its `objective` is the metric that the reward stands for."""
        task = task_of(self.config)
        extras = isinstance(self.config.reward, UserFunction) or task.score in task.metrics
        samples = Samples.join(play(shard, "agent", policy, self.jobs, extras) for shard in shards)
        columns = samples.columns(self.config)
        return columns | {"objective": objective(columns, self.config)}

    def evaluate(self, policies: Any, topologies: int, **options: Any) -> Result:
        """Call `evaluate` on this scenario."""
        return evaluate(
            policies, topologies, env=self.env, config=self.config, jobs=self.jobs, **options
        )

    def origin(self, method: str, **details: Any) -> dict[str, Any]:
        """Return what a policy file says of how it was made."""
        named = {} if self.model is None else {"env_class": self.model.name}
        config = self.config.model_dump()
        return {"method": method, "env": self.env_id, **named, **details, "config": config}


@dataclass(frozen=True)
class Run:
    """What to train, and where. With several seeds, each has a run of its own inside."""

    folder: Path
    algorithm: str
    scenario: Scenario
    recipe: dict[str, Any]
    seed: int = 0
    seeds: int = 1
    env_class: str | None = None
    """The name of the `ReferenceEnv` subclass that it trains on, if any."""

    @property
    def config(self) -> Config:
        """The env's settings."""
        return self.scenario.config

    def seed_runs(self) -> list["Run"]:
        """Return one run per seed."""
        if self.seeds == 1:
            return [self]
        return [
            replace(self, folder=self.folder / f"seed-{seed}", seed=seed, seeds=1)
            for seed in range(self.seed, self.seed + self.seeds)
        ]

    def all_runs(self) -> list["Run"]:
        """Return this run and those inside it, each once."""
        return [self] if self.seeds == 1 else [self, *self.seed_runs()]

    def final_files(self) -> list[Path]:
        """Return the comparison's files and the figures, which are written after training."""
        figures = [self.folder / name for name in (*CURVE_FIGURES, MAP_FIGURE)]
        return result_files(self.folder) + figures

    def files(self) -> list[Path]:
        """Return every file that the run may write, apart from TensorBoard's."""
        names = (RUN_FILE, CONFIG_FILE, RECIPE_FILE, CHECKPOINT, POLICY_FILE, CURVE_FILE)
        paths = [self.folder / CEILING / POLICY_FILE] if recipes.has_ceiling(self.config) else []
        for run in self.all_runs():
            paths += [run.folder / name for name in names] + run.final_files()
        return paths

    def logs(self) -> list[Path]:
        """Return the TensorBoard files that an earlier run left in this run's folders."""
        used = [run.folder for run in self.all_runs() if (run.folder / RUN_FILE).exists()]
        return [path for folder in used for path in folder.glob(f"{LOGS}/events.out.tfevents.*")]

    def write(self, folder: Path) -> None:
        """Store the settings in `folder`. `run.json` marks a folder as a run."""
        fields = self.config.model_dump(mode="json")
        for name in FILE_SETTINGS:
            if fields[name] is not None and Path(fields[name]).is_file():
                fields[name] = str(Path(fields[name]).resolve())
        write_json(folder / CONFIG_FILE, {"format_version": resolving.FORMAT_VERSION} | fields)
        write_json(folder / RECIPE_FILE, {"format_version": recipes.FORMAT_VERSION} | self.recipe)
        write_json(
            folder / RUN_FILE,
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "version": __version__,
                **self._header(),
                "libraries": {name: version(name) for name in _LIBRARIES},
            },
        )

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a run's settings, and check that its flight or trace is still the same."""
        head = read_versioned(folder / RUN_FILE, FORMAT, FORMAT_VERSION, resolving.MAX_FILE_BYTES)
        with on_failure(f"{folder / RUN_FILE} is not a whole run"):
            algorithm, env, seed, seeds = itemgetter("algorithm", "env", "seed", "seeds")(head)
        config = resolve_config(folder / CONFIG_FILE, env=env)
        check_unchanged(config, head.get("source_digest"))
        recipe = recipes.build_recipe(algorithm, config, recipes.read_changes(folder / RECIPE_FILE))
        scenario = Scenario(env, env, config)
        return cls(folder, algorithm, scenario, recipe, seed, seeds, head.get("env_class"))

    def check_resumable(self) -> None:
        """Refuse to go on with other settings than the stored ones, or in a way that loses any."""
        for part in self.all_runs():
            if not (part.folder / RUN_FILE).exists():
                continue
            stored, steps = Run.read(part.folder), part.recipe["steps"]
            if changed := part._differences(stored):
                names = ", ".join(changed[:8])
                raise InputError(f"{part.folder} was started with other settings: {names}.")
            checkpoint = part.folder / CHECKPOINT
            trained = read_state(checkpoint).steps if checkpoint.exists() else 0
            if steps < min(stored.recipe["steps"], trained):
                raise InputError(
                    f"{part.folder} has already trained for {trained:,} steps, so it cannot "
                    f"resume with {steps:,}. Ask for more --steps, or train into another folder."
                )
        for part in self.seed_runs():
            has_policy = any((run.folder / POLICY_FILE).exists() for run in (self, part))
            if has_policy and not (part.folder / CHECKPOINT).exists():
                raise InputError(
                    f"{part.folder / CHECKPOINT} is missing, so training would start from nothing "
                    "and replace the run's policy. Restore that file, or start again with "
                    "--overwrite."
                )

    def _header(self) -> dict[str, Any]:
        return {
            "algorithm": self.algorithm,
            "env": self.scenario.env_id,
            "env_class": self.env_class,
            "seed": self.seed,
            "seeds": self.seeds,
            "source_digest": open_source(self.config).fingerprint,
        }

    def _differences(self, other: "Run") -> list[str]:
        """Name what differs from another run, but for the steps. Files count by their content."""
        first, second = (run._header() | run.recipe for run in (self, other))
        names = [key for key in first | second if first.get(key) != second.get(key)]
        names += self.config.differences(other.config)
        return [name for name in names if name not in ("steps", *FILE_SETTINGS)]


Curve: TypeAlias = list[dict[str, float]]
"""A learning curve: for each validation, `steps` and the scores."""


@dataclass
class State:
    """What a run has reached, apart from the model's weights and optimiser."""

    scales: dict[str, Any] = field(default_factory=dict)  # of the observations and the reward
    steps: int = 0
    curve: Curve = field(default_factory=list)
    best: dict[str, Any] = field(default_factory=dict)  # the network of `best_row(curve)`


def best_row(curve: Curve) -> dict[str, float]:
    """Return the row of the policy that is kept: the last of the best, and never the untrained."""
    return max((row for row in reversed(curve) if row["steps"]), key=lambda row: row["objective"])


def write_checkpoint(path: Path, save_model: Callable[[Path], None], state: State) -> None:
    """Let `save_model` write its zip archive, and add the state to it."""
    document = {
        "format": _CHECKPOINT_FORMAT,
        "format_version": _CHECKPOINT_VERSION,
        "state": asdict(state),
    }
    with atomic(path) as scratch:
        save_model(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_MEMBER, json.dumps(document))


def read_state(path: Path) -> State:
    """Read the state from a checkpoint, without running any code that the archive holds."""
    with on_failure(f"Cannot resume from {path}"), zipfile.ZipFile(path) as archive:
        document = json.loads(archive.read(_MEMBER))
        check_format(path, document, _CHECKPOINT_FORMAT, _CHECKPOINT_VERSION)
        return State(**document["state"])
