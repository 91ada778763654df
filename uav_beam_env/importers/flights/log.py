"""What every reader of flight logs returns."""

import warnings
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

MAX_FILE_BYTES = 2**30
LARGEST = 1e15
"""A larger number is no measurement."""


class Series(NamedTuple):
    """Samples in the file's order."""

    times: np.ndarray  # (N,) seconds
    values: np.ndarray  # (N, columns)
    epochs: np.ndarray  # (N,) changes where the estimator was reset, so that the values jump
    lines: np.ndarray  # (N,) of a text file; otherwise 0

    @classmethod
    def of(cls, times: np.ndarray, values: np.ndarray, *counters: np.ndarray) -> Self:
        """Samples with a new epoch wherever one of `counters` changes."""
        resets = np.zeros(len(times), bool)
        for counter in counters:
            resets[1:] |= counter[1:] != counter[:-1]
        return cls(times, values, np.cumsum(resets), np.zeros(len(times), int))

    def take(self, rows: np.ndarray) -> "Series":
        return Series(*(own[rows] for own in self))


class Dropped:
    """The times of the samples that were not used as logged, by the reason."""

    def __init__(self) -> None:
        self.times: dict[str, np.ndarray] = {}
        self._lines: dict[str, int] = {}

    def count(self, series: Series, rows: np.ndarray, reason: str) -> None:
        """Record the samples that `rows` marks."""
        if rows.any():
            self.times[reason] = np.append(self.times.get(reason, []), series.times[rows])
            self._lines.setdefault(reason, int(series.lines[rows][0]))

    def remove(self, series: Series, rows: np.ndarray, reason: str) -> Series:
        """Record the samples that `rows` marks, and return the others."""
        self.count(series, rows, reason)
        return series.take(~rows)

    def __str__(self) -> str:
        counts = [
            f"{len(self.times[reason]):,} {reason}" + f" (first on line {line})" * (line > 0)
            for reason, line in self._lines.items()
        ]
        return f"Skipped samples: {'; '.join(counts) or 'none'}."


class Log(NamedTuple):
    """The samples that a file calls valid."""

    kind: str
    position: Series  # east, north, height in metres, then their rates; NaN for rates not logged
    attitude: Series  # heading, pitch, roll in radians, from forward-right-down to north-east-down
    dropped: Dropped
    geodetic: bool = False  # Longitude and latitude in radians stand for east and north.
    notes: tuple[str, ...] = ()  # Sentences for the summary.


def angles_of(quaternions: np.ndarray) -> np.ndarray:
    """Turn rows of w, x, y, z into heading, pitch and roll; NaN where the length is off."""
    angles = np.full((len(quaternions), 3), np.nan)
    lengths = np.linalg.norm(np.where(np.abs(quaternions) < LARGEST, quaternions, np.nan), axis=1)
    if (lengths > 0).any():
        whole = np.abs(lengths / np.median(lengths[lengths > 0]) - 1) < 0.1
        if whole.any():
            with warnings.catch_warnings(action="ignore"):  # Gimbal lock spoils no rotation.
                angles[whole] = Rotation.from_quat(quaternions[whole][:, [1, 2, 3, 0]]).as_euler(
                    "ZYX"
                )
    return angles


def valid(series: Series, flagged: np.ndarray, kind: str, dropped: Dropped) -> Series:
    """Leave out an autopilot's samples that are not `flagged` as valid, or hold no numbers."""
    numbers = (np.abs(series.values[:, :3]) < LARGEST).all(axis=1) & np.isfinite(series.times)
    reason = f"in which the autopilot had no valid {kind}"
    return dropped.remove(series, ~(flagged & numbers), reason)


def valid_velocity(position: Series, flagged: np.ndarray, dropped: Dropped) -> None:
    """Blank the velocities that are not `flagged` as valid."""
    dropped.count(position, ~flagged, "in which the autopilot had no valid velocity")
    position.values[~flagged, 3:] = np.nan


def no_fix(position: Series) -> np.ndarray:
    """Mark the longitudes and latitudes that are zero, or not on the globe."""
    longitude, latitude = np.abs(position.values[:, :2].T)
    return (longitude + latitude == 0) | (latitude > np.pi / 2) | (longitude > 2 * np.pi)
