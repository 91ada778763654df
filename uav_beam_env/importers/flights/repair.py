"""Replaces a column's outliers and held values by interpolation, and smooths its noise.

A held value only repeats an earlier measurement. A sound column passes through unchanged.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.ndimage import binary_opening, median_filter, percentile_filter, uniform_filter1d

from uav_beam_env.importers.flights.clock import update_times
from uav_beam_env.importers.flights.log import GAP_STEPS, LONGEST_STEP_S, Dropped, Series

_TREND_SAMPLES, _NOISE_SAMPLES = 7, 31
_NOISE_FACTOR = 8  # An outlier stands out from the noise by this much.
_WIDEST_SMOOTHING_S, _USUAL_JERK = 2.0, 5.0
_TINY = 5e-5  # A smaller difference comes from storing numbers in 32 bits.
_SLOWEST_FREEZE_MPS = 2.0  # From a lower speed, an aircraft can stop almost at once.


class Limits(NamedTuple):
    """What is no fault in a quantity, in SI units."""

    rounding: float  # The coarsest resolution that logs have.
    departure: float  # A sample may leave its neighbours' trend by this much,
    jerk: float  # and by `jerk * step**3` more, for manoeuvres between samples,
    share: float = 0.0  # and by this share of its value,
    largest: float = math.inf  # up to this much in all.


class Column(NamedTuple):
    """The real measurements of one quantity."""

    rows: np.ndarray
    times: np.ndarray  # When they were taken, which may be before their rows were written.
    values: np.ndarray
    rounding: float  # The largest step that rounding explains.
    jumps: np.ndarray  # Marks the measurements that follow a lasting jump.

    def take(self, kept: np.ndarray) -> "Column":
        """Return the measurements that a mask marks."""
        rows, times, values = self.rows[kept], self.times[kept], self.values[kept]
        return Column(rows, times, values, self.rounding, self.jumps[kept])


def measurements(
    series: Series, limits: Limits, what: str, dropped: Dropped, exempt: np.ndarray | None = None
) -> list[Column]:
    """Return each column without outliers and held values. No `exempt` row is an outlier."""
    times = series.times
    suspect = np.ones(len(times), bool) if exempt is None else ~exempt
    outlying, held = np.zeros((2, len(times)), bool)
    for values in series.values.T:  # A sample that is off in one column is in doubt in all.
        outlying |= suspect & _outliers(times, values, limits)
    outlying[[0, -1]] = False  # There a held value's update looks the same. They are judged below.
    rest, columns = np.flatnonzero(~outlying), []
    for values in series.values.T:
        fresh, moments = _fresh(times[rest], values[rest], limits)
        held[rest[~fresh]], rows = True, rest[fresh]
        hidden = suspect[rows] & _outliers(moments, values[rows], limits)  # Among held values.
        outlying[rows[hidden]], rows, moments = True, rows[~hidden], moments[~hidden]
        excess, allowed = _excess_and_limit(moments, values[rows], limits)
        jumps = np.append(False, np.abs(excess) > 2 * allowed)[: len(rows)]
        columns.append(Column(rows, moments, values[rows], _rounding(values[rows], limits), jumps))
    dropped.count(series, held, f"with a held {what}")
    dropped.count(series, outlying, f"with an outlier in {what}")
    return columns


def without_frozen_end(series: Series, columns: list[Column], dropped: Dropped) -> list[Column]:
    """Cut off the end of a position that stops for good without slowing down first.

    Other stalls are known by catching up, which one at the end of the log never does.
    """
    horizontal = columns[:2]
    moves = np.concatenate([each.rows[1:][np.diff(each.values) != 0] for each in horizontal])
    frozen = np.arange(len(series.times)) > moves.max(initial=0)
    if len(moves) < 4 or frozen.sum() < 2 or min(len(each.rows) for each in horizontal) < 4:
        return columns
    last_seconds = series.times[moves.max()] + np.array([-2.0, -1.0, 0.0])
    route = [np.interp(last_seconds, each.times, each.values) for each in horizontal]
    earlier_speed, last_speed = np.linalg.norm(np.diff(route), axis=0)
    if last_speed < max(_SLOWEST_FREEZE_MPS, 0.7 * earlier_speed):
        return columns
    dropped.count(series, frozen, "with a position that is held until the log ends")
    return [column.take(~frozen[column.rows]) for column in columns]


def interpolate(series: Series, columns: list[Column], rate_noise: float = math.inf) -> np.ndarray:
    """Return the columns at every row of `series`; NaN in long holes and between segments.

    A column is smoothed where its rate of change would be noisier than `rate_noise`.
    """
    times, filled = series.times, np.full((len(series.times), len(columns)), np.nan)
    for column, out in zip(columns, filled.T, strict=True):
        if len(column.rows) < 4:
            continue
        steps, widths = np.diff(column.times), _smoothing_widths(column, rate_noise)
        step = np.median(steps)
        breaks = steps > max(GAP_STEPS * step, LONGEST_STEP_S)
        breaks |= np.diff(series.segments[column.rows]) != 0
        for first, end in pairwise([0, *np.flatnonzero(breaks) + 1, len(column.rows)]):
            rows, moments, values = (array[first:end] for array in column[:3])
            width = widths[first:end]
            # A smoothing spline is unreliable within one width of its ends.
            start = np.searchsorted(times, moments[0] + width[0])
            inside = np.arange(start, np.searchsorted(times, moments[-1] - width[-1], "right"))
            if not width.any():
                on_time = moments == times[rows]
                out[rows[on_time]] = values[on_time]
                if len(rows) > 2 and len(holes := inside[np.isnan(out[inside])]):
                    out[holes] = CubicSpline(moments, values)(times[holes])
            elif len(rows) > 4:
                weights = step / np.maximum(width, step / 5) ** 4
                spline = make_smoothing_spline(moments - moments[0], values, weights, lam=1.0)
                out[inside] = spline(times[inside] - moments[0])
    return filled


def _rounding(values: np.ndarray, limits: Limits) -> float:
    """Return the largest step that rounding explains: one and a half times the resolution."""
    # However fast a rounded column moves, its steps differ by multiples of its resolution.
    changes = np.diff(values)
    differences = np.abs(np.append(np.diff(changes), np.diff(changes[changes != 0])))
    differences = differences[differences > _TINY]
    if len(differences) < 8:
        return 0.0
    resolution = float(np.percentile(differences, 10))
    return (
        min(1.5 * resolution, 1.25 * limits.rounding) if resolution < 1.5 * limits.rounding else 0
    )


def _excess(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return by how much each step exceeds the trend, and the usual size of that nearby.

    The trend is the median rate of the steps around, which follows a sharp corner exactly.
    """
    steps, changes = np.diff(times), np.diff(values)
    if len(times) < _TREND_SAMPLES:
        return np.zeros_like(steps), np.zeros_like(steps)
    excess = changes - steps * median_filter(changes / steps, _TREND_SAMPLES, mode="mirror")
    return excess, percentile_filter(np.abs(excess), 60, _NOISE_SAMPLES, mode="mirror")


def _excess_and_limit(
    times: np.ndarray, values: np.ndarray, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's excess, and the most that motion, rounding or noise would explain."""
    excess, nearby = _excess(times, values)
    if not excess.any():
        return excess, np.full(len(excess), np.inf)
    steps = np.diff(times)
    motion = limits.departure + limits.jerk * steps**3
    motion += limits.share * np.minimum(np.abs(values[1:]), np.abs(values[:-1]))
    motion = np.minimum(motion, limits.largest)
    noise = _NOISE_FACTOR * np.maximum(nearby, np.median(nearby))
    return excess, np.maximum(np.maximum(motion, noise), _rounding(values, limits))


def _outliers(times: np.ndarray, values: np.ndarray, limits: Limits) -> np.ndarray:
    """Mark the samples that leave the trend and come straight back (a Hampel filter)."""
    excess, allowed = _excess_and_limit(times, values, limits)
    if not excess.any():
        return np.zeros(len(times), bool)
    detrended = np.append(0, np.cumsum(excess))
    departure = detrended - median_filter(detrended, _TREND_SAMPLES, mode="mirror")
    # At the top of a sharp manoeuvre, the steps before and after the nearest two are large too.
    outer = np.pad(np.abs(excess), 2)
    isolated = np.abs(departure) > 4 * np.minimum(outer[:-3], outer[3:])
    departure /= np.minimum(np.append(allowed, np.inf), np.append(np.inf, allowed))
    # Three samples in a row that lean the same way are a manoeuvre.
    swing = binary_opening(departure > 0.25, [1] * 3) | binary_opening(departure < -0.25, [1] * 3)
    # So is a sample that is not both reached and left abruptly, within two steps.
    abrupt = np.pad(np.abs(excess) > 0.9 * allowed, 2, constant_values=True)
    abrupt = abrupt[1:] | abrupt[:-1]
    return (np.abs(departure) > 1) & isolated & ~swing & abrupt[:-2] & abrupt[2:]


def _fresh(times: np.ndarray, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Mark the values that are not held, and return when those were measured."""
    changed = np.diff(values, prepend=np.nan) != 0
    firsts = np.flatnonzero(changed)  # Each begins a run of equal values.
    if len(firsts) < 4:
        return np.ones(len(times), bool), times
    run, row_step = np.cumsum(changed) - 1, np.median(np.diff(times))
    durations, changes = np.diff(times[firsts]), np.diff(values[firsts])
    repeats, rounding = np.diff(firsts) > 1, _rounding(values, limits)
    if np.ptp(changes) < _TINY and np.ptp(durations[1:]) < row_step / 2:
        rounding = min(rounding, limits.rounding / 7)  # Interpolation suits any even staircase.

    # A slow sensor: runs of one length, which mostly end in more than a step of rounding.
    period = np.median(durations)
    regular = np.mean(np.abs(durations - period) < 1.5 * row_step) > 0.6
    by_chance = max(2 * np.sum(np.abs(changes) <= rounding), 0.1 * len(changes), 3)
    if regular and period < LONGEST_STEP_S + row_step and repeats.sum() > by_chance:
        run_end = np.append(times[firsts[1:]], times[-1] + period)
        # Within a long run the quantity may stand still. The test for stalls decides below.
        fresh = np.minimum(times - times[firsts][run], run_end[run] - times) > 1.5 * period
        # The first value, and one after a missing row, may be older than its row.
        fresh |= changed & (np.diff(times, prepend=-np.inf) < 1.5 * row_step)
        fresh[0] |= abs(durations[0] - period) < row_step / 4 and fresh[firsts[1]]
        last_steps = np.full(len(changes), period)
    else:
        fresh, last_steps = np.ones(len(times), bool), np.diff(times)[firsts[1:] - 1]
        period = 0.0

    # A stall: the value was moving, stood still, caught up in one step and moved on.
    rates = changes / durations
    before, after = np.append(rates[1], rates[:-1]), np.append(rates[1:], rates[-2])
    beside = np.maximum(np.abs(before), np.abs(after))
    least = max(rounding, limits.departure / 2, limits.rounding / 3)
    stalled = (np.abs(changes) > least) & (before * rates > 0)
    stalled &= (np.abs(changes) / last_steps > 1.7 * beside) & (after * rates > 0)
    # Values also repeat by chance, so a short stall must interrupt a steady motion.
    steady = np.minimum(np.abs(before), np.abs(after)) > 0.7 * np.abs(rates)
    stalled &= steady | (np.diff(firsts) > 3) & (np.abs(rates) < 3 * beside)
    fresh &= changed | ~np.append(stalled, False)[run]
    return fresh, update_times(times[fresh], values[fresh], row_step) if period else times[fresh]


def _smoothing_widths(column: Column, rate_noise: float) -> np.ndarray:
    """Return for each measurement the smoothing, in seconds, that leaves `rate_noise`; or 0."""
    if len(column.rows) < _TREND_SAMPLES:
        return np.zeros(len(column.rows))
    steps, excess = np.diff(column.times), _excess(column.times, column.values)[0]
    rates = (np.diff(column.values) - np.where(column.jumps[1:], excess, 0)) / steps
    # Third differences of the rate take smooth motion away, and multiply its noise by sqrt(35).
    step = np.median(steps)
    noise = np.pad(np.abs(np.diff(rates, 3)), 2, "reflect") * step / math.sqrt(35)
    mean_square = uniform_filter1d(noise**2, _NOISE_SAMPLES, mode="mirror").clip(0)
    # A manoeuvre adds to the mean square too, but not to the usual size.
    usual = percentile_filter(noise, 60, _NOISE_SAMPLES, mode="mirror")
    usual -= _USUAL_JERK * step**3  # In a slow log, that much is the flight itself.
    step_noise = np.minimum(np.sqrt(mean_square), np.maximum(3 * usual, column.rounding / 3))
    # White noise of deviation s leaves 0.3 s sqrt(step / width^3) in a smoothing spline's slope.
    widths = np.cbrt(step * (0.3 * step_noise / rate_noise) ** 2)
    return np.where(step_noise / step > rate_noise, np.minimum(widths, _WIDEST_SMOOTHING_S), 0)
