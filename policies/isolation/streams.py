"""A random stream for each topology, so that an agent that draws gives the same score each time."""

import pickle
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from gymnasium import Space

# The legacy functions are the ones that users' agents call.
# ruff: noqa: NPY002

_GLOBAL_GENERATORS_LOCK = threading.RLock()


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
