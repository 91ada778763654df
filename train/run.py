"""A training run's folder: its settings, and which files belong to it."""

import json
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.results.result import result_files
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import POLICY_FILE
from uav_beam_env.storage import loading, resolving
from uav_beam_env.storage.files import read_versioned, write_text
from uav_beam_env.train import recipes
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-run", 1
RUN_FILE, CONFIG_FILE, RECIPE_FILE = "run.json", "config.json", "recipe.json"
CHECKPOINT, CURVE_FILE, LOGS = "checkpoint.zip", "learning_curve.csv", "tensorboard"
CURVE_FIGURES, MAP_FIGURE = ("learning_curve.png", "learning_curve.pdf"), "decision_map.png"
CEILING = "ceiling"
_HEADER = ("algorithm", "env", "seed", "seeds")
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
                **{key: getattr(self, key) for key in _HEADER},
                "source_digest": open_source(self.config).fingerprint,
                "libraries": {name: version(name) for name in _LIBRARIES},
            },
        }
        for name, document in documents.items():
            write_text(folder / name, json.dumps(document, indent=1) + "\n")

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a run's settings, and check that its flight or trace is still the same."""
        head = read_versioned(folder / RUN_FILE, FORMAT, FORMAT_VERSION, loading.MAX_FILE_BYTES)
        try:
            header = {key: head[key] for key in _HEADER}
        except KeyError as error:
            raise InputError(f"{folder / RUN_FILE} is not a whole run: no {error}.") from None
        config = resolving.resolve_config(folder / CONFIG_FILE, env=head["env"])
        if open_source(config).fingerprint != head.get("source_digest"):
            raise InputError(f"{config.flight or config.trace} has changed since the run began.")
        changes = recipes.read_changes(folder / RECIPE_FILE)
        recipe = recipes.build_recipe(head["algorithm"], config, changes)
        return cls(folder=folder, config=config, recipe=recipe, **header)

    def differences(self, other: "Run") -> list[str]:
        """Name the settings in which two runs differ. Files count by their content."""
        first, second = self._settings(), other._settings()
        return [key for key in first | second if first.get(key) != second.get(key)]

    def _settings(self) -> dict[str, Any]:
        header = {key: getattr(self, key) for key in _HEADER}
        source = {"flight or trace": open_source(self.config).fingerprint}
        return header | self.recipe | self.config.model_dump(exclude={"flight", "trace"}) | source
