"""`geometric`: compute the beams' drift from the UAV's own motion. Not the paper's.

It is a selector like any user's: it reads nothing but its `Report`.
"""

import math
from numbers import Real

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.link.accounting import common_flops
from uav_beam_env.link.payload.precoding import PrecodingModel
from uav_beam_env.link.timeline import Timeline, transmit_instant
from uav_beam_env.policies.interface import Report, Selection
from uav_beam_env.policies.trackers.aperture import Aperture
from uav_beam_env.policies.trackers.bearings import Bearings
from uav_beam_env.policies.trackers.grid import aimed_instant
from uav_beam_env.policies.trackers.odometry import STILL, Odometer
from uav_beam_env.policies.trackers.power_drop import PowerDropDetector, scheduler_is_due
from uav_beam_env.policies.trackers.swaps import least_power_columns

# Chosen on training topologies. Lengths are in beamwidths, except for the search's.
_COARSE = 0.35  # The deviation of a direction that is known by its strongest beam alone.
_GATE = 1.0  # A beam further from a track than this and three deviations is another path's.
_WEAKER = 1 / 3  # A track moves to that path when it has less than this share of its gain.
_LOADING = 0.001  # The share of a UE's power that reaches the served beams by other paths.
_REGULARISER = 0.3  # As a share of RZF's. Less works harder for UEs that collide.
_OPTIONS = 3  # The beams around each UE that may be served, on each axis.
_BLUR_COST = 0.5  # The share of a frame that is lost to a variance of one.
_SEARCH = 0.14  # How far to look for a lost UE, in cosines.
_UNHEARD = 1e30  # The noise of a beam that was not probed.


class Geometric:
    """Tracks each UE's strongest path on the pilots of every frame, and sounds when in doubt.

    It is the selector behind the name `geometric`. An object of it can be wrapped or subclassed.

    Args:
        gyro_error_dps: the deviation that it is to expect of the rates of turn, in degrees per
            second. The simulator's are exact, so this is for a wrapper that adds noise to them.
    """

    uses_attitude = True
    _gyro_error = 0.0

    def __init__(self, gyro_error_dps: float = 0.0) -> None:
        if not isinstance(gyro_error_dps, Real) or not 0 <= gyro_error_dps <= 1e6:
            raise InputError(f"gyro_error_dps must be from 0 to 1e6; got {gyro_error_dps!r:.60}.")
        self._gyro_error = math.radians(gyro_error_dps)

    def _begin(self, report: Report) -> None:
        config, users = report.config, report.config.num_users
        self._aperture = aperture = Aperture(config)
        self._timeline, self._link = Timeline.of(config), PrecodingModel.of(config)
        self._odometer = Odometer(report, self._gyro_error)
        self._tracks = Bearings(config, np.asarray(report.uav_position_m)[2], aperture.axes)
        self._coarse = (_COARSE * aperture.cells) ** 2
        self._tracks.start(np.arange(users), aperture.directions[report.beams[:, 0]], self._coarse)
        power = np.maximum(report.gains[:, 0], self._link.pilot_noise)
        self._doubts = PowerDropDetector(power, self._link.noise)
        self._blur_costs = _BLUR_COST / aperture.cells**2
        fine, line = max(1, round(aperture.widths[0] / aperture.steps[0])), aperture.axes == 1
        self._options = aperture.window(_OPTIONS * fine if line else 2 * fine + 1, _OPTIONS)
        self._neighbours = aperture.window(5 if line else 3, 3)
        self._nearest = aperture.window(1, 1)
        symbols = users + min(5 * users, config.num_beams)
        self._sounding_share = symbols * self._timeline.symbol / self._timeline.frame
        shape = (config.num_streams, config.num_rf_chains)
        self._pilot_noise = np.full(shape, self._link.pilot_noise)
        self._common = common_flops(config)
        self._frame = 0
        self._flops = self._paid = self._last_flops = 0.0

    def probe(self, report: Report) -> np.ndarray | None:
        """Sound when the doubts outweigh the airtime: around every UE, and widely for lost ones."""
        self._follow(report)
        config, aperture = report.config, self._aperture
        tracks, doubts = self._tracks, self._doubts
        everywhere = np.arange(config.num_beams)
        if doubts.vanished.any():
            return everywhere
        tracks.look(STILL)
        worth = tracks.variances @ self._blur_costs * doubts.audible * doubts.heed + doubts.worth
        airtime = report.feedback_delay_ms / config.frame_ms + self._sounding_share
        self._flops += config.num_users * (2 * aperture.axes + 5)
        if worth[report.scheduled].sum() < airtime and not scheduler_is_due(config, report.age):
            return None
        lost = doubts.worth > airtime / 4
        if (lost & doubts.unfound).any():
            return everywhere
        reach = 2.5 * np.sqrt(tracks.variances) + aperture.cells + _SEARCH * lost[:, None]
        reach = np.where(doubts.audible[:, None], reach, aperture.cells)
        inside = np.abs(aperture.apart(everywhere, tracks.cosines)) <= reach[:, None]
        return np.flatnonzero(inside.all(axis=2).any(axis=0))

    def select(self, report: Report) -> Selection:
        """Serve the directions that are expected during the payload."""
        if report.frame == 0:
            self._begin(report)
        self._follow(report)
        if report.age == 0:
            self._hear_sweep(report)
        config, aperture, users = report.config, self._aperture, report.scheduled
        self._tracks.look(self._odometer.ahead(self._lead(report)))
        cosines, power = self._tracks.cosines[users], self._doubts.power[users]
        options = set(aperture.near(cosines, self._options).ravel().tolist())
        if len(options) < config.num_rf_chains:
            options.update(range(config.num_rf_chains))
        beams = np.array(sorted(options))
        loading = _REGULARISER * len(users) * self._link.noise + _LOADING * power
        channels = aperture.channels(beams, cosines, power)
        chosen, flops = least_power_columns(channels, loading, config.num_rf_chains)
        self._flops += flops + 3 * len(users) + 20
        parts = self._odometer, self._tracks, aperture, self._doubts
        total = self._flops + sum(part.flops for part in parts)
        self._last_flops, self._paid = total - self._paid, total
        return Selection(beams[chosen], self._last_flops)

    def _lead(self, report: Report) -> float:
        """Seconds from the report to the mean start of the payload's blocks."""
        timeline, delay = self._timeline, report.feedback_delay_ms * 1e-3
        probes = 0 if report.age else np.asarray(report.probed).size
        start = transmit_instant(timeline, delay, self._common + self._last_flops, probes)
        return float(report.frame * timeline.frame + aimed_instant(timeline, start) - report.time_s)

    def _follow(self, report: Report) -> None:
        """Catch up with a report: the last frame's pilots, and the UAV's motion since."""
        if report.frame > self._frame and report.pilots is not None:
            self._hear_pilots(report)
        self._frame = report.frame
        if report.time_s > self._odometer.time:
            self._tracks.advance(*self._odometer.advance(report))

    def _hear_pilots(self, report: Report) -> None:
        users, heard, tracks = (
            np.asarray(report.pilot_users),
            np.asarray(report.pilots),
            self._tracks,
        )
        tracks.look(self._odometer.ahead((report.pilot_time_s or 0.0) - self._odometer.time))
        squint = 1 + self._link.shifts[len(self._link.shifts) // 2]
        prior = tracks.cosines[users] * squint, tracks.variances[users], self._doubts.power[users]
        beams = np.asarray(report.pilot_beams)[None].repeat(len(users), axis=0)
        fit = self._aperture.fit(beams, heard, self._pilot_noise, prior)
        tracks.correct(users, fit.moves, fit.shares)
        self._doubts.hear_pilots(users, fit)

    def _hear_sweep(self, report: Report) -> None:
        """Fit each track to the beams around it. One that was not reported is at most the last."""
        config, aperture, tracks = report.config, self._aperture, self._tracks
        probed = np.zeros(config.num_beams, bool)
        probed[report.probed] = True
        users, moved = self._associate(report, probed)
        tracks.look(STILL)
        beams = aperture.near(tracks.cosines[users], self._neighbours)
        named = beams[:, :, None] == report.beams[users, None]
        heard = (named * report.coefficients[users, None]).sum(axis=2)
        power = np.maximum((np.abs(heard) ** 2).sum(axis=1), self._link.pilot_noise)
        noise = self._link.pilot_noise * config.num_pilots * config.sweep_noise
        noise += report.gains[users, -1:] * ~named.any(axis=2) + 1e-3 * power[:, None]
        prior = tracks.cosines[users], tracks.variances[users], power
        fit = aperture.fit(beams, heard, np.where(probed[beams], noise, _UNHEARD), prior)
        tracks.correct(users, fit.moves, fit.shares)
        self._doubts.hear_sweep(users, power, moved[users], bool(probed.all()))
        self._flops += named.size + 10 * beams.size

    def _associate(self, report: Report, probed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bring each track near its UE's strongest path. Return who was heard, and who was moved.

        A report that was lost tells nothing, and nor does a weak one that left out the track.
        """
        aperture, tracks, gains = self._aperture, self._tracks, report.gains
        tracks.look(STILL)
        apart, everyone = aperture.apart(report.beams, tracks.cosines), np.arange(len(gains))
        gate = _GATE * aperture.cells + 3 * np.sqrt(tracks.variances)
        inside = (np.abs(apart) <= gate[:, None]).all(axis=2)
        covered = probed[aperture.near(tracks.cosines, self._nearest)[:, 0]]
        fresh = ~np.asarray(report.lost) & (covered | (gains[:, 0] > _WEAKER * self._doubts.power))
        jumped = fresh & ((gains * inside).max(axis=1) < _WEAKER * gains[:, 0])
        offsets = apart[everyone, (gains * (inside | jumped[:, None])).argmax(axis=1)]
        vague = (fresh & ~jumped)[:, None] & (tracks.variances > 1.5 * self._coarse)
        pull = vague * tracks.variances / (tracks.variances + self._coarse)
        tracks.correct(everyone, pull * offsets, 1 - pull)
        if jumped.any():
            far = (np.abs(offsets) > 1.5 * _SEARCH).any(axis=1)
            far |= self._doubts.misled(gains[:, 0], bool(probed.all()))
            near, anew = np.flatnonzero(jumped & ~far), np.flatnonzero(jumped & far)
            tracks.shift(near, offsets[near], self._coarse)
            tracks.start(anew, aperture.directions[report.beams[anew, 0]], self._coarse)
        self._flops += 7 * gains.size + 16 * offsets.size
        return np.flatnonzero(fresh), jumped
