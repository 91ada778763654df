"""An object from a user's Python file, named as `file.py:object`."""

import sys
import types
import uuid
from pathlib import Path
from typing import Any

from uav_beam_env.errors import InputError, suggestion
from uav_beam_env.files import read_bytes
from uav_beam_env.policies.foreign import blamed

MAX_SOURCE_BYTES = 64 * 2**20


def load_object(path: Path, name: str) -> Any:
    """Run the file and return its object `name`; a class is called without arguments.

    The module has a made-up name and does not stay in `sys.modules`. It therefore shadows nothing,
    and its classes travel to other processes by value.
    """
    source = read_bytes(path, MAX_SOURCE_BYTES)
    module = types.ModuleType(f"uav_beam_user_{uuid.uuid4().hex}")
    module.__file__, folder = str(path.resolve()), str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # So that it can import the files beside it.
    sys.modules[module.__name__] = module
    try:
        with blamed(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
            if not hasattr(module, name):
                own = [key for key in vars(module) if not key.startswith("__")]
                raise InputError(f"it defines no {name!r}. {suggestion(name, own)}")
            found = getattr(module, name)
            return found() if isinstance(found, type) else found
    finally:
        del sys.modules[module.__name__]
