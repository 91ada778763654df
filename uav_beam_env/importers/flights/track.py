"""A log, interpolated smoothly onto the kernels' knots. Nothing is interpolated across a gap."""

import math
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation, RotationSpline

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
from uav_beam_env.config.files import read_bytes
from uav_beam_env.importers.flights.cleaning import clean_attitude, clean_position
from uav_beam_env.importers.flights.clock import in_order
from uav_beam_env.importers.flights.csv_log import read_csv_log
from uav_beam_env.importers.flights.dataflash import is_dataflash, read_dataflash
from uav_beam_env.importers.flights.held import GAP_STEPS, SLOWEST_S
from uav_beam_env.importers.flights.log import MAX_FILE_BYTES, Log, Series
from uav_beam_env.importers.flights.tlog import is_tlog, read_tlog
from uav_beam_env.importers.flights.ulog import is_ulog, read_ulog

MAX_HOURS = 12
MAX_SPEED_MPS = 250.0
"""A faster step is a fault of the log, and counts as a gap. So does a turn of over 90 degrees."""
_MIN_GAP_S = 0.1
_BLEND_S = 2.0
_READERS = ((is_ulog, read_ulog), (is_dataflash, read_dataflash), (is_tlog, read_tlog))


class Track(NamedTuple):
    """The stretches of a flight that have both position and attitude."""

    knots: np.ndarray  # (N,) rising; knot i is i * TRACK_STEP_S after the log's first sample
    stretches: np.ndarray  # (N,) changes at every gap
    poses: np.ndarray  # (N, TRACK_COLUMNS)
    summary: str
    dropped: dict[str, np.ndarray]  # by the reason, the times of the samples not used as logged
    has_roll: bool
    speed_noise: float  # The usual error in m/s of a speed that comes from the positions; else 0.


def read_track(path: Path) -> Track:
    """Read a log of any supported kind."""
    log, start = _read_clean(path)
    position, attitude, dropped = log.position, log.attitude, log.dropped
    steps = np.diff(position.times)
    moved = np.linalg.norm(np.diff(position.values[:, :3], axis=0), axis=1)
    turns = Rotation.from_euler("ZYX", attitude.values)
    flown = _stretches(position, moved > MAX_SPEED_MPS * steps)
    held = _stretches(attitude, (turns[:-1].inv() * turns[1:]).magnitude() > math.pi / 2)
    if sum(np.ptp(position.times[part]) for part in flown) > MAX_HOURS * 3600:
        raise InputError(f"{path} is longer than the limit of {MAX_HOURS} hours.")
    logged = _velocity_fits(position, flown)
    knots, stretches, poses = _fly(position, flown, logged)
    for number, part in enumerate(held):
        times = attitude.times[part]
        first, last = _knot_range(times)
        inside = slice(*np.searchsorted(knots, (first, last)))
        if inside.stop > inside.start:
            spline = RotationSpline(times, turns[part])
            turned = spline(knots[inside] * TRACK_STEP_S)
            for columns, direction in ((AXIS, (1, 0, 0)), (SIDE, (0, 1, 0))):
                north, east, down = turned.apply(direction).T
                poses[inside, columns] = np.column_stack((east, north, -down))
            stretches[inside] += number
    whole = np.isfinite(poses).all(axis=1)
    gaps = np.count_nonzero(np.diff(stretches[whole]))
    knots, stretches, poses = knots[whole], stretches[whole], poses[whole]
    as_logged = position._replace(times=position.times + start)
    alone = ~_covered(position.times, flown, position.times)
    dropped.count(as_logged, alone, "too few between two gaps")
    unturned = ~alone & ~_covered(attitude.times, held, position.times)
    dropped.count(as_logged, unturned, "of position without an attitude")
    if not attitude.lines.any():  # In a CSV file they are the rows that were just counted.
        unplaced = ~_covered(attitude.times, held, attitude.times)
        unplaced |= ~_covered(position.times, flown, attitude.times, np.median(steps))
        as_logged = attitude._replace(times=attitude.times + start)
        dropped.count(as_logged, unplaced, "of attitude outside the unbroken stretches")
    seconds = np.ptp(position.times[~alone]) if flown else 0.0
    top = position.values[~alone if flown else alone, Z].max()
    source = "as logged" if logged else "from the positions"
    if not logged and np.isfinite(position.values[:, 3:]).any():
        source += ", since the logged one is patchy or contradicts them"
    has_roll = bool(np.abs(attitude.values[:, 2]).max() > 1e-6)
    notes = [*log.notes, *["The log has no roll: the wings are taken as level."] * (not has_roll)]
    summary = (
        f"{log.kind}, {seconds:.1f} s at {1 / np.median(steps):.3g} Hz, up to {top:.1f} m high; "
        f"velocity {source}.\n" + " ".join([f"{dropped} Gaps and jumps: {gaps}.", *notes])
    )
    lost = {reason: own - start for reason, own in dropped.times.items()}
    noise = 0.0 if logged else _speed_noise(position, flown)
    return Track(knots, stretches, poses, summary, lost, has_roll, noise)


def _read_clean(path: Path) -> tuple[Log, float]:
    """Return the sound samples, timed from the first; and that one's time in the log."""
    data = read_bytes(path, MAX_FILE_BYTES)
    log = next((read for fits, read in _READERS if fits(data)), read_csv_log)(path, data)
    position, attitude, dropped = log.position, log.attitude, log.dropped

    def need_samples() -> None:
        if min(len(position.times), len(attitude.times)) < 4:
            raise InputError(f"{path} has no usable window: under 4 usable samples. {dropped}")

    if position.lines.any():  # Position and attitude share their rows.
        rows = position._replace(values=np.hstack((position.values, attitude.values)))
        rows = in_order(path, rows, dropped, "")
        position, attitude = (rows._replace(values=own) for own in np.hsplit(rows.values, [6]))
    else:
        position = in_order(path, position, dropped, "of position ")
        attitude = in_order(path, attitude, dropped, "of attitude ")
    need_samples()
    start = position.times[0]
    steps = [np.diff(np.round(own.times - start, 6)) for own in (position, attitude)]
    fastest, slowest = min(map(np.min, steps)), max(map(np.median, steps))
    if fastest <= 0 or slowest > SLOWEST_S:
        apart = "under a microsecond" if fastest <= 0 else f"{slowest:g} s"
        raise InputError(
            f"{path} has samples {apart} apart; 1 Hz or more is needed. Is time's unit right?"
        )
    position = clean_position(path, position, log.geodetic, dropped)
    attitude = clean_attitude(attitude, dropped)
    need_samples()
    position, attitude = (
        own._replace(times=np.round(own.times - start, 6)) for own in (position, attitude)
    )
    return log._replace(position=position, attitude=attitude), start


def _covered(
    times: np.ndarray, parts: list[slice], at: np.ndarray, slack: float = 0.0
) -> np.ndarray:
    """Mark the times `at` that lie in one of the `parts` of `times`, or within `slack` of one."""
    begun = np.searchsorted([times[part][0] - slack for part in parts], at, "right")
    return begun > np.searchsorted([times[part][-1] + slack for part in parts], at)


def _stretches(series: Series, jumps: np.ndarray) -> list[slice]:
    steps = np.diff(series.times)
    gaps = steps > max(GAP_STEPS * np.median(steps), _MIN_GAP_S)
    ends = [0, *np.flatnonzero(gaps | jumps | (np.diff(series.epochs) != 0)) + 1, len(steps) + 1]
    return [slice(first, last) for first, last in pairwise(ends) if last - first >= 4]


def _knot_range(times: np.ndarray) -> tuple[int, int]:
    first, last = np.round(times[[0, -1]] / TRACK_STEP_S, 6)
    return math.ceil(first), math.floor(last) + 1


def _velocity_fits(position: Series, parts: list[slice]) -> bool:
    """Whether velocities were logged, and tell the same story as the positions."""
    errors, speeds = [np.zeros(0)], [np.zeros(0)]
    for part in parts:
        times, values = position.times[part], position.values[part]
        implied = np.gradient(values[:, :3], times, axis=0)
        errors.append(np.linalg.norm(values[:, 3:] - implied, axis=1))
        speeds.append(np.linalg.norm(implied, axis=1))
    error, speed = np.concatenate(errors), np.concatenate(speeds)
    known = np.isfinite(error)
    return known.sum() > 0.9 * len(known) and error[known].mean() <= 0.5 + 0.2 * speed.mean()


def _speed_noise(position: Series, parts: list[slice]) -> float:
    """How far the velocity of a step usually departs from that of its neighbours."""
    departures = [np.zeros(0)]
    for part in parts:
        rates = np.diff(position.values[part, :3], axis=0) / np.diff(position.times[part])[:, None]
        departures.append(np.linalg.norm(np.diff(rates, 2, axis=0), axis=1))
    found = np.concatenate(departures)
    # For white noise, a quarter of the median is the deviation of the spline's speed.
    return float(np.median(found[found > 0])) / 4 if found.any() else 0.0


def _fly(position: Series, parts: list[slice], logged: bool) -> tuple[np.ndarray, ...]:
    """Return the knots, their stretches' numbers, and their poses without the array's axis."""
    pieces = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, len(TRACK_COLUMNS))))]
    for number, part in enumerate(parts):
        times, values = position.times[part], position.values[part]
        knots = np.arange(*_knot_range(times))
        if len(knots):
            spline = CubicSpline(times, _blend(times, values) if logged else values[:, :3])
            poses = np.full((len(knots), len(TRACK_COLUMNS)), np.nan)
            poses[:, POSITION] = spline(knots * TRACK_STEP_S)
            speed = np.linalg.norm(spline(knots * TRACK_STEP_S, 1), axis=1)
            poses[:, SPEED] = np.minimum(speed, MAX_SPEED_MPS)
            poses[:, DISTANCE] = cumulative_trapezoid(poses[:, SPEED], dx=TRACK_STEP_S, initial=0)
            pieces.append((knots, np.full(len(knots), number), poses))
    return tuple(map(np.concatenate, zip(*pieces, strict=True)))


def _blend(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Take quick changes from the velocities, and slow ones from the positions.

    Differences of logged positions are too noisy for a Doppler shift: by 5% at 10 Hz.
    """
    known = np.isfinite(values[:, 3:]).all(axis=1)
    if not known.any():
        return values[:, :3]
    rates = np.column_stack([np.interp(times, times[known], own) for own in values[known, 3:].T])
    edges = np.concatenate((times[:1], times[known], times[-1:]))
    hole = np.diff(edges)[np.searchsorted(times[known], times)]
    unknown = ~known & (hole > _BLEND_S / 2)  # Too long to bridge: it may hide a manoeuvre.
    rates[unknown] = np.gradient(values[:, :3], times, axis=0)[unknown]
    reckoned = cumulative_trapezoid(rates, times, axis=0, initial=0)
    width = 2 * round(_BLEND_S / 2 / np.median(np.diff(times))) + 1
    return reckoned + uniform_filter1d(values[:, :3] - reckoned, width, axis=0, mode="nearest")
