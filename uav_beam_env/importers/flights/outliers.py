"""Finds the samples of a column that leave the motion abruptly and come straight back."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

_LONGEST_BURST, _AT_AN_END = 3, 2
_TREND_STEPS, _NOISE_STEPS = 7, 31
_NOISE_PERCENTILE, _NOISE_FACTOR = 70, 8


class Limits(NamedTuple):
    """What a quantity can do, in SI units."""

    grain: float  # The coarsest rounding that is left as it is.
    floor: float  # A smaller departure is left alone.
    bend: float  # In a step of t seconds, so is a further `bend * t**2`,
    most: float  # up to this much in all.


def find_outliers(
    times: np.ndarray, values: np.ndarray, limits: Limits, jump_bend: float
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the outlying samples, and those that follow a lasting jump.

    Each step is compared with the median rate around it, which follows a sharp corner exactly.
    """
    outlying, jumps = np.zeros((2, len(times)), bool)
    if len(times) < _TREND_STEPS:
        return outlying, jumps
    steps, changes = np.diff(times), np.diff(values)
    excess = changes - steps * median_filter(changes / steps, _TREND_STEPS, mode="mirror")
    size = np.abs(excess)
    near = percentile_filter(size, _NOISE_PERCENTILE, _NOISE_STEPS, mode="mirror")
    noise = _NOISE_FACTOR * np.maximum(near, np.percentile(size, _NOISE_PERCENTILE))
    floor = limits.floor
    if not changes.all() and changes.any():  # Rounded values flicker by their last digit.
        floor = max(floor, 1.5 * min(np.abs(changes[changes != 0]).min(), limits.grain))
    usual = np.minimum(steps, np.median(steps))
    allowed = np.maximum(np.minimum(floor + limits.bend * usual**2, limits.most), noise)
    large = np.flatnonzero(size > allowed)
    for group in np.split(large, np.flatnonzero(np.diff(large) > _LONGEST_BURST) + 1):
        if len(group):
            _mark_burst(excess, group, outlying)
    leaps = size > np.maximum(floor + jump_bend * steps**2, noise)
    jumps[1:] = leaps & ~outlying[1:] & ~outlying[:-1]
    # At an end there is too little trend to tell on which side of a jump the fault lies.
    for end in (jumps[1:_TREND_STEPS], jumps[::-1][: _TREND_STEPS - 1]):
        end |= end[:_LONGEST_BURST].any()
    return outlying, jumps


def _mark_burst(excess: np.ndarray, group: np.ndarray, outlying: np.ndarray) -> None:
    """Mark the samples among the large steps `group`, unless they look like a manoeuvre."""
    first, last = group[0], group[-1]
    if len(group) == 1:
        size = abs(excess[first])
        if first < _AT_AN_END or first >= len(excess) - _AT_AN_END:  # There is no way back to see.
            others = np.delete(excess, first)[max(first - 2, 0) : first + 2]
            end = slice(first + 1) if first < _AT_AN_END else slice(first + 1, None)
            outlying[end] |= np.abs(others).max() < size / 8
        elif abs(excess[first] + excess[other := _opposite(excess, first)]) < size / 3:
            _mark_burst(excess, np.sort([first, other]), outlying)  # Its twin was just too small.
        return
    inside = excess[first : last + 1]
    away, least = np.cumsum(inside), np.abs(excess[group]).min()
    before = abs(excess[first - 1]) if first else 0.0
    after = abs(excess[last + 1]) if last + 1 < len(excess) else 0.0
    abrupt = before < abs(inside[0]) / 4 and after < abs(inside[-1]) / 4
    returns = abs(away[-1]) < np.abs(away).max() / 4
    ramps = 1 / 4 < inside[1] / inside[0] < 4  # A manoeuvre builds up over more than one step.
    if abrupt and returns and not ramps and len(inside) <= 3 * _LONGEST_BURST:
        outlying[first + 1 : last + 1] = np.abs(away[:-1]) > least / 2


def _opposite(excess: np.ndarray, step: int) -> int:
    """The neighbouring step that goes furthest the other way."""
    return step + (1 if excess[step] * (excess[step + 1] - excess[step - 1]) < 0 else -1)
