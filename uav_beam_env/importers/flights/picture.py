"""A picture of what was understood of a flight log."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uav_beam_env.channel.topology import AXIS, SIDE, SPEED, TRACK_STEP_S, X, Y, Z
from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.track import Track
from uav_beam_env.importers.flights.windows import Windows
from uav_beam_env.storage.files import atomic, claim

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_INK, _GREY, _DROPPED, _ROLL = "#222222", "#a0a0a0", "#d55e00", "#cc79a7"
_SETS = {"training": "#0072b2", "benchmark": "#009e73"}
_MOST_MARKS = 2000


def claim_picture(path: Path, overwrite: bool) -> None:
    """Check, before the log is read, that the picture can be written."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SUFFIXES)}.")
    claim([path], overwrite)


def write_picture(path: Path, name: str, track: Track, windows: Windows, min_height: float) -> None:
    """Write `draw_flight`'s figure atomically."""
    figure = draw_flight(name, track, windows, min_height)
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The file's name may be in any script.
        figure.savefig(scratch, dpi=120)


def draw_flight(name: str, track: Track, windows: Windows, min_height: float) -> Figure:
    """Return a figure of the route, the motion over time, the windows and the dropped samples."""
    if not len(track.knots):
        raise InputError(f"{name} has no stretch with both position and attitude to draw.")
    panels = ("height", "speed", "heading", "tilt", "use")
    figure = Figure((14, 8.5), layout="constrained")
    axes = figure.subplot_mosaic(
        [["track" if panel != "use" else ".", panel] for panel in panels],
        width_ratios=(2, 3),
        height_ratios=(1, 1, 1, 1, 0.3 * (2 + len(track.dropped))),
    )
    figure.suptitle(f"{name}: {track.summary.splitlines()[0]}", parse_math=False, wrap=True)
    times = track.knots * TRACK_STEP_S
    gaps = np.flatnonzero(np.diff(track.stretches)) + 1

    def plot(panel: str, values: np.ndarray, breaks: np.ndarray = gaps, **style: Any) -> None:
        broken = (np.insert(array, breaks, np.nan) for array in (times, values))
        axes[panel].plot(*broken, linewidth=0.9, color=style.pop("color", _INK), **style)

    heading, pitch, roll = _angles(track.poses)
    plot("height", track.poses[:, Z])
    plot("speed", track.poses[:, SPEED])
    plot("heading", heading, np.union1d(gaps, np.flatnonzero(np.abs(np.diff(heading)) > 180) + 1))
    plot("tilt", pitch, label="pitch")
    plot("tilt", roll, color=_ROLL, label="roll" if track.has_roll else "roll (not logged)")
    axes["height"].axhline(min_height, color=_GREY, linestyle="--", label="flight_min_height_m")
    axes["height"].set(ylabel="Height (m)")
    axes["speed"].set(ylabel="Speed (m/s)", ylim=(0, 1.1 * track.poses[:, SPEED].max() + 0.1))
    axes["heading"].set(ylabel="Heading (°)", ylim=(-10, 370), yticks=range(0, 361, 90))
    axes["tilt"].set(ylabel="Pitch, roll (°)")
    for panel in ("height", "tilt"):
        axes[panel].legend(
            loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2, frameon=False, fontsize="small"
        )
    for panel in panels[:-1]:
        axes[panel].sharex(axes["use"])
        axes[panel].tick_params(labelbottom=False)
        axes[panel].grid(alpha=0.25)
    _draw_track(axes["track"], track, windows, gaps)
    _draw_use(axes["use"], track, windows)
    return figure


def _angles(poses: np.ndarray) -> np.ndarray:
    """Return heading, pitch and roll in degrees, from the nose and the right wing."""
    nose, wing = poses[:, AXIS], poses[:, SIDE]
    heading = (np.arctan2(nose[:, X], nose[:, Y]) + 1e-6) % (2 * np.pi)
    roll = np.arctan2(-wing[:, Z], np.cross(wing, nose)[:, Z])
    return np.degrees([heading, np.arcsin(nose[:, Z].clip(-1, 1)), roll]).round(3)


def _thinned(times: np.ndarray) -> np.ndarray:
    """Keep one of the times that would be drawn on top of each other."""
    if len(times) <= _MOST_MARKS:
        return times
    cells = np.round((times - times.min()) / (np.ptp(times) or 1) * _MOST_MARKS)
    return times[np.unique(cells, return_index=True)[1]]


def _draw_track(axes: Axes, track: Track, windows: Windows, gaps: np.ndarray) -> None:
    place = track.poses[:, [X, Y]] - track.poses[0, [X, Y]]
    axes.plot(*np.insert(place, gaps, np.nan, axis=0).T, color=_GREY, linewidth=1, label="flown")
    for (label, colour), starts in zip(_SETS.items(), windows[:2], strict=True):
        rows = starts[:, None] + np.linspace(0, windows.knots - 1, 5).astype(int)
        pieces = np.insert(place[rows], 5, np.nan, axis=1).reshape(-1, 2)
        axes.plot(*pieces.T, color=colour, linewidth=2.5, label=f"{label} windows")
    times = track.knots * TRACK_STEP_S
    lost = np.concatenate([times[:0], *track.dropped.values()])
    if len(lost := _thinned(lost[(lost >= times[0]) & (lost <= times[-1])])):
        marks = place[np.searchsorted(times, lost)].T
        size = 8 if len(lost) < 50 else 3
        axes.plot(*marks, "x", color=_DROPPED, markersize=size, label="dropped samples")
    axes.plot(0, 0, "o", color=_INK, label="start")
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.25)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_use(axes: Axes, track: Track, windows: Windows) -> None:
    """Draw one row for each set of windows, and one for each reason to drop a sample."""
    first, last = track.knots[[0, -1]] * TRACK_STEP_S
    labels: list[str] = []
    ends = [first, last]
    for (label, colour), starts in zip(_SETS.items(), windows[:2], strict=True):
        spans = [
            (knot * TRACK_STEP_S, windows.knots * TRACK_STEP_S) for knot in track.knots[starts]
        ]
        axes.broken_barh(spans, (len(labels) - 0.35, 0.7), color=colour, linewidth=0)
        labels.append(f"{len(starts):,} {label} windows")
    for reason, times in track.dropped.items():
        # A corrupt time must not squeeze the flight out of the picture.
        near = _thinned(times[np.abs(times - (first + last) / 2) < 1.5 * (last - first)])
        axes.vlines(near, len(labels) - 0.35, len(labels) + 0.35, color=_DROPPED)
        labels.append(f"{len(times):,} {reason}")
        ends += near.tolist()
    margin = 0.01 * (max(ends) - min(ends)) + TRACK_STEP_S
    axes.set(xlabel="Time from the first valid position (s)", ylim=(len(labels) - 0.5, -0.5))
    axes.set_xlim(min(ends) - margin, max(ends) + margin)
    axes.set_yticks([])
    for row, label in enumerate(labels):  # They reach into the free corner below the track.
        where = axes.get_yaxis_transform()
        axes.text(
            -0.01,
            row,
            label,
            transform=where,
            ha="right",
            va="center",
            parse_math=False,
            in_layout=False,
        )
