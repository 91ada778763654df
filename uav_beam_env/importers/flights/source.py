"""Episodes in windows of a recorded flight, over the built-in scene, and advice on its use."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uav_beam_env.channel.deployment import SceneModel, draw_scenes
from uav_beam_env.channel.topology import (
    DISTANCE,
    SPEED,
    TRACK_STEP_S,
    Branch,
    Topologies,
    X,
    Y,
    Z,
    branch_of,
)
from uav_beam_env.compiled.draws import SOURCE, uniforms
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.fields import bounds
from uav_beam_env.config.model import Config
from uav_beam_env.importers.flights.track import Track

_SPARE_S = 0.17  # For the last frame's delay and latency. It is fixed, so that sweeps stay paired.
_BLOCKS, _SHORTEST_BLOCK_S, _AIRBORNE_M = 20, 2, 1.0
_LOWEST_ELEVATION = math.radians(12)  # Below it, over half of GS's frames are outages.
_HIGHEST_M, _FASTEST_MPS = 300.0, 100.0  # 3GPP's channel models for UAVs end at this height.
_LENGTHS = ("cell_radius_m", "min_radius_m", "hotspot_radius_m", "scatterer_radius_m")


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


def block_s(track: Track) -> int:
    """Return the length of the blocks: a twentieth of the time in the air, in whole seconds."""
    airborne_s = np.count_nonzero(track.poses[:, Z] > _AIRBORNE_M) * TRACK_STEP_S
    return max(int(airborne_s / _BLOCKS), _SHORTEST_BLOCK_S)


def find_windows(config: Config, track: Track) -> Windows:
    """Return the windows, from blocks of the log that serve benchmarks and training in turn.

    The blocks depend on the log alone. So whatever env and settings a policy was trained with, no
    benchmark flies through a moment that it has seen.
    """
    length = math.ceil(round(horizon_s(config) / TRACK_STEP_S, 6)) + 3
    block = round(block_s(track) / TRACK_STEP_S)
    high = track.poses[:, Z] >= config.flight_min_height_m
    cuts = (np.diff(track.stretches) > 0) | np.diff(high) | (track.knots[1:] % block == 0)
    runs = pairwise([0, *np.flatnonzero(cuts) + 1, len(high)])
    rows = np.concatenate([np.arange(first, end - length + 1, length) for first, end in runs])
    rows = rows[high[rows]]
    odd = track.knots[rows] // block % 2 == 1
    return Windows(rows[odd], rows[~odd], length)


class FlightSource:
    """Draws each episode's window of the track. Validation uses the training windows."""

    def __init__(self, config: Config, track: Track) -> None:
        self.num_paths, self._scene = config.num_paths, SceneModel.of(config)
        self._sizes = (config.num_users, config.num_paths, config.num_oscillators)
        self.horizon_s, self.poses = horizon_s(config), track.poses
        self.windows = windows = find_windows(config, track)
        found = findings(config, track, windows)
        if not windows.suffice:
            raise InputError(
                f"{config.flight} has no usable window for training, or none for benchmarks. Read: "
                f"{found}\n{remedy(config, track)}"
            )
        self.fingerprint = f"samples:{track.digest}"
        doubts = cautions(config, track, windows)
        self.summary = "\n".join(
            [
                f"Read {config.flight}: {found}\n"
                "The log replaces the settings of speed and attitude.",
                *doubts,
            ]
        )
        for doubt in doubts:
            warn(f"{config.flight}: {doubt}")

    def allocate(self, batch: int) -> Topologies:
        return Topologies.empty(batch, *self._sizes, self.windows.knots)

    def draw(self, rows: np.ndarray, keys: np.ndarray, scenes: Topologies) -> None:
        starts = self.window_starts(keys[rows])
        track = self.poses[starts[:, None] + np.arange(self.windows.knots)]
        track[:, :, [X, Y, DISTANCE]] -= track[:, 1:2, [X, Y, DISTANCE]]
        scenes.track[rows], scenes.motion["z"][rows] = track, track[:, 1, Z]
        draw_scenes(rows, keys, self._scene, scenes)

    def window_starts(self, keys: np.ndarray) -> np.ndarray:
        """Return the row of the track at which each key's window begins."""
        share = uniforms(keys, SOURCE, 0, 1)[:, 0]
        training, benchmark = (rows[(share * len(rows)).astype(int)] for rows in self.windows[:2])
        return np.where(branch_of(keys) == Branch.BENCHMARK, benchmark, training)


def findings(config: Config, track: Track, windows: Windows) -> str:
    """Return a text that says what was read, and how much of it can be used."""
    low = np.count_nonzero(track.poses[:, Z] < config.flight_min_height_m) * TRACK_STEP_S
    speeds = track.poses[windows.starts, SPEED]
    return (
        f"{track.summary}\nBelow the minimum height of {config.flight_min_height_m:g} m "
        f"(flight_min_height_m): {low:.1f} s.\nUsable windows of "
        f"{windows.knots * TRACK_STEP_S:g} s: {len(windows.training):,} for training and "
        f"{len(windows.benchmark):,} for benchmarks"
        f"{f', at a mean of {speeds.mean():.1f} m/s' if windows.suffice else ''}."
    )


def remedy(config: Config, track: Track) -> str:
    """Return advice on how to get windows from a flight that has too few."""
    heights = track.poses[track.poses[:, Z] > _AIRBORNE_M, Z]
    if not heights.size:
        return "The log has no unbroken stretch above 1 m."
    for share in (0.5, 0.25, 0):
        lowest = max(round(0.8 * np.quantile(heights, share)), 1)
        lower = config.replace(flight_min_height_m=lowest)
        if lowest < config.flight_min_height_m and (windows := find_windows(lower, track)).suffice:
            return (
                f"The flight is too low for flight_min_height_m={config.flight_min_height_m:g}: "
                f"set flight_min_height_m={lowest}. {_too_low(lower, track, windows)}"
            ).strip()
    return (
        "Training and benchmarks each need an unbroken stretch of one window, in different blocks "
        f"of {block_s(track)} s. Lower frames_per_episode, or use a longer log, which has longer "
        "blocks."
    )


def cautions(config: Config, track: Track, windows: Windows) -> list[str]:
    """Return the reasons why the results may not mean what the user expects."""
    found = [*track.warnings, _too_low(config, track, windows)]
    if (config.array_rows > 1 or config.element_pattern != "isotropic") and not track.has_roll:
        found.append(
            "The log has no roll, which turns a planar array and a directive element. The wings "
            "are taken as level, so the beams move less than they did in flight."
        )
    height, speed = np.median(track.poses[windows.starts][:, [Z, SPEED]], axis=0)
    if height > _HIGHEST_M:
        found.append(
            f"A height of {height:.0f} m is far outside the model's range, which ends at "
            f"{_HIGHEST_M:g} m. Check the height's unit, and that it counts from the ground and "
            "not from sea level."
        )
    if speed > _FASTEST_MPS:
        found.append(
            f"Hardly any UAV flies at {speed:.0f} m/s. Check the units of time and length."
        )
    return list(filter(None, found))


def _too_low(config: Config, track: Track, windows: Windows) -> str:
    """Return the default scene, scaled to the flight's height, if the cell is too wide for it."""
    height = float(np.median(track.poses[windows.starts, Z]))
    radius = bounds(config.cell_radius_m)[1]
    elevation = math.atan2(height, radius)
    if elevation >= _LOWEST_ELEVATION:
        return ""
    usual = Config()
    scale = round(height) / usual.altitude_m
    settings = " ".join(f"{name}={getattr(usual, name) * scale:g}" for name in _LENGTHS)
    return (
        f"At {height:.0f} m, the edge of a cell of {radius:g} m sees the UAV only "
        f"{math.degrees(elevation):.0f} degrees above the horizon. Far UEs then lose line of "
        f"sight, and outage is high for every scheme. These settings suit this height: {settings}."
    )
