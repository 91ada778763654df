"""Random numbers that are pure functions of a topology's key.

Draw number `n` of a stream is SplitMix64's output number `n`, so no generator has a state that an
action, a batch size or a thread could disturb. NumPy's generators cannot be keyed this way inside
a kernel.
"""

import math
from typing import Any

import numpy as np

from uav_beam_env.compiled.jit import inline, shared

# The purposes that a key's streams serve. The numbers are part of every env's results.
MOBILITY, ATTITUDE, USERS, HOTSPOTS, PATHS, PILOTS, POLICY, SOURCE = range(8)
SWEEP_NOISE, USER_MOTION, BLOCKAGE, REPORT_LOSS, ATTITUDE_ERROR, MORE_PILOTS = range(8, 14)
GYRO, RANGES = range(14, 16)

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@shared
def mix(x: Any) -> Any:
    """Scramble 64 bits, one to one."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@shared
def stream(key: Any, purpose: int, item: int) -> Any:
    """Open the stream of one purpose and one item: a UE, a path or a frame.

    Each group of 16 purposes scrambles the key in its own way, so there is room for any number.
    """
    scrambled = mix(key + _GAMMA * np.uint64(1 + (purpose >> 4)))
    return mix(scrambled + _GAMMA * np.uint64(item * 16 + (purpose & 15) + 1))


@shared
def uniform(opened: Any, n: Any) -> Any:
    """Return draw `n` of a stream, uniform strictly between 0 and 1."""
    bits = mix(opened + _GAMMA * np.uint64(n + 1))
    return (np.float64(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def normal(opened: np.uint64, n: int) -> float:
    """Return a standard normal value made of draws `n` and `n + 1`."""
    radius = math.sqrt(-2.0 * math.log(uniform(opened, n)))
    return radius * math.cos(2.0 * math.pi * uniform(opened, n + 1))


def uniforms(keys: np.ndarray, purpose: int, item: int, count: int) -> np.ndarray:
    """Return the first `count` draws of one stream of each key, shape (keys, count)."""
    with np.errstate(over="ignore"):  # The arithmetic is modulo 2^64.
        opened = stream(np.array(keys, np.uint64)[:, None], int(purpose), int(item))
        return uniform(opened, np.arange(count))
