"""Leaves out the samples whose time cannot be right."""

from bisect import bisect_left
from pathlib import Path

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.log import Dropped, Series

_MOST_OUT_OF_ORDER, _MOST_STRAY, _STRAY_RUN = 0.01, 0.2, 3


def in_order(path: Path, series: Series, dropped: Dropped, what: str) -> Series:
    """Keep the most samples whose times rise, so that a stray time costs only its own sample."""
    times = series.times
    if len(times) < 2:
        return series
    keep = _longest_rise(times)
    repeated = ~keep & (times == np.append(np.nan, times[:-1]))
    stray = ~keep & ~repeated
    in_runs = np.convolve(stray, np.ones(_STRAY_RUN + 1), "valid") > _STRAY_RUN
    many = in_runs.sum() > _MOST_OUT_OF_ORDER * len(times) or stray.mean() > _MOST_STRAY
    if many and series.lines.any():  # A text file is the user's to mend.
        raise InputError(
            f"{path}: time runs backwards, first on line {series.lines[1:][np.diff(times) < 0][0]}."
            " Keep one flight in a file, sorted by time."
        )
    if (repeated[1:] & np.diff(series.values[:, :2], axis=0).any(axis=1)).mean() > 0.4:
        keep &= _on_the_tick(path, series, keep)
    # A time that is too late is counted at the place of the sample before it.
    placed = series._replace(times=np.maximum.accumulate(np.where(keep, times, times[keep][0])))
    late = times > np.minimum.accumulate(np.where(keep, times, np.inf)[::-1])[::-1]
    dropped.count(placed, ~keep & ~late, f"{what}with a repeated or earlier time")
    dropped.count(placed, late, f"{what}with a time later than those after it")
    return series.take(keep)


def _longest_rise(times: np.ndarray) -> np.ndarray:
    """Mark a longest rising subsequence: of several, the one that takes the earliest rows."""
    steps = np.diff(times)
    if (steps >= 0).all():
        return np.append(True, steps > 0)
    heads: list[float] = []
    lengths = []  # Of the longest rise that begins at each row, less one.
    for time in (-times[::-1]).tolist():
        lengths.append(length := bisect_left(heads, time))
        heads[length : length + 1] = [time]
    keep, wanted, last = np.zeros(len(times), bool), len(heads) - 1, -np.inf
    for row, (time, length) in enumerate(zip(times.tolist(), reversed(lengths), strict=True)):
        if length == wanted and time > last:
            keep[row], wanted, last = True, wanted - 1, time
    return keep


def _on_the_tick(path: Path, series: Series, keep: np.ndarray) -> np.ndarray:
    """Where the clock ticks more slowly than the rows, mark those that fall on a tick."""
    firsts = np.flatnonzero(keep)
    counts = np.diff(firsts, append=len(keep))
    usual = np.median(counts)
    if np.sum(counts[1:-1] != usual) > 0.1 * len(counts):
        raise InputError(
            f"{path}: time changes only every {np.median(np.diff(series.times[keep])):g} s, with "
            f"an uneven number of rows in between, so the rows' own times are unknown. Give time "
            "more digits."
        )
    on_tick = keep.copy()
    on_tick[firsts[:-1][counts[:-1] < usual]] = False
    return on_tick if on_tick.any() else keep
