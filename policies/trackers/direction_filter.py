"""Where each UE lies, as seen from the airframe, whose axes are the nose, the right wing and down.

An `Odometer` tells how the airframe turns and moves between reports. A `DirectionFilter`, which is
an extended Kalman filter, carries the UEs' directions through that motion.
"""

import math
from typing import NamedTuple

import numpy as np

from uav_beam_env.compiled.jit import entry, inline
from uav_beam_env.config.model import Config, bounds
from uav_beam_env.link.knowledge import Report

_INTEGRATION_ERROR = 2e-4  # Radians that exact rates miss from one report to the next.
_ANGULAR_ACCELERATION = 10.0  # A typical one, in rad/s^2.
_IDENTITY = np.eye(3)

_READING_FLOPS = 260
_EXTRAPOLATION_FLOPS = 115

STATES = 6
INVERSE_RANGE, DRIFT = 3, 4
"""A state is three direction cosines (nose, right wing, down), the UAV's first height over the
range, and the two rates at which the UE's own motion changes the first two cosines."""
# No direction or range lies beyond these, and episodes can be long.
_LOWEST, _HIGHEST = np.array([(-1.2, 1.2)] * 3 + [(0, 3)] + [(-np.inf, np.inf)] * 2).T

# Chosen on training topologies. The first three are process noise, as variances per second.
_DIRECTION_NOISE = 3e-6
_RANGE_NOISE = 1e-3
_DRIFT_NOISE = 0.1  # As a share of the drift's first variance.
_PATH_SPREAD = 0.06**2  # The variance of the cosines between two paths of one UE.

_MOTION_FLOPS = 32
_PROJECTION_FLOPS = 2 * STATES * (STATES + 2)
_ADVANCE_FLOPS = _MOTION_FLOPS + 4 * STATES**3 + 2 * STATES**2 + 4 * STATES
_CORRECTION_FLOPS = 4 * STATES**2 + 6 * STATES + 3


class Motion(NamedTuple):
    """How the airframe moves in some time. A vector `d` in the old axes becomes `turn @ d`."""

    turn: np.ndarray  # (3, 3)
    travel: np.ndarray  # (3,) metres flown, in the old axes
    seconds: float


class Odometer:
    """A complementary filter on the sensed attitude and the gyro's rates of turn.

    The rates carry the estimated axes from report to report, and the sensed axes are averaged into
    those. That removes most of the attitude's error, which would otherwise move all UEs at once.

    Attributes:
        time: when the last reading held, which is `sensor_lag_ms` before its report.
        flops: the work done so far.
    """

    def __init__(self, report: Report, extra_gyro_error: float) -> None:
        self._gyro_noise = math.radians(report.config.gyro_noise_deg_s)
        self._gyro_error = math.hypot(self._gyro_noise, extra_gyro_error)
        self._attitude_variance = math.radians(report.config.attitude_error_deg) ** 2
        self._sensed, self._spin = _read(report)
        self._axes, self._variance = self._sensed, self._attitude_variance
        self._velocity = self._axes @ np.asarray(report.uav_velocity_mps)
        self._spin_rate = np.zeros((3, 3))
        self.time, self.flops = _reading_time(report), float(_READING_FLOPS)

    def has_news(self, report: Report) -> bool:
        """Return whether a report holds a later reading than the last."""
        return _reading_time(report) > self.time

    def motion_until(self, time_s: float) -> Motion:
        """Return the motion from the last reading to a time of the episode, by extrapolation."""
        seconds = time_s - self.time
        if seconds == 0:
            return Motion(_IDENTITY, np.zeros(3), 0.0)
        angle = (self._spin + self._spin_rate * (seconds / 2)) * seconds
        self.flops += _EXTRAPOLATION_FLOPS
        return Motion(_IDENTITY + angle + angle @ angle / 2, self._velocity * seconds, seconds)

    def advance(self, report: Report) -> tuple[Motion, float]:
        """Move on to a later reading. Return the motion since the last, and its turn's variance."""
        time, (sensed, spin) = _reading_time(report), _read(report)
        seconds = time - self.time
        # Over a short time, the difference of two noisy rates says little of the acceleration.
        weight = 1 / (1 + 2 * (self._gyro_noise / seconds / _ANGULAR_ACCELERATION) ** 2)
        self._spin_rate = weight * (spin - self._spin) / seconds + (1 - weight) * self._spin_rate
        turn, travel, _ = self.motion_until(time)
        gyro_variance = _INTEGRATION_ERROR**2 + (self._gyro_error * seconds) ** 2 / 2
        attitude_weight = gyro_variance / (gyro_variance + 2 * self._attitude_variance)
        turn += attitude_weight * (sensed @ self._sensed.T - turn)
        self._variance += gyro_variance
        gain = self._variance / (self._variance + self._attitude_variance)
        predicted = turn @ self._axes
        self._axes = predicted + gain * (sensed - predicted)
        self._variance *= 1 - gain
        self._velocity = self._axes @ np.asarray(report.uav_velocity_mps)
        self._sensed, self._spin, self.time = sensed, spin, time
        self.flops += _READING_FLOPS
        return Motion(turn, travel, seconds), (1 - attitude_weight) * gyro_variance


def _reading_time(report: Report) -> float:
    return max(report.time_s - report.config.sensor_lag_ms * 1e-3, 0.0)


def _read(report: Report) -> tuple[np.ndarray, np.ndarray]:
    """Return the sensed axes as rows, and the matrix that gives their rates: `spin @ axes`."""
    sensed = np.array(
        [report.array_axis, report.array_side, report.array_axis_rate, report.array_side_rate]
    )
    nose, wing = (a, b, c), (d, e, f) = sensed[:2].tolist()
    down = (b * f - c * e, c * d - a * f, a * e - b * d)  # np.cross would take ten times as long.
    axes = np.array([nose, wing, down])
    (_, yaw, dive), (_, _, roll) = (sensed[2:] @ axes.T).tolist()
    return axes, np.array([[0, yaw, dive], [-yaw, 0, roll], [-dive, -roll, 0]])


class DirectionFilter:
    """Each UE's *track*: its direction, its range and its own drift, with their covariance.

    A linear array measures only the first direction cosine. Its turning reveals the other two, and
    its flight the range. So a path may come from any point, on the ground or not. The cosines are
    not held to unit length, which keeps the filter nearly linear.

    Attributes:
        cosines: (K, axes) what the array would measure at the time of the last call of `project`.
        variances: (K, axes) of those.
        flops: the work done so far.
    """

    def __init__(self, config: Config, height: float, axes: int) -> None:
        users, (low, high) = config.num_users, bounds(config.user_speed_mps)
        self._height, self._axes, self.flops = max(height, 1.0), axes, 0.0
        self._drift = (low * low + low * high + high * high) / 6 * (0.6 / self._height) ** 2 + 1e-5
        self._process_noise = np.diag(
            [_DIRECTION_NOISE] * 3 + [_RANGE_NOISE] + [_DRIFT_NOISE * self._drift] * 2
        )
        self._state, self._covariance = np.zeros((users, STATES)), np.zeros((users, STATES, STATES))
        self._transitions, self._work = np.tile(np.eye(STATES), (users, 1, 1)), np.zeros(STATES)

    def start(self, users: np.ndarray, cosines: np.ndarray, variances: np.ndarray) -> None:
        """Begin tracks at (n, axes) cosines. What is not measured is as for a UE on the ground."""
        rest = np.maximum(1 - (cosines**2).sum(axis=1), 0.05)
        state, covariance = np.zeros((len(users), STATES)), np.zeros((len(users), STATES, STATES))
        state[:, 2] = state[:, INVERSE_RANGE] = np.sqrt(rest) * (0.72 if self._axes == 1 else 1.0)
        covariance[:, 1, 1] = 0.45 * rest
        covariance[:, 2:DRIFT, 2:DRIFT] = [[0.03, 0.025], [0.025, 0.04]]
        covariance[:, DRIFT:, DRIFT:] = self._drift * np.eye(2)
        measured = np.arange(self._axes)
        state[:, measured], covariance[:, measured, measured] = cosines, variances
        self._state[users], self._covariance[users] = state, covariance
        self.flops += 10 * len(users)

    def shift(self, users: np.ndarray, offsets: np.ndarray, variances: np.ndarray) -> None:
        """Move tracks to another path nearby, which moves much as the old one did."""
        measured = np.arange(self._axes)
        self._state[users, : self._axes] += offsets
        covariance = self._covariance[users] + _PATH_SPREAD * np.diag([1, 1, 0.25, 0.25, 0, 0])
        covariance[:, measured], covariance[:, :, measured] = 0.0, 0.0
        covariance[:, measured, measured] = variances
        self._covariance[users] = covariance
        self.flops += 6 * len(users)

    def advance(self, motion: Motion, turn_variance: float) -> None:
        """Carry the tracks through a motion, whose turn is uncertain by so many square radians."""
        transitions = self._transitions
        _write_transitions(self._state, *motion, self._height, transitions)
        state = (transitions @ self._state[..., None])[..., 0]
        self._state = np.minimum(np.maximum(state, _LOWEST), _HIGHEST)
        self._covariance = transitions @ self._covariance @ transitions.swapaxes(1, 2)
        self._covariance += self._process_noise * motion.seconds
        if turn_variance:
            self._covariance[:, range(3), range(3)] += turn_variance
            self.flops += 3 * len(self._state)
        self.flops += len(self._state) * _ADVANCE_FLOPS

    def project(self, motion: Motion) -> None:
        """Set `cosines` and `variances` to those after a motion. The tracks stay as they are."""
        _write_transitions(self._state, *motion, self._height, self._transitions)
        rows = self._transitions[:, : self._axes]
        self.cosines = np.einsum("kai,ki->ka", rows, self._state)
        self.variances = np.einsum("kai,kij,kaj->ka", rows, self._covariance, rows)
        self.flops += len(self._state) * _MOTION_FLOPS + self.cosines.size * _PROJECTION_FLOPS

    def correct(self, users: np.ndarray, moves: np.ndarray, ratios: np.ndarray) -> None:
        """Take in a measurement: how it moves `cosines`, and by what it multiplies `variances`."""
        _correct(self._state, self._covariance, self._transitions, users, moves, ratios, self._work)
        self.flops += moves.size * _CORRECTION_FLOPS


@inline
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for n in range(len(left)):
        total += left[n] * right[n]
    return total


@entry
def _write_transitions(
    states: np.ndarray,
    turn: np.ndarray,
    travel: np.ndarray,
    seconds: float,
    height: float,
    transitions: np.ndarray,
) -> None:
    """Write each UE's transition matrix, which takes its direction `d` to the following.

    `turn (d - (travel - d (d . travel)) / range) + drift * seconds`
    """
    for k in range(len(states)):
        closing = _dot(travel, states[k]) / height
        for i in range(3):
            for j in range(3):
                transitions[k, i, j] = turn[i, j]
            transitions[k, i, INVERSE_RANGE] = (
                closing * _dot(turn[i], states[k]) - _dot(turn[i], travel) / height
            )
        transitions[k, INVERSE_RANGE, INVERSE_RANGE] = 1 + closing * states[k, INVERSE_RANGE]
        transitions[k, 0, DRIFT] = transitions[k, 1, DRIFT + 1] = seconds


@entry
def _correct(
    states: np.ndarray,
    covariances: np.ndarray,
    transitions: np.ndarray,
    users: np.ndarray,
    moves: np.ndarray,
    ratios: np.ndarray,
    cross: np.ndarray,
) -> None:
    for n in range(len(users)):
        k = users[n]
        for axis in range(moves.shape[1]):
            for i in range(STATES):
                cross[i] = _dot(covariances[k, i], transitions[k, axis])
            variance = _dot(cross, transitions[k, axis])
            for i in range(STATES):
                states[k, i] += cross[i] / variance * moves[n, axis]
                removed = cross[i] / variance * (1 - ratios[n, axis])
                for j in range(STATES):
                    covariances[k, i, j] -= removed * cross[j]
