"""The last check of every log: positions, velocities and what an aircraft can do must agree."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import (
    binary_closing,
    binary_dilation,
    binary_propagation,
    maximum_filter1d,
    median_filter,
)

from uav_beam_env.importers.flights.log import GAP_STEPS, LONGEST_STEP_S, Dropped, Series

MAX_SPEED_MPS = 250.0
MAX_TURN = math.pi / 2  # Between two samples of the attitude.
_MAX_ACCELERATION_MPS2 = 50.0
_JERK_MPS3 = 15.0  # In a step of t seconds, a manoeuvre may make a peak of this times t^2.
_SPEED_SHARE = 0.06  # A speed may be off by this share,
_LEAST_ERROR_MPS, _MOST_ERROR_MPS = 0.2, 1.0  # or in slow flight by the log's noise, within these.
_SHORTEST_GAP_S = 0.1
_STEADY_S = 5.0
_HOVER_MPS = 2.0  # Below this, a sound log's speed is often off by more than that share.
_SPREAD_S = 0.3  # A repair spreads an error over about this long, to either side.


class Repairs(NamedTuple):
    """What the earlier steps have done to each sample."""

    repaired: np.ndarray  # Its time, or a position near it, was replaced.
    guessed: np.ndarray  # Its velocity comes from a repair.
    error: np.ndarray  # The bound on its speed's error from smoothing, in m/s; or 0.


def stretches(series: Series) -> list[slice]:
    """Return the runs of at least four samples that have no gap and lie in one segment."""
    if len(series.times) < 4:
        return []
    ends = [0, *np.flatnonzero(_after_a_break(series)), len(series.times)]
    return [slice(first, end) for first, end in pairwise(ends) if end - first >= 4]


def _after_a_break(series: Series) -> np.ndarray:
    """Mark the samples that follow a gap or begin a new segment."""
    steps = np.diff(series.times, prepend=series.times[:1])
    breaks = np.diff(series.segments, prepend=series.segments[:1]) != 0
    if len(steps) > 1:
        breaks |= steps > max(GAP_STEPS * np.median(steps[1:]), _SHORTEST_GAP_S)
    return breaks


def keep_consistent(position: Series, repairs: Repairs, dropped: Dropped) -> Series:
    """Leave out the samples around each step that is impossible or contradicts the velocity.

    A log's noise excuses only samples that are as logged, or else damage would excuse itself.
    """
    impossible, contradicted, between = np.zeros((3, len(position.times)), bool)
    mismatch = velocity_mismatch(position)
    noise = np.nanpercentile(mismatch, 20) if np.isfinite(mismatch).any() else 0.0
    least_error = float(np.clip(20 * noise, _LEAST_ERROR_MPS, _MOST_ERROR_MPS))
    moving_until = -np.inf
    for part in stretches(position):
        times, values = position.times[part], position.values[part]
        repaired, guessed, error = (np.maximum(of[part][1:], of[part][:-1]) for of in repairs)
        steps = np.diff(times)
        velocity = np.diff(values[:, :3], axis=0) / steps[:, None]
        speed = np.linalg.norm(velocity, axis=1)
        usual = median_filter(velocity, (5, 1), mode="mirror")
        share = _SPEED_SHARE * np.linalg.norm(usual, axis=1)
        allowed, moving = np.maximum(share, least_error), share > _SPEED_SHARE * _HOVER_MPS
        strict = np.where(repaired & moving, np.maximum(share, _LEAST_ERROR_MPS), allowed)
        spread = _width(steps, 2 * _SPREAD_S)

        logged = np.linalg.norm(values[1:, 3:] + values[:-1, 3:], axis=1) / 2
        badly_repaired = maximum_filter1d(repaired & (np.abs(speed - logged) > strict), spread)
        contradicted[part] = _around((mismatch[part][:-1] > allowed) | badly_repaired)

        wrong = _unsteady(steps, speed, strict, Repairs(repaired, guessed, error * moving))
        peak = np.linalg.norm(velocity - usual, axis=1)
        wrong |= (peak > allowed + _JERK_MPS3 * steps**2) | (speed > MAX_SPEED_MPS)
        acceleration = np.linalg.norm(np.diff(velocity, axis=0), axis=1) / steps[1:]
        wrong[1:] |= acceleration > _MAX_ACCELERATION_MPS2 + allowed[1:] / steps[1:]
        # A position that stands exactly still beside such a step, or after a jump, has frozen.
        still = np.linalg.norm(velocity[:, :2], axis=1) < 1e-6
        wrong[0] |= still[0] and times[0] < moving_until + LONGEST_STEP_S
        moving_until = times[-1] if moving[-1] and not still[-1] else -np.inf
        impossible[part] = _around(binary_propagation(binary_dilation(wrong), mask=still))
        # A moment that passes between two that fail does so by chance.
        failed = impossible[part] | contradicted[part]
        between[part] = binary_closing(failed, np.ones(spread)) & ~failed
    dropped.count(position, contradicted, "where position and velocity disagree")
    dropped.count(position, impossible & ~contradicted, "with a motion that no aircraft makes")
    dropped.count(position, between, "too few between two gaps")
    left_out = impossible | contradicted | between
    # No step across a gap was checked, so it stays a gap even if the usual step now changes.
    segments = np.cumsum(left_out | _after_a_break(position))
    return position._replace(segments=segments).take(~left_out)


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


def _unsteady(
    steps: np.ndarray, speed: np.ndarray, allowed: np.ndarray, repairs: Repairs
) -> np.ndarray:
    """Mark the steps whose speed leaves its median, where that need not be a manoeuvre.

    That is where the velocity is guessed, or where noise would explain the whole change. It goes
    on for as long as the speed of repaired samples keeps swinging.
    """
    spread = _width(steps, 2 * _SPREAD_S)
    median = median_filter(speed, max(_width(steps, _STEADY_S), 5), mode="mirror")
    change = np.abs(speed - median)
    doubtful = repairs.guessed | (
        maximum_filter1d(change, _width(steps, 2.0)) < 1.5 * repairs.error
    )
    for end in (slice(spread // 2), slice(len(steps) - spread // 2, None)):
        doubtful[end] |= repairs.repaired[end]  # There a repair has neighbours on one side only.
    swinging = maximum_filter1d((change > allowed) & repairs.repaired, spread)
    return binary_propagation(
        maximum_filter1d((change > allowed) & doubtful, spread), mask=swinging
    )


def _width(steps: np.ndarray, seconds: float) -> int:
    """Return the odd number of steps that lasts about `seconds`."""
    return 2 * round(seconds / 2 / np.median(steps)) + 1


def _around(steps: np.ndarray) -> np.ndarray:
    """Mark the samples at both ends of the marked steps."""
    return np.append(steps, False) | np.append(False, steps)
