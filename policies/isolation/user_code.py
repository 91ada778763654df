"""Tells a user's own modules from installed ones, and notices when their variables change."""

import sys
import sysconfig
from collections import deque
from collections.abc import Iterable
from functools import cache
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

_ITEMS_COMPARED, _BYTES_COMPARED, _DEPTH_COMPARED = 20, 2**20, 3


def is_a(value: Any, module: str, name: str) -> bool:
    """Return `isinstance` for a class of an optional package, without importing that package."""
    return issubclass(type(value), getattr(sys.modules.get(module), name, ()))


def is_users(module_name: str) -> bool:
    """Return whether a module is neither Python's, nor ours, nor one that pip has installed."""
    package = module_name.partition(".")[0]
    if package == "__main__":
        return True
    if package == "uav_beam_env" or package in sys.stdlib_module_names:
        return False
    variables = getattr(sys.modules.get(package), "__dict__", {})
    if file := variables.get("__file__"):
        return _is_users_path(package, file)
    folders = variables.get("__path__", ())  # A package without an __init__.py has only these.
    return all(_is_users_path(package, folder) for folder in folders)


@cache
def _is_users_path(package: str, location: str) -> bool:
    path = Path(location)
    if {"site-packages", "dist-packages"} & set(path.parts) or path.suffix in (".so", ".pyd"):
        return False
    if path.parent == Path(sysconfig.get_path("stdlib")):
        return False
    top = path.parent if path.stem == "__init__" else path
    # `pip install --target` leaves a list of the installed files beside the package.
    for record in top.parent.glob("*.dist-info/RECORD"):
        lines = record.read_text("utf-8", "replace").splitlines()
        if any(line.startswith((f"{package}/", f"{package}.py,")) for line in lines):
            return False
    return True


def users_modules() -> dict[str, ModuleType]:
    """Return the user's modules that have been imported, by name."""
    modules = dict(sys.modules)
    packages = {name for name in modules if "." not in name and is_users(name)}
    return {
        name: module
        for name, module in modules.items()
        if name.partition(".")[0] in packages
        and type(module) is ModuleType
        and module.__name__ == name
        and (name == "__main__" or vars(module).keys() & {"__file__", "__path__"})
    }


def module_variables(more_modules: Iterable[str] = ()) -> dict[str, Any]:
    """Return a `summary` of each variable of the user's modules, and of some more, by its name."""
    modules = users_modules()
    modules |= {name: sys.modules[name] for name in more_modules if name in sys.modules}
    return {
        f"{module_name}.{name}": summary(value)
        for module_name, module in modules.items()
        for name, value in list(vars(module).items())
        if not name.startswith("__")
    }


def summary(value: Any, depth: int = _DEPTH_COMPARED) -> Any:
    """Return something small that differs after most changes to a value. No user's code is run."""
    kind = type(value)
    if kind in (int, bool, str, bytes):
        return value
    if issubclass(kind, float | complex | np.generic):
        return repr(value)
    if kind is np.ndarray and value.nbytes <= _BYTES_COMPARED:
        return hash(value.tobytes())
    if depth == 0 or issubclass(kind, ModuleType):
        return id(value)
    if issubclass(kind, dict):
        size, items = dict.__len__(value), list(islice(dict.values(value), _ITEMS_COMPARED))
    elif kind in (list, tuple, set, deque):
        size, items = len(value), list(islice(value, _ITEMS_COMPARED))
    elif kind.__dictoffset__ and is_users(_home(value)):
        attributes = object.__getattribute__(value, "__dict__")
        size, items = 0, [item for name, item in attributes.items() if not name.startswith("__")]
    else:
        return id(value)
    return size, [summary(item, depth - 1) for item in items]


def _home(value: Any) -> str:
    """Return the name of the module that defines a class, or an instance's class."""
    return str((value if issubclass(type(value), type) else type(value)).__module__)
