"""What moves within an episode: the UAV and its array, the UEs, and what blocks their paths."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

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
    EpisodeModel,
    Topologies,
    X,
    Y,
    Z,
)
from uav_beam_env.compiled.draws import ATTITUDE, BLOCKAGE, MOBILITY, USER_MOTION, stream, uniform
from uav_beam_env.compiled.jit import fixed_entry, inline, kernel
from uav_beam_env.config.fields import bounds
from uav_beam_env.config.model import Config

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
        draw_jitter(draws, model, flight)


@inline
def draw_jitter(draws: np.uint64, model: Any, flight: Any) -> None:
    """Give a flight the swings of its speed, with phases from draws 1 and 2."""
    flight["yaw_phase"] = 2 * math.pi * uniform(draws, 1)
    flight["pitch_phase"] = 2 * math.pi * uniform(draws, 2)
    peak_rate = model.yaw_rate_base + model.yaw_rate_per_speed * flight["speed"]
    flight["yaw_swing"] = peak_rate / model.jitter_rad_s
    flight["pitch_swing"] = model.pitch_rate_ratio * flight["yaw_swing"]
    flight["jitter_rad_s"] = model.jitter_rad_s


@inline
def _straight_pose(flight: Any, t: float, pose: np.ndarray) -> None:
    """Fly with `yaw = heading + swing * (sin(2 pi f_a t + phase) - sin(phase))`; pitch alike."""
    t -= flight["start_s"]
    angle, heading, distance = flight["jitter_rad_s"] * t, flight["heading"], flight["speed"] * t
    yaw_wave = math.sin(angle + flight["yaw_phase"]) - math.sin(flight["yaw_phase"])
    pitch_wave = math.sin(angle + flight["pitch_phase"]) - math.sin(flight["pitch_phase"])
    yaw = heading + flight["nose_offset"] + flight["yaw_swing"] * yaw_wave
    pitch = flight["pitch_swing"] * pitch_wave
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


_NO_PATH = -1


class Users(NamedTuple):
    """The UEs' motion and blockage in a batch. Arrays that are not needed have no rows."""

    traced: bool  # whether the paths come from a ray tracer
    moving: bool
    min_speed: float
    max_speed: float
    detour: np.ndarray  # (B, paths) metres from a path's point to its UE
    speed: np.ndarray  # (B, K) m/s
    velocity: np.ndarray  # (B, 2, paths) of each path's point
    flown: np.ndarray  # (B, K, knots) metres flown relative to the UE; in 1 s, without knots
    direct: np.ndarray  # (B, K) the direct path's place
    clear_amplitude: np.ndarray  # (B, K) its amplitude
    blocked: np.ndarray  # (B, K) bool

    @classmethod
    def of(cls, config: Config, scenes: Topologies) -> Self:
        """Allocate for a batch of scenes."""
        (batch, paths), knots = scenes.amplitude.shape, scenes.track.shape[1]
        moving = batch if config.users_move else 0
        blocking = (batch if config.has_blockage else 0, config.num_users)
        return cls(
            config.trace is not None,
            config.users_move,
            *bounds(config.user_speed_mps),
            np.zeros((batch if config.num_subcarriers > 1 else 0, paths)),
            np.zeros((moving, config.num_users)),
            np.zeros((moving, 2, paths)),
            np.zeros((moving, config.num_users, max(knots, 1))),
            np.zeros(blocking, np.int64),
            np.zeros(blocking),
            np.zeros(blocking, np.bool_),
        )


@kernel
def measure_detours(scenes: Topologies, users: Users, num_paths: int, b: int) -> None:
    """Measure each path's last leg, from its scatterer to its UE. A traced path has none."""
    if users.traced:
        return
    for path in range(scenes.gain.shape[1] * num_paths):
        users.detour[b, path] = math.hypot(
            scenes.points[b, X, path] - scenes.users[b, path // num_paths, X],
            scenes.points[b, Y, path] - scenes.users[b, path // num_paths, Y],
        )


@kernel
def draw_velocities(
    scenes: Topologies, users: Users, num_paths: int, b: int, key: np.uint64
) -> None:
    """Draw each UE's velocity, which its scatterers share, and the UAV's travel relative to it."""
    flight, track = scenes.motion[b], scenes.track[b]
    for k in range(scenes.gain.shape[1]):
        draws, flown = stream(key, USER_MOTION, k), users.flown[b, k]
        speed = users.min_speed + uniform(draws, 0) * (users.max_speed - users.min_speed)
        users.speed[b, k], heading = speed, math.tau * uniform(draws, 1)
        east, north = speed * math.cos(heading), speed * math.sin(heading)
        for path in range(k * num_paths, (k + 1) * num_paths):
            users.velocity[b, X, path], users.velocity[b, Y, path] = east, north
        flown[0] = math.hypot(
            flight["speed"] * math.cos(flight["heading"]) - east,
            flight["speed"] * math.sin(flight["heading"]) - north,
        )
        for knot in range(1, len(track)):
            dx = track[knot, X] - track[knot - 1, X] - east * TRACK_STEP_S
            dy = track[knot, Y] - track[knot - 1, Y] - north * TRACK_STEP_S
            dz = track[knot, Z] - track[knot - 1, Z]
            step = math.sqrt(dx * dx + dy * dy + dz * dz)
            if knot == 1:  # The episode starts at this knot.
                flown[0] = -step
            flown[knot] = flown[knot - 1] + step


@inline
def flown_past(flown: np.ndarray, t: float) -> float:
    """Return the metres that the UAV has flown relative to one UE, `t` seconds into the episode."""
    if len(flown) == 1:
        return flown[0] * t
    place = t / TRACK_STEP_S + 1
    knot = min(int(place), len(flown) - 2)
    return flown[knot] + (place - knot) * (flown[knot + 1] - flown[knot])


@inline
def _direct_path(scenes: Topologies, users: Users, num_paths: int, b: int, k: int) -> int:
    """Return a UE's direct path: its first, or in a trace its shortest if it has line of sight."""
    if not users.traced:
        return k * num_paths
    if not scenes.line_of_sight[b, k]:
        return _NO_PATH
    flight, nearest, shortest = scenes.motion[b], _NO_PATH, math.inf
    for path in range(k * num_paths, (k + 1) * num_paths):
        dx, dy = scenes.points[b, X, path] - flight["x"], scenes.points[b, Y, path] - flight["y"]
        dz = scenes.points[b, Z, path] - flight["z"]
        if scenes.amplitude[b, path] > 0 and dx * dx + dy * dy + dz * dz < shortest:
            nearest, shortest = path, dx * dx + dy * dy + dz * dz
    return nearest


@kernel
def update_blockage(
    scenes: Topologies, users: Users, model: Any, num_paths: int, b: int, key: np.uint64, frame: int
) -> None:
    """Step each direct path's two-state Markov chain, which starts in its stationary state.

    It is the continuous chain of the given rate and mean duration, sampled once a frame.
    """
    draws = stream(key, BLOCKAGE, frame)
    for k in range(scenes.gain.shape[1]):
        chance = model.blocked_share
        if frame == 0:
            users.direct[b, k] = _direct_path(scenes, users, num_paths, b, k)
            users.clear_amplitude[b, k] = scenes.amplitude[b, users.direct[b, k]]
        else:
            chance = model.redraw * chance + (1 - model.redraw) * users.blocked[b, k]
        if users.direct[b, k] == _NO_PATH:
            users.blocked[b, k] = False
        else:
            users.blocked[b, k] = uniform(draws, k) < chance
            kept = model.blocked_amplitude if users.blocked[b, k] else 1.0
            scenes.amplitude[b, users.direct[b, k]] = kept * users.clear_amplitude[b, k]
