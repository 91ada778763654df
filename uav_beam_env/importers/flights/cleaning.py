"""From a reader's samples to sound ones, in the same steps for every format.

The time stamps are put right (`clock`), and outliers and held values are interpolated (`repair`).
The positions are then blended with the logged velocities, or else smoothed. What still fails the
last check (`consistency`) is left out.
"""

import math
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter, uniform_filter1d
from scipy.spatial.transform import Rotation

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.clock import in_order, steady_times
from uav_beam_env.importers.flights.consistency import (
    MAX_TURN,
    Repairs,
    keep_consistent,
    stretches,
    velocity_mismatch,
)
from uav_beam_env.importers.flights.log import LARGEST, LONGEST_STEP_S, Dropped, Log, Series
from uav_beam_env.importers.flights.repair import (
    Column,
    Limits,
    interpolate,
    measurements,
    without_frozen_end,
)

_EARTH_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_POSITION = Limits(rounding=1.0, departure=0.04, jerk=15.0)
_POSITION_WITH_VELOCITY = _POSITION._replace(departure=0.3)  # It gives only the slow changes.
_VELOCITY = Limits(rounding=1.0, departure=0.35, jerk=15.0, share=0.03)
_ANGLE = Limits(math.radians(1), math.radians(3), math.radians(5000), largest=math.radians(45))
_STEEP = math.radians(70)  # Nearer the vertical, heading and roll swing together.
_LARGEST_NOISE_MPS = 8.0  # A little more than rounding to whole metres makes.
_BLEND_S = 2.0
_BLEND_JITTER_MPS = 0.05  # Positions that would add more jitter to the speed are smoothed further.


def clean(path: Path, log: Log) -> tuple[Log, float]:
    """Return the log with sound samples in metres, timed from its first position; and that time.

    The velocities are NaN throughout unless the positions were blended with them.
    """
    position = in_order(path, log.position, log.dropped, "position")
    attitude = in_order(path, log.attitude, log.dropped, "attitude")
    _need_samples(path, log.dropped, position, attitude)
    start = position.times[0]
    steps = [np.diff(np.round(series.times - start, 6)) for series in (position, attitude)]
    fastest, slowest = min(map(np.min, steps)), max(map(np.median, steps))
    if fastest <= 0 or slowest > LONGEST_STEP_S:
        apart = "under a microsecond" if fastest <= 0 else f"{slowest:g} s"
        raise InputError(
            f"{path} has samples {apart} apart; 1 Hz or more is needed. Is time's unit right?"
        )
    stamped = position
    position, attitude = _on_a_steady_clock(position, attitude, log.notes)
    _need_samples(path, log.dropped, position, attitude)
    position = _clean_position(path, log, position, start, retimed=position is not stamped)
    attitude = _clean_attitude(log, attitude)
    _need_samples(path, log.dropped, position, attitude)
    position, attitude = (
        series._replace(times=np.round(series.times - start, 6)) for series in (position, attitude)
    )
    return log._replace(position=position, attitude=attitude), start


def _need_samples(path: Path, dropped: Dropped, position: Series, attitude: Series) -> None:
    for what, series in (("position", position), ("attitude", attitude)):
        if len(series.times) < 4:
            raise InputError(
                f"{path} has no usable window: it has under 4 usable samples of {what}. {dropped}"
            )


def _on_a_steady_clock(
    position: Series, attitude: Series, notes: list[str]
) -> tuple[Series, Series]:
    """Return both with the jitter taken out of their time stamps."""
    position_times = steady_times(position.times, position.values[:, :2])
    if position_times is position.times:  # In a hover only the attitude shows the jitter.
        attitude_times = steady_times(attitude.times, np.unwrap(attitude.values, axis=0))
    else:
        shifts = np.interp(attitude.times, position.times, position_times - position.times)
        attitude_times = attitude.times + shifts
    if attitude_times is attitude.times:
        return position, attitude
    notes.append(
        "The time stamps jitter, so they were replaced by those of a steady clock, and a few "
        "samples at either end were left out."
    )
    # At either end there are too few neighbours to tell how late a stamp is.
    position = position._replace(times=position_times).take(slice(3, -5))
    return position, attitude._replace(times=attitude_times)


def _clean_attitude(log: Log, series: Series) -> Series:
    """Return repaired angles, with a new segment after each turn that is too large to follow."""
    steep = np.abs(np.cos(median_filter(series.values[:, 1], 5, mode="mirror"))) < math.cos(_STEEP)
    unwrapped = series._replace(values=np.unwrap(series.values, axis=0))
    angles = interpolate(series, measurements(unwrapped, _ANGLE, "attitude", log.dropped, steep))
    series = series._replace(values=np.where(angles == unwrapped.values, series.values, angles))
    series = series.take(np.isfinite(angles).all(axis=1))
    if len(series.times) > 1:
        rotations = Rotation.from_euler("ZYX", series.values)
        too_far = (rotations[:-1].inv() * rotations[1:]).magnitude() > MAX_TURN
        series.segments[1:] += np.cumsum(too_far)
    return series


def _clean_position(path: Path, log: Log, series: Series, start: float, retimed: bool) -> Series:
    """Return the positions to interpolate, in metres, and the velocities that they agree with."""
    origin, scale = np.zeros(3), np.ones(3)
    coordinates = series.values[:, :3].copy()
    if log.geodetic:  # Roughly in metres, to judge faults by.
        origin[:2] = np.sort(coordinates[:, :2], axis=0)[len(coordinates) // 2]
        coordinates[:, 0] -= 2 * math.pi * np.round((coordinates[:, 0] - origin[0]) / (2 * math.pi))
        scale[:2] = _metres_per_radian(origin[1:2])[0]
    velocity = _repaired_velocity(series, log.dropped)
    has_velocity = np.isfinite(velocity[:, 0]).mean() > 0.9
    limits = _POSITION_WITH_VELOCITY if has_velocity else _POSITION
    rough = series._replace(values=(coordinates - origin) * scale)
    _check_update_rate(path, rough)
    columns = measurements(rough, limits, "position", log.dropped)
    after_jump = np.concatenate([column.rows[column.jumps] for column in columns])
    jumps = np.isin(np.arange(len(series.times)), after_jump)
    series = series._replace(segments=series.segments + np.cumsum(jumps))

    def in_metres(repaired: np.ndarray, rates: np.ndarray) -> Series:
        repaired = np.where(repaired == rough.values, coordinates, repaired / scale + origin)
        result = series._replace(values=np.hstack((repaired, rates)))
        result = result.take(np.isfinite(repaired).all(axis=1))
        if log.geodetic:  # Step by step, so that the scale is right anywhere on the route.
            steps = np.diff(result.values[:, :2], axis=0, prepend=result.values[:1, :2])
            result.values[:, :2] = np.cumsum(steps * _metres_per_radian(result.values[:, 1]), 0)
        return result

    position = in_metres(interpolate(series, columns), velocity)
    if len(position.times) < 4:
        return position
    speed = np.median(np.linalg.norm(_mean_rates(position.times, position.values[:, :3]), axis=1))
    if has_velocity:
        _check_climb(log, position)
        for part in stretches(position):
            times = np.round(position.times[part] - start, 6)
            position.values[part, :3] = _blend(times, position.values[part])
        if np.mean(velocity_mismatch(position) > 0.5 + 0.2 * speed) < 0.5:
            guessed = np.isnan(position.values[:, 3])
            return _checked(log, position, retimed, guessed, np.zeros(len(guessed)))
        log.warnings.append(
            "The logged velocities contradict the positions, so the speed comes from the positions "
            "alone. Check the units and axes of both, and the unit of time."
        )
    smoothed, error = _smooth(log, series, without_frozen_end(series, columns, log.dropped), speed)
    position = in_metres(smoothed, np.full_like(velocity, np.nan))
    near_a_fault = log.dropped.within_a_second(position.times, lambda reason: "held" not in reason)
    return _checked(log, position, retimed, near_a_fault | (error > max(1.0, 0.1 * speed)), error)


def _smooth(
    log: Log, series: Series, columns: list[Column], speed: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return smoothed positions, and for the rows that have one a bound on the speed's error."""
    smoothed = interpolate(series, columns, rate_noise=max(0.01 * speed, 0.03))
    # What the smoothing took away bounds both the noise that is left and the motion that is lost.
    error = 2 * _largest_rate_nearby(series.times, smoothed - interpolate(series, columns))
    too_noisy = error > max(_LARGEST_NOISE_MPS, 0.2 * speed)
    log.dropped.count(series, too_noisy, "too noisy to give a speed")
    smoothed[too_noisy] = np.nan
    error = error[np.isfinite(smoothed).all(axis=1)]
    if error.max(initial=0) > max(0.2, 0.03 * speed):
        bound = max(error.max(), 0.1 * speed)  # A smaller fault may pass the last check.
        log.warnings.append(
            "The speed comes from positions or times that are noisy or rounded. They were "
            f"smoothed, and the speed may be off by up to about {np.ceil(10 * bound) / 10} "
            "m/s, and the Doppler shift with it. Add the logged velocities, or keep more digits."
        )
    return smoothed, error


def _check_update_rate(path: Path, position: Series) -> None:
    """Refuse a fix that is renewed too rarely, however often it is written."""
    moved = np.linalg.norm(np.diff(position.values[:, :2], axis=0), axis=1)
    if np.count_nonzero(moved) >= 3 and np.median(moved[moved > 0]) > 2.0:
        span = np.median(np.diff(position.times[1:][moved > 0]))
        if span > LONGEST_STEP_S + np.median(np.diff(position.times)):
            raise InputError(
                f"{path} repeats each position for {span:.3g} s; a new one is needed at 1 Hz or "
                "more."
            )


def _checked(
    log: Log, position: Series, retimed: bool, guessed: np.ndarray, error: np.ndarray
) -> Series:
    """Return what passes the last check, with a warning if that leaves out much."""
    repaired = retimed | log.dropped.within_a_second(
        position.times, lambda reason: reason.endswith(("held position", "outlier in position"))
    )
    kept = keep_consistent(position, Repairs(repaired, guessed, error), log.dropped)
    if len(kept.times) < 0.95 * len(position.times):
        log.warnings.append(
            f"{1 - len(kept.times) / len(position.times):.0%} of the log is left out, because its "
            "positions, its velocities and what an aircraft can do disagree there."
        )
    return kept


def _repaired_velocity(series: Series, dropped: Dropped) -> np.ndarray:
    """Return the logged velocities without their faults; NaN where they are unknown."""
    velocity = np.full((len(series.times), 3), np.nan)
    logged = (np.abs(series.values[:, 3:]) < LARGEST).all(axis=1)
    if logged.sum() >= 4:
        rates = series._replace(values=series.values[:, 3:]).take(logged)
        velocity[logged] = interpolate(rates, measurements(rates, _VELOCITY, "velocity", dropped))
    velocity[np.isnan(velocity).any(axis=1)] = np.nan
    return velocity


def _mean_rates(times: np.ndarray, values: np.ndarray, span_s: float = 1.0) -> np.ndarray:
    """Return the columns' rates of change over each span of about `span_s`."""
    rows = int(np.clip(round(span_s / np.median(np.diff(times))), 1, len(times) - 1))
    return (values[rows:] - values[:-rows]) / (times[rows:] - times[:-rows])[:, None]


def _largest_rate_nearby(times: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return for each row the fastest change of `vectors` over 0.4 s, within a second of it."""
    rates = np.nan_to_num(np.linalg.norm(_mean_rates(times, vectors, 0.4), axis=1))
    rates = np.pad(rates, (0, len(times) - len(rates)), "edge")
    return maximum_filter1d(rates, 2 * round(1 / np.median(np.diff(times))) + 1)


def _check_climb(log: Log, position: Series) -> None:
    """Compare the vertical velocity with the heights, to put its sign right and test the unit."""
    climbed = cumulative_trapezoid(np.nan_to_num(position.values[:, 5]), position.times, initial=0)
    both = np.column_stack((position.values[:, 2], climbed))
    from_heights, logged = _mean_rates(position.times, both).T
    climbing = np.abs(logged) > 0.3
    if climbing.sum() < 3:
        return
    low, ratio, high = np.percentile(from_heights[climbing] / logged[climbing], [25, 50, 75])
    if high < -0.3:
        position.values[:, 5] *= -1
        log.notes.append("The heights show that the vertical velocity is positive upward.")
    if low > 2 or high < -2:
        log.warnings.append(
            f"The height changes {abs(ratio):.1f} times as fast as the vertical velocity says. Is "
            "the height's unit right?"
        )


def _blend(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return positions whose quick changes come from the velocities (a complementary filter).

    Differences of logged positions are too noisy for a Doppler shift: by 5% at 10 Hz.
    """
    positions, known = values[:, :3], np.isfinite(values[:, 3])
    if not known.any():
        return positions
    rates = np.column_stack([np.interp(times, times[known], axis) for axis in values[known, 3:].T])
    edges = np.concatenate((times[:1], times[known], times[-1:]))
    hole = np.diff(edges)[np.searchsorted(times[known], times)]
    unknown = ~known & (hole > _BLEND_S / 2)  # Too long to bridge: it may hide a manoeuvre.
    rates[unknown] = np.gradient(positions, times, axis=0)[unknown]
    integrated = cumulative_trapezoid(rates, times, axis=0, initial=0)
    width = 2 * round(_BLEND_S / 2 / np.median(np.diff(times))) + 1
    drift = uniform_filter1d(positions - integrated, width, axis=0, mode="nearest")
    jitter = np.diff(np.gradient(drift, times, axis=0), 2, axis=0)
    if np.linalg.norm(jitter, axis=1).mean() > _BLEND_JITTER_MPS:
        drift = median_filter(positions - integrated, (width, 1), mode="mirror")
        drift = gaussian_filter1d(drift, width / 2, axis=0, mode="mirror")
    return integrated + drift


def _metres_per_radian(latitude: np.ndarray) -> np.ndarray:
    """Return the metres per radian of longitude and of latitude, as two columns."""
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = _EARTH_RADIUS_M / np.sqrt(flattening) * np.cos(latitude)
    north = _EARTH_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return np.column_stack((east, north))
