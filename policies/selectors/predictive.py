"""`predictive`: aim at where each UE will be when the payload starts. Not the paper's.

The reported coefficients give a UE's direction to a small part of a beamwidth, and a Kalman filter
carries it to the transmit instant. `matching`'s assignment then runs on the gains that are expected
there. It reads the report and the speed, and not the attitude.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.search.assignment import AssignmentScratch
from uav_beam_env.link.sounding.report import ReportBuffers
from uav_beam_env.policies.base import Scheme, charged
from uav_beam_env.policies.trackers.grid import DirectionFit, Grid, aimed_instant, match_all

_OPTIONS = {1: (5,), 2: (3, 3)}  # By axes, the block of codewords around a predicted direction.
_FADED_SHARE = 0.5  # How much of the scattered power is expected again in the same beam.
_GAIN_FLOOR = 1e-3
_RESPONSE_FLOPS = 12  # One value of one axis's pattern, a sine counting as one operation.

# Chosen on training topologies. Lengths are in beamwidths.
_FIT_ERROR = 0.06
_LOST_TRACK = 1.0
_RATE_SHARE = 0.22  # The variance of a UE's drift, over the squared peak yaw rate.
_JERK_DENSITY = 50.0  # Over the same square, 1/s^3.

_COVARIANCE_FLOPS = 160
"""One 3 x 3 covariance. UEs share that of each axis, unless reports get lost."""
_TRACK_FLOPS = 30
"""A UE's prediction, gate, update and look ahead, on one axis."""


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


def expected_gains(
    grid: Grid, reports: ReportBuffers, now: np.ndarray, then: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the codewords nearest to the (B, K, axes) cosines `then`, and their expected gains.

    The report splits into the direct path at `now`, which moves on, and a scattered rest, which
    fades as the UAV flies on. `turns` (B, K) is pi times the distance flown, in wavelengths.
    """
    block = grid.block(*_OPTIONS[grid.axes])
    now, then = np.clip(now, -1, 1)[:, :, None], np.clip(then, -1, 1)[:, :, None]
    sizes = block[-1] + 1
    first = np.clip(np.rint(((then + 1) * grid.counts - sizes) / 2), 0, grid.counts - sizes)
    beams = (first.astype(np.int64) + block) @ grid.strides
    pattern = grid.response(grid.directions[reports.beams] - now)
    direct = (pattern.conj() * reports.coefficients).sum(axis=-1, keepdims=True)
    direct /= np.maximum((np.abs(pattern) ** 2).sum(axis=-1, keepdims=True), 1e-3)
    same = beams[..., None] == reports.beams[:, :, None]
    rest = (same * (reports.coefficients - direct * pattern)[:, :, None]).sum(axis=-1)
    kept = np.exp(-(turns**2))[..., None]
    mean = direct * grid.response(grid.directions[beams] - then) + kept * rest
    faded = _FADED_SHARE * (1 - kept**2) * np.abs(rest) ** 2
    return beams, np.abs(mean) ** 2 + faded + _GAIN_FLOOR * np.abs(direct) ** 2


class Predictive(Scheme):
    """The optimal assignment on the expected gains."""

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        config, reports, speeds = simulator.config, simulator.reports, simulator.clocks.speeds
        grid, fit, size = Grid(config), DirectionFit(config), config.report_size
        options, response = len(grid.block(*_OPTIONS[grid.axes])), grid.axes * _RESPONSE_FLOPS
        nominal = math.prod(_OPTIONS[grid.axes])
        expecting = size * (response + 21) + nominal * (response + size + 20) + 12
        covariances = np.where(simulator.constants["report_loss"] > 0, config.num_users, 1)
        fixed = grid.axes * _COVARIANCE_FLOPS * covariances
        fixed += config.num_users * (fit.flops + grid.axes * _TRACK_FLOPS)
        fixed += config.num_streams * expecting
        timeline, lost = simulator.timeline, simulator.sweeps.lost
        start = simulator.transmit_instants(simulator.common_flops + fixed)
        lead = aimed_instant(timeline, start)[:, None] - timeline.sweep_instant
        work = AssignmentScratch.of(config.replace(report_size=options))
        wanted, flops = np.zeros_like(reports.scheduled), np.zeros(simulator.batch)
        now = fit(reports.beams, reports.coefficients)
        slopes = simulator.setting("yaw_rate_slope_rad_s") / config.reference_speed_mps
        yaw_rates = simulator.setting("yaw_rate_base_rad_s") + slopes * speeds
        frequencies = simulator.setting("attitude_frequency_hz")
        tracker = DirectionTracker(grid, timeline.frame, frequencies, yaw_rates, now)
        wavelengths, ages = simulator.constants["wavelength"][:, None], np.zeros(lost.shape)
        while True:
            turns = np.pi * (speeds[:, None] * (ages + lead)) / wavelengths
            beams, gains = expected_gains(grid, reports, now, tracker.ahead(lead), turns)
            match_all(reports._replace(beams=beams, gains=gains), work, wanted, flops)
            subsets = simulator.complete(wanted)
            outcome = simulator.play_beams(subsets, simulator.common_flops + (fixed + flops))
            yield charged(outcome, simulator, "compact")
            measured = fit(reports.beams, reports.coefficients)
            tracker.update(measured, lost if config.report_loss else None)
            # An old report is explained by the direction of its own time.
            now = np.where(lost[..., None], now, tracker.ahead(np.zeros_like(lead)))
            ages = np.where(lost, ages + timeline.frame, 0.0)
