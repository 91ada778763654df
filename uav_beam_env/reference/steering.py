"""The steering task: the action moves the beams, and picks the sweep. It is not the paper's.

Times are in frames here, and directions in beam steps (see `aims.py`).
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Stages
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.sounding.windows import FULL, HOLD
from uav_beam_env.reference import aims
from uav_beam_env.reference.antennas import direction_cosines, element_gain
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.reference.sounding import best_first
from uav_beam_env.reference.tracking import PlainTask, each_row, log_ratio, mobility, sweep_windows
from uav_beam_env.tasks.base import Columns
from uav_beam_env.tasks.steering.layout import MAX_DRIFT
from uav_beam_env.tasks.steering.task import BeamSteering, Steering, SteeringBase


def body_rates(model: LinkModel) -> np.ndarray:
    """Return the gyroscope's yaw, pitch and roll rates at the frame's start, in steps a frame."""
    config, motion = model.scenario, model.motion_at(model.time(0))
    return motion.turn_rates * config.frame_ms * 1e-3 * aims.codewords_per_axis(config)[0] / 2


class SteeringMemory(ABC):
    """What the UAV remembers during one episode, under either form of action."""

    def __init__(self, model: LinkModel) -> None:
        self.has_swept, self.is_waiting, self.se_ratio, self.scheduled_frame = True, False, 1.0, 0
        self.report_frames = np.zeros(model.scenario.num_users)
        self.served = np.zeros(model.scenario.num_users, bool)

    @abstractmethod
    def read_action(self, model: LinkModel, action: np.ndarray) -> tuple[int, np.ndarray]:
        """Return the kind of sweep that an action asks for, and the codewords at its centres."""

    @abstractmethod
    def wanted_beams(self, model: LinkModel, instant: float) -> np.ndarray:
        """Return the beams for a payload that starts at `instant`, after any sweep."""

    @abstractmethod
    def user_entries(self, model: LinkModel) -> list[np.ndarray]:
        """Return this form's part of each UE's observation, as arrays with K rows."""

    def observe(self, model: LinkModel) -> np.ndarray:
        """Return the observation before the current frame, not yet clipped."""
        shared = [
            *body_rates(model),
            *mobility(model, model.motion_at(model.time(0)).speed),
            (model.frame - model.sweep_frame) / 10,
            self.se_ratio,
            model.frame / 10,
        ]
        since_report = (model.frame - self.report_frames) / 10
        scheduled = np.isin(np.arange(model.scenario.num_users), model.scheduled)
        if not self.is_waiting:  # Otherwise the reports have not arrived, and the entries stand.
            self.shown = np.column_stack(self.user_entries(model))
        per_user = [self.shown, since_report, self.served, scheduled]
        return np.append(shared, np.column_stack(per_user))

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        """Take in a frame that has carried a payload."""
        raw_se = outcome.summary["raw_se"]
        if self.has_swept:
            self.swept_se = raw_se
            self.report_frames = np.where(model.lost, self.report_frames, model.frame)
        self.se_ratio = raw_se / self.swept_se if self.swept_se > 0 else 1.0
        self.served = outcome.scheduled.copy()

    def end_frame(self, model: LinkModel) -> None:  # noqa: B027
        """Do what every frame ends with, whether it has carried a payload or not."""


class CodewordMemory(SteeringMemory):
    """The action is this frame's N_RF codewords, and then the kind of sweep."""

    def __init__(self, model: LinkModel) -> None:
        super().__init__(model)
        config, self.reports = model.scenario, model.reports
        self.serving_beams = np.zeros((config.num_users, aims.axis_count(config)))
        self.pilot_power = np.zeros(config.num_users)

    def user_entries(self, model: LinkModel) -> list[np.ndarray]:
        config = model.scenario
        cosines = aims.aim_cosines(config, aims.aims_of_beams(config, self.reports.beams))
        reported = [cosines.reshape(config.num_users, -1), log_ratio(self.reports.gains)]
        return [*reported, self.serving_beams, self.pilot_power]

    def read_action(self, model: LinkModel, action: np.ndarray) -> tuple[int, np.ndarray]:
        self.wanted = action[:-1].copy()
        return action[-1], self.wanted

    def wanted_beams(self, model: LinkModel, instant: float) -> np.ndarray:
        return self.wanted

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        super().remember(model, outcome)
        config, pilots, self.reports = model.scenario, model.pilots, model.reports
        powers = np.abs(pilots.estimate) ** 2
        strongest = aims.aims_of_beams(config, pilots.beams[best_first(powers)[:, 0]])
        self.serving_beams[:], self.pilot_power[:] = 0, 0
        self.serving_beams[pilots.users] = aims.aim_cosines(config, strongest)
        self.pilot_power[pilots.users] = log_ratio(powers.max(axis=1))


class AimMemory(SteeringMemory):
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

    def read_action(self, model: LinkModel, action: np.ndarray) -> tuple[int, np.ndarray]:
        self.drift = MAX_DRIFT * action[:-1].reshape(self.drift.shape)
        limits = np.array([0, 1 / 3, 2 / 3], np.float32)  # Of hold, narrow and wide.
        sweep = int(np.searchsorted(limits, np.float32(action[-1])))
        return sweep, aims.nearest_beams(model.scenario, self.aims)

    def wanted_beams(self, model: LinkModel, instant: float) -> np.ndarray:
        config = model.scenario
        if self.has_swept and model.frame > 0:
            self.drift_until(model, _in_frames(config, model.sweep_time_s))
            self.correct_aims(model)
        self.targets = self.aims_at(_in_frames(config, model.time(instant)))
        self.assigned = np.array(aims.assign_beams(config, self.targets[model.scheduled]))
        return self.assigned

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        super().remember(model, outcome)
        config, pilots = model.scenario, model.pilots
        aimed = self.aims_at(_in_frames(config, pilots.time_s))[pilots.users]
        offsets = aims.wrap_difference(config, aimed - aims.aims_of_beams(config, self.assigned))
        powers = np.abs(pilots.estimate[self.assigned[:, None] == pilots.beams]) ** 2
        expected = self.peaks[pilots.users] * aims.beam_pattern(config, offsets)
        self.offsets[:], self.pilot_power[:] = 0, 0
        self.offsets[pilots.users] = offsets
        self.pilot_power[pilots.users] = log_ratio(powers) - log_ratio(expected)
        outcome.aims[:] = self.targets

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

    def end_frame(self, model: LinkModel) -> None:
        self.drift_until(model, model.frame + 1)


class _PlainSteeringBase(PlainTask, SteeringBase):
    """The stages of a frame. The scheduler runs at the start of every frame, before its action."""

    memory_class: ClassVar[Any]

    def _frame(self) -> tuple[np.ndarray, Stages]:
        frame, space = self.simulator.frame, self.action_space(self.config)
        self._schedule = self.simulator.program(
            each_row(self._request_schedule), *frame.schedule_users
        )
        self._sweeps = np.zeros(self.simulator.batch, np.int64)
        kind = np.float64 if space.dtype == np.float32 else np.int64
        return np.zeros((self.simulator.batch, *(space.shape or ())), kind), [
            self._schedule,
            each_row(self._plan_sweep),
            *frame.sweep,
            each_row(self._choose_beams),
            *frame.transmit,
            each_row(self._remember),
        ]

    def restart(self, rows: np.ndarray) -> None:
        for row in rows.tolist():
            self.memories[row] = self.memory_class(self.simulator.episodes[row])

    def observe(self, kind: str) -> np.ndarray:
        self._schedule(np.array(list(self.memories)))
        return super().observe(kind)

    def _request_schedule(self, row: int) -> None:
        memory, frame = self.memories[row], self.simulator.clocks.frames[row]
        if memory.scheduled_frame < frame and not memory.is_waiting:
            memory.scheduled_frame, self.simulator.sweeps.due[row] = frame, True

    def _plan_sweep(self, row: int) -> None:
        model, memory, sweep = self.simulator.episodes[row], self.memories[row], HOLD
        if not memory.is_waiting:
            sweep, centres = memory.read_action(model, self.actions[row])
            if model.frame == 0:
                sweep = FULL  # The episode has begun with that sweep.
            elif sweep != HOLD:
                self.simulator.plan_sweep(row, sweep_windows(self.config, sweep, centres))
            memory.has_swept = sweep != HOLD
        self._sweeps[row] = sweep

    def _choose_beams(self, row: int) -> None:
        engine, model, memory = self.simulator, self.simulator.episodes[row], self.memories[row]
        engine.sweeps.due[row] = False
        if not memory.is_waiting:
            flops = engine.common_flops[row] + self.own_flops(self.config)
            beams = model.completed(memory.wanted_beams(model, model.transmit_instant(flops)))
            engine.enter_beams(row, beams, flops, engine.report_bits(row))

    def _remember(self, row: int) -> None:
        model, memory = self.simulator.episodes[row], self.memories[row]
        outcome = self.simulator.out.row(row)
        outcome.summary["sweep"], memory.is_waiting = self._sweeps[row], outcome.summary["overrun"]
        if not memory.is_waiting:
            memory.remember(model, outcome)
        memory.end_frame(model)


class PlainBeamSteering(_PlainSteeringBase, BeamSteering):
    """`action="beams"`."""

    memory_class = CodewordMemory


class PlainSteering(_PlainSteeringBase, Steering):
    """`action="drift"`."""

    memory_class = AimMemory

    def true_drift(self) -> Columns:
        def truth(model: LinkModel, row: int) -> tuple[np.ndarray, np.ndarray]:
            return self.memories[row].true_drift(model)

        both = self.simulator.collect(truth, self.simulator.rows)
        return {"drift": both[:, 0], "aim_error": both[:, 1]}


def _in_frames(config: Config, seconds: float) -> float:
    return seconds / (config.frame_ms * 1e-3)
