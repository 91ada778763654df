"""How the airframe turns and moves between reports, in its own axes: nose, right wing, down."""

import math
from typing import NamedTuple

import numpy as np

from uav_beam_env.link.knowledge import Report

_INTEGRATION_ERROR = 2e-4  # Radians that exact rates miss from one report to the next.
_ANGULAR_ACCELERATION = 10.0  # A typical one, in rad/s^2.
_IDENTITY = np.eye(3)

_READING_FLOPS = 260
_MOTION_FLOPS = 115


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
        self.flops += _MOTION_FLOPS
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
