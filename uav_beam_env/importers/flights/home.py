"""Heights above the take-off point, from an autopilot's altitudes and its home position."""

import numpy as np
from scipy import ndimage

from uav_beam_env.importers.flights.log import Series, latest

NO_HOME = "The log names no home position, so height counts from the estimator's origin."
_NEAR_GROUND_M, _PARKED_MPS = 10.0, 0.5


def above_takeoff(position: Series, above_home: np.ndarray) -> np.ndarray:
    """Return the heights of `position`, which may count from any level, above the take-off point.

    `above_home` is NaN while no home is set. A home that is moved in flight does not move the
    ground. One that is set anew while the aircraft is parked is its next take-off point.
    """
    altitude, rows = position.values[:, 2], np.arange(len(above_home))
    known = np.isfinite(altitude - above_home)
    if not known.any():
        return altitude
    times, velocity, height = position.times[known], position.values[known, 3:], above_home[known]
    home = altitude[known] - height
    climb = np.nan_to_num(np.abs(velocity[1:, 2]), nan=5.0) * np.abs(np.diff(times))
    moved = np.minimum(np.abs(np.diff(home)), np.abs(np.diff(height))) > 0.5 + 2 * climb
    parked = np.maximum(np.abs(height[1:]), np.abs(height[:-1])) < _NEAR_GROUND_M
    parked &= ~(np.linalg.norm(velocity[1:], axis=1) > _PARKED_MPS)
    ground = home - np.append(0, np.cumsum(np.where(moved & ~parked, np.diff(home), 0)))
    earlier = altitude[: known.argmax()]
    earlier = earlier[np.isfinite(earlier)][:5]
    if len(earlier) and (climbed := ground[0] - np.median(earlier)) > _NEAR_GROUND_M / 2:
        ground -= climbed  # Home was first set in the air.
    heights = altitude - latest(rows[known], ground, rows, 0.0)
    # Where nothing was corrected, the logged digits are kept: stored runs hold a digest of them.
    return np.where(np.abs(heights - above_home) < 1e-9, above_home, heights)


def level_with(
    order: np.ndarray, altitude: np.ndarray, other_order: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """Return an estimator's `altitude`, shifted to the level of another message's `height`.

    The orders are the messages' numbers in the file. The shift is constant between its jumps, so
    that it adds no noise.
    """
    offsets = np.interp(other_order, order, altitude) - height
    known = np.isfinite(offsets)
    if not known.any():
        return altitude
    offsets = ndimage.median_filter(offsets[known], 9, mode="mirror")
    levels = np.append(0, np.cumsum(np.abs(np.diff(offsets)) > 2.0))
    medians = np.round(ndimage.median(offsets, levels, np.arange(levels[-1] + 1)), 1)
    return altitude - latest(other_order[known], medians[levels], order, 0.0)
