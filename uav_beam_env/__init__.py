"""A Gymnasium benchmark for mmWave UAV beam management.

Importing this registers the env ids. The public interface is what this `__all__` lists, and the
`__all__` of `policies`, `eval`, `train`, `sb3` and `reference`. The rest may change.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from uav_beam_env import moved  # noqa: F401  Importing it lets stored pickles find their classes.
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.config.model import Config
from uav_beam_env.version import __version__

if TYPE_CHECKING:
    from uav_beam_env.envs.ids import (
        UAVBeamMixedEnv,
        UAVBeamMixedVectorEnv,
        UAVBeamSteerEnv,
        UAVBeamSteerHardEnv,
        UAVBeamSteerHardVectorEnv,
        UAVBeamSteerMixedEnv,
        UAVBeamSteerMixedVectorEnv,
        UAVBeamSteerVectorEnv,
        UAVBeamTrackEnv,
        UAVBeamTrackHardEnv,
        UAVBeamTrackHardVectorEnv,
        UAVBeamTrackMixedEnv,
        UAVBeamTrackMixedVectorEnv,
        UAVBeamTrackVectorEnv,
        UAVBeamTrajectoryEnv,
        UAVBeamTrajectoryHardEnv,
        UAVBeamTrajectoryHardVectorEnv,
        UAVBeamTrajectoryVectorEnv,
    )
    from uav_beam_env.envs.single import UAVBeamEnv
    from uav_beam_env.envs.vector import UAVBeamVectorEnv
    from uav_beam_env.tasks.registry import split_observation

__all__ = [
    "Config",
    "InputError",
    "UAVBeamEnv",
    "UAVBeamMixedEnv",
    "UAVBeamMixedVectorEnv",
    "UAVBeamSteerEnv",
    "UAVBeamSteerHardEnv",
    "UAVBeamSteerHardVectorEnv",
    "UAVBeamSteerMixedEnv",
    "UAVBeamSteerMixedVectorEnv",
    "UAVBeamSteerVectorEnv",
    "UAVBeamTrackEnv",
    "UAVBeamTrackHardEnv",
    "UAVBeamTrackHardVectorEnv",
    "UAVBeamTrackMixedEnv",
    "UAVBeamTrackMixedVectorEnv",
    "UAVBeamTrackVectorEnv",
    "UAVBeamTrajectoryEnv",
    "UAVBeamTrajectoryHardEnv",
    "UAVBeamTrajectoryHardVectorEnv",
    "UAVBeamTrajectoryVectorEnv",
    "UAVBeamVectorEnv",
    "__version__",
    "split_observation",
]

_PUBLIC_MODULES = ("policies", "eval", "train", "sb3", "reference")

# In a clone, `policies`, `eval` and `train` are symlinks to the top-level folders. Git on Windows
# writes text files in their place.
if not (Path(__file__).parent / "policies").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

for _id in ENV_PRESETS:
    _name = f"uav_beam_env:{_id.partition('-')[0]}"
    gymnasium.register(_id, entry_point=f"{_name}Env", vector_entry_point=f"{_name}VectorEnv")


def __getattr__(name: str) -> Any:
    """Import Numba and the rest only when they are used."""
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        home = "envs.ids" if name.endswith("Env") else "tasks.registry"
        return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
