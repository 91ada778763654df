"""Copies of a user's object that share no state with it, for an episode or for another process.

A copy is made by pickling. `cloudpickle` stores the user's functions and classes themselves, with
the global variables that they use. `Pickler` adds what that would lose: whatever shares a variable
or memory in the original does so in the copy too. Installed packages are only referred to.
"""

import array
import copy
import copyreg
import functools
import gc
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import CellType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from uav_beam_env.policies.isolation import streams
from uav_beam_env.policies.isolation.user_code import is_a, is_users, users_modules

_PROTOCOL = 4  # Under protocol 5, an array would come back as a view of a buffer.
_REGISTRY_LOCK = threading.RLock()
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_DICT_VIEWS = {type(getattr({}, name)()): name for name in ("keys", "values", "items")}
_FILES = (io.TextIOWrapper, io.BufferedReader, io.BufferedWriter, io.BufferedRandom, io.FileIO)
_CACHED_FUNCTION = type(functools.cache(len))
_NOT_COPIED_FROM_MODULES = ("__builtins__", "__loader__", "__spec__")


class Snapshot:
    """An object as it is now, from which any number of copies can be made in this process."""

    def __init__(self, value: Any) -> None:
        self._shared: list[Any] = []
        self._data = dumps(value, self._shared)

    def copy(self) -> tuple[Any, list[Any]]:
        """Return a new copy, and the random generators and Gymnasium spaces in it."""
        unpickler = _Unpickler(self._data, self._shared)
        with _garbage_collector_paused():
            return unpickler.load(), unpickler.load()


def copy_object(value: Any) -> Any:
    """Return what `copy.deepcopy` does, but with views and bound methods that refer to the copy.

    Functions, classes and modules are not copied.
    """
    file, shared = io.BytesIO(), list[Any]()
    try:
        _ObjectPickler(file, shared).dump(value)
        return _Unpickler(file.getvalue(), shared).load()
    except Exception:
        return copy.deepcopy(value)


def dumps(value: Any, shared: list[Any] | None = None) -> bytes:
    """Return bytes for `pickle.loads`. With `shared`, what copies may share goes there."""
    file = io.BytesIO()
    pickler = Pickler(file, shared)
    with _users_modules_by_value(), _garbage_collector_paused():
        pickler.dump(value)
        pickler.dump(pickler.generators)
    pickler.check_memory()
    return file.getvalue()


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """It would otherwise go through a large table many times while that is being built."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    with _REGISTRY_LOCK, ExitStack() as undo:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in users_modules().items():
            if "." not in name and name not in registered:  # A package stands for its modules.
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Call:
    """Comes out of a pickle as the result of a call, made once however often it is used."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


class Pickler(cloudpickle.Pickler):
    """Each `_reduce_*` method returns how to rebuild an object, in the form of `__reduce__`."""

    def __init__(self, file: io.BytesIO, shared: list[Any] | None) -> None:
        super().__init__(file, _PROTOCOL)
        self.generators: list[Any] = []
        self._shared = shared
        self._global_generators = list(map(id, streams.global_generators()))
        self._modules: dict[int, _Call] = {}  # by the id of the original's variables
        self._storages: dict[int, _Call] = {}  # by address
        self._arrays: list[np.ndarray] = []
        self._tensor_memory: list[np.ndarray] = []  # that NumPy may be using too

    def reducer_override(self, obj: Any) -> Any:
        kind = type(obj)
        if kind is np.ndarray:
            return self._reduce_array(obj)
        if kind is FunctionType:
            return self._reduce_function(obj)
        if issubclass(kind, type):
            return self._reduce_class(obj)
        if kind is CellType:
            return _reduce_cell(obj)
        if kind is ModuleType and is_users(obj.__name__):
            return self._reduce_module(obj)
        if kind in _DICT_VIEWS:
            return getattr(dict, _DICT_VIEWS[kind]), tuple(gc.get_referents(obj))
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if kind is _CACHED_FUNCTION and is_users(str(obj.__module__)):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if id(obj) in self._global_generators:
            return _global_generator, (self._global_generators.index(id(obj)),)
        if obj is sys.stdout or obj is sys.stderr:
            return getattr, (sys, "stdout" if obj is sys.stdout else "stderr")
        if self._shared is not None and _may_be_shared(obj):
            return self._share(obj)
        if issubclass(kind, (*_FILES, memoryview, threading.Thread, threading.Condition)):
            raise pickle.PicklingError(f"it holds a {kind.__name__}")
        if kind is getattr(sys.modules.get("torch"), "Tensor", None):
            return self._reduce_tensor(obj)
        if streams.is_seedable(obj):
            self.generators.append(obj)
        is_plain = kind not in copyreg.dispatch_table and not hasattr(kind, "__setstate__")
        if is_plain and is_users(str(kind.__module__)):
            return _reduce_instance(obj)
        return NotImplemented

    def check_memory(self) -> None:
        """Raise an error if an array and a tensor that were pickled apart are one in memory."""
        for memory in self._tensor_memory:
            if any(np.may_share_memory(memory, values) for values in self._arrays):
                raise pickle.PicklingError("a NumPy array and a tensor share their memory")

    def _share(self, value: Any) -> Any:
        assert self._shared is not None
        self._shared.append(value)
        return _shared_object, (len(self._shared) - 1,)

    def _reduce_function(self, function: FunctionType) -> Any:
        """Keep the closure's own cells, and use the variables of the module's copy."""
        reduced = super().reducer_override(function)
        if reduced is NotImplemented:
            return reduced
        make, (code, basics, *rest, _), *state = reduced
        variables = _Call(vars, self._module_copy(function.__globals__, basics))
        return make, (code, variables, *rest, function.__closure__), *state

    def _reduce_class(self, kind: type) -> Any:
        """Drop the id by which cloudpickle would hand back the original class, and overwrite it."""
        reduced = super().reducer_override(kind)
        if reduced is NotImplemented or len(reduced) == 2:
            return reduced
        make, (*arguments, _, extra), *state = reduced
        return make, (*arguments, None, extra), *state

    def _reduce_module(self, module: ModuleType) -> Any:
        variables = vars(module)
        kept = {key: variables[key] for key in variables if key not in _NOT_COPIED_FROM_MODULES}
        empty = self._module_copy(variables, {"__name__": module.__name__})
        return _itself, (empty,), kept, None, None, _update_module

    def _module_copy(self, variables: dict[str, Any], basics: dict[str, Any]) -> _Call:
        return self._modules.setdefault(id(variables), _Call(_new_module, dict(basics)))

    def _reduce_array(self, values: np.ndarray) -> Any:
        """Keep a view a view."""
        owner: Any = values
        while isinstance(
            base := getattr(owner, "base", None), np.ndarray | bytearray | array.array
        ):
            owner = base
        if isinstance(base, memoryview) and isinstance(base.obj, bytearray | array.array):
            owner = base.obj
        if owner is values or isinstance(owner, np.memmap):
            self._arrays.append(values)
            return NotImplemented
        start = owner if isinstance(owner, np.ndarray) else np.frombuffer(owner, np.uint8)
        if not start.flags.forc:
            raise pickle.PicklingError("it holds a view of an array with gaps")
        offset = values.ctypes.data - start.ctypes.data if values.size else 0
        return np.ndarray, (values.shape, values.dtype, owner, offset, values.strides)

    def _reduce_tensor(self, tensor: Any) -> Any:
        """Keep a view a view, and leave out the history of a computed tensor."""
        torch = sys.modules["torch"]
        unusual = tensor.is_quantized or tensor.is_conj() or tensor.is_meta or vars(tensor)
        if unusual or tensor.layout != torch.strided or not tensor.numel():
            return NotImplemented
        storage = tensor.untyped_storage()
        if storage.data_ptr() not in self._storages:
            memory = torch.empty(0, dtype=torch.uint8, device=tensor.device).set_(storage)
            content = memory.to("cpu", copy=True).numpy()
            self._storages[storage.data_ptr()] = _Call(_new_memory, content, str(tensor.device))
            if tensor.is_cpu and not storage.resizable():
                self._tensor_memory.append(memory.numpy())
        layout = (tensor.storage_offset(), tuple(tensor.shape), tensor.stride())
        memory = self._storages[storage.data_ptr()]
        return _new_tensor, (memory, tensor.dtype, layout, tensor.requires_grad)


class _ObjectPickler(Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if obj is _shared_object:
            return NotImplemented
        if issubclass(type(obj), FunctionType | type | ModuleType):
            return self._share(obj)
        if hasattr(type(obj), "__deepcopy__") and is_users(str(type(obj).__module__)):
            return self._share(copy.deepcopy(obj))
        return super().reducer_override(obj)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _shared_object.__name__):
            return self._shared.__getitem__
        return super().find_class(module, name)


def _may_be_shared(value: Any) -> bool:
    """Return whether no prediction can pass anything to a later one through an object."""
    if issubclass(type(value), _FILES):
        return value.closed or not value.readable()
    if type(value) is np.memmap:
        return not value.flags.writeable
    if is_a(value, "stable_baselines3.common.policies", "BaseModel"):
        return not any(is_users(type(layer).__module__) for layer in value.modules())
    training_parts = (("vec_env", "VecEnv"), ("buffers", "BaseBuffer"), ("logger", "Logger"))
    return any(is_a(value, f"stable_baselines3.common.{at}", name) for at, name in training_parts)


def _reduce_instance(instance: Any) -> Any:
    """Let the copy of `vars(instance)` be the copy's own, since other objects may refer to it."""
    reduced = instance.__reduce_ex__(_PROTOCOL)
    attributes = getattr(instance, "__dict__", None)
    if isinstance(reduced, str) or len(reduced) != 5 or attributes is None:
        return reduced
    if reduced[2] is attributes or (reduced[2] is None and not attributes):
        return *reduced[:2], attributes, *reduced[3:], _set_attributes
    return reduced


def _reduce_cell(cell: CellType) -> Any:
    """Make the cell first and fill it later, since a closure may refer to its own function."""
    try:
        return _new_cell, (), (cell.cell_contents,), None, None, _fill_cell
    except ValueError:  # It is empty.
        return _new_cell, ()


# What a pickle calls when it is loaded.


def _shared_object(index: int) -> Any:
    raise pickle.UnpicklingError("This pickle can only be read by the Snapshot that made it.")


def _global_generator(index: int) -> Any:
    return streams.global_generators()[index]


def _itself(value: Any) -> Any:
    return value


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _set_attributes(instance: Any, attributes: dict[str, Any]) -> None:
    object.__setattr__(instance, "__dict__", attributes)


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _new_module(variables: dict[str, Any]) -> ModuleType:
    module = ModuleType(str(variables.get("__name__")))
    _update_module(module, variables)
    return module


def _update_module(module: ModuleType, variables: dict[str, Any]) -> None:
    vars(module).update(variables)


def _new_memory(content: np.ndarray, device: str) -> Any:
    import torch

    return torch.tensor(content, device=device)


def _new_tensor(memory: Any, dtype: Any, layout: tuple[Any, ...], requires_grad: bool) -> Any:
    tensor = memory.new_empty(0, dtype=dtype).set_(memory.untyped_storage(), *layout)
    return tensor.requires_grad_(requires_grad)
