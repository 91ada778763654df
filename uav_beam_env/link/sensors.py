"""The UAV's motion as its sensors give it: late by `sensor_lag_ms`, and with a noisy gyro."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from uav_beam_env.channel.motion import GYRO_STEP_S, pose_at
from uav_beam_env.channel.topology import AXIS_X, AXIS_Y, AXIS_Z, SIDE_X, SIDE_Y, SIDE_Z
from uav_beam_env.compiled.draws import GYRO, normal, stream
from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.link.state import Link


@inline
def sensed_time(link: Link, b: int, t: float) -> float:
    """Return the time of the episode whose motion the sensors give at `t`."""
    return max(t - link.constants[b].sensor_lag, 0.0)


@kernel
def sense_motion(
    link: Link, b: int, t: float, frame: int, pose: np.ndarray, rate: np.ndarray
) -> None:
    """Write the pose as sensed `t` seconds into the episode, and its change per second.

    The gyro's error is a rate of rotation about east, north and up, drawn once for each `frame`.
    """
    scenes, deviation = link.world.scenes, link.constants[b].gyro_noise
    then = sensed_time(link, b, t)
    pose_at(scenes.motion[b], scenes.track[b], then, pose)
    pose_at(scenes.motion[b], scenes.track[b], then - GYRO_STEP_S, rate)
    for column in range(len(pose)):
        rate[column] = (pose[column] - rate[column]) / GYRO_STEP_S
    if deviation == 0:
        return
    draws = stream(link.clocks.keys[b], GYRO, frame)
    for about in range(3):  # Add the cross product of the error and each vector, axis by axis.
        error = deviation * normal(draws, 2 * about)
        second, third = (about + 1) % 3, (about + 2) % 3
        for vector in (AXIS_X, SIDE_X):
            rate[vector + second] -= error * pose[vector + third]
            rate[vector + third] += error * pose[vector + second]


@register_jitable(_nrt=False)
def body_rates(pose: np.ndarray, rate: np.ndarray) -> tuple[Any, Any, Any]:
    """Return the yaw, pitch and roll rates in rad/s: nose right, nose up and right wing down.

    It serves kernels, and NumPy code with arrays of the shape (TRACK_COLUMNS, ...).
    """
    down_x = pose[AXIS_Y] * pose[SIDE_Z] - pose[AXIS_Z] * pose[SIDE_Y]
    down_y = pose[AXIS_Z] * pose[SIDE_X] - pose[AXIS_X] * pose[SIDE_Z]
    down_z = pose[AXIS_X] * pose[SIDE_Y] - pose[AXIS_Y] * pose[SIDE_X]
    yaw = rate[AXIS_X] * pose[SIDE_X] + rate[AXIS_Y] * pose[SIDE_Y] + rate[AXIS_Z] * pose[SIDE_Z]
    pitch = -(rate[AXIS_X] * down_x + rate[AXIS_Y] * down_y + rate[AXIS_Z] * down_z)
    roll = rate[SIDE_X] * down_x + rate[SIDE_Y] * down_y + rate[SIDE_Z] * down_z
    return yaw, pitch, roll
