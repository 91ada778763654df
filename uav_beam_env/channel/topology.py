"""What is drawn once for an episode: its topology, and its value of each setting that is a range.

A 64-bit key names a topology, and seeds its draws.
"""

import zlib
from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.draws import RANGES, uniforms
from uav_beam_env.compiled.lanes import padded
from uav_beam_env.config.errors import whole_number
from uav_beam_env.config.model import Config

MAX_SEED = 2**32 - 1
MAX_TOPOLOGIES = 10**7

MOTION = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("x", "y", "z", "heading", "speed"),
            *("yaw_swing", "yaw_phase", "pitch_swing", "pitch_phase", "jitter_rad_s"),
            *("nose_offset", "start_s"),
        )
    ]
)
"""A straight flight: its start in metres, its velocity, and its two sinusoids of attitude.

It starts `start_s` into the episode, with the nose `nose_offset` radians left of the heading.
Both are 0 in the paper."""

TRACK_STEP_S = 0.01
TRACK_COLUMNS = (
    *("x", "y", "z", "axis_x", "axis_y", "axis_z", "distance", "speed"),
    *("side_x", "side_y", "side_z"),
)
"""A pose: the place (east, north, up), the nose, the metres flown, m/s, and the right wing.

A recorded flight has one per knot. Knot `i` is at time `(i - 1) * TRACK_STEP_S` of the episode.
"""
X, Y, Z, AXIS_X, AXIS_Y, AXIS_Z, DISTANCE, SPEED, SIDE_X, SIDE_Y, SIDE_Z = range(len(TRACK_COLUMNS))
POSITION, AXIS, SIDE = slice(X, Z + 1), slice(AXIS_X, AXIS_Z + 1), slice(SIDE_X, SIDE_Z + 1)


class Branch(IntEnum):
    """The split to which a topology belongs. It is its key's top two bits, so none overlap."""

    TRAINING = 0
    VALIDATION = 1
    BENCHMARK = 2


def training_key(generator: np.random.Generator) -> int:
    """Draw the key of a training topology."""
    return int(generator.bit_generator.random_raw()) >> 2


def numbered_keys(branch: Branch, seed: int, start: int, stop: int) -> np.ndarray:
    """Return the keys of topologies `start` to `stop - 1` of a seed."""
    first = np.uint64((int(branch) << 62) | (whole_number("seed", seed, 0, MAX_SEED) << 30))
    return first + np.arange(start, stop, dtype=np.uint64)


def branch_of(keys: np.ndarray) -> np.ndarray:
    """Return the `Branch` number of each key."""
    return (keys >> np.uint64(62)).astype(np.int64)


class Topologies(NamedTuple):
    """A batch of B scenes. Path `l` of UE `k` is at index `k * L + l` of the last, padded axis.

    A path leaves the UAV towards a fixed point. Its gain is its amplitude, times the propagation
    phase of the distance to that point, times a sum of oscillators. The oscillators of a specular
    path stand still.
    """

    motion: np.ndarray  # (B,) MOTION
    track: np.ndarray  # (B, knots, TRACK_COLUMNS); without knots, `motion` applies
    users: np.ndarray  # (B, K, 3) metres
    line_of_sight: np.ndarray  # (B, K) bool
    gain: np.ndarray  # (B, K) large-scale gain G_k
    points: np.ndarray  # (B, 3, paths) metres
    amplitude: np.ndarray  # (B, paths)
    doppler: np.ndarray  # (B, oscillators, paths) turns per wavelength flown
    phase: np.ndarray  # (B, oscillators, paths) turns

    @classmethod
    def empty(cls, batch: int, users: int, paths: int, oscillators: int, knots: int = 0) -> Self:
        """Allocate a batch whose paths all have zero amplitude."""
        width = padded(users * paths)
        return cls(
            motion=np.zeros(batch, MOTION),
            track=np.zeros((batch, knots, len(TRACK_COLUMNS))),
            users=np.zeros((batch, users, 3)),
            line_of_sight=np.zeros((batch, users), np.bool_),
            gain=np.zeros((batch, users)),
            points=np.zeros((batch, 3, width)),
            amplitude=np.zeros((batch, width)),
            doppler=np.zeros((batch, oscillators, width)),
            phase=np.zeros((batch, oscillators, width)),
        )


_DRAWN_BY_KERNELS = ("speed_mps", "feedback_delay_ms", "user_speed_mps")


def drawn_ranges(config: Config) -> dict[str, tuple[float, float]]:
    """Return the ranges that `draw_settings` draws from: all but the three that kernels draw."""
    return {name: ends for name, ends in config.ranges().items() if name not in _DRAWN_BY_KERNELS}


def draw_settings(config: Config, keys: np.ndarray) -> dict[str, np.ndarray]:
    """Return the value of each of `drawn_ranges` in the episode of each key.

    A setting's name picks its random stream, so one range never changes another's draw.
    """
    return {
        name: low + (high - low) * uniforms(keys, RANGES, zlib.crc32(name.encode()), 1)[:, 0]
        for name, (low, high) in drawn_ranges(config).items()
    }


class EpisodeModel(ABC):
    """Numbers that follow from the settings. Kernels get them as one record for each episode."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._shared = None if drawn_ranges(config) else _as_records(self.formulas(config), 1)

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(config)

    @staticmethod
    @abstractmethod
    def formulas(settings: Any) -> dict[str, Any]:
        """Return the numbers by name. A setting is a number, or an array with each episode's."""

    def allocate(self, batch: int) -> np.ndarray:
        """Return a record for each row of a batch. Only ranges make them change afterwards."""
        first = np.zeros(1, np.int64)
        return np.repeat(self.records(np.zeros(1, np.uint64), first), batch)

    def records(self, keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a record for each of `keys[rows]`, or a single one if all episodes share it."""
        if self._shared is not None:
            return self._shared
        settings = self.config.model_copy(update=draw_settings(self.config, keys[rows]))
        return _as_records(self.formulas(settings), len(rows))


def _as_records(columns: dict[str, Any], count: int) -> np.ndarray:
    records = np.empty(count, [(name, np.float64) for name in columns])
    for name, column in columns.items():
        records[name] = column
    return records
