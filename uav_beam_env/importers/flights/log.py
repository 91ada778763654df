"""The samples that every reader of flight logs returns, and the count of those left out."""

import warnings
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

MAX_FILE_BYTES = 2**30
LARGEST = 1e15
"""A larger number is no measurement."""
LONGEST_STEP_S = 1.05
"""The longest time between samples that still describes a flight."""
GAP_STEPS = 3.5
"""A hole longer than this many usual steps is a gap, across which nothing is interpolated."""


class Series(NamedTuple):
    """Timed samples of a few quantities."""

    times: np.ndarray  # (N,) seconds
    values: np.ndarray  # (N, columns)
    segments: np.ndarray  # (N,) changes where the values may jump, as at an estimator's reset
    lines: np.ndarray  # (N,) line numbers in a CSV file; otherwise 0

    @classmethod
    def of(cls, times: np.ndarray, values: np.ndarray, *counters: np.ndarray) -> Self:
        """Return samples with a new segment wherever one of `counters` changes."""
        resets = np.zeros(len(times), bool)
        for counter in counters:
            resets[1:] |= counter[1:] != counter[:-1]
        return cls(times, values, np.cumsum(resets), np.zeros(len(times), int))

    def take(self, rows: np.ndarray | slice) -> "Series":
        """Return the samples that `rows` selects."""
        return Series(*(array[rows] for array in self))


class Dropped:
    """The times of the samples that were not used as logged, by the reason."""

    def __init__(self) -> None:
        self.times: dict[str, np.ndarray] = {}
        self._lines: dict[str, np.ndarray] = {}

    def count(self, series: Series, rows: np.ndarray, reason: str) -> None:
        """Record the samples that `rows` marks. A line of a CSV file counts once for a reason."""
        lines = self._lines.get(reason, series.lines[:0])
        rows = rows & ~np.isin(series.lines, lines[lines > 0])
        if rows.any():
            self.times[reason] = np.append(self.times.get(reason, []), series.times[rows])
            self._lines[reason] = np.append(lines, series.lines[rows])

    def remove(self, series: Series, rows: np.ndarray, reason: str) -> Series:
        """Record the samples that `rows` marks, and return the others."""
        self.count(series, rows, reason)
        return series.take(~rows)

    def within_a_second(self, at: np.ndarray, chosen: Callable[[str], bool]) -> np.ndarray:
        """Mark the times `at` that are near a sample whose reason is `chosen`."""
        faults = [times for reason, times in self.times.items() if chosen(reason)]
        times = np.sort(np.concatenate([at[:0], *faults]))
        return np.searchsorted(times, at + 1) > np.searchsorted(times, at - 1)

    def __str__(self) -> str:
        counts = []
        for reason, lines in self._lines.items():
            where = f" (first on line {lines.min()})" if lines.any() else ""
            counts.append(f"{len(lines):,} {reason}{where}")
        return f"Skipped samples: {'; '.join(counts) or 'none'}."


class Log(NamedTuple):
    """The samples that a file calls valid. Later steps add to its notes and warnings."""

    kind: str
    position: Series  # east, north, height in metres, then their rates; NaN for rates not logged
    attitude: Series  # heading, pitch, roll in radians, from forward-right-down to north-east-down
    dropped: Dropped
    geodetic: bool  # Whether longitude and latitude in radians stand for east and north.
    notes: list[str]  # Sentences for the summary.
    warnings: list[str]  # Reasons to doubt the results.


def euler_angles(quaternions: np.ndarray) -> np.ndarray:
    """Turn rows of w, x, y, z into heading, pitch and roll; NaN where the length is off."""
    angles = np.full((len(quaternions), 3), np.nan)
    lengths = np.linalg.norm(np.where(np.abs(quaternions) < LARGEST, quaternions, np.nan), axis=1)
    if (lengths > 0).any():
        valid = np.abs(lengths / np.median(lengths[lengths > 0]) - 1) < 0.1
        if valid.any():
            rotations = Rotation.from_quat(quaternions[valid][:, [1, 2, 3, 0]])
            with warnings.catch_warnings(action="ignore"):  # Gimbal lock spoils no rotation.
                angles[valid] = rotations.as_euler("ZYX")
    return angles


def keep_valid(series: Series, valid: np.ndarray, what: str, dropped: Dropped) -> Series:
    """Return the samples that the autopilot flagged as `valid` and that hold numbers."""
    numbers = (np.abs(series.values[:, :3]) < LARGEST).all(axis=1) & np.isfinite(series.times)
    return dropped.remove(series, ~(valid & numbers), f"in which the autopilot had no valid {what}")


def blank_velocities(position: Series, invalid: np.ndarray, dropped: Dropped) -> None:
    """Replace the velocities that the autopilot flagged as `invalid` by NaN."""
    dropped.count(position, invalid, "in which the autopilot had no valid velocity")
    position.values[invalid, 3:] = np.nan


def no_fix(position: Series) -> np.ndarray:
    """Mark the longitudes and latitudes that are zero, or not on the globe."""
    longitude, latitude = np.abs(position.values[:, :2].T)
    return (longitude + latitude == 0) | (latitude > np.pi / 2) | (longitude > 2 * np.pi)


def latest(when: np.ndarray, values: np.ndarray, at: np.ndarray, default: float) -> np.ndarray:
    """Return for each moment `at` the value last reported by then, or else the first reported.

    Moments are times or message numbers. NaN is no report, and without any `default` is returned.
    """
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(at), default)
    return values[known][np.maximum(np.searchsorted(when[known], at, "right") - 1, 0)]


def count_note(what: str, count: int) -> list[str]:
    """Return a sentence for the summary that gives `count`, unless that is zero."""
    return [f"{what}: {count:,}."] if count else []
