"""Users' code and objects as bytes: to send to another process, and to tell if they changed."""

import hashlib
import io
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle

from uav_beam_env.policies.adapters.copies import is_users

_REGISTRY = threading.RLock()


def pack_whole(value: Any) -> bytes | None:
    """Pickle a value with users' modules as they are now; None if that cannot be done.

    A worker that imported them would miss a global that was changed since, and a later edit.
    """
    try:
        with _users_by_value():
            return cloudpickle.dumps(value)
    except Exception:
        return None


def fingerprint(value: Any) -> str | None:
    """Return a digest of a value's code and state, or None if they cannot be read."""
    data = io.BytesIO()
    try:
        with _users_by_value():
            _StablePickler(data).dump(value)
    except Exception:
        return None
    return hashlib.sha256(data.getbuffer()).hexdigest()


@contextmanager
def _users_by_value() -> Iterator[None]:
    with _REGISTRY, ExitStack() as undo:
        modules, known = dict(sys.modules), cloudpickle.list_registry_pickle_by_value()
        own = {name for name in modules if "." not in name and is_users(name)} - known
        for name in own:  # A package stands for the modules in it.
            if getattr(modules[name], "__dict__", {}).get("__name__") == name:
                cloudpickle.register_pickle_by_value(modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, modules[name])
        yield


class _StablePickler(cloudpickle.Pickler):
    """Leaves out what differs from run to run: the ids of users' classes, and tensors' addresses.

    Its output is only hashed. Whatever else varies costs a recomputation, never a wrong reuse.
    """

    def reducer_override(self, obj: Any) -> Any:
        torch = sys.modules.get("torch")
        if torch and isinstance(obj, torch.Tensor):
            return list, ([obj.detach().cpu().numpy()],)
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and reduced is not NotImplemented and len(reduced) > 2:
            return list, ([obj.__qualname__, obj.__bases__],), reduced[2]
        return reduced
