"""Random numbers that depend only on a topology's key, so that every scheme meets the same ones.

A key is a 64-bit integer. It has one stream of numbers for each purpose and each item, such as a
UE or a frame. The generator is SplitMix64, whose n-th output can be computed directly.
"""

import math
from enum import IntEnum

import numpy as np

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


class Purpose(IntEnum):
    """What a stream is used for."""

    MOBILITY = 0
    ATTITUDE = 1
    USERS = 2
    HOTSPOTS = 3
    PATHS = 4
    PILOTS = 5
    POLICY = 6
    SOURCE = 7
    SWEEP_NOISE = 8
    USER_MOTION = 9
    BLOCKAGE = 10
    REPORT_LOSS = 11
    ATTITUDE_ERROR = 12
    MORE_PILOTS = 13
    GYRO = 14
    RANGES = 15


def _splitmix64(seed: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the generator's outputs at the given positions, which count from 0."""
    x = seed + _INCREMENT * (positions.astype(np.uint64) + np.uint64(1))
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def uniform(key: int, purpose: Purpose, item: int, *shape: int) -> np.ndarray:
    """Return the first numbers of a stream, uniform between 0 and 1, in the given shape."""
    topology = _splitmix64(np.array([key], np.uint64), np.array([0]))
    stream = _splitmix64(topology, np.array([16 * item + purpose]))
    bits = _splitmix64(stream, np.arange(math.prod(shape))) >> np.uint64(12)
    return ((bits + 0.5) / 2**52).reshape(shape)


def complex_normal(key: int, purpose: Purpose, item: int, *shape: int) -> np.ndarray:
    """Return circularly symmetric complex Gaussian numbers of unit variance, CN(0, 1)."""
    draws = uniform(key, purpose, item, *shape, 2)
    return np.sqrt(-np.log(draws[..., 0])) * np.exp(2j * np.pi * draws[..., 1])


def normal(first: float, second: float) -> float:
    """Return a standard normal number made of two uniform ones, by the Box-Muller transform."""
    return math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)


def within(setting: float | tuple[float, float], draw: float) -> float:
    """Return the point of a range that a uniform draw picks. A single number is its own range."""
    low, high = setting if isinstance(setting, tuple) else (setting, setting)
    return float(low + draw * (high - low))


def is_benchmark(key: int) -> bool:
    """Return whether a key is that of a benchmark topology."""
    return key >> 62 == 2
