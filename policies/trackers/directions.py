"""Each UE's direction cosines: fitted to its report, and tracked from frame to frame."""

import numpy as np
from scipy.linalg import expm

from uav_beam_env.channel.codebook import array_response
from uav_beam_env.config.model import Config
from uav_beam_env.policies.trackers.grid import Grid

# Chosen on training topologies. Lengths are in beamwidths.
_FIT_ERROR = 0.06
_LOST_TRACK = 1.0
_RATE_SHARE = 0.22  # The variance of a UE's drift, over the squared peak yaw rate.
_JERK_DENSITY = 50.0  # Over the same square, 1/s^3.
_GRID_POINTS = 9

COVARIANCE_FLOPS = 160
"""One 3 x 3 covariance. UEs share that of each axis, unless reports get lost."""
TRACK_FLOPS = 30
"""A UE's prediction, gate, update and look ahead, on one axis."""


class DirectionFit:
    """Finds the direction of the single path that explains a UE's reported coefficients best.

    Under `phase_bits=0` it matches the amplitudes alone.

    Attributes:
        flops: the cost of one UE's fit.
    """

    def __init__(self, config: Config) -> None:
        self._grid = grid = Grid(config)
        self._shifts = np.linspace(-0.65, 0.65, _GRID_POINTS) * grid.steps[:, None]
        self._patterns = [
            array_response(np.arange(1 - count, count)[:, None] * step - shifts, elements).conj()
            for count, step, shifts, elements in zip(
                grid.counts, grid.steps, self._shifts, grid.elements, strict=True
            )
        ]
        if config.phase_bits == 0:
            self._patterns = [np.abs(pattern) for pattern in self._patterns]
        self._powers = [np.abs(pattern) ** 2 for pattern in self._patterns]
        sides = np.eye(grid.axes, dtype=np.int64)[grid.counts > 1]
        self._neighbours = np.concatenate([-sides, sides]) + grid.counts - 1
        size, planar = config.report_size, grid.axes - 1
        per_point = (9 + planar) * size + 5 + 2 * grid.axes**2
        self.flops = _GRID_POINTS**grid.axes * per_point + grid.axes * (3 * size + 12)
        self.flops += planar * 6 * _GRID_POINTS * size

    def __call__(self, beams: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Match on a grid around the strongest beam, then put a parabola through the peak.

        The result has the shape (..., axes).
        """
        grid = self._grid
        apart = grid.places[beams] - grid.places[beams[..., :1]] + grid.counts - 1
        matched = _summed(self._patterns, apart, coefficients)
        power = _summed(self._powers, apart, np.ones(beams.shape))
        for neighbour in self._neighbours:  # One that was not reported counts as measured at zero.
            missing = (apart != neighbour).any(axis=-1).all(axis=-1, keepdims=True)
            power += _summed(self._powers, neighbour[None], missing)
        fits = np.abs(matched) ** 2 / power
        cosines = grid.directions[beams[..., 0]]
        for axis, shifts in enumerate(self._shifts):
            ridge = fits.max(axis=-1 - axis)
            peak = np.clip(ridge.argmax(axis=-1), 1, _GRID_POINTS - 2)
            left, top, right = (
                np.take_along_axis(ridge, peak[..., None] + i, -1)[..., 0] for i in (-1, 0, 1)
            )
            vertex = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-300)
            cosines[..., axis] += shifts[peak]
            cosines[..., axis] += np.clip(vertex, -1, 1) * (shifts[1] - shifts[0])
        return cosines


def _summed(tables: list[np.ndarray], apart: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Add up the entries' weighted patterns on the (..., along, across) grid of shifts."""
    along = tables[0][apart[..., 0]]
    if len(tables) == 1:
        return np.einsum("...rg,...r->...g", along, weights)[..., None]
    return (along * weights[..., None]).swapaxes(-1, -2) @ tables[1][apart[..., 1]]


class DirectionTracker:
    """A Kalman filter on each direction cosine of each UE, its rate and its acceleration.

    The rate swings at the attitude loop's frequency, which a constant-velocity filter lags behind.
    """

    def __init__(
        self, grid: Grid, step: float, frequencies: np.ndarray, rates: np.ndarray, first: np.ndarray
    ) -> None:
        """Start at the cosines `first` (B, K, axes), with frames of `step` seconds.

        Each episode has the attitude loop's frequency in Hz, and a typical yaw rate in rad/s.
        """
        loop = (2 * np.pi * frequencies.reshape(-1, 1, 1, 1, 1)) ** 2
        swing = rates.reshape(loop.shape) ** 2 + 1e-3
        self._width = grid.widths[:, None]
        self._noise = (_FIT_ERROR * self._width) ** 2
        self._motion = expm(step * (np.eye(3, k=1) - loop * np.diag([0, 1], k=-1)))
        self._drive = swing * np.diag([0, 0, _JERK_DENSITY * step])
        self._covariance = _RATE_SHARE * swing * (np.diag([0, 1, 0]) + loop * np.diag([0, 0, 1]))
        self._covariance = self._covariance + self._noise[..., None] * np.diag([1, 0, 0])
        self._state = first[..., None] * np.array([1.0, 0, 0])

    def update(self, measured: np.ndarray, report_lost: np.ndarray | None = None) -> None:
        """Move on by one frame, with (B, K, axes) cosines. A UE whose report is lost coasts.

        A UE whose strongest path has jumped starts a new track.
        """
        state = np.einsum("bij,bkaj->bkai", self._motion[:, 0, 0], self._state)
        covariance = self._motion @ self._covariance @ self._motion.swapaxes(-1, -2) + self._drive
        variance = covariance[..., 0, :1] + self._noise
        gain, innovation = covariance[..., 0, :] / variance, measured[..., None] - state[..., :1]
        if report_lost is not None:
            gain = np.where(report_lost[..., None, None], 0.0, gain)
            innovation = np.where(report_lost[..., None, None], 0.0, innovation)
        far = np.abs(innovation) > _LOST_TRACK * self._width + 3 * np.sqrt(variance)
        jumped = far.any(axis=2, keepdims=True)
        self._state = np.where(jumped, measured[..., None] * [1, 0, 0], state + gain * innovation)
        self._covariance = covariance - covariance[..., :1] * gain[..., None, :]

    def ahead(self, lead: np.ndarray) -> np.ndarray:
        """Return the (B, K, axes) cosines at (B, K) seconds after the last sweep."""
        cosine, rate, acceleration = np.moveaxis(self._state, -1, 0)
        return cosine + lead[..., None] * (rate + lead[..., None] / 2 * acceleration)
