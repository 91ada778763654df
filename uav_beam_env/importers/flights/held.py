"""Finds the values of a column that only repeat an earlier measurement."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import savgol_filter

from uav_beam_env.importers.flights.outliers import Limits

SLOWEST_S = 1.05
"""The longest step between samples that still describes a flight."""
GAP_STEPS = 3.5
"""A hole of more usual steps is not interpolated."""
_SLOWEST_HELD_S = 2.5  # A value that changes more rarely is taken to stand still in between.
_RETIMED_ROWS = 40


class Updates(NamedTuple):
    """The measurements in a column."""

    rows: np.ndarray
    times: np.ndarray
    step: float  # The usual time between two.


def find_updates(times: np.ndarray, values: np.ndarray, limits: Limits) -> Updates:
    """Return the rows that are fresh. A value that repeats through rounding is fresh."""
    row_step = float(np.median(np.diff(times)))
    updates = Updates(np.arange(len(times)), times, row_step)
    firsts = np.flatnonzero(np.append(True, np.diff(values) != 0))
    if len(firsts) > 4 and _is_held(values, firsts, limits.grain):
        slower = _slower_updates(times, values, firsts, row_step)
        if slower.step <= _SLOWEST_HELD_S and len(slower.rows) > 2:
            updates = slower
    fresh = ~_stalled(updates.times, values[updates.rows], max(2 * limits.grain, limits.floor / 2))
    return Updates(updates.rows[fresh], updates.times[fresh], updates.step)


def _is_held(values: np.ndarray, firsts: np.ndarray, grain: float) -> bool:
    """Whether the column is updated more slowly than the rows are written."""
    lengths, changes = np.diff(firsts), np.diff(values[firsts])
    usual = np.median(np.abs(changes))
    if np.sum(lengths == 1) < 0.4 * len(lengths):
        return bool(usual > grain or usual > max(2.5 * np.abs(changes).min(), grain / 20))
    # Only a little more slowly: then values repeat in the midst of a steady change, where neither
    # rounding nor chance would repeat them.
    before, after = changes[:-1][lengths[1:] > 1], changes[1:][lengths[1:] > 1]
    steady = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > grain)
    return bool(steady.sum() > max(0.6 * len(steady), 0.02 * len(lengths), 2))


def _slower_updates(
    times: np.ndarray, values: np.ndarray, firsts: np.ndarray, row_step: float
) -> Updates:
    spans = np.diff(times[firsts], append=times[-1] + row_step)
    usual = spans[1:-1][np.abs(spans[1:-1] - np.median(spans[1:-1])) < 1.5 * row_step]
    step = float(usual.mean() if len(usual) else np.median(spans))
    # An update may be older than the row that first shows it: at the start, after a missing row,
    # and after a stray value that interrupts a run.
    missing = np.diff(times, prepend=-np.inf)[firsts] > 1.5 * row_step
    shortest = row_step * int(step / row_step + 0.15)
    regular = len(usual) > 0.6 * (len(spans) - 2)
    stray = np.append(spans[:-1] < shortest - row_step / 2, False) & regular
    doubtful = missing | np.append(False, stray[:-1])
    # A span of the usual length clears it, unless that span's end is in doubt too.
    whole = (np.abs(spans - step) < row_step / 4) & ~np.append(doubtful[1:], False)
    rows = firsts[~(doubtful & ~whole | stray)]
    if len(rows) < 3:
        return Updates(rows, times[rows], step)
    holes = np.cumsum(np.diff(times, prepend=times[0]) > 1.5 * row_step)
    moments = _retimed(times[rows], values[rows], np.diff(holes[rows]) > 0, step, row_step)
    # In a long run the value is taken as measured again and again; `_stalled` may disagree.
    ends = np.append(firsts[1:], len(times))
    long = spans > max(GAP_STEPS * step, SLOWEST_S)
    every = max(round(step / row_step), 1)
    again = [
        np.arange(first + every, end - (every - 1) * (end < len(times)), every)
        for first, end in zip(firsts[long], ends[long], strict=True)
    ]
    again += [np.array([len(times) - 1])] * int(long[-1])
    repeats = np.setdiff1d(np.concatenate([rows[:0], *again]), rows)
    order = np.argsort(np.append(rows, repeats))
    rows, moments = np.append(rows, repeats)[order], np.append(moments, times[repeats])[order]
    rising = moments > np.append(-np.inf, np.maximum.accumulate(moments)[:-1])
    return Updates(rows[rising], moments[rising], step)


def _retimed(
    times: np.ndarray, values: np.ndarray, holed: np.ndarray, step: float, row_step: float
) -> np.ndarray:
    """Even out the times of updates whose clock beats against the rows', if that is smoother.

    A 3 Hz fix shows in 10 Hz rows after 0.3 and 0.4 s, which would be 20% of the speed.
    """
    spans = np.diff(times)
    ticks = np.where(spans < step + row_step, 1, np.round(spans / step))
    # Where rows are missing, the size of the change tells best how many updates went with them.
    changes = np.diff(values)
    usual = median_filter(changes, 5, mode="mirror")
    told = np.round(np.divide(changes, usual, out=np.zeros_like(usual), where=np.abs(usual) > 1e-9))
    ticks = np.where(
        holed & (told >= 1) & (np.abs(told * step - spans) < 1.5 * row_step), told, ticks
    )
    even = times.copy()
    for first, last in pairwise([0, *np.flatnonzero(ticks > 2 * GAP_STEPS) + 1, len(times)]):
        counts = np.append(0, np.cumsum(ticks[first : last - 1])).astype(int)
        if len(counts) > 3:
            line = np.interp(np.arange(counts[-1] + 1), counts, times[first:last])
            width = min(max(round(_RETIMED_ROWS * row_step / step), 7), len(line) - 1) | 1
            even[first:last] = savgol_filter(line, width, 1)[counts]
    if (np.diff(even) <= 0).any():
        return times
    rough = np.abs([np.diff(np.diff(values) / np.diff(own), 2) for own in (even, times)])
    if rough.size:  # Outliers, which are still there, must not decide.
        rough = np.minimum(rough, 4 * np.median(rough.max(axis=0)) or np.inf)
    return even if rough[0].sum() < 0.9 * rough[1].sum() else times


def _stalled(times: np.ndarray, values: np.ndarray, least: float) -> np.ndarray:
    """Mark the repeats of a value that was moving, stood still, and then caught up in one step."""
    stalled = np.zeros(len(times), bool)
    firsts = np.flatnonzero(np.append(True, np.diff(values) != 0))
    if len(firsts) < 4:
        return stalled
    spans, changes = np.diff(times[firsts]), np.diff(values[firsts])
    rates = np.abs(changes) / spans
    last_step = times[firsts[2:-1]] - times[firsts[2:-1] - 1]
    jump, beside = np.abs(changes[1:-1]), np.maximum(rates[:-2], rates[2:])
    # Rounded values also repeat by chance. That is ruled out if the motion goes on as before, if
    # the run is long, or if the column hardly ever repeats.
    lengths, overshoot = np.diff(firsts)[1:-1], jump / last_step / (beside + 1e-12)
    steady = (changes[:-2] * changes[1:-1] > 0) & (changes[2:] * changes[1:-1] > 0)
    steady &= np.minimum(rates[:-2], rates[2:]) > 0.7 * rates[1:-1]
    no_chance = (lengths > 5) & (overshoot > 4) | (lengths > 2) & (np.mean(lengths > 1) < 0.05)
    stays = np.abs(changes[1:-1] + changes[2:]) > jump / 2  # Or the step was to an outlier.
    caught_up = (jump > least) & (overshoot > 1.7) & (steady | no_chance & stays)
    moving = np.maximum(spans[:-2], spans[2:]) <= SLOWEST_S
    moving &= (rates[1:-1] < 2 * beside) & (lengths > 1)
    for run in np.flatnonzero(caught_up & moving) + 1:
        stalled[firsts[run] + 1 : firsts[run + 1]] = True
    return stalled
