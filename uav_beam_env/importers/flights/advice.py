"""What a user is told about a flight under their settings."""

import math

import numpy as np

from uav_beam_env.channel.topology import SPEED, TRACK_STEP_S, Z
from uav_beam_env.config.fields import bounds
from uav_beam_env.config.model import Config
from uav_beam_env.importers.flights.track import Track
from uav_beam_env.importers.flights.windows import Windows, find_windows

_LOWEST_ELEVATION = math.radians(12)  # Below it, over half of GS's frames are outages.
_HIGHEST_M, _FASTEST_MPS = 300.0, 100.0  # 3GPP's channel models for UAVs end at this height.
_LENGTHS = ("altitude_m", "cell_radius_m", "min_radius_m", "hotspot_radius_m", "scatterer_radius_m")


def needs_roll(config: Config) -> bool:
    """Whether the array changes when it turns about the nose."""
    return config.array_rows > 1 or config.element_pattern != "isotropic"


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
    heights = track.poses[track.poses[:, Z] > 1, Z]
    if not len(heights):
        return "The log has no unbroken stretch above 1 m."
    for share in (0.5, 0.25, 0):
        lowest = max(math.floor(0.8 * np.quantile(heights, share)), 1)
        lower = config.replace(flight_min_height_m=lowest)
        if lowest < config.flight_min_height_m and (windows := find_windows(lower, track)).suffice:
            return (
                f"The flight is too low for flight_min_height_m={config.flight_min_height_m:g}: "
                f"set flight_min_height_m={lowest}. {_too_low(lower, track, windows)}"
            ).strip()
    return (
        "Training and benchmarks each need an unbroken stretch of one window, in different blocks "
        "of the log. Lower frames_per_episode, or use a longer log."
    )


def cautions(config: Config, track: Track, windows: Windows) -> list[str]:
    """Return the reasons why the results may not mean what the user expects."""
    found = [*track.warnings, _too_low(config, track, windows)]
    if needs_roll(config) and not track.has_roll:
        found.append(
            "The log has no roll, which turns a planar array and a directive element. The wings "
            "are taken as level, so the beams move less than they did in flight."
        )
    height, speed = np.median(track.poses[windows.starts][:, [Z, SPEED]], axis=0)
    altitude = bounds(config.altitude_m)[1]
    if height > max(_HIGHEST_M, 1.5 * altitude):
        found.append(
            f"A height of {height:.0f} m is far outside the model's range, which is made for about "
            f"{altitude:g} m (altitude_m). Check the height's unit, and that it counts "
            "from the ground and not from sea level."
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
