"""The two forms of the steering task: their spaces, and the stages of their frames in order."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete

from uav_beam_env.channel.paths import ACROSS, COSINE
from uav_beam_env.compiled.bundles import Packed
from uav_beam_env.compiled.jit import Stage
from uav_beam_env.compiled.programs import WithState
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.model import Config
from uav_beam_env.link.accounting import common_flops
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.search.refinement import complete_wanted
from uav_beam_env.link.simulator import TRANSMIT, Script, Simulator, Step
from uav_beam_env.tasks.base import (
    BEAM_METRICS,
    COMMON_INFO,
    SWEEPS,
    BatchSelector,
    Task,
    mobility_bounds,
)
from uav_beam_env.tasks.steering import aims, codewords, frame
from uav_beam_env.tasks.steering.layout import Layout, num_axes


class _SteeringBase(Task):
    """What both forms share. The scheduler runs at the start of every frame, before its action."""

    name = "steering"
    action_key = "sweep"
    action_names = SWEEPS
    info_scalars = (*COMMON_INFO, "sweep", "probes", "outage", "overrun")
    info_arrays = (*Task.info_arrays, "received_power")
    observations = ("steering",)
    reference = "gyro-kalman"
    comparison = (
        *("fixed-aim", "extrapolate", "gyro-kalman", "learned-steering", "oracle-drift"),
        *("adaptive", "pilot-tracker", "geometric"),
    )
    shipped = "learned-steering"
    rivals = ("extrapolate", "gyro-kalman")
    simple_rules = ("fixed-aim", "extrapolate", "gyro-kalman")
    tuned_rules = ("fixed-aim", "extrapolate", "gyro-kalman", "oracle-drift")
    recipe = "steering"
    metrics = BEAM_METRICS
    _start: Script
    _form: tuple[Any, ...]  # The state of this form of action.

    def __init__(self, simulator: Simulator, selector: BatchSelector | None = None) -> None:
        config = simulator.config
        space = self.space(config, "steering")
        self._state = frame.FrameState.empty(
            simulator.batch,
            config.num_users,
            self._num_windows(config),
            self.layout(config),
            np.array([space.low, space.high], np.float64),
        )
        self._flops = self.frame_flops(config) + config.policy_flops
        simulator.check_horizon(self._flops)
        self._state.flops[:] = self._flops
        self._scheduling: list[Step] = []
        if config.num_users > config.num_rf_chains:
            self._scheduling = [self._shared(frame.request_schedule), *simulator.scheduling]
        self._observe = simulator.script(*self._scheduling, self._shared(frame.write_observation))
        super().__init__(simulator, selector)

    @classmethod
    @abstractmethod
    def layout(cls, config: Config) -> Layout:
        """Return where the observation's entries stand."""

    @classmethod
    @abstractmethod
    def _num_windows(cls, config: Config) -> int:
        """Return around how many codewords a narrow or a wide sweep probes."""

    @classmethod
    def frame_flops(cls, config: Config) -> float:
        """Return what the UAV computes in every frame, without its policy."""
        scheduler = 3 * config.num_users + config.num_users * config.num_streams
        return common_flops(config) + scheduler

    @classmethod
    def space(cls, config: Config, kind: str) -> Box:
        layout = cls.layout(config)
        low, high = layout.bounds(config.num_users)
        high[layout.shared["speed"]], high[layout.shared["delay"]] = mobility_bounds(config)
        return Box(low, high, dtype=np.float32)

    def restart(self, rows: np.ndarray) -> None:
        self._start(rows)

    def observe(self, kind: str) -> np.ndarray:
        self._observe(self.simulator.rows)
        return self._state.observation.copy()

    @contextmanager
    def trial(self, selecting: bool = True) -> Iterator[None]:
        fields = (*self._state, *self._form)
        with self.simulator.trial(*(field for field in fields if isinstance(field, np.ndarray))):
            yield

    def situation(self, row: int) -> str:
        shared, at = self._state.shared[row], self._state.at
        return f"yaw {shared[at.yaw_rate]:+.2f} beams a frame, SE at {shared[at.se_ratio]:.0%}"

    def _shared(self, stage: Stage) -> WithState:
        return WithState(stage, Packed(self._state))


class Steering(_SteeringBase):
    """`action="drift"`: the action is the rate at which each UE's aim moves, and the sweep."""

    @classmethod
    def action_space(cls, config: Config) -> Box:
        return Box(-1, 1, (num_axes(config) * config.num_users + 1,), np.float32)

    @classmethod
    def layout(cls, config: Config) -> Layout:
        return Layout.for_drift(num_axes(config))

    @classmethod
    def _num_windows(cls, config: Config) -> int:
        return config.num_users

    @classmethod
    def frame_flops(cls, config: Config) -> float:
        """The assignment's count is fixed, because its costs depend on when it will be done."""
        axes, streams = num_axes(config), config.num_streams
        moving = 10 * axes * config.num_users
        assignment = 20 * axes * streams**2 + streams**3
        return super().frame_flops(config) + moving + assignment

    def _frame(self) -> tuple[np.ndarray, list[Step]]:
        self._aims = aims.AimState.empty(self._state, self.layout(self.config), self.config)
        self._form = self._aims
        packed = Packed(self._aims)
        measure_peaks = WithState(aims.measure_peaks, packed)
        self._start = self.simulator.script(self._shared(frame.start_episode), measure_peaks)
        return self._aims.actions, [
            *self._scheduling,
            WithState(aims.read_action, packed),
            self._shared(frame.plan_sweep),
            *self.simulator.sounding,
            measure_peaks,
            self._shared(frame.charge),
            WithState(aims.assign_beams, packed),
            complete_wanted,
            *TRANSMIT,
            WithState(aims.read_pilots, packed),
            WithState(aims.move_aims, packed),
            self._shared(frame.close_frame),
        ]

    def true_drift(self) -> tuple[np.ndarray, np.ndarray]:
        """Noncausal: follow each UE's strongest path through the frame about to be played.

        Returns:
            How far the path's direction moves in the frame, and how far it is from the aim at the
            frame's start. Both are in beam steps, with shape (B, K, axes).
        """
        axes = num_axes(self.config)
        counts, cosines = self._aims.codewords[:axes], [COSINE, ACROSS][:axes]
        paths, _ = self.simulator.true_path_rows(0.0)
        strongest = (paths[REAL] ** 2 + paths[IMAG] ** 2).argmax(axis=2)

        def directions(paths: np.ndarray) -> np.ndarray:
            chosen = np.take_along_axis(paths[cosines], strongest[None, :, :, None], axis=3)
            return (np.moveaxis(chosen[..., 0], 0, 2) + 1) * counts / 2 - 0.5

        def wrap(offsets: np.ndarray) -> np.ndarray:
            return offsets - counts * np.floor(offsets / counts + 0.5)

        start = directions(paths)
        end = directions(self.simulator.true_path_rows(self.simulator.timeline.frame)[0])
        return wrap(end - start), wrap(start - self._aims.aims)


class BeamSteering(_SteeringBase):
    """`action="beams"`: the action is the frame's codewords, and the sweep."""

    @classmethod
    def action_space(cls, config: Config) -> MultiDiscrete:
        return MultiDiscrete([config.num_beams] * config.num_rf_chains + [len(SWEEPS)])

    @classmethod
    def layout(cls, config: Config) -> Layout:
        return Layout.for_beams(num_axes(config), config.report_size)

    @classmethod
    def _num_windows(cls, config: Config) -> int:
        return config.num_rf_chains

    def _frame(self) -> tuple[np.ndarray, list[Step]]:
        state = codewords.CodewordState.empty(self._state, self.layout(self.config), self.config)
        self._form, packed = state, Packed(state)
        read_reports = WithState(codewords.read_reports, packed)
        self._start = self.simulator.script(self._shared(frame.start_episode), read_reports)
        return state.actions, [
            *self._scheduling,
            WithState(codewords.read_action, packed),
            self._shared(frame.plan_sweep),
            *self.simulator.sounding,
            read_reports,
            self._shared(frame.charge),
            WithState(codewords.serve_codewords, packed),
            *TRANSMIT,
            WithState(codewords.read_pilots, packed),
            self._shared(frame.close_frame),
        ]
