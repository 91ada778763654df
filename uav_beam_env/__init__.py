"""A Gymnasium benchmark for mmWave UAV beam management.

Importing this registers `UAVBeam-v0` and `UAVBeamMixed-v0`. The public interface is what this
`__all__` lists, and the `__all__` of `policies`, `eval`, `train` and `sb3`. The rest may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from uav_beam_env.config import Config
from uav_beam_env.errors import InputError
from uav_beam_env.version import __version__

if TYPE_CHECKING:
    from uav_beam_env.env import UAVBeamEnv, UAVBeamMixedEnv
    from uav_beam_env.vector import UAVBeamMixedVectorEnv, UAVBeamVectorEnv

__all__ = [
    "Config",
    "InputError",
    "UAVBeamEnv",
    "UAVBeamMixedEnv",
    "UAVBeamMixedVectorEnv",
    "UAVBeamVectorEnv",
    "__version__",
]

for _name in ("UAVBeam", "UAVBeamMixed"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"uav_beam_env.env:{_name}Env",
        vector_entry_point=f"uav_beam_env.vector:{_name}VectorEnv",
    )


def __getattr__(name: str) -> Any:
    """Import Numba and the rest only when they are used."""
    if name in ("policies", "eval", "train", "sb3"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        module = "vector" if "Vector" in name else "env"
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
