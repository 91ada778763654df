"""Where the UAV is, and where its array points."""

import math
from typing import Any

import numpy as np

from uav_beam_env.channel.ranges import EpisodeModel
from uav_beam_env.channel.topology import (
    AXIS_X,
    AXIS_Y,
    AXIS_Z,
    DISTANCE,
    SIDE_X,
    SIDE_Y,
    SIDE_Z,
    SPEED,
    TRACK_STEP_S,
    X,
    Y,
    Z,
)
from uav_beam_env.compiled.draws import ATTITUDE, MOBILITY, stream, uniform
from uav_beam_env.compiled.jit import fixed_entry, inline, kernel
from uav_beam_env.config.fields import bounds

GYRO_STEP_S = 1e-4
"""Rates of change are differences of the pose over this long."""


class MotionModel(EpisodeModel):
    """The parameters of a straight flight on which yaw and pitch swing."""

    @staticmethod
    def formulas(settings: Any) -> dict[str, Any]:
        min_speed, max_speed = bounds(settings.speed_mps)
        return {
            "altitude": settings.altitude_m,
            "min_speed": min_speed,
            "max_speed": max_speed,
            "yaw_rate_base": settings.yaw_rate_base_rad_s,
            "yaw_rate_per_speed": settings.yaw_rate_slope_rad_s / settings.reference_speed_mps,
            "pitch_rate_ratio": settings.pitch_rate_ratio,
            "jitter_rad_s": 2 * math.pi * settings.attitude_frequency_hz,
        }


def draw_motion(rows: np.ndarray, keys: np.ndarray, model: MotionModel, motion: np.ndarray) -> None:
    """Start each UAV above the origin, with a uniform heading and uniform phases of its swings."""
    _draw_motion(rows, keys, model.records(keys, rows), motion)


@fixed_entry
def _draw_motion(
    rows: np.ndarray, keys: np.ndarray, models: np.ndarray, motion: np.ndarray
) -> None:
    for n in range(len(rows)):
        b, model = rows[n], models[min(n, len(models) - 1)]
        flight, draws = motion[b], stream(keys[b], ATTITUDE, 0)
        share = uniform(stream(keys[b], MOBILITY, 0), 0)
        flight["x"], flight["y"], flight["z"] = 0.0, 0.0, model.altitude
        flight["speed"] = model.min_speed + share * (model.max_speed - model.min_speed)
        flight["heading"] = 2 * math.pi * uniform(draws, 0)
        flight["yaw_phase"] = 2 * math.pi * uniform(draws, 1)
        flight["pitch_phase"] = 2 * math.pi * uniform(draws, 2)
        peak_rate = model.yaw_rate_base + model.yaw_rate_per_speed * flight["speed"]
        flight["yaw_swing"] = peak_rate / model.jitter_rad_s
        flight["pitch_swing"] = model.pitch_rate_ratio * flight["yaw_swing"]
        flight["jitter_rad_s"] = model.jitter_rad_s


@inline
def _straight_pose(flight: Any, t: float, pose: np.ndarray) -> None:
    """Fly with `yaw = heading + swing * (sin(2 pi f_a t + phase) - sin(phase))`; pitch alike."""
    angle, heading, distance = flight["jitter_rad_s"] * t, flight["heading"], flight["speed"] * t
    yaw_wave = math.sin(angle + flight["yaw_phase"]) - math.sin(flight["yaw_phase"])
    pitch_wave = math.sin(angle + flight["pitch_phase"]) - math.sin(flight["pitch_phase"])
    yaw, pitch = heading + flight["yaw_swing"] * yaw_wave, flight["pitch_swing"] * pitch_wave
    pose[X] = flight["x"] + distance * math.cos(heading)
    pose[Y] = flight["y"] + distance * math.sin(heading)
    pose[Z] = flight["z"]
    pose[AXIS_X] = math.cos(yaw) * math.cos(pitch)
    pose[AXIS_Y] = math.sin(yaw) * math.cos(pitch)
    pose[AXIS_Z] = math.sin(pitch)
    pose[DISTANCE] = distance
    pose[SPEED] = flight["speed"]
    pose[SIDE_X], pose[SIDE_Y], pose[SIDE_Z] = math.sin(yaw), -math.cos(yaw), 0.0


@inline
def _recorded_pose(track: np.ndarray, t: float, pose: np.ndarray) -> None:
    """Interpolate a recorded pose with the cubic through the four knots (samples) around `t`."""
    first = min(int(t / TRACK_STEP_S), len(track) - 4)
    s = t / TRACK_STEP_S - first
    for column in range(len(pose)):
        pose[column] = (
            -track[first, column] * s * (s - 1) * (s - 2) / 6
            + track[first + 1, column] * (s + 1) * (s - 1) * (s - 2) / 2
            - track[first + 2, column] * (s + 1) * s * (s - 2) / 2
            + track[first + 3, column] * (s + 1) * s * (s - 1) / 6
        )
    pose[SPEED] = max(pose[SPEED], 0.0)


@kernel
def pose_at(flight: Any, track: np.ndarray, t: float, pose: np.ndarray) -> None:
    """Write the pose `t` seconds into the episode, in the order of `TRACK_COLUMNS`."""
    if len(track):
        _recorded_pose(track, t, pose)
    else:
        _straight_pose(flight, t, pose)
