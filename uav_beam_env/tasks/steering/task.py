"""The two forms of the steering task: their spaces, and the stages of their frames in order."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete

from uav_beam_env.channel.paths import ACROSS, COSINE
from uav_beam_env.compiled.jit import Packed, Stage, WithState
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import common_flops
from uav_beam_env.link.engine import Engine, Stages
from uav_beam_env.link.search.refinement import complete_wanted
from uav_beam_env.tasks.base import (
    BEAM_METRICS,
    COMMON_INFO,
    SWEEPS,
    BatchSelector,
    Columns,
    Task,
    mobility_bounds,
)
from uav_beam_env.tasks.steering import aims, codewords, frame
from uav_beam_env.tasks.steering.layout import SHARED_ENTRIES, Layout, num_axes


class SteeringBase(Task):
    """What both forms share. The scheduler runs at the start of every frame, before its action."""

    name = "steering"
    action_key = "sweep"
    action_names = SWEEPS
    info_scalars = (*COMMON_INFO, "sweep", "probes", "outage", "overrun")
    info_arrays = (*Task.info_arrays, "received_power")
    observations = ("steering",)
    reference = "pilot-kalman"
    simple_rules = ("fixed-aim", "extrapolate", "gyro-kalman", "pilot-kalman")
    comparison: ClassVar[tuple[str, ...]] = (
        *simple_rules,
        *("learned-steering", "oracle-drift", "oracle-aim"),
        *("adaptive", "pilot-tracker", "geometric"),
    )
    shipped = "learned-steering"
    rivals = simple_rules[1:]
    tuned_rules = (*simple_rules, "oracle-drift")
    recipe = "steering"
    metrics = BEAM_METRICS
    _start: Callable[[np.ndarray], None]
    _memory: tuple[Any, ...] = ()  # What a frame may change, beside the engine's arrays.

    def __init__(self, simulator: Engine, selector: BatchSelector | None = None) -> None:
        self._flops = common_flops(simulator.config) + self.own_flops(simulator.config)
        simulator.check_horizon(self._flops)
        super().__init__(simulator, selector)

    def _allocate(self, num_windows: int) -> Stages:
        """Make room for sweeps around so many codewords. Return the stages that schedule."""
        config, simulator = self.config, self.simulator
        space = self.space(config, "steering")
        bounds = np.array([space.low, space.high], np.float64)
        self._state = frame.FrameState.empty(
            simulator.batch, config.num_users, num_windows, self.layout(config), bounds
        )
        self._state.flops[:], scheduling = self._flops, []
        if config.num_users > config.num_rf_chains:
            scheduling = [self._shared(frame.request_schedule), *simulator.frame.schedule_users]
        self._observe = simulator.program(*scheduling, self._shared(frame.write_observation))
        return scheduling

    @classmethod
    @abstractmethod
    def layout(cls, config: Config) -> Layout:
        """Return where the observation's entries stand."""

    @classmethod
    def own_flops(cls, config: Config) -> float:
        """Return what the scheduler and the policy compute in a frame, beside the common FLOPs."""
        return 3 * config.num_users + config.num_users * config.num_streams + config.policy_flops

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

    def trial(self) -> AbstractContextManager[None]:
        return self.simulator.trial(
            *(each for each in self._memory if isinstance(each, np.ndarray))
        )

    def situation(self, row: int) -> str:
        seen = dict(zip(SHARED_ENTRIES, self.observe("steering")[row], strict=False))
        return f"yaw {seen['yaw_rate']:+.2f} beams a frame, SE at {seen['se_ratio']:.0%}"

    def _shared(self, stage: Stage) -> WithState:
        return WithState(stage, Packed(self._state))


class Steering(SteeringBase):
    """`action="drift"`: the action is the rate at which each UE's aim moves, and the sweep."""

    @classmethod
    def action_space(cls, config: Config) -> Box:
        return Box(-1, 1, (num_axes(config) * config.num_users + 1,), np.float32)

    @classmethod
    def layout(cls, config: Config) -> Layout:
        return Layout.for_drift(num_axes(config))

    @classmethod
    def own_flops(cls, config: Config) -> float:
        """The assignment's count is fixed, because its costs depend on when it will be done."""
        axes, streams = num_axes(config), config.num_streams
        moving = 10 * axes * config.num_users
        assignment = 20 * axes * streams**2 + streams**3
        return super().own_flops(config) + moving + assignment

    def _frame(self) -> tuple[np.ndarray, Stages]:
        scheduling = self._allocate(self.config.num_users)
        self._aims = aims.AimState.empty(self._state, self.layout(self.config), self.config)
        self._memory = (*self._state, *self._aims)
        packed = Packed(self._aims)
        measure_peaks = WithState(aims.measure_peaks, packed)
        self._start = self.simulator.program(self._shared(frame.start_episode), measure_peaks)
        return self._aims.actions, [
            *scheduling,
            WithState(aims.read_action, packed),
            self._shared(frame.plan_sweep),
            *self.simulator.frame.sweep,
            measure_peaks,
            self._shared(frame.charge),
            WithState(aims.assign_beams, packed),
            complete_wanted,
            *self.simulator.frame.transmit,
            WithState(aims.read_pilots, packed),
            WithState(aims.move_aims, packed),
            self._shared(frame.close_frame),
        ]

    def true_drift(self) -> Columns:
        """Noncausal: follow each UE's strongest path through the frame about to be played.

        `drift` is how far the path's direction moves in the frame, and `aim_error` is how far it is
        from the aim at the frame's start. Both are in beam steps, with shape (B, K, axes).
        """
        simulator: Any = self.simulator
        axes = num_axes(self.config)
        counts, cosines = self._aims.codewords[:axes], [COSINE, ACROSS][:axes]
        paths, _ = simulator.true_path_rows(0.0)
        strongest = (paths[REAL] ** 2 + paths[IMAG] ** 2).argmax(axis=2)

        def directions(paths: np.ndarray) -> np.ndarray:
            chosen = np.take_along_axis(paths[cosines], strongest[None, :, :, None], axis=3)
            return (np.moveaxis(chosen[..., 0], 0, 2) + 1) * counts / 2 - 0.5

        def wrap(offsets: np.ndarray) -> np.ndarray:
            return offsets - counts * np.floor(offsets / counts + 0.5)

        start = directions(paths)
        end = directions(simulator.true_path_rows(simulator.timeline.frame)[0])
        return {"drift": wrap(end - start), "aim_error": wrap(start - self._aims.aims)}


class BeamSteering(SteeringBase):
    """`action="beams"`: the action is the frame's codewords, and the sweep."""

    comparison = ("strongest-beams", *SteeringBase.comparison)

    @classmethod
    def action_space(cls, config: Config) -> MultiDiscrete:
        return MultiDiscrete([config.num_beams] * config.num_rf_chains + [len(SWEEPS)])

    @classmethod
    def layout(cls, config: Config) -> Layout:
        return Layout.for_beams(num_axes(config), config.report_size)

    def _frame(self) -> tuple[np.ndarray, Stages]:
        scheduling = self._allocate(self.config.num_rf_chains)
        state = codewords.CodewordState.empty(self._state, self.layout(self.config), self.config)
        self._memory, packed = (*self._state, *state), Packed(state)
        read_reports = WithState(codewords.read_reports, packed)
        self._start = self.simulator.program(self._shared(frame.start_episode), read_reports)
        return state.actions, [
            *scheduling,
            WithState(codewords.read_action, packed),
            self._shared(frame.plan_sweep),
            *self.simulator.frame.sweep,
            read_reports,
            self._shared(frame.charge),
            WithState(codewords.serve_codewords, packed),
            *self.simulator.frame.transmit,
            WithState(codewords.read_pilots, packed),
            self._shared(frame.close_frame),
        ]
