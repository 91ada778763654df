"""What the UAV's navigation unit tells of its motion. In the paper it is exact and has no lag."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.draws import Purpose, normal, uniform
from uav_beam_env.reference.motion import Flight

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


def with_attitude_error(config: Config, motion: SensedMotion, key: int, frame: int) -> SensedMotion:
    """Return the motion with its axes turned by a random error, by Rodrigues' rotation formula."""
    if not config.attitude_error_deg:
        return motion
    draws = uniform(key, Purpose.ATTITUDE_ERROR, frame, 3)
    turn = np.radians(config.attitude_error_deg) * np.array([*map(NormalDist().inv_cdf, draws)])
    angle = np.linalg.norm(turn)
    cross = np.cross(turn / angle, np.eye(3))  # v @ cross is the unit axis crossed with v.
    rotation = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return motion._replace(axes=motion.axes @ rotation, axis_rates=motion.axis_rates @ rotation)
