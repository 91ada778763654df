"""Where stored pickles, Stable-Baselines3 archives and env specs find what has moved.

They name a class by the module that it was in when they were written. Importing such a module gives
a stand-in, which looks each name up in the module that holds it today.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

MOVED_MODULES: dict[str, str] = dict(
    line.split()
    for file in Path(__file__).parent.glob("moved-*.txt")
    for line in file.read_text().splitlines()
    if line.strip() and not line.startswith("#")
)


def _look_up(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(MOVED_MODULES[module]), name)


class MovedModules:
    """The finder and loader of the stand-ins, for `sys.meta_path`."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in MOVED_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__)


sys.meta_path.insert(0, MovedModules())
