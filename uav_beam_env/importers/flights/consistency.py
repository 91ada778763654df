"""The last check of every log: positions, velocities and what an aircraft can do must agree."""

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_dilation, binary_propagation, median_filter

from uav_beam_env.importers.flights.log import GAP_STEPS, Dropped, Series

MAX_SPEED_MPS = 250.0
MAX_TURN = math.pi / 2  # Between two samples of the attitude.
_MAX_ACCELERATION_MPS2 = 50.0
_JERK_MPS3 = 15.0  # In a step of t seconds, a manoeuvre may make a peak of this times t^2.
_SPEED_SHARE = 0.06  # A speed may be off by this share,
_LEAST_ERROR_MPS, _MOST_ERROR_MPS = 0.2, 1.0  # or in slow flight by the log's noise, within these.
_SHORTEST_GAP_S = 0.1
_STEADY_S = 5.0


def stretches(series: Series) -> list[slice]:
    """Return the runs of at least four samples that have no gap and lie in one segment."""
    steps = np.diff(series.times)
    if len(steps) < 3:
        return []
    breaks = steps > max(GAP_STEPS * np.median(steps), _SHORTEST_GAP_S)
    breaks |= np.diff(series.segments) != 0
    ends = [0, *np.flatnonzero(breaks) + 1, len(series.times)]
    return [slice(first, end) for first, end in pairwise(ends) if end - first >= 4]


def keep_consistent(position: Series, guessed: np.ndarray, dropped: Dropped) -> Series:
    """Leave out the samples around each step that is impossible or contradicts the velocity.

    The velocity of a `guessed` sample comes from a repair. A manoeuvre could not be told from a
    fault there, so the speed must stay near its median over the seconds around.
    """
    impossible, contradicted = np.zeros((2, len(position.times)), bool)
    mismatch = velocity_mismatch(position)
    noise = np.nanpercentile(mismatch, 20) if np.isfinite(mismatch).any() else 0.0
    least_error = float(np.clip(20 * noise, _LEAST_ERROR_MPS, _MOST_ERROR_MPS))
    for part in stretches(position):
        steps = np.diff(position.times[part])
        velocity = np.diff(position.values[part, :3], axis=0) / steps[:, None]
        usual = median_filter(velocity, (5, 1), mode="mirror")
        allowed = np.maximum(_SPEED_SHARE * np.linalg.norm(usual, axis=1), least_error)
        contradicted[part] = _around(mismatch[part][:-1] > allowed)

        acceleration = np.linalg.norm(np.diff(velocity, axis=0), axis=1) / steps[1:]
        speed = np.linalg.norm(velocity, axis=1)
        width = max(2 * round(_STEADY_S / 2 / np.median(steps)) + 1, 5)
        unsteady = np.abs(speed - median_filter(speed, width, mode="mirror")) > allowed
        peak = np.linalg.norm(velocity - usual, axis=1)
        wrong = peak > allowed + _JERK_MPS3 * steps**2
        wrong |= (speed > MAX_SPEED_MPS) | unsteady & (guessed[part][1:] | guessed[part][:-1])
        wrong[1:] |= acceleration > _MAX_ACCELERATION_MPS2 + allowed[1:] / steps[1:]
        # A position that stands exactly still beside such a step has frozen.
        still = np.linalg.norm(velocity[:, :2], axis=1) < 1e-6
        impossible[part] = _around(binary_propagation(binary_dilation(wrong), mask=still))
    dropped.count(position, contradicted, "where position and velocity disagree")
    dropped.count(position, impossible & ~contradicted, "with a motion that no aircraft makes")
    left_out = impossible | contradicted
    return position._replace(segments=position.segments + np.cumsum(left_out)).take(~left_out)


def velocity_mismatch(position: Series) -> np.ndarray:
    """Return by how many m/s the step after each sample differs from the logged velocity.

    That is the larger of the differences in speed and in horizontal velocity: a barometer's
    heights drift too much to compare the climb alone. It is NaN where either is unknown.
    """
    mismatch = np.full(len(position.times), np.nan)
    for part in stretches(position):
        values = position.values[part]
        moved = np.diff(values[:, :3], axis=0) / np.diff(position.times[part])[:, None]
        logged = (values[1:, 3:] + values[:-1, 3:]) / 2
        in_speed = np.linalg.norm(moved, axis=1) - np.linalg.norm(logged, axis=1)
        sideways = np.linalg.norm((moved - logged)[:, :2], axis=1)
        mismatch[part][:-1] = np.maximum(np.abs(in_speed), sideways)
    return mismatch


def _around(steps: np.ndarray) -> np.ndarray:
    """Mark the samples at both ends of the marked steps."""
    return np.append(steps, False) | np.append(False, steps)
