"""`pilot-tracker`: follow each UE on the pilots that every frame has. Not the paper's.

It is told nothing of the UAV's pose or rates of turn. In each frame it

1. fits one path to each UE's last pilots (`PilotFit`), and corrects an alpha-beta filter on the
   path's direction with the result,
2. probes three beams to either side of every UE if some UE's power has fallen, and
3. assigns distinct beams to the directions that the filter predicts for the payload.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from uav_beam_env.compiled.jit import entry
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import Timeline, common_flops, transmit_instant
from uav_beam_env.link.payload.precoding import PrecodingModel
from uav_beam_env.link.search.assignment import AssignmentScratch
from uav_beam_env.link.search.refinement import complete_subsets
from uav_beam_env.link.sounding.report import ReportBuffers
from uav_beam_env.policies.interface import Report, Selection
from uav_beam_env.policies.trackers.grid import (
    MIN_SNR,
    SCATTERED_POWER,
    DirectionFit,
    Grid,
    aimed_instant,
    line_pattern,
    match_all,
    scheduler_is_due,
    wrapped,
)

_POINTS_PER_BEAMWIDTH = 16
_SEARCH_POINTS = 12  # To either side of the predicted direction.
_SWEEP_WINDOW = 7  # The nearest codeword, and three to either side.
_OTHER_PATH = 4  # A sweep that finds a UE more beamwidths than this away has found another path.
_GAIN_FLOOR = 1e-3
_FILTER_FLOPS = 16  # One UE's predictions and update, on one axis.
_OPTION_FLOPS = 19  # One candidate codeword and its expected gain, on one axis.


class PilotFit:
    """Finds the one path that explains a UE's pilots best, by weighted least squares.

    The pilots give a UE's coefficient on every serving beam. Its own beam has the main lobe and the
    others have sidelobes, whose ratio to the main lobe tells on which side of the beam the UE lies.
    The fit searches a grid around the predicted direction, one axis of the array after the other.

    Attributes:
        flops: the cost of one UE's fit, with the beam pattern read from a table.
    """

    def __init__(self, config: Config) -> None:
        self._grid = grid = Grid(config)
        link = PrecodingModel.of(config)
        self._noise = link.pilot_noise
        self._squint = 1 + link.shifts[len(link.shifts) // 2]  # Of the subband that has the pilots.
        self._resolution = grid.widths / _POINTS_PER_BEAMWIDTH
        reach = int((1 + self._squint) / self._resolution.min()) + _SEARCH_POINTS + 2
        offsets = np.arange(-reach, reach + 1) * self._resolution[:, None]
        elements = grid.elements[:, None]
        self._pattern = line_pattern(offsets, elements)
        beamwidths = np.sin(np.pi / 2 * offsets) * elements / np.pi
        self._sidelobes = 1 / (np.pi * (grid.angular_spread[:, None] ** 2 + beamwidths**2))
        self._steps = steps = np.arange(-_SEARCH_POINTS, _SEARCH_POINTS + 1) / _POINTS_PER_BEAMWIDTH
        chains = config.num_rf_chains
        self.flops = 14 * chains + grid.axes * (9 * chains + len(steps) * (8 * chains + 7))

    def __call__(
        self,
        beams: np.ndarray,
        pilots: np.ndarray,
        predicted: np.ndarray,
        power: np.ndarray,
        prior_width: np.ndarray,
    ) -> np.ndarray:
        """Return each path's (B, S, axes) direction cosines less the `predicted` ones.

        `pilots` (B, S, N_RF) were measured on `beams` (B, N_RF). `power` (B, S) is the path's.
        `prior_width` (B,) is the deviation to expect of a prediction, in beamwidths.
        """
        offsets = (
            self._grid.directions[beams][:, None] - self._squint * wrapped(predicted)[:, :, None]
        )
        places = np.rint(offsets / self._resolution).astype(np.int64) + len(self._pattern[0]) // 2
        moves, work = np.empty(predicted.shape), np.empty((2, beams.shape[1]))
        pilots = pilots * self._grid.phase_correction[beams][:, None]
        tables = self._pattern, self._sidelobes, -((self._steps / prior_width[:, None]) ** 2) / 2
        _search(places, pilots, SCATTERED_POWER * power, self._noise, *tables, work, moves)
        return moves * self._resolution / self._squint


@entry
def _search(
    places: np.ndarray,
    pilots: np.ndarray,
    scattered: np.ndarray,
    noise: float,
    pattern: np.ndarray,
    sidelobes: np.ndarray,
    log_priors: np.ndarray,
    work: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Maximise `|sum w r y|^2 / sum w r^2 + log prior`, for pilots `y` and the pattern `r`.

    A weight `w` is one over the noise and the power that the UE's other paths put into that beam.
    """
    batch, streams, chains, axes = places.shape
    weights, other_axis = work[0], work[1]
    for b in range(batch):
        for s in range(streams):
            place, measured, log_prior = places[b, s], pilots[b, s], log_priors[b]
            for n in range(chains):
                interference = scattered[b, s]
                for axis in range(axes):
                    interference *= sidelobes[axis, place[n, axis]]
                weights[n] = 1 / (noise + interference)
            for axis in range(axes):
                for n in range(chains):
                    other_axis[n] = pattern[1 - axis, place[n, 1 - axis]] if axes > 1 else 1.0
                best, best_move = -math.inf, 0
                for point in range(len(log_prior)):
                    move, real, imag, energy = point - len(log_prior) // 2, 0.0, 0.0, 1e-300
                    for n in range(chains):
                        response = pattern[axis, np.uint64(place[n, axis] - move)] * other_axis[n]
                        weighted = weights[n] * response
                        real += weighted * measured[n].real
                        imag += weighted * measured[n].imag
                        energy += weighted * response
                    score = (real * real + imag * imag) / energy + log_prior[point]
                    if score > best:
                        best, best_move = score, move
                moves[b, s, axis] = best_move
                for n in range(chains):
                    place[n, axis] -= best_move


class BatchPilotTracker:
    """An alpha-beta filter on each UE's direction cosines, for B episodes at once.

    Its methods take a `Report` whose entries have a leading axis of length B, and whose `probed`
    is the number of probes. The first is that of frame 0. A setting may have a value for each
    episode.
    """

    def __init__(self, report: Any, settings: Mapping[str, Any]) -> None:
        self._config = config = report.config
        self._settings = {
            name.removeprefix("pilot_tracker_"): np.full(len(report.beams), value)
            for name, value in settings.items()
        }
        self._grid, self._timeline = Grid(config), Timeline.of(config)
        self._fit_report = DirectionFit(config)
        self._fit_pilots = PilotFit(config)
        self._noise = PrecodingModel.of(config).noise
        self._options = self._grid.window(*((5,) if self._grid.axes == 1 else (3, 3)))
        self._window = self._grid.window(_SWEEP_WINDOW, _SWEEP_WINDOW)
        # The expected gains stand in for a report, with one entry for each option.
        self._as_report = config.replace(report_size=len(self._options))
        self._assignment = AssignmentScratch.of(self._as_report)
        self._buffers = ReportBuffers.empty(len(report.beams), config)
        self._cosines = self._fit_report(report.beams, report.coefficients)  # (B, K, axes)
        self._rates = np.zeros_like(self._cosines)  # Per second.
        self._power = _path_power(report.coefficients)  # (B, K) at the last sweep.
        self._times = np.zeros_like(self._power) + report.sweep_time_s[:, None]  # Of `_cosines`.
        self._faded = np.zeros(self._power.shape, bool)
        self._pilot_time = np.full(len(report.beams), -1.0)
        self._sweep_time = report.sweep_time_s.copy()
        self._flops = np.full(len(report.beams), float(config.num_users * self._fit_report.flops))

    def probe(self, report: Any) -> list[np.ndarray]:
        """Return each episode's codewords to probe: none, or a window around every UE."""
        self._update_from_pilots(report)
        due = (self._faded & (self._power > MIN_SNR * self._noise)).any(axis=1)
        due |= (report.age >= self._settings["frames"]) | scheduler_is_due(self._config, report.age)
        now = report.frame * self._timeline.frame
        windows = self._grid.near(self._predicted(now)[due], self._window)
        self._flops[due] += 5 * self._config.num_users * self._window.size
        probes = [np.empty(0, np.int64)] * len(due)
        for row, beams in zip(np.flatnonzero(due), windows, strict=True):
            probes[row] = np.unique(beams)
        return probes

    def select(self, report: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the (B, N_RF) beams for the directions expected in the payload, and the FLOPs."""
        self._update_from_pilots(report)
        self._update_from_sweep(report)
        config, grid, timeline = self._config, self._grid, self._timeline
        flops = self._flops + config.num_users * _FILTER_FLOPS * grid.axes
        flops += config.num_streams * _OPTION_FLOPS * self._options.size
        probes, delay = np.where(report.age == 0, report.probed, 0), report.feedback_delay_ms * 1e-3
        start = transmit_instant(timeline, delay, common_flops(config) + flops, probes)
        cosines = self._predicted(report.frame * timeline.frame + aimed_instant(timeline, start))
        beams = grid.near(cosines, self._options)
        gains = np.sinc(grid.offsets(beams, cosines) / grid.widths).prod(axis=-1) ** 2 + _GAIN_FLOOR
        expected = self._buffers._replace(beams=beams, gains=gains, scheduled=report.scheduled)
        wanted, matching_flops = np.zeros_like(report.scheduled), np.zeros_like(flops)
        match_all(expected, self._assignment, wanted, matching_flops)
        self._flops[:] = 0
        return complete_subsets(wanted, expected, self._as_report), flops + matching_flops

    def _predicted(self, times: np.ndarray) -> np.ndarray:
        """Return the (B, K, axes) direction cosines at each episode's time."""
        return self._cosines + self._rates * (times[:, None] - self._times)[..., None]

    def _update_from_pilots(self, report: Any) -> None:
        """Correct the filter with new pilots. A UE whose power has fallen coasts instead."""
        if report.pilots is None or not (new := report.pilot_time_s > self._pilot_time).any():
            return
        self._pilot_time = report.pilot_time_s.copy()
        served = np.flatnonzero(new)[:, None], report.pilot_users[new]
        pilots, power, now = report.pilots[new], self._power[served], self._pilot_time[new, None]
        elapsed = (now - self._times[served])[..., None]
        predicted = self._cosines[served] + self._rates[served] * elapsed
        prior = self._settings["prior"][new]
        errors = self._fit_pilots(report.pilot_beams[new], pilots, predicted, power, prior)
        received = (pilots.real**2 + pilots.imag**2).sum(axis=-1)
        faded = received < self._settings["power_ratio"][new, None] * power
        errors[faded] = 0
        self._faded[served] = faded
        self._cosines[served] = predicted + self._settings["alpha"][new, None, None] * errors
        interval = np.maximum(elapsed, self._timeline.frame)
        self._rates[served] += self._settings["beta"][new, None, None] * errors / interval
        self._times[served] = now
        self._flops[new] += pilots.shape[1] * (self._fit_pilots.flops + 4 * pilots.shape[2] + 2)

    def _update_from_sweep(self, report: Any) -> None:
        """Put each track on the direction that a new report gives, unless the report was lost."""
        swept = report.sweep_time_s > self._sweep_time
        if not swept.any():
            return
        self._sweep_time = report.sweep_time_s.copy()
        arrived = swept[:, None] & ~report.lost
        rows = arrived.nonzero()[0]
        now = self._sweep_time[rows]
        measured = self._fit_report(report.beams[arrived], report.coefficients[arrived])
        elapsed = (now - self._times[arrived])[:, None]
        errors = wrapped(measured - self._cosines[arrived] - self._rates[arrived] * elapsed)
        same_path = (np.abs(errors) < _OTHER_PATH * self._grid.widths).all(axis=1, keepdims=True)
        interval = np.maximum(elapsed, self._timeline.frame)
        rates = self._rates[arrived] + self._settings["beta"][rows, None] * errors / interval
        self._rates[arrived] = np.where(same_path, rates, 0)
        self._cosines[arrived], self._times[arrived], self._faded[arrived] = measured, now, False
        remembered = self._settings["memory"][rows] * self._power[arrived]
        self._power[arrived] = np.maximum(_path_power(report.coefficients[arrived]), remembered)
        self._flops += arrived.sum(axis=1) * (
            self._fit_report.flops + _FILTER_FLOPS * self._grid.axes
        )


def _path_power(coefficients: np.ndarray) -> np.ndarray:
    """Return the power in the two strongest reported beams, which hold most of one path's."""
    return (np.abs(coefficients[..., :2]) ** 2).sum(axis=-1)


class PilotTracker:
    """The tracker as a selector of one episode. Without `settings` it takes the configuration's."""

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        self._settings = settings

    def probe(self, report: Report) -> np.ndarray:
        """Return the codewords to probe in this frame."""
        return self._tracker.probe(_batch_of_one(report))[0]

    def select(self, report: Report) -> Selection:
        """Return this frame's beams."""
        batch = _batch_of_one(report)
        if report.frame == 0:
            given = {name: value for name, value in report.config if "pilot_tracker_" in name}
            self._tracker = BatchPilotTracker(batch, self._settings or given)
        beams, flops = self._tracker.select(batch)
        return Selection(beams[0], flops[0])


def _batch_of_one(report: Report) -> Report:
    """Return the report with a leading axis of length 1 on every entry but `config`."""
    values = {field.name: getattr(report, field.name) for field in fields(report)[1:]}
    values["probed"] = np.size(values["probed"])
    arrays: Any = {name: np.array([value]) for name, value in values.items() if value is not None}
    return replace(report, **arrays)
