"""Puts a log's time stamps right: those out of order, and those that jitter or come in bursts."""

from bisect import bisect_left
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import savgol_filter

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.log import Dropped, Series

_LONGEST_BURST = 10  # samples
_CLOCK_FIT = 41  # Samples over which a clock is taken to run steadily.


def in_order(path: Path, series: Series, dropped: Dropped, what: str) -> Series:
    """Return the most samples whose times rise, so that a stray time costs only its own sample."""
    times, from_csv = series.times, series.lines.any()
    if len(times) < 2:
        return series
    keep = _longest_rise(times)
    repeated = ~keep & (times == np.append(np.nan, times[:-1]))
    stray = ~keep & ~repeated
    four_in_a_row = np.convolve(stray, np.ones(4), "valid") == 4
    if from_csv and (four_in_a_row.mean() > 0.01 or stray.mean() > 0.2):
        raise InputError(
            f"{path}: time runs backwards, first on line {series.lines[1:][np.diff(times) < 0][0]}."
            " Keep one flight in a file, sorted by time."
        )
    if (repeated[1:] & np.diff(series.values[:, :2], axis=0).any(axis=1)).mean() > 0.4:
        keep &= _on_the_tick(path, times, keep)
    # A stray sample is reported at the time of the sample before it.
    placed = series._replace(times=np.maximum.accumulate(np.where(keep, times, times[keep][0])))
    late = times > np.minimum.accumulate(np.where(keep, times, np.inf)[::-1])[::-1]
    of_what = "" if from_csv else f"of {what} "
    dropped.count(placed, ~keep & ~late, f"{of_what}with a repeated or earlier time")
    dropped.count(placed, late, f"{of_what}with a time later than those after it")
    return series.take(keep)


def steady_times(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the times of a steady clock if `values` move more smoothly by it, and else `times`.

    Samples that are measured at a steady rate but stamped on arrival seem to speed up and slow
    down. So do the updates of a 3 Hz sensor, which show in 10 Hz rows after 0.3 s or 0.4 s.
    """
    if len(times) < 6 or np.ptp(np.diff(times)) < 1e-5:
        return times

    def roughness(clock: np.ndarray) -> float:
        if (np.diff(clock) <= 0).any():
            return np.inf
        rates = np.diff(values, axis=0) / np.diff(clock)[:, None]
        # The root keeps outliers, which are still there, from deciding.
        return np.sqrt(np.linalg.norm(np.diff(rates, 2, axis=0), axis=1)).mean()

    # Short spans give the period despite missing samples, and long ones despite bursts.
    short, long = min(6, len(times) // 2), min(60, len(times) // 2)
    periods = (
        np.percentile(times[short:] - times[:-short], 30) / short,
        np.median(times[long:] - times[:-long]) / long,
    )
    steady = min((_fit_clock(times, period) for period in periods), key=roughness)
    return steady if roughness(steady) < 0.8 * roughness(times) else times


def update_times(times: np.ndarray, values: np.ndarray, row_step: float) -> np.ndarray:
    """Return when a slow sensor measured the `values` that first show in the rows at `times`.

    An update shows within one `row_step`. A steady clock that is further off has miscounted its
    ticks, and would scale the speed for seconds. Around such a place the rows' times are kept.
    """
    shifts = steady_times(times, values[:, None]) - times
    least_late = maximum_filter1d(shifts, 3)  # A single stamp may be very late.
    miscounted = (least_late > row_step) | (least_late < -1.5 * row_step)
    around = maximum_filter1d(miscounted.astype(float), _CLOCK_FIT)
    return times + shifts * (1 - uniform_filter1d(around, _CLOCK_FIT // 2 + 1))


def _fit_clock(times: np.ndarray, period: float) -> np.ndarray:
    """Return the times at which a clock of about this `period` would have taken the samples."""
    # A stamp can only be late, so each sample is at least one period older than the next.
    ahead = sliding_window_view(np.append(times, [np.inf] * _LONGEST_BURST), _LONGEST_BURST + 1)
    fitted = (ahead - period * np.arange(_LONGEST_BURST + 1)).min(axis=1)
    ticks = np.maximum(np.round(np.diff(fitted) / period), 1)  # Over 1 where samples are missing.
    for first, end in pairwise([0, *np.flatnonzero(ticks > _LONGEST_BURST) + 1, len(times)]):
        if end - first > 3:
            counts = np.append(0, np.cumsum(ticks[first : end - 1])).astype(int)
            every_tick = np.interp(np.arange(counts[-1] + 1), counts, fitted[first:end])
            width = min(_CLOCK_FIT, len(every_tick) - 1) | 1
            fitted[first:end] = savgol_filter(every_tick - times[first], width, 1)[counts]
            fitted[first:end] += times[first]
    return fitted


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


def _on_the_tick(path: Path, times: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Where the clock ticks more slowly than the rows are written, mark the rows on a tick."""
    firsts = np.flatnonzero(keep)
    counts = np.diff(firsts, append=len(keep))
    usual = np.median(counts)
    if np.sum(counts[1:-1] != usual) > 0.1 * len(counts):
        raise InputError(
            f"{path}: time changes only every {np.median(np.diff(times[keep])):g} s, with an "
            "uneven number of rows in between, so the time of each row is unknown. Give time more "
            "digits."
        )
    on_tick = keep.copy()
    on_tick[firsts[:-1][counts[:-1] < usual]] = False
    return on_tick if on_tick.any() else keep
