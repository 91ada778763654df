"""`geometric`: compute the beams' drift from the UAV's own motion. Not the paper's.

It is a selector like any user's: it reads nothing but its `Report`. In each frame it

1. carries each UE's track along with the UAV's motion (`direction_filter.py`),
2. corrects the tracks with the last pilots, and with a sweep's report (`path_estimator.py`),
3. sweeps only if that is worth its airtime (its `PowerDropDetector`), and
4. serves the beams near the tracks on which zero-forcing needs the least power.
"""

import math
from numbers import Real

import numpy as np

from uav_beam_env.compiled.jit import entry, kernel
from uav_beam_env.config.errors import InputError
from uav_beam_env.link.costs import Timeline, common_flops, transmit_instant
from uav_beam_env.link.payload.precoding import PrecodingModel
from uav_beam_env.policies.interface import Report, Selection
from uav_beam_env.policies.trackers.direction_filter import DirectionFilter, Odometer
from uav_beam_env.policies.trackers.grid import aimed_instant, scheduler_is_due
from uav_beam_env.policies.trackers.path_estimator import PathEstimator, PowerDropDetector

# Chosen on training topologies. Lengths are in beamwidths, unless stated.
_INDEX_ERROR = 0.35  # The deviation of a direction that is known by its strongest beam alone.
_GATE = 1.0  # A beam further from a track than this and three deviations is another path's.
_SWITCH_RATIO = 1 / 3  # A track moves to that path when it has less than this share of its gain.
_LEAKAGE = 0.001  # The share of a UE's power that reaches the served beams by other paths.
_REGULARISER = 0.3  # As a share of RZF's. A smaller one works harder for UEs that collide.
_OPTIONS = 3  # The beams around each UE that may be served, on each axis.
_VARIANCE_COST = 0.5  # The share of a frame's rate that is lost to a pointing variance of one.
_SEARCH_RADIUS = 0.14  # How far to look for a lost UE, in direction cosines.
_NOT_PROBED = 1e30  # The noise variance of a beam that was not probed.
_MAX_SWAPS = 4
_WORTHWHILE = 0.01  # The share of the power that a swap must save.


class Geometric:
    """Tracks each UE's strongest path from the UAV's pose and the pilots, and rarely sweeps.

    It is the selector behind the name `geometric`. An object of it can be wrapped or subclassed.

    Args:
        gyro_error_dps: noise to expect of the rates of turn, in degrees per second, on top of the
            setting `gyro_noise_deg_s`. It is for a wrapper that adds noise of its own.
    """

    uses_attitude = True
    _gyro_error = 0.0

    def __init__(self, gyro_error_dps: float = 0.0) -> None:
        if not isinstance(gyro_error_dps, Real) or not 0 <= gyro_error_dps <= 1e6:
            raise InputError(f"gyro_error_dps must be from 0 to 1e6; got {gyro_error_dps!r:.60}.")
        self._gyro_error = math.radians(gyro_error_dps)

    def _start_episode(self, report: Report) -> None:
        config, users = report.config, np.arange(report.config.num_users)
        self._array = array = PathEstimator(config)
        self._timeline, self._link = Timeline.of(config), PrecodingModel.of(config)
        self._odometer = Odometer(report, self._gyro_error)
        self._tracks = DirectionFilter(config, np.asarray(report.uav_position_m)[2], array.axes)
        self._index_variance = (_INDEX_ERROR * array.cells) ** 2
        self._tracks.start(users, array.directions[report.beams[:, 0]], self._index_variance)
        power = np.maximum(report.gains[:, 0], self._link.pilot_noise)
        self._detector = PowerDropDetector(power, self._link.noise)
        self._variance_costs = _VARIANCE_COST / array.cells**2
        oversampling, linear = max(1, round(array.widths[0] / array.steps[0])), array.axes == 1
        along = _OPTIONS * oversampling if linear else 2 * oversampling + 1
        self._options = array.window(along, _OPTIONS)
        self._neighbours = array.window(5 if linear else 3, 3)
        self._nearest = array.window(1, 1)
        self._pilot_noise = np.full(
            (config.num_streams, config.num_rf_chains), self._link.pilot_noise
        )
        self._common_flops = common_flops(config)
        self._frame = 0
        self._flops = self._charged_flops = self._last_flops = 0.0

    def probe(self, report: Report) -> np.ndarray | None:
        """Return the codewords to probe: none, those around every track, or all for a lost UE."""
        self._catch_up(report)
        config, array, tracks, detector = report.config, self._array, self._tracks, self._detector
        all_beams = np.arange(config.num_beams)
        if detector.needs_full_sweep.any():
            return all_beams
        self._project_to(report.time_s)
        pointing_loss = tracks.variances @ self._variance_costs * detector.weight
        values = np.where(detector.in_range, pointing_loss, 0.0) + detector.sweep_value
        airtime = self._sweep_airtime(report)
        self._flops += config.num_users * (2 * array.axes + 5)
        if values[report.scheduled].sum() < airtime and not scheduler_is_due(config, report.age):
            return None
        lost = detector.sweep_value > airtime / 4
        if (lost & detector.maybe_outside).any():
            return all_beams
        radius = 2.5 * np.sqrt(tracks.variances) + array.cells
        radius[lost] += _SEARCH_RADIUS
        radius[~detector.in_range] = array.cells
        inside = np.abs(array.offsets(all_beams, tracks.cosines)) <= radius[:, None]
        return np.flatnonzero(inside.all(axis=2).any(axis=0))

    def select(self, report: Report) -> Selection:
        """Return the beams for the directions that are expected during the payload."""
        if report.frame == 0:
            self._start_episode(report)
        self._catch_up(report)
        if report.age == 0:
            self._update_from_sweep(report)
        config, array, users = report.config, self._array, report.scheduled
        self._project_to(self._payload_time(report))
        cosines, power = self._tracks.cosines[users], self._detector.power[users]
        options = set(array.near(cosines, self._options).ravel().tolist())
        if len(options) < config.num_rf_chains:
            options.update(range(config.num_rf_chains))
        beams = np.array(sorted(options))
        loading = _REGULARISER * len(users) * self._link.noise + _LEAKAGE * power
        channels = array.channels(beams, cosines, power)
        chosen, flops = least_power_columns(channels, loading, config.num_rf_chains)
        self._flops += flops + 3 * len(users) + 20
        parts = self._odometer, self._tracks, array, self._detector
        total = self._flops + sum(part.flops for part in parts)
        self._last_flops, self._charged_flops = total - self._charged_flops, total
        return Selection(beams[chosen], self._last_flops)

    def _sweep_airtime(self, report: Report) -> float:
        """Return the share of a frame that a typical sweep takes, beyond what a hold takes."""
        config, timeline = report.config, self._timeline
        seconds = min(5 * config.num_users, config.num_beams) * timeline.probe
        if not config.hold_waits_for_feedback:
            seconds += config.num_users * timeline.symbol + report.feedback_delay_ms * 1e-3
        return seconds / timeline.frame

    def _payload_time(self, report: Report) -> float:
        """Return the mean start of the payload's blocks, in seconds of the episode."""
        timeline, delay = self._timeline, report.feedback_delay_ms * 1e-3
        probes = 0 if report.age else np.asarray(report.probed).size
        start = transmit_instant(timeline, delay, self._common_flops + self._last_flops, probes)
        return float(report.frame * timeline.frame + aimed_instant(timeline, start))

    def _project_to(self, time_s: float) -> None:
        """Set the tracks' `cosines` and `variances` to those expected at a time of the episode."""
        self._tracks.project(self._odometer.motion_until(time_s))

    def _catch_up(self, report: Report) -> None:
        """Take in the last frame's pilots, and the UAV's motion since the last report."""
        if report.frame > self._frame and report.pilots is not None:
            self._update_from_pilots(report)
        self._frame = report.frame
        if self._odometer.has_news(report):
            self._tracks.advance(*self._odometer.advance(report))

    def _update_from_pilots(self, report: Report) -> None:
        users, tracks = np.asarray(report.pilot_users), self._tracks
        self._project_to(report.pilot_time_s or 0.0)
        squint = 1 + self._link.shifts[len(self._link.shifts) // 2]
        prior = tracks.cosines[users] * squint, tracks.variances[users], self._detector.power[users]
        beams = np.asarray(report.pilot_beams)[None].repeat(len(users), axis=0)
        fit = self._array.fit(beams, np.asarray(report.pilots), self._pilot_noise, prior)
        tracks.correct(users, fit.moves, fit.variance_ratios)
        self._detector.update_from_pilots(users, fit)

    def _update_from_sweep(self, report: Report) -> None:
        """Fit each track to the reported beams around it.

        A beam that was probed but not reported counts as zero, with the weakest reported gain as
        its noise.
        """
        config, array, tracks = report.config, self._array, self._tracks
        probed = np.zeros(config.num_beams, bool)
        probed[report.probed] = True
        users, moved = self._associate(report, probed)
        self._project_to(report.time_s)
        beams = array.near(tracks.cosines[users], self._neighbours)
        reported = beams[:, :, None] == report.beams[users, None]
        measured = np.where(reported, report.coefficients[users, None], 0).sum(axis=2)
        power = np.maximum((np.abs(measured) ** 2).sum(axis=1), self._link.pilot_noise)
        probe_noise = self._link.pilot_noise * config.num_pilots if config.sweep_noise else 0.0
        unreported = np.where(reported.any(axis=2), 0.0, report.gains[users, -1:])
        noise = np.where(
            probed[beams], probe_noise + unreported + 1e-3 * power[:, None], _NOT_PROBED
        )
        prior = tracks.cosines[users], tracks.variances[users], power
        fit = array.fit(beams, measured, noise, prior, array.reports_have_phases)
        tracks.correct(users, fit.moves, fit.variance_ratios)
        self._detector.update_from_sweep(users, power, moved[users], bool(probed.all()))
        self._flops += reported.size + 10 * beams.size

    def _associate(self, report: Report, probed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bring each track near its UE's strongest reported beam.

        Return the UEs whose report is of use, and a (K,) mask of those that changed their path. A
        lost report is of no use, and nor is a weak one from a sweep that left out the track.
        """
        array, tracks, gains = self._array, self._tracks, report.gains
        self._project_to(report.time_s)
        offsets, everyone = array.offsets(report.beams, tracks.cosines), np.arange(len(gains))
        gate = _GATE * array.cells + 3 * np.sqrt(tracks.variances)
        gated_gains = np.where((np.abs(offsets) <= gate[:, None]).all(axis=2), gains, 0.0)
        covered = probed[array.near(tracks.cosines, self._nearest)[:, 0]]
        strong = gains[:, 0] > _SWITCH_RATIO * self._detector.power
        useful = ~np.asarray(report.lost) & (covered | strong)
        jumped = useful & (gated_gains.max(axis=1) < _SWITCH_RATIO * gains[:, 0])
        offset = offsets[everyone, np.where(jumped[:, None], gains, gated_gains).argmax(axis=1)]
        uncertain = (useful & ~jumped)[:, None] & (tracks.variances > 1.5 * self._index_variance)
        gain = np.where(uncertain, tracks.variances / (tracks.variances + self._index_variance), 0)
        tracks.correct(everyone, gain * offset, 1 - gain)
        if jumped.any():
            far = (np.abs(offset) > 1.5 * _SEARCH_RADIUS).any(axis=1)
            far |= self._detector.track_was_wrong(gains[:, 0], bool(probed.all()))
            near, anew = np.flatnonzero(jumped & ~far), np.flatnonzero(jumped & far)
            tracks.shift(near, offset[near], self._index_variance)
            tracks.start(anew, array.directions[report.beams[anew, 0]], self._index_variance)
        self._flops += 7 * gains.size + 16 * offset.size
        return np.flatnonzero(useful), jumped


def least_power_columns(
    channels: np.ndarray, loading: np.ndarray, chains: int
) -> tuple[np.ndarray, float]:
    """Return `chains` distinct columns of a real (S, C) matrix, and the FLOPs of finding them.

    Each UE in turn takes its strongest free column. Then the swap that most lowers
    `trace((H H^T + diag(loading))^-1)` is made, while one helps. All streams share one power
    budget, so that trace sets every SINR.
    """
    (users, columns), chosen = channels.shape, np.empty(chains, np.int64)
    scratch = np.zeros(columns, np.bool_), np.empty((users, users)), np.empty((columns, users + 2))
    rounds = _choose(channels, loading, chosen, *scratch)
    inverting = users * users * (2 * chains + 2 * users)
    trying = columns * users * (2 * users + 4) + (columns - chains) * chains * (4 * users + 12)
    return chosen, 2.0 * chains * columns + rounds * (inverting + trying)


@kernel
def _invert(channels: np.ndarray, loading: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    """Write the inverse of `A = H H^T + diag(loading)`, by Gauss-Jordan without pivoting."""
    size = len(out)
    for i in range(size):
        for j in range(size):
            out[i, j] = loading[i] if i == j else 0.0
            for column in chosen:
                out[i, j] += channels[i, column] * channels[j, column]
    for p in range(size):
        pivot, out[p, p] = 1 / out[p, p], 1.0
        for j in range(size):
            out[p, j] *= pivot
        for i in range(size):
            if i != p:
                factor, out[i, p] = out[i, p], 0.0
                for j in range(size):
                    out[i, j] -= factor * out[p, j]


@entry
def _choose(
    channels: np.ndarray,
    loading: np.ndarray,
    chosen: np.ndarray,
    taken: np.ndarray,
    inverse: np.ndarray,
    solved: np.ndarray,
) -> int:
    """Write the columns into `chosen`, and return the number of rounds of trying all swaps.

    For each column `h`, a row of `solved` holds `A^-1 h`, then `h . A^-1 h` and `|A^-1 h|^2`.
    """
    users, columns = channels.shape
    for turn in range(len(chosen)):
        strongest = -1.0
        for c in range(columns):
            if not taken[c] and not abs(channels[turn % users, c]) <= strongest:
                chosen[turn], strongest = c, abs(channels[turn % users, c])
        taken[chosen[turn]] = True
    for swaps in range(_MAX_SWAPS):
        _invert(channels, loading, chosen, inverse)
        most, out, into = 0.0, -1, -1
        for i in range(users):
            most += _WORTHWHILE * inverse[i, i]
        for c in range(columns):
            solved[c, users] = solved[c, users + 1] = 0.0
            for i in range(users):
                value = 0.0
                for j in range(users):
                    value += inverse[i, j] * channels[j, c]
                solved[c, i] = value
                solved[c, users] += value * channels[i, c]
                solved[c, users + 1] += value * value
        for place in range(len(chosen)):
            old = chosen[place]
            for c in range(columns):
                if not taken[c]:  # Woodbury's identity, for one column out and one in.
                    first = second = 0.0
                    for i in range(users):
                        first += channels[i, old] * solved[c, i]
                        second += solved[old, i] * solved[c, i]
                    leaving, coming = solved[old, users] - 1, solved[c, users] + 1
                    saved = leaving * solved[c, users + 1] + coming * solved[old, users + 1]
                    saved = (saved - 2 * first * second) / (leaving * coming - first * first)
                    if saved > most:
                        most, out, into = saved, place, c
        if out < 0:
            return swaps + 1
        taken[chosen[out]], taken[into], chosen[out] = False, True, into
    return _MAX_SWAPS
