"""The tracking task on the plain model: the agent decides when to sweep, and how widely."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Stages
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.sounding.windows import ENTRIES, FULL, HOLD, NARROW
from uav_beam_env.reference.antennas import steps_between
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.tracking import Tracking


def each_row(stage: Callable[[int], None]) -> Callable[[np.ndarray], None]:
    """Turn a function of one row into a stage, which is a function of several."""
    return partial(_in_each_row, stage)


def _in_each_row(stage: Callable[[int], None], rows: np.ndarray) -> None:
    for row in rows.tolist():
        stage(row)


class PlainTask(Task):
    """A task on the plain engine. Each row has a memory, which observes that row's model."""

    simulator: Any

    def __init__(self, *arguments: Any) -> None:
        self.memories: dict[int, Any] = {}
        super().__init__(*arguments)

    def observe(self, kind: str) -> np.ndarray:
        space = self.space(self.config, kind)
        seen = np.zeros((self.simulator.batch, *space.shape), np.float32)
        for row, memory in self.memories.items():
            seen[row] = memory.observe(self.simulator.episodes[row])
        return np.clip(seen, space.low, space.high)

    @contextmanager
    def trial(self) -> Iterator[None]:
        kept, self.memories = self.memories, deepcopy(self.memories)
        try:
            with super().trial():
                yield
        finally:
            self.memories = kept


def sweep_windows(config: Config, sweep: int, centres: np.ndarray) -> np.ndarray:
    """Return the codewords within 1 step (narrow) or 3 steps (wide) of the centres, or all."""
    beams = np.arange(config.num_beams)
    if sweep == FULL:
        return beams
    reach = 1 if sweep == NARROW else 3
    return beams[(steps_between(config, beams, centres[:, None]) <= reach).any(axis=0)]


def mobility(model: LinkModel, speed_mps: float) -> list[float]:
    """Return v / v_ref and tau_fb / tau_ref, which every task's agent may see."""
    config = model.scenario
    return [speed_mps / config.reference_speed_mps, 1e3 * model.delay_s / config.reference_delay_ms]


def log_ratio(ratio: Any) -> Any:
    """Return a power ratio in tens of decibels, which observations use. It is at least -30."""
    return np.log10(np.maximum(ratio, 1e-30))


def beamwidths_turned(config: Config, change: np.ndarray) -> float:
    """Return the most beamwidths by which a change (3, 3) of the airframe's axes can move a UE."""
    nose, wing, _ = np.linalg.norm(change, axis=1)
    along = nose * config.num_antennas / config.array_rows / 2
    across = wing * config.array_rows / 2 if config.array_rows > 1 else 0.0
    return max(along, across)


class TrackingMemory:
    """What the UAV remembers during one episode."""

    def __init__(self, model: LinkModel) -> None:
        self.has_swept, self.last_full_sweep = True, 0
        self.entries = dict.fromkeys(list(ENTRIES)[2:], 0.0) | {"se_ratio": 1.0}
        self.best_power = np.zeros(model.scenario.num_users)
        self.strongest = model.reports.beams[:, 0]

    def observe(self, model: LinkModel) -> np.ndarray:
        """Return the observation before the current frame, not yet clipped."""
        config, motion = model.scenario, model.motion_at(model.time(0))
        turned = beamwidths_turned(config, motion.axes - model.sweep_motion.axes)
        entries = self.entries | {
            "since_sweep": (model.frame - model.sweep_frame) / 10,
            "since_full_sweep": (model.frame - self.last_full_sweep) / 10,
            "turned": turned if model.frame else 0.0,
            "turn_rate": beamwidths_turned(config, motion.axis_rates * config.frame_ms * 1e-3),
        }
        return np.array([*mobility(model, motion.speed), *entries.values()])

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        """Take in a frame that has carried a payload."""
        config, users, raw_se = model.scenario, model.scheduled, outcome.summary["raw_se"]
        power = outcome.received_power + 1e-300
        self.best_power = np.maximum(self.best_power, power)
        if self.has_swept:
            strongest = model.reports.beams[:, 0]
            self.entries["beams_moved"] = steps_between(config, strongest, self.strongest).max()
            self.strongest, self.swept_se, self.swept_power = strongest, raw_se, power
        self.entries |= {
            "raw_se": raw_se / config.num_streams / 10,
            "se_ratio": raw_se / self.swept_se if self.swept_se > 0 else 1.0,
            "lowest_sinr": log_ratio(outcome.sinr[users].min()),
            "drop_since_sweep": log_ratio((self.swept_power[users] / power[users]).max()),
            "drop_since_best": log_ratio((self.best_power[users] / power[users]).max()),
        }


class PlainTracking(PlainTask, Tracking):
    """The action is a kind of sweep: hold, narrow, wide or full. A selector picks the beams."""

    def _own_stages(self) -> Stages:
        return [each_row(stage) for stage in (self._begin_episode, self._plan, self._remember)]

    def _begin_episode(self, row: int) -> None:
        self.memories[row] = TrackingMemory(self.simulator.episodes[row])

    def _plan(self, row: int) -> None:
        """Probe the serving beams and a window around each UE's strongest, unless it is a hold."""
        model = self.simulator.episodes[row]
        if model.frame == 0:
            self.actions[row] = FULL  # The episode has begun with that sweep.
        elif self.simulator.clocks.waited[row]:
            self.actions[row] = HOLD
        elif self.actions[row] != HOLD:
            windows = sweep_windows(model.scenario, self.actions[row], model.reports.beams[:, 0])
            self.simulator.plan_sweep(row, np.union1d(windows, model.pilots.beams))

    def _remember(self, row: int) -> None:
        model, memory = self.simulator.episodes[row], self.memories[row]
        outcome = self.simulator.out.row(row)
        outcome.summary["action"] = self.actions[row]
        if not self.simulator.clocks.waited[row]:
            memory.has_swept = model.probes() > 0
        if model.probes() == self.config.num_beams:
            memory.last_full_sweep = model.frame
        if not outcome.summary["overrun"]:
            memory.remember(model, outcome)
