"""Replaces held and outlying values by interpolation. A sound log passes through unchanged."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_dilation, median_filter

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.held import GAP_STEPS, SLOWEST_S, Updates, find_updates
from uav_beam_env.importers.flights.log import LARGEST, Dropped, Series
from uav_beam_env.importers.flights.outliers import Limits, find_outliers

_EARTH_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_PLACE = Limits(grain=0.15, floor=0.03, bend=2.0, most=math.inf)
_PLACE_WITH_VELOCITY = _PLACE._replace(floor=0.3)  # Then positions give only the slow changes.
_VELOCITY = Limits(grain=0.15, floor=0.4, bend=2.0, most=math.inf)
_ANGLE = Limits(*np.radians([0.15, 3.0, 500.0, 45.0]))
_JUMP_MPS2 = 20.0
_STEEP = math.radians(70)  # Nearer the vertical, heading and roll swing together.


def clean_position(path: Path, series: Series, geodetic: bool, dropped: Dropped) -> Series:
    """Return east, north, height and their rates. A lasting jump begins a new epoch."""
    values, scale = series.values.copy(), np.ones(3)
    values[~(np.abs(values[:, 3:]) < LARGEST).all(axis=1), 3:] = np.nan
    if geodetic:
        longitude, latitude = np.sort(values[:, :2], axis=0)[len(values) // 2]
        values[:, 0] -= 2 * math.pi * np.round((values[:, 0] - longitude) / (2 * math.pi))
        scale[:2] = _metres_per_radian(np.array([latitude]))[0]
    _check_rate(path, series.times, values[:, :2] * scale[:2])
    moving = np.isfinite(values[:, 3])
    # Without velocities, the speed takes up the rounding: the more, the faster the rows.
    bare = _PLACE._replace(grain=_PLACE.grain * min(1, 10 * np.median(np.diff(series.times))))
    limits = _PLACE_WITH_VELOCITY if moving.mean() > 0.9 else bare
    place = series._replace(values=values[:, :3] * scale)
    mended, jumps = _mend(place, limits, _JUMP_MPS2, "position", dropped)
    values[:, :3] = np.where(mended == place.values, values[:, :3], mended / scale)
    if moving.sum() >= 4:
        rates = series._replace(values=values[:, 3:]).take(moving)
        real = _borne_out(rates, (mended[moving]))
        values[moving, 3:] = _mend(rates, _VELOCITY, math.inf, "velocity", dropped, real)[0]
    # The place stands exactly still, yet the velocity says that it moves by more than rounding.
    reach = np.hypot(*(values[1:, 3:5] + values[:-1, 3:5]).T) / 2 * np.diff(series.times)
    frozen = np.append(False, ~np.diff(values[:, :2], axis=0).any(axis=1) & (reach > 0.3))
    dropped.count(series, frozen, "with a held position")
    series = series._replace(values=values, epochs=series.epochs + np.cumsum(jumps))
    series = series.take(np.isfinite(values[:, :3]).all(axis=1) & ~frozen)
    if geodetic:
        series.values[:, :2] = _metres_flown(series.values[:, :2])
    if len(series.times) >= 4:
        wrong = _contradicted(series)
        dropped.count(series, wrong, "with a velocity that the positions contradict")
        series.values[wrong, 3:] = np.nan
    return series


def clean_attitude(series: Series, dropped: Dropped) -> Series:
    """Return heading, pitch and roll."""
    steep = np.abs(np.cos(median_filter(series.values[:, 1], 5, mode="mirror"))) < math.cos(_STEEP)
    unwrapped = series._replace(values=np.unwrap(series.values, axis=0))
    mended = _mend(unwrapped, _ANGLE, math.inf, "attitude", dropped, trusted=steep)[0]
    values = np.where(mended == unwrapped.values, series.values, mended)
    return series._replace(values=values).take(np.isfinite(values.sum(axis=1)))


def _mend(
    series: Series,
    limits: Limits,
    jump_bend: float,
    what: str,
    dropped: Dropped,
    trusted: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, NaN where none can be told, and mark the rows that follow a jump.

    The `trusted` rows are no outliers.
    """
    held, outlying, jumps = np.zeros((3, len(series.times)), bool)
    columns = []
    for values in series.values.T:
        # An outlier hides the run of a held value, and a held outlier hides among the steps.
        strays = find_outliers(series.times, values, limits, jump_bend)[0]
        strays[[0, 1, -2, -1]] = False  # There an update looks the same.
        rest = np.flatnonzero(~strays if trusted is None else ~strays | trusted)
        rows, times, step = find_updates(series.times[rest], values[rest], limits)
        held[np.delete(rest, rows)], rows = True, rest[rows]
        more, leaps = find_outliers(times, values[rows], limits, jump_bend)
        if len(rows) < 0.9 * len(rest):  # A fault also unsettles the times of the updates near it.
            leaps = binary_dilation(leaps, iterations=2)
        outlying[strays] = outlying[rows[more]] = jumps[rows[leaps]] = True
        columns.append((values, Updates(rows, times, step)))
    if trusted is not None:
        outlying &= ~trusted
    dropped.count(series, held & ~outlying, f"with a held {what}")
    dropped.count(series, outlying, f"with an outlier in {what}")
    epochs = series.epochs + np.cumsum(jumps)
    filled = []
    for values, (rows, times, step) in columns:
        sound = ~outlying[rows]  # A sample that is off in one column is in doubt in the others.
        filled.append(_fill(series.times, values, epochs, Updates(rows[sound], times[sound], step)))
    return np.column_stack(filled), jumps


def _fill(
    times: np.ndarray, values: np.ndarray, epochs: np.ndarray, updates: Updates
) -> np.ndarray:
    """Interpolate between the updates, but neither across a long hole nor between epochs."""
    rows, moments, step = updates
    filled = np.full(len(times), np.nan)
    exact = np.abs(moments - times[rows]) < 1e-9
    filled[rows[exact]] = values[rows[exact]]
    apart = (np.diff(moments) > max(GAP_STEPS * step, SLOWEST_S)) | (np.diff(epochs[rows]) != 0)
    for first, last in pairwise([0, *np.flatnonzero(apart) + 1, len(rows)]):
        if last - first > 2:
            inside = np.arange(*np.searchsorted(times, moments[[first, last - 1]]))
            if len(holes := inside[np.isnan(filled[inside])]):
                spline = CubicSpline(moments[first:last], values[rows[first:last]])
                filled[holes] = spline(times[holes])
    return filled


def _check_rate(path: Path, times: np.ndarray, places: np.ndarray) -> None:
    """Refuse a fix that is renewed too rarely, however often it is written."""
    moved = np.linalg.norm(np.diff(places, axis=0), axis=1)
    if np.count_nonzero(moved) >= 3 and np.median(moved[moved > 0]) > 2.0:
        span = np.median(np.diff(times[1:][moved > 0]))
        if span > SLOWEST_S + np.median(np.diff(times)):
            raise InputError(
                f"{path} repeats each position for {span:.3g} s; a new one is needed at 1 Hz or "
                "more."
            )


def _borne_out(rates: Series, places: np.ndarray) -> np.ndarray:
    """In a slow log a manoeuvre may fill one sample. Mark the peaks that the positions show too."""
    spans = rates.times[2:] - rates.times[:-2]
    around = (rates.values[2:] + rates.values[:-2]) / 2
    peak, shown = rates.values[1:-1] - around, (places[2:] - places[:-2]) / spans[:, None] - around
    return np.pad((spans > 0.9) & ((peak * shown).sum(axis=1) > 0.25 * (peak**2).sum(axis=1)), 1)


def _contradicted(series: Series) -> np.ndarray:
    """Mark the velocities that differ from the positions' by far more than is usual nearby."""
    steps = np.diff(series.times)
    rates = np.diff(series.values[:, :3], axis=0) / steps[:, None]
    rates[(np.diff(series.epochs) != 0) | (steps > GAP_STEPS * np.median(steps))] = np.nan
    # A sample is right if either step beside it agrees, or their mean does.
    before, after = np.vstack((rates[:1], rates)), np.vstack((rates, rates[-1:]))
    implied = np.stack((before, after, (before + after) / 2))
    error = np.fmin.reduce(np.linalg.norm(implied - series.values[:, 3:], axis=2))
    width = min(round(10 / np.median(steps)), 500) | 1
    usual = median_filter(np.nan_to_num(error), max(width, 31), mode="mirror")
    turning = np.linalg.norm(after - before, axis=1)
    beside_a_gap = np.isnan(turning)
    turning[beside_a_gap] = _JUMP_MPS2 * np.median(steps)
    return error > 1.0 + 3 * np.median(steps) + 8 * usual + turning


def _metres_per_radian(latitude: np.ndarray) -> np.ndarray:
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = _EARTH_RADIUS_M / np.sqrt(flattening) * np.cos(latitude)
    north = _EARTH_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return np.column_stack((east, north))


def _metres_flown(angles: np.ndarray) -> np.ndarray:
    """Sum each step's metres east and north, so that the scale is right anywhere on the route."""
    steps = np.diff(angles, axis=0, prepend=angles[:1])
    return np.cumsum(steps * _metres_per_radian(angles[:, 1]), axis=0)
