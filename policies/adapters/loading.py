"""An object from a user's Python file, named as `file.py:object`."""

import hashlib
import inspect
import re
import sys
import types
from pathlib import Path
from typing import Any

import gymnasium

from uav_beam_env.config.errors import InputError, blamed, suggestion
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.storage.files import read_bytes

MAX_SOURCE_BYTES = 64 * 2**20
_MODULE_PREFIX = re.compile(r"^uav_beam_user_[0-9a-f]{16}_")


def load_object(path: Path, name: str) -> Any:
    """Run a file, and return its object `name`.

    A class gives an instance, and a function without parameters gives `Agent(factory=function)`.
    An env's class is returned as it is, since its constructor must see the settings of the run.
    The module has a made-up name and does not stay in `sys.modules`, so it shadows nothing.
    """
    source, folder = read_bytes(path, MAX_SOURCE_BYTES), path.resolve().parent
    digest, stem = hashlib.sha256(source).hexdigest()[:16], re.sub(r"\W", "_", path.stem)
    module = types.ModuleType(f"uav_beam_user_{digest}_{stem}")
    module.__file__ = str(path.resolve())
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    sys.modules[module.__name__] = module
    try:
        with blamed(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
            if not hasattr(module, name):
                names = [key for key in vars(module) if not key.startswith("__")]
                raise InputError(f"it defines no {name!r}. {suggestion(name, names)}")
            found = getattr(module, name)
            if inspect.isfunction(found) and not inspect.signature(found).parameters:
                return Agent(factory=found)
            if isinstance(found, type) and not issubclass(found, gymnasium.Env):
                return found()
            return found
    finally:
        del sys.modules[module.__name__]


def class_name(kind: type) -> str:
    """Return `module.Class`, which is the same whether its file was imported or named."""
    return f"{_MODULE_PREFIX.sub('', kind.__module__)}.{kind.__qualname__}"
