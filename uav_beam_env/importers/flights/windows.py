"""The windows of a track that episodes are flown in, and their split into two sets."""

import math
from typing import NamedTuple

import numpy as np

from uav_beam_env.channel.topology import TRACK_STEP_S, Z
from uav_beam_env.config.model import Config
from uav_beam_env.importers.flights.track import Track

_SPARE_S = 0.17  # For the last frame's delay and latency. It is fixed, so that sweeps stay paired.
_BLOCK_KNOTS = 200


class Windows(NamedTuple):
    """The rows of the track at which the windows begin. No two windows overlap."""

    training: np.ndarray
    benchmark: np.ndarray
    knots: int  # The length of each.

    @property
    def suffice(self) -> bool:
        """Whether both sets have a window."""
        return bool(len(self.training) and len(self.benchmark))

    @property
    def starts(self) -> np.ndarray:
        """The first rows of both sets."""
        return np.concatenate((self.training, self.benchmark))


def horizon_s(config: Config) -> float:
    """Return how far into an episode the flight must be known."""
    frame = config.frame_ms * 1e-3
    return config.frames_per_episode * frame + max(_SPARE_S, frame)


def find_windows(config: Config, track: Track) -> Windows:
    """Return the windows, from blocks of 2 s that serve benchmarks and training in turn.

    The blocks are the same for all episodes up to 0.8 s, whatever the other settings. For longer
    ones they double until two windows fit. A log too short for that keeps the blocks of 2 s, with
    a window wherever one fits.
    """
    length = math.ceil(round(horizon_s(config) / TRACK_STEP_S, 6)) + 3
    first = np.arange(max(len(track.knots) - length + 1, 0))
    low = np.append(0, np.cumsum(track.poses[:, Z] < config.flight_min_height_m))
    unbroken = track.stretches[first] == track.stretches[first + length - 1]
    first = first[unbroken & (low[first] == low[first + length])]

    def split(rows: np.ndarray, block: int) -> Windows:
        odd = track.knots[rows] // block % 2 == 1
        return Windows(rows[odd], rows[~odd], length)

    block = _BLOCK_KNOTS * 2 ** max(0, math.ceil(math.log2(2 * length / _BLOCK_KNOTS)))
    place = track.knots[first] % block
    aligned = split(first[(place % length == 0) & (place + length <= block)], block)
    if aligned.suffice:
        return aligned
    rows: list[int] = []
    for row in first[track.knots[first] % _BLOCK_KNOTS + length <= _BLOCK_KNOTS].tolist():
        if not rows or row >= rows[-1] + length:
            rows.append(row)
    packed = split(np.array(rows, int), _BLOCK_KNOTS)
    return packed if packed.suffice else aligned
