"""Where the UAV is, where its array points, and what its navigation unit tells of that.

Vectors are (east, north, up) in metres, and `t` counts seconds from the start of the episode. In
the paper the navigation unit is exact and has no lag.
"""

from typing import NamedTuple, Protocol

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.draws import Purpose, normal, uniform, within


class Flight(Protocol):
    """The UAV's motion during one episode."""

    def position(self, t: float) -> np.ndarray:
        """Return the position p_U(t), shape (3,)."""

    def speed(self, t: float) -> float:
        """Return the speed v in m/s."""

    def axes(self, t: float) -> np.ndarray:
        """Return the directions of the nose, the right wing and the underside, as 3 rows."""

    def distance_flown(self, t: float, velocities: np.ndarray) -> np.ndarray:
        """Return the metres flown relative to each of K UEs that move at (K, 3) m/s, shape (K,)."""


def attitude_jitter(peak_rate: float, frequency_hz: float, phase: float, t: float) -> float:
    """Return how far the yaw or the pitch has swung since the start, in radians (8).

    psi(t) - psi_v = Omega_y / (2 pi f_a) * (sin(2 pi f_a t + phi) - sin(phi))

    The peak rate Omega_y is in rad/s, and the phase phi in radians.
    """
    angular_frequency = 2 * np.pi * frequency_hz
    return peak_rate / angular_frequency * (np.sin(angular_frequency * t + phase) - np.sin(phase))


def airframe_axes(yaw: float, pitch: float) -> np.ndarray:
    """Return the nose, the right wing and the underside as the rows of a (3, 3) matrix.

    The linear array lies along the nose: u_a = [cos(psi) cos(chi), sin(psi) cos(chi), sin(chi)].
    """
    return np.array(
        [
            [np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)],
            [np.sin(yaw), -np.cos(yaw), 0],
            [np.cos(yaw) * np.sin(pitch), np.sin(yaw) * np.sin(pitch), -np.cos(pitch)],
        ]
    )


class StraightFlight:
    """The paper's flight: a constant velocity, and an attitude that swings about the heading."""

    def __init__(self, config: Config, key: int, start: np.ndarray) -> None:
        self.config, self.start = config, start
        self.speed_mps = within(config.speed_mps, uniform(key, Purpose.MOBILITY, 0, 1)[0])
        angles = 2 * np.pi * uniform(key, Purpose.ATTITUDE, 0, 3)
        self.heading, self.yaw_phase, self.pitch_phase = angles
        self.velocity = self.speed_mps * np.array([np.cos(self.heading), np.sin(self.heading), 0])

    def position(self, t: float) -> np.ndarray:
        return self.start + self.velocity * t

    def speed(self, t: float) -> float:
        return self.speed_mps

    def axes(self, t: float) -> np.ndarray:
        config = self.config
        relative_speed = self.speed_mps / config.reference_speed_mps
        yaw_rate = config.yaw_rate_base_rad_s + config.yaw_rate_slope_rad_s * relative_speed
        pitch_rate = config.pitch_rate_ratio * yaw_rate
        yaw = attitude_jitter(yaw_rate, config.attitude_frequency_hz, self.yaw_phase, t)
        pitch = attitude_jitter(pitch_rate, config.attitude_frequency_hz, self.pitch_phase, t)
        return airframe_axes(self.heading + yaw, pitch)

    def distance_flown(self, t: float, velocities: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.velocity - velocities, axis=1) * t


RATE_STEP_S = 1e-4  # Rates of change are differences over this long.


class SensedMotion(NamedTuple):
    """The UAV's motion as it was `sensor_lag_ms` ago. Vectors are (east, north, up)."""

    position: np.ndarray  # (3,) metres
    velocity: np.ndarray  # (3,) m/s
    speed: float  # m/s
    axes: np.ndarray  # (3, 3) the nose, the right wing and the underside
    axis_rates: np.ndarray  # (3, 3) their change per second, with the gyroscope's noise

    @property
    def turn_rates(self) -> np.ndarray:
        """(3,) the yaw, pitch and roll rates in rad/s: nose right, nose up and right wing down."""
        (_, wing, down), (nose_rate, wing_rate, _) = self.axes, self.axis_rates
        return np.array([nose_rate @ wing, -nose_rate @ down, wing_rate @ down])


def sensed_motion(config: Config, uav: Flight, key: int, frame: int, t: float) -> SensedMotion:
    """Return what the UAV is told at time `t` of the episode. The noise is drawn once a frame."""
    now = max(t - config.sensor_lag_ms * 1e-3, 0)
    position, axes = uav.position(now), uav.axes(now)
    velocity = (position - uav.position(now - RATE_STEP_S)) / RATE_STEP_S
    rates = (axes - uav.axes(now - RATE_STEP_S)) / RATE_STEP_S
    if config.gyro_noise_deg_s:
        noise = [normal(*draws) for draws in uniform(key, Purpose.GYRO, frame, 3, 2)]
        rates += np.cross(np.radians(config.gyro_noise_deg_s) * np.array(noise), axes)
    return SensedMotion(position, velocity, uav.speed(now), axes, rates)
