"""From a log of any format to a track: one pose every 10 ms, wherever the log can be trusted."""

import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import find_objects, label, median_filter
from scipy.spatial.transform import Rotation

from uav_beam_env.channel.topology import (
    AXIS,
    DISTANCE,
    POSITION,
    SIDE,
    SPEED,
    TRACK_COLUMNS,
    TRACK_STEP_S,
    Z,
)
from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights import autopilots, dataflash
from uav_beam_env.importers.flights.csv_log import read_csv_log
from uav_beam_env.importers.flights.fit import fit_route, unmeasured, without_repeats
from uav_beam_env.importers.flights.log import ANGLES, LARGEST, LONGEST_STEP_S, PLACE, VELOCITY, Log
from uav_beam_env.storage.files import read_bytes, read_text

MAX_FILE_BYTES, MAX_TEXT_BYTES, MAX_HOURS = 2**30, 2**28, 12
_EARTH_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_GAP_STEPS, _SHORTEST_GAP_S = 3.5, 0.5  # A step that is longer than both is a gap.
_LEAST_SAMPLES = 6
_LONGEST_STRETCH_S = 1800  # A longer one is fitted in parts, to save memory.


class Track(NamedTuple):
    """The stretches of a flight that have both position and attitude."""

    knots: np.ndarray  # (N,) rising; knot i is i * TRACK_STEP_S after the log's first position
    stretches: np.ndarray  # (N,) changes at every gap
    poses: np.ndarray  # (N, TRACK_COLUMNS)
    summary: str
    dropped: dict[str, np.ndarray]  # by the reason, the times of the samples that are left out
    has_roll: bool
    warnings: list[str]  # reasons to doubt the log, whatever the settings
    digest: str  # of the samples and not of the fit, so that a better fit keeps a flight's name


class _Span(NamedTuple):
    """The knots from `first` up to `end`, and the spline that holds for them."""

    first: int
    end: int
    spline: Any


def read_track(path: Path) -> Track:
    """Return the flight in a log of any supported format."""
    log = _read_log(path)
    position = _in_order(path, log, log.position, PLACE, "position")
    attitude = _in_order(path, log, log.attitude, ANGLES, "attitude")
    digest = hashlib.sha256(
        (pd.concat((position, attitude)).round(7).fillna(0) + 0.0).to_numpy("<f8").tobytes()
    ).hexdigest()
    if log.geodetic:
        position = _in_metres(position)
    position = _with_checked_velocities(log, position)
    start = position.time.iloc[0]
    routes, turns = list(_routes(log, position, start)), list(_turns(log, attitude, start))
    ends = [turn.end for turn in turns]
    pieces = [
        (first, end, route.spline, turn.spline)
        for route in routes
        for turn in turns[np.searchsorted(ends, route.first) : np.searchsorted(ends, route.end) + 1]
        if (first := max(route.first, turn.first)) < (end := min(route.end, turn.end))
    ]
    knots, stretches, poses = _poses(pieces)

    step, kept = position.time.diff().median(), len(knots) * TRACK_STEP_S
    if kept < 0.9 * (len(position) - 1) * step:
        log.warnings.append(
            f"{1 - kept / (len(position) * step):.0%} of the log is left out, because its "
            "positions, velocities and attitudes are missing there, or fit no aircraft's motion."
        )
    source = "as logged" if position.velocity_east.count() else "from the positions"
    summary = (
        f"{log.kind}, {kept:.1f} s at {1 / step:.3g} Hz, up to {poses[:, Z].max(initial=0):.1f} m "
        f"high; velocity {source}.\n{log.skipped()} Gaps and jumps: {max(len(pieces) - 1, 0)}. "
        f"{' '.join(log.notes)}"
    ).strip()
    dropped = {reason: times.to_numpy() - start for reason, times in log.left_out.items()}
    return Track(
        knots, stretches, poses, summary, dropped, attitude.roll.any(), log.warnings, digest
    )


def _read_log(path: Path) -> Log:
    """Recognise the format by the file's beginning, which may have stray bytes, and read it."""
    data = read_bytes(path, MAX_FILE_BYTES)
    head = data[: 2**16]
    if autopilots.ULOG in head:
        return autopilots.read_ulog(path, data)
    if dataflash.BINARY.search(head):
        return dataflash.read_dataflash(path, data)
    if autopilots.MAVLINK.search(head):
        return autopilots.read_tlog(path, data)
    del data
    text = read_text(path, MAX_TEXT_BYTES)
    is_dataflash = dataflash.TEXT.search(text[: 2**16])
    return (dataflash.read_dataflash if is_dataflash else read_csv_log)(path, text)


def _in_order(
    path: Path, log: Log, samples: pd.DataFrame, needed: list[str], what: str
) -> pd.DataFrame:
    """Return the samples that hold numbers, and whose times rise."""
    samples = samples.where(samples.abs() < LARGEST)
    invalid = samples[["time", *needed]].isna().any(axis=1)
    samples = log.leave_out(samples, invalid, f"without a valid {what}")
    if log.geodetic and what == "position":
        unfixed = ~samples[PLACE[:2]].any(axis=1) | (samples.north.abs() > 90)
        samples = log.leave_out(samples, unfixed, "without a satellite fix")
    times = samples.time
    # A stray late time must not cost all the samples until then.
    late = times > times[::-1].rolling(5, min_periods=1).median()[::-1]
    reached = times.mask(late).ffill().cummax().shift()
    if "CSV" in log.kind and (late | (times < reached)).mean() > 0.2:
        raise InputError(
            f"{path}: time runs backwards, first on line {(times.diff() < 0).idxmax()}. Keep one "
            "flight in a file, sorted by time."
        )
    stray = late | (times <= reached)
    if stray.mean() > 0.3:  # The clock ticks more slowly than rows come. The first is on no tick.
        stray.iloc[0] = True
    samples = log.leave_out(samples, stray, "with a repeated or stray time")
    if len(samples) < _LEAST_SAMPLES:
        raise InputError(
            f"{path} has no usable window: it has under {_LEAST_SAMPLES} usable samples of {what}. "
            f"{log.skipped()} If times repeat, a spreadsheet may have cut off their seconds."
        )
    step = samples.time.diff().median()
    if not 1e-5 < step < LONGEST_STEP_S:
        raise InputError(
            f"{path} has samples {step:g} s apart; 1 Hz or more is needed. Is time's unit right, "
            "and has no spreadsheet cut off its seconds?"
        )
    if step * len(samples) > MAX_HOURS * 3600 + step:
        raise InputError(f"{path} is longer than the limit of {MAX_HOURS} hours.")
    return samples


def _in_metres(position: pd.DataFrame) -> pd.DataFrame:
    """Turn longitude and latitude into metres, step by step, so that the scale is right anywhere.

    The scale is that of the running median, so a far outlier leaves no offset behind.
    """
    latitude = np.radians(median_filter(position.north, 9, mode="mirror"))
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    steps = np.radians((position[PLACE[:2]].diff().fillna(0) + 180) % 360 - 180) * _EARTH_RADIUS_M
    return position.assign(
        east=(steps.east * np.cos(latitude) / np.sqrt(flattening)).cumsum(),
        north=(steps.north * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5).cumsum(),
    )


def _with_checked_velocities(log: Log, position: pd.DataFrame) -> pd.DataFrame:
    """Compare the velocities with the positions over the whole log, to find wrong axes or units."""
    rows = math.ceil(2 / position.time.diff().median())
    moved = position[PLACE].diff(rows).div(position.time.diff(rows), axis=0)
    logged = position[VELOCITY].rolling(rows + 1).mean().set_axis(PLACE, axis=1)
    climbing = logged.height.abs() > 0.3
    climb = (moved.height / logged.height)[climbing].quantile([0.25, 0.75])
    if climb.max() < -0.3:  # Old firmware has this sign.
        position = position.assign(velocity_up=-position.velocity_up)
        log.notes.append("The heights show that the vertical velocity is positive upward.")
    miss, speed = (np.hypot(own.east, own.north) for own in (moved - logged, moved))
    if (miss > 0.5 + 0.2 * speed).mean() > 0.5 or climb.min() > 2 or climb.max() < -2:
        log.warnings.append(
            "The logged velocities contradict the positions, so the speed comes from the positions "
            "alone. Check the units and axes of both, and the units of height and time."
        )
        return position.assign(**dict.fromkeys(VELOCITY, np.nan))
    return position


def _stretches(log: Log, samples: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the runs of samples that have no gap or reset."""
    steps = samples.time.diff()
    breaks = steps > max(_GAP_STEPS * steps.median(), _SHORTEST_GAP_S)
    parts = samples.segment + steps.fillna(0).cumsum() // _LONGEST_STRETCH_S
    numbers = (breaks | (parts.diff() != 0)).cumsum()
    short = numbers.map(numbers.value_counts()) < _LEAST_SAMPLES
    for _, stretch in log.leave_out(samples, short, "too few between two gaps").groupby(numbers):
        yield stretch


def _span(times: np.ndarray, spline: Any) -> _Span:
    """Return the knots from the first of `times` to the last."""
    first, last = np.round(times[[0, -1]] / TRACK_STEP_S, 4)
    return _Span(math.ceil(first), math.floor(last) + 1, spline)


def _routes(log: Log, position: pd.DataFrame, start: float) -> Iterator[_Span]:
    """Yield the spans in which the fit explains the positions and the velocities."""
    unexplained = pd.Series(False, position.index)
    for stretch in _stretches(log, position):
        times = stretch.time.to_numpy() - start
        route, doubtful = fit_route(times, stretch[PLACE + VELOCITY].to_numpy())
        unexplained[stretch.index] = doubtful
        yield from (_span(times[rows], route) for rows in find_objects(label(~doubtful)[0]))
    log.leave_out(position, unexplained, "that the fit does not explain")


def _turns(log: Log, attitude: pd.DataFrame, start: float) -> Iterator[_Span]:
    """Yield the spans of the attitude, as splines of the nose and the right wing.

    The attitude is interpolated and not smoothed, since its quick changes are what moves a beam.
    An outlier leaves the running median, which follows a flare, by more than the turns around it.
    """
    times, angles = attitude.time.to_numpy(), np.unwrap(attitude[ANGLES], period=360, axis=0)
    table = pd.DataFrame(without_repeats(times, angles, least=1.5), times)
    median, turn = (
        each.rolling(5, 1, center=True).median() for each in (table, table.diff().abs())
    )
    table[
        ((table - median).abs() > 2 * turn + 3 + 50 * np.gradient(times)[:, None]).any(axis=1)
    ] = np.nan
    filled = table.interpolate("index").fillna(0).to_numpy(copy=True)
    rotations = Rotation.from_euler("ZYX", filled, degrees=True)
    too_far = np.append(False, (rotations[:-1].inv() * rotations[1:]).magnitude() > np.pi / 2)
    attitude = attitude.assign(row=range(len(times)), segment=attitude.segment + too_far.cumsum())
    attitude = log.leave_out(
        attitude, unmeasured(times, table.to_numpy()), "with a frozen or stray attitude"
    )
    # A matrix's first columns are the nose and the wing, in north-east-down.
    axes = rotations.as_matrix()[:, [1, 0, 2], :2].mT * (1, 1, -1)
    for stretch in _stretches(log, attitude):
        times = stretch.time.to_numpy() - start
        yield _span(times, CubicSpline(times, axes[stretch.row]))


def _poses(pieces: list[tuple[int, int, Any, Any]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the knots of all pieces, the number of each knot's piece, and the poses."""
    lengths = [end - first for first, end, *_ in pieces]
    stretches = np.repeat(np.arange(len(pieces), dtype=np.int32), lengths)
    knots, poses = np.empty(len(stretches), int), np.empty((len(stretches), len(TRACK_COLUMNS)))
    for (first, end, route, turn), row in zip(pieces, np.cumsum([0, *lengths]), strict=False):
        rows = slice(row, row + end - first)
        knots[rows] = np.arange(first, end)
        times, part = knots[rows] * TRACK_STEP_S, poses[rows]
        nose, wing = turn(times).swapaxes(0, 1)
        nose /= np.linalg.norm(nose, axis=1, keepdims=True)
        wing -= nose * np.vecdot(nose, wing)[:, None]
        part[:, AXIS], part[:, SIDE] = nose, wing / np.linalg.norm(wing, axis=1, keepdims=True)
        part[:, POSITION], part[:, SPEED] = route(times), np.linalg.norm(route(times, 1), axis=1)
        part[:, DISTANCE] = cumulative_trapezoid(part[:, SPEED], dx=TRACK_STEP_S, initial=0)
    return knots, stretches, poses
