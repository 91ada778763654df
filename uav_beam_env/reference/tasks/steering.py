"""The steering task: the action moves the beams, and picks the sweep. It is not the paper's.

Times are in frames here, and directions in beam steps (see `aims.py`).
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete

from uav_beam_env.config.model import Config
from uav_beam_env.reference import costs
from uav_beam_env.reference.antennas import direction_cosines, element_gain
from uav_beam_env.reference.frames import Decision, Outcome
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.sounding import best_first
from uav_beam_env.reference.tasks import aims
from uav_beam_env.reference.tasks.base import (
    FULL,
    HOLD,
    SweepTask,
    box,
    log_ratio,
    mobility,
    mobility_bounds,
    sweep_windows,
)

MAX_DRIFT = 3.0  # Beam steps in a frame, for an action of 1.

Bounds = list[tuple[float, float]]


def body_rates(model: LinkModel) -> np.ndarray:
    """Return the gyroscope's yaw, pitch and roll rates at the frame's start, in steps a frame."""
    config, motion = model.scenario, model.motion_at(model.time(0))
    return motion.turn_rates * config.frame_ms * 1e-3 * aims.codewords_per_axis(config)[0] / 2


class Steering(SweepTask):
    """What both forms of the action share. The scheduler runs at the start of every frame."""

    info_keys = ("sweep", "probes", "received_power")
    observations = ("steering",)

    def __init__(self, model: LinkModel) -> None:
        self.has_swept, self.se_ratio, self.policy_flops = True, 1.0, model.scenario.policy_flops
        self.report_frames = np.zeros(model.scenario.num_users)
        self.served = np.zeros(model.scenario.num_users, bool)

    @staticmethod
    @abstractmethod
    def user_bounds(config: Config) -> Bounds:
        """Return the bounds of the entries of `user_entries`."""

    @abstractmethod
    def user_entries(self, model: LinkModel) -> list[np.ndarray]:
        """Return this form's part of each UE's observation, as arrays with K rows."""

    @classmethod
    def observation_space(cls, config: Config, name: str) -> Box:
        shared = [(-20, 20)] * 3 + mobility_bounds(config) + [(0, 10), (0, 2), (0, 2)]
        per_user = [*cls.user_bounds(config), (0, 10), (0, 1), (0, 1)]
        return box(shared + per_user * config.num_users)

    def observe(self, model: LinkModel, name: str) -> np.ndarray:
        shared = [
            *body_rates(model),
            *mobility(model, model.motion_at(model.time(0)).speed),
            (model.frame - model.sweep_frame) / 10,
            self.se_ratio,
            model.frame / 10,
        ]
        since_report = (model.frame - self.report_frames) / 10
        scheduled = np.isin(np.arange(model.scenario.num_users), model.scheduled)
        if self.pending is None:  # Otherwise the reports have not arrived, and the entries stand.
            self.shown = np.column_stack(self.user_entries(model))
        per_user = [self.shown, since_report, self.served, scheduled]
        return np.append(shared, np.column_stack(per_user))

    def begin_frame(self, model: LinkModel) -> None:
        if self.pending is None:
            model.schedule_users()

    def run_sweep(self, model: LinkModel, sweep: int, centres: np.ndarray) -> int:
        """Probe the windows around some codewords. Return the kind of sweep that took place."""
        if model.frame == 0:
            return FULL  # The episode has begun with that sweep.
        self.has_swept = sweep != HOLD
        if self.has_swept:
            model.sweep(sweep_windows(model.scenario, sweep, centres))
        return sweep

    def charge(self, model: LinkModel, flops: float, sweep: int) -> Decision:
        """Return a decision, still without beams, that costs `flops` more than every frame does."""
        config = model.scenario
        scheduling = 3 * config.num_users + config.num_users * config.num_streams
        flops += model.level_flops(0) + scheduling + self.policy_flops
        bits = costs.report_bits(config, min(model.probes(), config.report_size))
        return model.decision((), flops, bits)._replace(action=sweep)

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        if self.has_swept:
            self.swept_se = outcome.raw_se
            self.report_frames = np.where(model.lost, self.report_frames, model.frame)
        self.se_ratio = outcome.raw_se / self.swept_se if self.swept_se > 0 else 1.0
        self.served = outcome.scheduled


class BeamSteering(Steering):
    """The action is this frame's N_RF codewords, and then the kind of sweep."""

    def __init__(self, model: LinkModel) -> None:
        super().__init__(model)
        config, self.reports = model.scenario, model.reports
        self.serving_beams = np.zeros((config.num_users, aims.axis_count(config)))
        self.pilot_power = np.zeros(config.num_users)

    @staticmethod
    def action_space(config: Config) -> MultiDiscrete:
        return MultiDiscrete([config.num_beams] * config.num_rf_chains + [4])

    @staticmethod
    def user_bounds(config: Config) -> Bounds:
        cosines: Bounds = [(-1, 1)] * aims.axis_count(config)
        return [*cosines * config.report_size, *[(-6, 6)] * config.report_size, *cosines, (-6, 6)]

    def user_entries(self, model: LinkModel) -> list[np.ndarray]:
        config = model.scenario
        cosines = aims.aim_cosines(config, aims.aims_of_beams(config, self.reports.beams))
        reported = [cosines.reshape(config.num_users, -1), log_ratio(self.reports.gains)]
        return [*reported, self.serving_beams, self.pilot_power]

    def decide(self, model: LinkModel, action: Any) -> Decision:
        *wanted, sweep = action
        sweep = self.run_sweep(model, sweep, np.array(wanted))
        return self.charge(model, 0, sweep)._replace(beams=model.completed(wanted))

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        super().remember(model, outcome)
        config, pilots, self.reports = model.scenario, model.pilots, model.reports
        assert pilots is not None
        powers = np.abs(pilots.estimate) ** 2
        strongest = aims.aims_of_beams(config, pilots.beams[best_first(powers)[:, 0]])
        self.serving_beams[:], self.pilot_power[:] = 0, 0
        self.serving_beams[pilots.users] = aims.aim_cosines(config, strongest)
        self.pilot_power[pilots.users] = log_ratio(powers.max(axis=1))


class DriftSteering(Steering):
    """The action is the drift of each UE's aim, and then the kind of sweep.

    An *interval* is the time between two reports of a UE. It is described by the measured drift,
    the mean yaw, pitch and roll rates, and its length in tens of frames.
    """

    def __init__(self, model: LinkModel) -> None:
        super().__init__(model)
        config, users = model.scenario, model.scenario.num_users
        axes = aims.axis_count(config)
        self.aims, self.peaks = aims.measured_peaks(config, *model.reports[:2])
        self.now = _in_frames(config, model.sweep_time_s)  # The time at which `aims` holds.
        self.drift, self.corrections, self.offsets = np.zeros((3, users, axes))
        self.pilot_power = np.zeros(users)
        self.totals = np.zeros((users, axes + 4))  # Of drift, rates and time since the last report.
        self.last_interval, self.earlier_interval = np.zeros((2, users, axes + 4))

    @staticmethod
    def action_space(config: Config) -> Box:
        return Box(-1, 1, (aims.axis_count(config) * config.num_users + 1,), np.float32)

    @staticmethod
    def user_bounds(config: Config) -> Bounds:
        axes = aims.axis_count(config)
        steps: Bounds = [(-8, 8)] * axes
        interval = [*steps, *[(-20, 20)] * 3, (0, 10)]
        drift = [(-MAX_DRIFT, MAX_DRIFT)] * axes
        return [*[(-1, 1)] * axes, *steps, (-4, 4), *drift, *steps, *interval, *interval]

    def user_entries(self, model: LinkModel) -> list[np.ndarray]:
        cosines = aims.aim_cosines(model.scenario, aims.wrap_aims(model.scenario, self.aims))
        served = [self.offsets, self.pilot_power]
        intervals = [self.last_interval, self.earlier_interval]
        return [cosines, *served, self.drift, self.corrections, *intervals]

    def aims_at(self, time: float) -> np.ndarray:
        """Return the aims (K, A) at a time of the episode, under the current drift."""
        return self.aims + self.drift * (time - self.now)

    def drift_until(self, model: LinkModel, time: float) -> None:
        """Move the aims on to a time in the current frame."""
        rates = np.tile([*body_rates(model), 1], (len(self.aims), 1))
        self.totals += np.hstack((self.drift, rates)) * (time - self.now)
        self.aims, self.now = self.aims_at(time), time

    def correct_aims(self, model: LinkModel) -> None:
        """Put the aim of each UE whose report has arrived on its measured peak."""
        config, arrived = model.scenario, ~model.lost
        measured, peaks = aims.measured_peaks(config, *model.reports.of(arrived)[:2])
        corrections = aims.wrap_difference(config, measured - self.aims[arrived])
        self.aims[arrived], self.peaks[arrived] = measured, peaks
        self.corrections[arrived] = corrections

        totals = self.totals[arrived]
        totals[:, : aims.axis_count(config)] += corrections
        lengths = totals[:, -1:]
        self.earlier_interval[arrived] = self.last_interval[arrived]
        self.last_interval[arrived] = np.hstack((totals[:, :-1] / lengths, lengths / 10))
        self.totals[arrived] = 0

    def decide(self, model: LinkModel, action: np.ndarray) -> Decision:
        config = model.scenario
        self.drift = MAX_DRIFT * action[:-1].reshape(self.drift.shape)
        limits = np.array([0, 1 / 3, 2 / 3], np.float32)  # Of hold, narrow and wide.
        sweep = int(np.searchsorted(limits, np.float32(action[-1])))
        sweep = self.run_sweep(model, sweep, aims.nearest_beams(config, self.aims))
        if self.has_swept and model.frame > 0:
            self.drift_until(model, _in_frames(config, model.sweep_time_s))
            self.correct_aims(model)

        axes, streams = aims.axis_count(config), config.num_streams
        flops = 10 * axes * config.num_users + 20 * axes * streams**2 + streams**3
        decision = self.charge(model, flops, sweep)
        targets = self.aims_at(_in_frames(config, model.time(decision.instant)))[model.scheduled]
        self.assigned = np.array(aims.assign_beams(config, targets))
        return decision._replace(beams=model.completed(self.assigned))

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        super().remember(model, outcome)
        config, pilots = model.scenario, model.pilots
        assert pilots is not None
        aimed = self.aims_at(_in_frames(config, pilots.time_s))[pilots.users]
        offsets = aims.wrap_difference(config, aimed - aims.aims_of_beams(config, self.assigned))
        powers = np.abs(pilots.estimate[self.assigned[:, None] == pilots.beams]) ** 2
        expected = self.peaks[pilots.users] * aims.beam_pattern(config, offsets)
        self.offsets[:], self.pilot_power[:] = 0, 0
        self.offsets[pilots.users] = offsets
        self.pilot_power[pilots.users] = log_ratio(powers) - log_ratio(expected)

    def true_drift(self, model: LinkModel) -> tuple[np.ndarray, np.ndarray]:
        """Noncausal: return each UE's drift in the coming frame and its aim's error, both (K, A).

        They are those of the path that is the strongest at the frame's start.
        """
        config, users = model.scenario, np.arange(model.scenario.num_users)
        paths, axes = model.paths(model.time(0)), model.scene.uav.axes(model.time(0))
        element_gains = element_gain(config, direction_cosines(paths.directions, axes))
        strongest = (np.abs(paths.gains) ** 2 * element_gains).argmax(axis=1)

        def direction(t: float) -> np.ndarray:
            towards = model.paths(t).directions[users, strongest]
            return aims.cosine_aims(config, direction_cosines(towards, model.scene.uav.axes(t)))

        start, end = direction(model.time(0)), direction(model.time(config.frame_ms * 1e-3))
        drift, error = aims.wrap_difference(config, np.array([end - start, start - self.aims]))
        return drift, error

    def play(self, model: LinkModel, action: Any) -> Outcome:
        outcome = super().play(model, action)
        self.drift_until(model, model.frame + 1)
        return outcome


def _in_frames(config: Config, seconds: float) -> float:
    return seconds / (config.frame_ms * 1e-3)
