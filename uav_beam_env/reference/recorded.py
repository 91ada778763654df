"""A recorded flight in place of the straight one, and ray-traced paths in place of random ones.

Neither is in the paper. The package's file readers supply the numbers, and nothing else.
"""

from typing import Any

import numpy as np

from uav_beam_env.channel.topology import AXIS, DISTANCE, POSITION, SIDE, SPEED, TRACK_STEP_S, X, Y
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.reference.antennas import LIGHT_MPS
from uav_beam_env.reference.draws import Purpose, is_benchmark, uniform
from uav_beam_env.reference.motion import Flight, StraightFlight
from uav_beam_env.reference.scene import Paths, cell_edge_gain, departures


class RecordedFlight:
    """One window of a flight log, moved so that it starts above the centre of the cell.

    The log has one pose every 10 ms, and the first is one step before the episode's start.
    """

    def __init__(self, source: Any, key: int) -> None:
        windows = source.windows
        starts = windows.benchmark if is_benchmark(key) else windows.training
        start = starts[int(uniform(key, Purpose.SOURCE, 0, 1)[0] * len(starts))]
        self.poses = source.poses[start : start + windows.knots].copy()
        self.poses[:, [X, Y, DISTANCE]] -= self.poses[1, [X, Y, DISTANCE]]
        self.times = (np.arange(len(self.poses)) - 1) * TRACK_STEP_S

    def pose(self, t: float) -> np.ndarray:
        """Interpolate with the cubic through the four nearest poses, in Lagrange's form."""
        if t > self.times[-1]:
            raise InputError(
                f"The channel is needed {t:.3f} s into the episode, but the flight's window ends "
                f"at {self.times[-1]:.3f} s. Lower the FLOPs, the delay or latency_scale."
            )
        first = int(np.clip(t // TRACK_STEP_S, 0, len(self.poses) - 4))
        a, b, c, d = t / TRACK_STEP_S + 1 - np.arange(first, first + 4)
        weights = np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
        return weights @ self.poses[first : first + 4]

    def position(self, t: float) -> np.ndarray:
        return self.pose(t)[POSITION]

    def speed(self, t: float) -> float:
        return max(float(self.pose(t)[SPEED]), 0.0)

    def axes(self, t: float) -> np.ndarray:
        pose = self.pose(t)
        return np.array([pose[AXIS], pose[SIDE], np.cross(pose[AXIS], pose[SIDE])])

    def distance_flown(self, t: float, velocities: np.ndarray) -> np.ndarray:
        """Relative to moving UEs, the UAV is taken to fly straight from one pose to the next."""
        if not velocities.any():
            return np.full(len(velocities), self.pose(t)[DISTANCE])
        steps = np.diff(self.poses[:, POSITION], axis=0) - velocities[:, None] * TRACK_STEP_S
        lengths = np.linalg.norm(steps, axis=2)
        flown = np.column_stack((np.zeros(len(lengths)), lengths.cumsum(axis=1))) - lengths[:, :1]
        first = int(np.clip(t // TRACK_STEP_S + 1, 0, len(self.poses) - 2))
        speeds = lengths[:, first] / TRACK_STEP_S
        return flown[:, first] + speeds * (t - self.times[first])


def pick_traced_users(groups: np.ndarray, count: int, key: int) -> tuple[int, np.ndarray]:
    """Return one of a file's UAV places, and `count` of its UEs in ascending order.

    Even places serve benchmarks, and odd ones training. `groups` (places, UEs) labels the UEs, and
    each label gets its proportional share of the picks.
    """
    places, users = groups.shape
    draws = uniform(key, Purpose.SOURCE, 0, 1 + 2 * users)
    allowed = range(0 if is_benchmark(key) or places == 1 else 1, places, 2)
    place = allowed[int(draws[0] * len(allowed))]
    shuffle, tie_breaks = draws[1:].reshape(2, users)
    turns = np.zeros(users)
    for group in np.unique(groups[place]):
        members = np.flatnonzero(groups[place] == group)
        shuffled = members[np.argsort(shuffle[members])]
        turns[shuffled] = (np.arange(len(members)) + 0.5) / len(members)
    return place, np.sort(np.lexsort((tie_breaks, turns))[:count])


class TracedScene:
    """Each traced path ends at a fixed point, as far from the UAV's start as the path is long."""

    def __init__(self, config: Config, key: int, source: Any) -> None:
        trace, self.wavelength = source.trace, config.wavelength_m
        place, users = pick_traced_users(trace.group, config.num_users, key)
        start = trace.uav_m[place].astype(float)
        self.uav: Flight = StraightFlight(config, key, start)
        self.users = trace.users_m[place, users]
        self.velocities = np.zeros((config.num_users, 3))

        # In free space a traced gain is lambda / (4 pi d), where the random scene has 1 / d.
        scale = 4 * np.pi / self.wavelength / np.sqrt(cell_edge_gain(config))
        traced = trace.gain[place, users].astype(complex)
        self.amplitudes, self.phases = scale * np.abs(traced), np.angle(traced)

        self.lengths = np.where(traced != 0, trace.delay_s[place, users] * LIGHT_MPS, 1e9)
        zenith, azimuth = trace.zenith_rad[place, users], trace.azimuth_rad[place, users]
        east, north = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
        directions = np.nan_to_num(np.stack((east, north, np.cos(zenith)), axis=2))
        self.points = start + directions * self.lengths[..., None]
        shortest = np.arange(traced.shape[1]) == self.lengths.argmin(axis=1)[:, None]
        self.direct = shortest & source.line_of_sight[place, users, None]

    def paths(self, t: float, path_loss_t: float) -> Paths:
        """Return the traced paths, each turned in phase by the change of its length."""
        directions, lengths = departures(self.points, self.uav.position(t))
        amplitudes = self.amplitudes
        if path_loss_t > 0:
            _, later = departures(self.points, self.uav.position(path_loss_t))
            amplitudes = amplitudes * self.lengths / later
        phases = self.phases - 2 * np.pi * (lengths - self.lengths) / self.wavelength
        gains = amplitudes * np.exp(1j * phases)
        return Paths(gains, directions, lengths, (amplitudes**2).sum(axis=1))
