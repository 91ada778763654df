"""A checkpoint: a Stable-Baselines3 archive with the run's state added, replaced atomically."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from uav_beam_env.config.errors import InputError
from uav_beam_env.storage.files import atomic, check_format

FORMAT, FORMAT_VERSION = "uav-beam-checkpoint", 1
_MEMBER = "uav-beam.json"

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
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "state": asdict(state)}
    with atomic(path) as scratch:
        save_model(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_MEMBER, json.dumps(document))


def read_state(path: Path) -> State:
    """Read the state from a checkpoint, without running any code that the archive holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_MEMBER))
        check_format(path, document, FORMAT, FORMAT_VERSION)
        return State(**document["state"])
    except (zipfile.BadZipFile, KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is not a whole checkpoint: {error}.") from None
