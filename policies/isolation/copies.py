"""Copies of a user's object that share no state with it, and a random stream for each topology.

A copy is made by cloudpickle, which stores the user's own functions, classes and modules with the
global variables that they use. Installed packages are only referred to. With a stream of its own
for each topology, an agent that draws gives the same score each time.
"""

import functools
import hashlib
import io
import pickle
import random
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, MappingView
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from gymnasium import Space

# The legacy functions are the ones that users' agents call.
# ruff: noqa: NPY002

_GLOBAL_GENERATORS_LOCK = threading.RLock()
_PROTOCOL = 4  # Under protocol 5, an array would come back as a view of a buffer.
_REGISTRY_LOCK = threading.RLock()
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_CACHED_FUNCTION = type(functools.cache(len))


def is_users(module_name: str) -> bool:
    """Return whether a module is neither Python's, nor ours, nor one that pip has installed."""
    package = module_name.partition(".")[0]
    if package == "uav_beam_env" or package in sys.stdlib_module_names:
        return False
    variables = getattr(sys.modules.get(package), "__dict__", {})
    file = variables.get("__file__")
    places = [file] if file else variables.get("__path__", ())  # A folder without __init__.py.
    return package == "__main__" or all(_is_users_path(package, place) for place in places)


@functools.cache
def _is_users_path(package: str, place: str) -> bool:
    path = Path(place)
    if {"site-packages", "dist-packages"} & set(path.parts) or path.suffix in (".so", ".pyd"):
        return False
    folder = path.parents[1] if path.stem == "__init__" else path.parent
    # `pip install --target` leaves a list of the installed files beside the package.
    records = (record.read_text("utf-8") for record in folder.glob("*.dist-info/RECORD"))
    installed = any(f"\n{package}{end}" in f"\n{text}" for text in records for end in "/.")
    return not installed and folder != Path(sysconfig.get_path("stdlib"))


def users_packages() -> set[str]:
    """Return the names of the user's imported packages, and of the modules outside any."""
    return {
        name
        for name, module in sys.modules.copy().items()
        if "." not in name and type(module) is ModuleType and module.__name__ == name
        if vars(module).keys() & {"__file__", "__path__"} and is_users(name)
    }


class Snapshot:
    """An object as it is now, from which any number of copies can be made.

    Attributes:
        data: if nothing is shared, a pickle that any process can load.
    """

    def __init__(self, value: Any, is_shared: Callable[[Any], bool] = lambda _: False) -> None:
        """`is_shared` picks the parts that all copies use as they are."""
        file = io.BytesIO()
        pickler = _Pickler(file, is_shared)
        with _REGISTRY_LOCK, ExitStack() as undo:
            packages = set() if is_shared is _is_code else users_packages()
            for name in packages - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            pickler.dump(value)
            pickler.dump(pickler.generators)
        for memory in pickler.borrowed_memory:
            if any(np.may_share_memory(memory, array) for array in pickler.arrays):
                raise pickle.PicklingError("a NumPy array and a tensor share their memory")
        self.data, self._shared = file.getvalue(), pickler.shared

    def copy(self) -> tuple[Any, list[Any]]:
        """Return a new copy, and the random generators and Gymnasium spaces in it."""
        unpickler = _Unpickler(io.BytesIO(self.data))
        unpickler.shared = self._shared
        return unpickler.load(), unpickler.load()


def copy_object(value: Any) -> Any:
    """Return what `copy.deepcopy` does, but with views and bound methods that refer to the copy."""
    if not hasattr(type(value), "__deepcopy__"):
        with suppress(Exception):
            return Snapshot(value, _is_code).copy()[0]
    return deepcopy(value)


def _is_code(value: Any) -> bool:
    return issubclass(type(value), FunctionType | type | ModuleType)


def pack_whole(value: Any) -> bytes | None:
    """Return a pickle with the user's modules as they are now, or None if none can be made.

    A worker that imported them would miss a global that was changed since, and a later edit.
    """
    try:
        pickle.loads(packed := Snapshot(value).data)
    except Exception:
        return None
    return packed


def fingerprint(value: Any) -> str | None:
    """Return a digest of a value's code and state, or None if they cannot be read."""
    packed = pack_whole(value)
    return hashlib.sha256(packed).hexdigest() if packed else None


class _Call:
    """Comes out of a pickle as the result of a call, made once however often it is used."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


class _Pickler(cloudpickle.Pickler):
    """Whatever shares a variable or memory in the original does so in the copy too.

    cloudpickle alone would part them, and the copy would then act differently without any error.
    """

    def __init__(self, file: io.BytesIO, is_shared: Callable[[Any], bool]) -> None:
        super().__init__(file, _PROTOCOL)
        self.shared: list[Any] = []
        self.generators: list[Any] = []
        self.arrays: list[np.ndarray] = []
        self.borrowed_memory: list[np.ndarray] = []  # of tensors that NumPy may be using too
        self._is_shared = is_shared
        self._global_generators = list(map(id, global_generators()))
        self._owners: dict[int, _Call] = {}  # modules by their variables' id, and memory by address

    def reducer_override(self, obj: Any) -> Any:
        """Return how to rebuild an object, in the form of `__reduce__`."""
        kind = type(obj)
        if obj is not _shared_object and self._is_shared(obj):
            self.shared.append(obj)
            return _shared_object, (len(self.shared) - 1,)
        if kind is np.ndarray:
            return self._reduce_array(obj)
        if kind is getattr(sys.modules.get("torch"), "Tensor", None):
            return self._reduce_tensor(obj)
        if kind is CellType:  # It is filled later, since a closure may refer to its own function.
            return _new_cell, (), (obj.cell_contents,), None, None, _fill_cell
        if kind is ModuleType and is_users(obj.__name__):
            variables = {key: value for key, value in vars(obj).items() if key[:2] != "__"}
            return _itself, (self._module(vars(obj)),), variables, None, None, _fill_module
        if id(obj) in self._global_generators:
            return _global_generator, (self._global_generators.index(id(obj)),)
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if kind is _CACHED_FUNCTION and is_users(obj.__module__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if issubclass(kind, MappingView | memoryview):
            raise pickle.PicklingError(f"it holds a {kind.__name__}")
        if is_seedable(obj):
            self.generators.append(obj)
        if issubclass(kind, dict) and getattr(obj, "__dict__", None) is obj:  # As in EasyDict.
            return _new_attribute_dict, (kind,), None, None, iter(dict.items(obj))  # type: ignore[arg-type]
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or len(reduced) == 2:
            return reduced
        make, arguments, *state = reduced
        if kind is FunctionType:  # It keeps its own cells, and uses the copy of its module.
            code, _, *rest, _ = arguments
            its_globals = _Call(vars, self._module(obj.__globals__))
            return make, (code, its_globals, *rest, obj.__closure__), *state
        # A class loses the id by which cloudpickle would hand back the original, and overwrite it.
        return make, (*arguments[:-2], None, arguments[-1]), *state

    def _module(self, variables: dict[str, Any]) -> _Call:
        names = ("__name__", "__package__", "__file__", "__path__")
        basics = {name: variables[name] for name in names if name in variables}
        return self._owners.setdefault(id(variables), _Call(_new_module, basics))

    def _reduce_array(self, array: np.ndarray) -> Any:
        owner: Any = array
        while isinstance(base := getattr(owner, "base", None), np.ndarray):
            owner = base
        if isinstance(base, memoryview) and isinstance(base.obj, bytearray):
            owner = base.obj
        if owner is array or isinstance(owner, np.memmap):
            self.arrays.append(array)
            return NotImplemented
        whole = np.asarray(owner)
        if not whole.flags.forc:
            raise pickle.PicklingError("it holds a view of an array with gaps")
        offset = array.ctypes.data - whole.ctypes.data if array.size else 0
        return np.ndarray, (array.shape, array.dtype, owner, offset, array.strides)

    def _reduce_tensor(self, tensor: Any) -> Any:
        torch = sys.modules["torch"]
        unusual = tensor.is_quantized or tensor.is_conj() or tensor.is_meta or vars(tensor)
        if unusual or tensor.layout != torch.strided or not tensor.numel():
            return NotImplemented
        storage = tensor.untyped_storage()
        if storage.data_ptr() not in self._owners:
            memory = tensor.new_empty(0, dtype=torch.uint8).set_(storage)
            if tensor.is_cpu and not storage.resizable():
                self.borrowed_memory.append(memory.numpy())
            on_device = functools.partial(torch.tensor, device=tensor.device)
            self._owners[storage.data_ptr()] = _Call(on_device, memory.to("cpu", copy=True).numpy())
        layout = (tensor.storage_offset(), tuple(tensor.shape), tensor.stride())
        owner = self._owners[storage.data_ptr()]
        return _new_tensor, (owner, tensor.dtype, layout, tensor.requires_grad)


class _Unpickler(pickle.Unpickler):
    shared: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self.shared.__getitem__ if found is _shared_object else found


# What a pickle calls when it is loaded.


def _shared_object() -> None:
    """Stands for a look-up in `_Unpickler.shared`."""


def _global_generator(index: int) -> Any:
    return global_generators()[index]


def _itself(value: Any) -> Any:
    return value


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _new_attribute_dict(kind: Any) -> Any:
    table = kind.__new__(kind)
    object.__setattr__(table, "__dict__", table)
    return table


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _new_module(variables: dict[str, Any]) -> ModuleType:
    _fill_module(module := ModuleType(""), variables)
    return module


def _fill_module(module: ModuleType, variables: dict[str, Any]) -> None:
    vars(module).update(variables)


def _new_tensor(memory: Any, dtype: Any, layout: tuple[Any, ...], requires_grad: bool) -> Any:
    tensor = memory.new_empty(0, dtype=dtype).set_(memory.untyped_storage(), *layout)
    return tensor.requires_grad_(requires_grad)


def is_a(value: Any, module: str, name: str) -> bool:
    """Return `isinstance` for a class of an optional package, without importing that package."""
    return issubclass(type(value), getattr(sys.modules.get(module), name, ()))


def episode_seeds(key: int) -> Iterator[int]:
    """Yield as many 32-bit seeds as are needed, which depend on nothing but a topology's key."""
    generator = np.random.default_rng(key)
    while True:
        yield from generator.integers(2**32, size=16).tolist()


def global_generators() -> list[Any]:
    """Return the generators behind `random`, `np.random` and, if it is loaded, torch."""
    return [random.seed.__self__, np.random.shuffle.__self__, *_torch_generators()]  # type: ignore[attr-defined]


@contextmanager
def global_streams_kept() -> Iterator[None]:
    """Put the global generators back as they were. Runs in other threads wait meanwhile."""
    with _GLOBAL_GENERATORS_LOCK, ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())
        for generator in _torch_generators():
            undo.callback(generator.set_state, generator.get_state())
        yield


@contextmanager
def seeded_streams(key: int) -> Iterator[Iterator[int]]:
    """Seed the global generators from a topology's key inside the block. Yield further seeds."""
    seeds = episode_seeds(key)
    with global_streams_kept():
        random.seed(next(seeds))
        np.random.seed(next(seeds))
        seed = next(seeds)  # It is drawn whether or not torch is loaded.
        for generator in _torch_generators():
            generator.manual_seed(seed)
        yield seeds


def is_seedable(value: Any) -> bool:
    """Return whether a value is a random generator, or a Gymnasium space, which holds one."""
    kinds = (np.random.BitGenerator, np.random.RandomState, random.Random, Space)
    return issubclass(type(value), kinds) or is_a(value, "torch", "Generator")


def seed_generators(generators: list[Any], seeds: Iterator[int], everything: bool) -> list[Any]:
    """Seed an agent's spaces that have no seed yet, and with `everything` its generators too.

    Returns:
        The generators that were left as they are.
    """
    left = []
    for generator in generators:
        if isinstance(generator, Space):
            if generator._np_random is None:
                generator.seed(next(seeds))
        elif not everything:
            left.append(generator)
        elif isinstance(generator, np.random.BitGenerator):
            generator.state = type(generator)(next(seeds)).state
        else:
            getattr(generator, "manual_seed", generator.seed)(next(seeds))
    return left


def positions(generators: list[Any]) -> list[bytes]:
    """Return something that changes whenever one of the generators is drawn from."""
    return [
        generator.get_state().numpy().tobytes()
        if is_a(generator, "torch", "Generator")
        else pickle.dumps(generator)
        for generator in generators
    ]


def _torch_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []
