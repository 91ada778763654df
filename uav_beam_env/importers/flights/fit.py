"""One robust fit of positions and velocities together, and the check of what it explains.

The route is a cubic spline. It minimises the squared misses of the logged positions and velocities,
each in units of its own noise, plus the squared jerk (the change of acceleration). Large terms are
then given less weight, and the fit is repeated: iteratively reweighted least squares with Cauchy's
weights. An outlier is one large miss, but following it would take four large jerks, so it is
ignored. A corner is one large jerk, but cutting it would take many misses, so it is followed.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded
from scipy.ndimage import binary_propagation, median_filter, percentile_filter

from uav_beam_env.importers.flights.log import LONGEST_STEP_S

_ROUNDS = (30, 10, 5, 3, 2, 1, 1, 1, 1, 1)  # The first rounds forgive misses this much larger.
_OUTLIER = 3.0  # A term of this many standard deviations has half the weight.
_JERK = 5.0  # The spectral density of a usual flight's jerk, in m^2/s^5.
_LEAST_NOISE_M = (0.01, 0.01, 0.03)  # Heights often come in steps of 0.1 m.
_VELOCITY_NOISE_MPS = (0.05, 0.3)  # At least and at most.
_DRIFT_M = 0.15  # Positions drift against logged velocities by this much.
_SPEED_NOISE_MPS = 0.04  # Noisy positions are smoothed until they leave this much in the speed,
_NARROWEST_RAD_S = 1.2  # but down to this bandwidth at most.
_SPEED_SHARE, _LEAST_ERROR_MPS = 0.06, 0.18  # The speed may be in doubt by the larger of the two.
_MAX_SPEED_MPS, _MAX_ACCELERATION_MPS2 = 250.0, 40.0
_MARGIN_S, _SHORTEST_S = 0.4, 2.0  # Left out beside a fault; and between two that are this close.
_CONTEXT_S = 10  # A sample is in doubt if most of those within this time are.
_ROUNDING = 1.1  # No log rounds metres, m/s or degrees more coarsely.


def without_repeats(times: np.ndarray, columns: np.ndarray, least: float = 0) -> np.ndarray:
    """Return the columns with NaN where one only repeats an earlier measurement."""
    return np.where(np.apply_along_axis(_repeats, 0, columns, times, least), np.nan, columns)


def _repeats(values: np.ndarray, times: np.ndarray, least: float) -> np.ndarray:
    """Mark the values that a sensor has held.

    A slow or stalled sensor is known by catching up: its value moves on by more than `least`, at
    about the mean rate of the values before or after, or on a regular beat. One that really stood
    still does not.
    """
    changed = np.diff(values, prepend=np.nan) != 0  # So is NaN.
    firsts = np.flatnonzero(changed)
    changes, durations = np.diff(values[firsts]), np.diff(times[firsts])
    steady = _like_a_neighbour(changes / durations, 2)
    steady |= _like_a_neighbour(durations, 1.5) & (durations < LONGEST_STEP_S)
    held = steady & (np.abs(changes) > np.where(durations > LONGEST_STEP_S, _ROUNDING, least))
    # The last value has no time to catch up. It is held if the one before it was.
    held = np.append(held, held[-1:].any() and times[-1] - times[firsts[-1]] < durations[-1])
    repeated = held[np.cumsum(changed) - 1] & ~changed
    if len(firsts) > 2 and repeated[firsts[1] : firsts[2]].any():
        repeated[: firsts[1]] = True  # Nothing tells how old a slow sensor's first value is.
    steps = np.diff(times)  # Nor does anything tell that of a value which follows a missing row.
    repeated[1:] |= repeated[:-1] & (steps > 1.5 * np.median(steps))
    return repeated


def _like_a_neighbour(values: np.ndarray, factor: float) -> np.ndarray:
    """Mark the values that are within `factor` of the one before or after."""
    ratios = values[1:] / values[:-1]
    alike = np.pad((ratios > 1 / factor) & (ratios < factor), 1)
    return (alike[1:] | alike[:-1])[: len(values)]


def unmeasured(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the rows in which a column is NaN for too long to be interpolated."""
    known = pd.DataFrame(np.where(np.isnan(values), np.nan, times[:, None]))
    return ~(known.bfill() - known.ffill() <= 1.2 * LONGEST_STEP_S).all(axis=1).to_numpy()


def fit_route(times: np.ndarray, logged: np.ndarray) -> tuple[BSpline, np.ndarray]:
    """Return the route through one stretch of samples, and mark the samples that are in doubt.

    Args:
        times: (N,) rising seconds, without a gap.
        logged: (N, 6) east, north and height, then their rates. A rate may be NaN.
    """
    step = np.median(np.diff(times))
    values = without_repeats(times, logged)
    crowded = np.flatnonzero(np.diff(times) < step / 3)
    values[np.append(crowded, crowded + 1), :3] = np.nan  # They came in a burst, and are late.
    values[unmeasured(times, values[:, 3:5]), 3:5] = np.nan  # East and north stall together.
    guided = ~unmeasured(times, values[:, 3:])  # There the velocities give the speed.
    noise = np.apply_along_axis(_noise, 0, values, times)
    noise[:, :2] = noise[:, :2].max(axis=1, keepdims=True)
    noise[:, :3] = np.maximum(noise[:, :3], np.where(guided[:, None], _DRIFT_M, _LEAST_NOISE_M))
    noise[:, 3:] = noise[:, 3:].clip(*_VELOCITY_NOISE_MPS)

    # A fit of bandwidth w leaves sqrt(density w^3 / 6) of the positions' white noise in the speed.
    density = noise[:, :3] ** 2 * step / np.isfinite(values[:, :3]).mean(axis=0).clip(0.01)
    bandwidth = np.maximum(np.cbrt(6 * _SPEED_NOISE_MPS**2 / density), _NARROWEST_RAD_S)
    jerk = np.where(guided[:, None], _JERK, np.minimum(density * bandwidth**6, _JERK))
    route = _robust_spline(times, values, noise, jerk)

    faults = _unexplained(route, times, values, noise, guided, density, bandwidth)
    known = pd.Series(np.where(faults, times, np.nan))
    before, after = known.ffill(), known.bfill()
    # Smoothing spreads a fault further.
    near = np.fmin(times - before, after - times) <= np.maximum(
        _MARGIN_S, ~guided / bandwidth[:, 0]
    )
    between = after.fillna(times[-1]) - before.fillna(times[0]) < _SHORTEST_S
    doubtful = near | between
    around = doubtful.rolling(2 * round(_CONTEXT_S / step) + 1, min_periods=1, center=True)
    return route, (doubtful | (around.mean() > 0.5)).to_numpy()


def _unexplained(
    route: BSpline,
    times: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    guided: np.ndarray,
    density: np.ndarray,
    bandwidth: np.ndarray,
) -> np.ndarray:
    """Mark the samples at which the route is not a credible flight through what was logged."""
    step = np.median(np.diff(times))
    velocity = route(times, 1)
    speed = np.linalg.norm(velocity, axis=1)
    placed = pd.Series(times[np.isfinite(values[:, 0])])
    from_end = np.minimum(times - placed.min(), placed.max() - times)

    def rows(seconds: float) -> int:
        """Return the number of samples within `seconds` to either side."""
        return 2 * round(seconds / step) + 1

    # Noise and outliers miss the fit to either side. What it fails to explain stays on one side.
    misses = pd.DataFrame(np.hstack((route(times), velocity)) - values)
    bias = misses.rolling(rows(0.3), min_periods=1, center=True).median()
    ends = from_end < 0.7  # There one miss may bend the fit.
    bias = np.nan_to_num(np.where(ends[:, None], misses, bias))
    misplaced = np.abs(bias[:, :3]) > _OUTLIER * noise[:, :3] + np.where(guided, 1, 0.05)[:, None]
    disagreement = np.linalg.norm(bias[:, 3:], axis=1)
    # A real autopilot's estimates always disagree a little, and more so in manoeuvres.
    least_error = np.clip(12 * np.quantile(disagreement, 0.3), _LEAST_ERROR_MPS, 1)
    allowed = np.maximum(_SPEED_SHARE * speed, least_error)
    # A fault that the fit has followed shows as a brief swing of the velocity.
    reach, mode = (0.3, "mirror") if guided.all() else (0.5, "nearest")
    usual = median_filter(velocity, (max(rows(reach), 5), 1), mode=mode)
    swing = np.linalg.norm(velocity - usual, axis=1) - 2 * step**2  # A slow log hides more.
    # So does a slow velocity sensor, between whose values the positions alone can bend the fit.
    measured = pd.DataFrame(np.where(np.isnan(values[:, 3:]), np.nan, velocity), times)
    bulge = np.nan_to_num(velocity - measured.interpolate("index", limit_area="inside"))
    swing = np.maximum(swing, guided * np.abs((bulge * velocity).sum(axis=1)) / speed.clip(0.01))
    speed_noise = np.sqrt(density * bandwidth**3 / 6).max(axis=1)
    error = np.maximum.reduce([disagreement, swing, 3 * speed_noise * ~guided])
    faults = misplaced.any(axis=1) | (error > allowed) | unmeasured(times, values[:, :3])
    missing = np.isnan(values[:, :2]).any(axis=1)  # A fault spoils all of the stall around it.
    faults |= binary_propagation(faults & missing, mask=missing)
    faults |= ends & (np.diff(times).min() < 0.75 * step)  # Nothing there shows a late stamp.
    faults |= ~guided & (from_end < 2 / bandwidth[:, 0] - 0.5)  # Smoothing needs time to settle.
    faults |= speed > _MAX_SPEED_MPS
    faults |= np.linalg.norm(route(times, 2), axis=1) > _MAX_ACCELERATION_MPS2
    # A position that stands exactly still without having slowed down has frozen.
    still = ~guided & (np.diff(values[:, :2], axis=0, append=values[-1:, :2]) == 0).all(axis=1)
    still[-1] &= still[-2]
    return faults | binary_propagation(still & (np.hypot(*velocity.T[:2]) > 1), mask=still)


def _noise(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return a column's standard deviation near each sample, from its third differences."""
    known = np.isfinite(values)
    if known.sum() < 6:
        return np.zeros(len(times))
    moments, steps = times[known], np.diff(times[known])
    step = np.median(steps)
    rates = np.diff(values[known]) / np.maximum(steps, step / 2)
    sizes = np.abs(np.diff(rates, 2)) * step / np.sqrt(20)
    # 60% of normal noise is within 0.84 deviations. In a slow log, some of it is the flight itself.
    nearby = percentile_filter(sizes, 60, 41, mode="mirror") / 0.84
    nearby -= 0.15 * np.median(np.diff(times)) ** 3
    return np.interp(times, moments[1:-2], np.maximum(nearby, np.median(nearby)))


def _robust_spline(
    times: np.ndarray, values: np.ndarray, noise: np.ndarray, jerk: np.ndarray
) -> BSpline:
    """Return the fit to `values` with the standard deviations `noise` and this density of jerk."""
    spacing = np.clip(np.median(np.diff(times)), 0.05, 0.25)
    knots = times[0] + spacing * np.arange(-3, np.ptp(times) // spacing + 5)
    count = len(knots) - 4

    def derivative(order: int) -> sparse.csr_array:
        """Return the matrix that turns the spline's coefficients into those of a derivative."""
        weights = np.diff(np.eye(order + 1), order, axis=0)[0] / spacing**order
        return sparse.diags_array(weights, offsets=range(order + 1), shape=(count - order, count))

    places = BSpline.design_matrix(times, knots, 3)
    rates = BSpline.design_matrix(times, knots[1:-1], 2) @ derivative(1)
    terms = sparse.vstack((places, rates, derivative(3)), "csr")
    # Each term has four neighbouring coefficients, so the normal equations have four bands.
    bands = [terms[:, k:].multiply(terms[:, : count - k]).T for k in range(4)]
    coefficients = np.empty((count, 3))
    for axis in range(3):
        logged, smooth = values[:, axis::3], np.interp(knots[3:-4], times, jerk[:, axis])
        wanted = np.append(logged.T, 0 * smooth)
        deviations = np.append(noise[:, axis::3].T, np.sqrt(smooth / spacing))
        precision, wanted = np.isfinite(wanted) / deviations**2, np.nan_to_num(wanted)
        # The first round starts from running medians, so that no wild value can drag it away.
        medians = pd.DataFrame(logged).rolling(7, center=True, min_periods=1).median()
        misses = np.nan_to_num(np.append((logged - medians).T, 0 * smooth))
        for forgiven in _ROUNDS:
            weights = precision / (1 + (misses / deviations / (_OUTLIER * forgiven)) ** 2)
            normal = [np.pad(band @ weights, (0, k)) for k, band in enumerate(bands)]
            normal[0] *= 1 + 1e-14  # Keeps the equations solvable where nothing has any weight.
            solution = solveh_banded(normal, terms.T @ (weights * wanted), lower=True)
            misses = terms @ solution - wanted
        coefficients[:, axis] = solution
    return BSpline(knots, coefficients, 3)
