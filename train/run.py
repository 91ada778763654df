"""A training run's folder."""

import json
import shutil
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from uav_beam_env.config import loading, resolving
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.files import read_versioned, write_text
from uav_beam_env.config.model import Config
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE
from uav_beam_env.train import recipes
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-run", 1
RUN_FILE, CONFIG_FILE, RECIPE_FILE = "run.json", "config.json", "recipe.json"
CHECKPOINT, CURVE_FILE, LOGS = "checkpoint.zip", "learning_curve.csv", "tensorboard"
CURVE_FIGURE, MAP_FIGURE, CEILING = "learning_curve.png", "decision_map.png", "ceiling"
RUN_FILES = (
    *(RUN_FILE, CONFIG_FILE, RECIPE_FILE, CHECKPOINT, POLICY_FILE, CURVE_FILE),
    *(CURVE_FIGURE, MAP_FIGURE, f"{CEILING}/{POLICY_FILE}"),
    *("results.json", "results.csv", "results.png"),
)
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "numba")


@dataclass(frozen=True)
class Run:
    """What to train, and where. With several seeds, each has a run of its own inside."""

    folder: Path
    algorithm: str
    env: str
    config: Config
    recipe: dict[str, Any]
    seed: int
    seeds: int

    def members(self) -> list["Run"]:
        """Return one run per seed."""
        if self.seeds == 1:
            return [self]
        shared = (self.algorithm, self.env, self.config, self.recipe)
        seeds = range(self.seed, self.seed + self.seeds)
        return [Run(self.folder / f"seed-{seed}", *shared, seed, 1) for seed in seeds]

    def write(self) -> None:
        """Store the settings. `run.json` comes last, and marks the folder as a run."""
        fields = self.config.model_dump(mode="json")
        for name in ("flight", "trace"):
            if fields[name] is not None and Path(fields[name]).is_file():
                fields[name] = str(Path(fields[name]).resolve())
        documents = {
            CONFIG_FILE: {"format_version": loading.FORMAT_VERSION} | fields,
            RECIPE_FILE: {"format_version": recipes.FORMAT_VERSION} | self.recipe,
            RUN_FILE: {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "version": __version__,
                **{key: getattr(self, key) for key in ("algorithm", "env", "seed", "seeds")},
                "source_digest": open_source(self.config).fingerprint,
                "libraries": {name: version(name) for name in _LIBRARIES},
            },
        }
        for name, document in documents.items():
            write_text(self.folder / name, json.dumps(document, indent=1) + "\n")

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a run's settings, and check that its flight or trace is still the same."""
        head = read_versioned(folder / RUN_FILE, FORMAT, FORMAT_VERSION, loading.MAX_FILE_BYTES)
        try:
            config = resolving.resolve_config(folder / CONFIG_FILE, env=head["env"])
            if open_source(config).fingerprint != head.get("source_digest"):
                file = config.flight or config.trace
                raise InputError(f"{file} has changed since the run began.")
            changes = recipes.read_changes(folder / RECIPE_FILE)
            recipe = recipes.build_recipe(head["algorithm"], config, changes)
            return cls(
                folder, head["algorithm"], head["env"], config, recipe, head["seed"], head["seeds"]
            )
        except KeyError as error:
            raise InputError(f"{folder / RUN_FILE} is not a whole run: no {error}.") from None

    def differences(self, other: "Run") -> list[str]:
        """Name the settings in which two runs differ. Files count by their content."""

        def flat(run: Run) -> dict[str, Any]:
            own = {key: getattr(run, key) for key in ("algorithm", "env", "seed", "seeds")}
            source = {"flight or trace": open_source(run.config).fingerprint}
            return own | run.recipe | run.config.model_dump(exclude={"flight", "trace"}) | source

        mine, theirs = flat(self), flat(other)
        return [key for key in mine | theirs if mine.get(key) != theirs.get(key)]


def erase_run(folder: Path) -> None:
    """Remove what an earlier run wrote, and nothing else."""
    for member in folder.glob(f"seed-*/{RUN_FILE}"):
        erase_run(member.parent)
    if (folder / RUN_FILE).exists():
        shutil.rmtree(folder / LOGS, ignore_errors=True)
    for name in reversed(RUN_FILES):
        (folder / name).unlink(missing_ok=True)
