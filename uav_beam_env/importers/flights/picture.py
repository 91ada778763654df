"""A picture of what was understood of a flight log."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.channel.topology import AXIS, SIDE, SPEED, TRACK_STEP_S, X, Y, Z
from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.source import Windows
from uav_beam_env.importers.flights.track import Track
from uav_beam_env.storage.files import atomic

_INK, _GREY, _DROPPED, _ROLL = "#222222", "#a0a0a0", "#d55e00", "#cc79a7"
_TRAINING, _BENCHMARK = "#0072b2", "#009e73"
_LABELS = {
    "height": "Height (m)",
    "speed": "Speed (m/s)",
    "heading": "Heading (°)",
    "tilt": "Pitch, roll (°)",
}
_MOST_DOTS = 100_000


def write_picture(path: Path, *arguments: Any) -> None:
    """Write `draw_flight(*arguments)` atomically."""
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The file's name may be in any script.
        draw_flight(*arguments).savefig(scratch, dpi=120)


def draw_flight(name: str, track: Track, windows: Windows, min_height: float) -> Figure:
    """Return a figure of the route, the motion over time, the windows and the dropped samples.

    Each pose is a dot, so that a gap stays empty.
    """
    if not len(track.knots):
        raise InputError(f"{name} has no stretch with both position and attitude to draw.")
    figure = Figure((14, 8.5), layout="constrained")
    axes = figure.subplot_mosaic(
        [*(["route", panel] for panel in _LABELS), [".", "use"]],  # type: ignore[list-item]
        width_ratios=(2, 3),
        height_ratios=(1, 1, 1, 1, 0.3 * (2 + len(track.dropped))),
    )
    figure.suptitle(f"{name}: {track.summary.splitlines()[0]}", parse_math=False, wrap=True)
    stride = 1 + len(track.knots) // _MOST_DOTS
    times, poses = track.knots[::stride] * TRACK_STEP_S, track.poses[::stride]

    def plot(panel: str, x: np.ndarray, y: np.ndarray, label: str = "", colour: str = _INK) -> None:
        axes[panel].plot(x, y, ".", markersize=1, color=colour, label=label, rasterized=True)
        axes[panel].grid(alpha=0.25)

    heading, pitch, roll = _angles(poses)
    plot("route", *(poses - poses[0])[:, [X, Y]].T)
    plot("height", times, poses[:, Z])
    plot("speed", times, poses[:, SPEED])
    plot("heading", times, heading)
    plot("tilt", times, pitch, "pitch")
    plot("tilt", times, roll, "roll", _ROLL)
    axes["route"].set(xlabel="East of the start (m)", ylabel="North of the start (m)")
    axes["route"].axis("equal")
    axes["height"].axhline(min_height, color=_GREY, linestyle="--", label="flight_min_height_m")
    axes["speed"].set(ylim=(0, 1.1 * poses[:, SPEED].max() + 0.1))
    axes["heading"].set(ylim=(-10, 370), yticks=range(0, 361, 90))
    for panel in ("height", "tilt"):
        axes[panel].legend(
            loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2, frameon=False, markerscale=8
        )
    for panel, label in _LABELS.items():
        axes[panel].sharex(axes["use"])
        axes[panel].set_ylabel(label)
        axes[panel].tick_params(labelbottom=False)
    _draw_use(axes["use"], track, windows)
    return figure


def _angles(poses: np.ndarray) -> np.ndarray:
    """Return heading, pitch and roll in degrees, from the nose and the right wing."""
    nose, wing = poses[:, AXIS], poses[:, SIDE]
    heading = (np.arctan2(nose[:, X], nose[:, Y]) + 1e-6) % (2 * np.pi)
    roll = np.arctan2(-wing[:, Z], np.cross(wing, nose)[:, Z])
    return np.degrees([heading, np.arcsin(nose[:, Z].clip(-1, 1)), roll]).round(3)


def _draw_use(axes: Axes, track: Track, windows: Windows) -> None:
    """Draw one row for each set of windows, and one for each reason to leave a sample out."""
    moments = track.knots * TRACK_STEP_S
    rows = [
        ("training windows", moments[windows.training], _TRAINING),
        ("benchmark windows", moments[windows.benchmark], _BENCHMARK),
    ]
    rows += [(reason, times, _DROPPED) for reason, times in track.dropped.items()]
    where = axes.get_yaxis_transform()  # The labels reach into the free corner below the route.
    for row, (label, times, colour) in enumerate(rows):
        axes.plot(times, np.full(len(times), row), "|", color=colour, rasterized=True)
        text = axes.text(-0.01, row, f"{len(times):,} {label}", transform=where, parse_math=False)
        text.set(ha="right", va="center", in_layout=False)
    axes.set(xlabel="Time from the first valid position (s)", ylim=(len(rows) - 0.5, -0.5))
    axes.set(xlim=(0, 1.01 * moments[-1]), yticks=[])
