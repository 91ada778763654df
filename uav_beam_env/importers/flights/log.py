"""The samples that every reader of flight logs returns, and the record of those left out."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

PLACE = ["east", "north", "height"]
VELOCITY = ["velocity_east", "velocity_north", "velocity_up"]
ANGLES = ["heading", "pitch", "roll"]
NO_HOME = "The log names no home position, so height counts from the estimator's origin."
LONGEST_STEP_S = 1.05
"""The longest time between samples that still describes a flight."""
LARGEST = 1e15
"""A larger number is no measurement."""
_HOME_MOVED_M, _NEAR_GROUND_M = 5.0, 10.0


@dataclass
class Log:
    """What a file holds. Each later step leaves out samples, and adds notes and warnings.

    `position` has the columns time, `PLACE` and `VELOCITY` in SI units, with NaN for a velocity
    that is not logged. `attitude` has time and `ANGLES` in degrees, from forward-right-down to
    north-east-down. Both have a column `segment`, which changes where the values may jump, as at a
    reset of the estimator. Their index is the line of a CSV file, or else the message's number.
    """

    kind: str
    geodetic: bool = False  # Whether east and north hold longitude and latitude, in degrees.
    position: pd.DataFrame = field(default_factory=pd.DataFrame)
    attitude: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: dict[str, pd.Series] = field(default_factory=dict)  # The times, by the reason.
    notes: list[str] = field(default_factory=list)  # Sentences for the summary.
    warnings: list[str] = field(default_factory=list)  # Reasons to doubt the results.

    def leave_out(self, samples: pd.DataFrame, rows: Any, reason: str) -> pd.DataFrame:
        """Record the samples that `rows` marks, and return the others. A line counts once."""
        if not rows.any():
            return samples
        times = samples.time[rows]
        self.left_out[reason] = self.left_out.get(reason, times).combine_first(times)
        return samples[~rows]

    def skipped(self) -> str:
        """Return a sentence that counts what was left out."""
        counts = [
            f"{len(times):,} {reason}"
            + (f" (first on line {times.index[0]})" if "CSV" in self.kind else "")
            for reason, times in self.left_out.items()
        ]
        return f"Skipped samples: {'; '.join(counts) or 'none'}."

    def keep_valid(self, position: Any, velocity: Any, attitude: Any) -> None:
        """Keep the samples that the autopilot's own flags, one for each sample, call valid."""
        invalid = "in which the autopilot had no valid"
        self.leave_out(self.position, position & ~velocity, f"{invalid} velocity")
        self.position.loc[~velocity, VELOCITY] = np.nan
        self.position = self.leave_out(self.position, ~position, f"{invalid} position")
        self.attitude = self.leave_out(self.attitude, ~attitude, f"{invalid} attitude")

    def keep_valid_ardupilot(self, status: pd.Series) -> None:
        """Apply the status flags of ArduPilot's estimator, which DataFlash and telemetry share.

        From bit 0 up, they vouch for the attitude, the horizontal and the vertical velocity, a
        relative and an absolute horizontal position, and the height. An autopilot that flies
        without this estimator reports zeros throughout.
        """
        if status.any():
            flags, attitude = (
                latest(status, samples).astype(int) for samples in (self.position, self.attitude)
            )
            placed = (flags & 0b11000 > 0) & (flags & 0b100000 > 0)
            self.keep_valid(placed, flags & 0b110 == 0b110, attitude & 1 > 0)

    def keep_first_home(self, altitude: pd.Series) -> None:
        """Leave out all that follows a move of home in flight: height then counts from the air.

        It shows as a jump of the height while `altitude`, above any fixed level, goes on smoothly.
        """
        height, altitude = self.position.height, altitude[self.position.index]
        moved = (height.diff().abs() > _HOME_MOVED_M) & (height.shift() > _NEAR_GROUND_M)
        moved &= (altitude.diff().abs() < _HOME_MOVED_M / 2) & (altitude != 0)
        self.position = self.leave_out(self.position, moved.cummax(), "after home moved in flight")


def samples(time: pd.Series, names: list[str], values: Any, segment: Any = 0) -> pd.DataFrame:
    """Return a table for `Log`, with the index of `time`."""
    table = pd.DataFrame(np.asarray(values, float), time.index, names)
    return table.assign(time=time, segment=segment)


def latest(reports: pd.Series, at: pd.DataFrame) -> pd.Series:
    """Return for each row of `at` the value last reported before it, or else the first reported.

    Without any report, that is 0.
    """
    reports = reports.dropna()
    first = reports.iloc[0] if len(reports) else 0
    return reports.reindex(at.index, method="ffill").fillna(first)


def euler_angles(quaternions: pd.DataFrame) -> np.ndarray:
    """Turn rows of w, x, y, z into heading, pitch and roll; NaN where the length is off."""
    angles = np.full((len(quaternions), 3), np.nan)
    lengths = (quaternions**2).sum(axis=1, skipna=False) ** 0.5
    valid = (lengths / lengths[lengths > 0].median()).between(0.9, 1.1)
    if valid.any():
        rotations = Rotation.from_quat(np.roll(quaternions[valid], -1, axis=1))
        with warnings.catch_warnings(action="ignore"):  # Gimbal lock spoils no rotation.
            angles[valid] = rotations.as_euler("ZYX", degrees=True)
    return angles
