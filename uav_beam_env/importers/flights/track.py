"""Reads a log of any format, and interpolates it onto the knots: one pose every 10 ms."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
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
from uav_beam_env.importers.flights.cleaning import clean
from uav_beam_env.importers.flights.consistency import MAX_SPEED_MPS, stretches
from uav_beam_env.importers.flights.csv_log import read_csv_log
from uav_beam_env.importers.flights.dataflash import read_dataflash
from uav_beam_env.importers.flights.dataflash_messages import is_dataflash
from uav_beam_env.importers.flights.log import MAX_FILE_BYTES, Log, Series
from uav_beam_env.importers.flights.tlog import is_tlog, read_tlog
from uav_beam_env.importers.flights.ulog import is_ulog, read_ulog
from uav_beam_env.storage.files import read_bytes

MAX_HOURS = 12
_READERS = ((is_ulog, read_ulog), (is_dataflash, read_dataflash), (is_tlog, read_tlog))


class Track(NamedTuple):
    """The stretches of a flight that have both position and attitude."""

    knots: np.ndarray  # (N,) rising; knot i is i * TRACK_STEP_S after the log's first sample
    stretches: np.ndarray  # (N,) changes at every gap
    poses: np.ndarray  # (N, TRACK_COLUMNS)
    summary: str
    dropped: dict[str, np.ndarray]  # by the reason, the times of the samples not used as logged
    has_roll: bool
    warnings: list[str]  # reasons to doubt the log, whatever the settings


def read_track(path: Path) -> Track:
    """Return the flight in a log of any supported format."""
    data = read_bytes(path, MAX_FILE_BYTES)
    reader = next((read for recognises, read in _READERS if recognises(data)), read_csv_log)
    log, start = clean(path, reader(path, data))
    position, attitude = log.position, log.attitude
    if sum(np.ptp(position.times[part]) for part in stretches(position)) > MAX_HOURS * 3600:
        raise InputError(f"{path} is longer than the limit of {MAX_HOURS} hours.")
    knots, numbers, poses = _interpolate_position(position)
    for number, part in enumerate(stretches(attitude)):
        times = attitude.times[part]
        inside = slice(*np.searchsorted(knots, _knot_range(times)))
        if inside.stop > inside.start:
            spline = RotationSpline(times, Rotation.from_euler("ZYX", attitude.values[part]))
            rotations = spline(knots[inside] * TRACK_STEP_S)
            for columns, body_axis in ((AXIS, (1, 0, 0)), (SIDE, (0, 1, 0))):
                north, east, down = rotations.apply(body_axis).T
                poses[inside, columns] = np.column_stack((east, north, -down))
            numbers[inside] += number
    complete = np.isfinite(poses).all(axis=1)
    knots, numbers, poses = knots[complete], numbers[complete], poses[complete]

    _count_unused(log, start)
    has_roll = bool(np.abs(attitude.values[:, 2]).max() > 1e-6)
    if not has_roll:
        log.notes.append("The log has no roll: the wings are taken as level.")
    summary = _summary(log, gaps=int(np.count_nonzero(np.diff(numbers))))
    dropped = {reason: times - start for reason, times in log.dropped.times.items()}
    return Track(knots, numbers, poses, summary, dropped, has_roll, log.warnings)


def _interpolate_position(position: Series) -> tuple[np.ndarray, ...]:
    """Return the knots, the numbers of their stretches, and their poses with NaN for attitude."""
    pieces = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, len(TRACK_COLUMNS))))]
    for number, part in enumerate(stretches(position)):
        knots = np.arange(*_knot_range(position.times[part]))
        if len(knots):
            spline = CubicSpline(position.times[part], position.values[part, :3])
            poses = np.full((len(knots), len(TRACK_COLUMNS)), np.nan)
            poses[:, POSITION] = spline(knots * TRACK_STEP_S)
            speed = np.linalg.norm(spline(knots * TRACK_STEP_S, 1), axis=1)
            poses[:, SPEED] = np.minimum(speed, MAX_SPEED_MPS)
            poses[:, DISTANCE] = cumulative_trapezoid(poses[:, SPEED], dx=TRACK_STEP_S, initial=0)
            pieces.append((knots, np.full(len(knots), number), poses))
    return tuple(map(np.concatenate, zip(*pieces, strict=True)))


def _knot_range(times: np.ndarray) -> tuple[int, int]:
    """Return the first knot within `times`, and the one after the last."""
    first, last = np.round(times[[0, -1]] / TRACK_STEP_S, 6)
    return math.ceil(first), math.floor(last) + 1


def _covered(series: Series, times: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """Mark the `times` that lie in a stretch of `series`, or within `slack` of one."""
    spans = np.array([series.times[part][[0, -1]] for part in stretches(series)]).reshape(-1, 2)
    begun = np.searchsorted(spans[:, 0] - slack, times, "right")
    return begun > np.searchsorted(spans[:, 1] + slack, times)


def _count_unused(log: Log, start: float) -> None:
    """Count the sound samples that lie outside the track."""
    position, attitude = log.position, log.attitude

    def count(series: Series, rows: np.ndarray, reason: str) -> None:
        log.dropped.count(series._replace(times=series.times + start), rows, reason)

    alone = ~_covered(position, position.times)
    count(position, alone, "too few between two gaps")
    count(position, ~alone & ~_covered(attitude, position.times), "of position without an attitude")
    if not attitude.lines.any():  # In a CSV file they are the rows that were just counted.
        used = _covered(attitude, attitude.times)
        used &= _covered(position, attitude.times, np.median(np.diff(position.times)))
        count(attitude, ~used, "of attitude outside the unbroken stretches")


def _summary(log: Log, gaps: int) -> str:
    """Return two lines: what the log holds, and what was done to it."""
    position = log.position
    if (used := _covered(position, position.times)).any():
        position = position.take(used)
    rate = 1 / np.median(np.diff(log.position.times))
    source = "as logged" if np.isfinite(position.values[:, 3:]).any() else "from the positions"
    return (
        f"{log.kind}, {np.ptp(position.times):.1f} s at {rate:.3g} Hz, up to "
        f"{position.values[:, Z].max():.1f} m high; velocity {source}.\n"
    ) + " ".join([f"{log.dropped} Gaps and jumps: {gaps}.", *log.notes])
