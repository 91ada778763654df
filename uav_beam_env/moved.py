"""Where stored pickles, Stable-Baselines3 archives and env specs find what has moved.

They name a class by the module that it was in when they were written. Importing such a module gives
a stand-in, which looks each name up in the module that holds it today.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    "config.parts": "config.fields",
    "config.user_function": "config.fields",
    "env": "envs.ids",
    "errors": "config.errors",
    "eval.result": "eval.results.result",
    "policies.full_csi": "policies.paper.full_csi",
    "policies.kalman": "policies.paper.kalman",
    "policies.matching": "policies.selectors.driver",
    "policies.oracles": "policies.paper.oracles",
    "policies.predictive": "policies.selectors.predictive",
    "policies.rules": "policies.paper.rules",
    "policies.selector": "policies.interface",
    "policies.selectors.matching": "policies.selectors.driver",
    "policies.selectors.pilot_tracking": "policies.tracking",
    "policies.stored": "policies.adapters.stored",
    "vector": "envs.ids",
}
"""Each old module, and today's. Both are within the package."""
_PREFIX = "uav_beam_env."


def _look_up(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(
        importlib.import_module(_PREFIX + MOVED_MODULES[module.removeprefix(_PREFIX)]), name
    )


class MovedModules:
    """The finder and loader of the stand-ins, for `sys.meta_path`."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__)


sys.meta_path.insert(0, MovedModules())
