"""The tracking task: when to sweep, and how widely. It is not the paper's."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from uav_beam_env.compiled.jit import Packed, WithState
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Stages
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.sounding import windows
from uav_beam_env.tasks.base import BEAM_METRICS, COMMON_INFO, SWEEPS, Task, mobility_bounds


class Tracking(Task):
    """The action is what to probe; see `link/sounding/windows.py`. A selector picks the beams."""

    name = "tracking"
    action_names = SWEEPS
    action_key = "action"
    info_scalars = (*COMMON_INFO, "action", "probes", "outage", "overrun")
    observations = ("tracking",)
    reference = "triggered"
    comparison = (
        *("fd-rzf", "mlr-tg", "full", "wide", "narrow", "periodic", "triggered"),
        *("adaptive", "learned-tracking", "pilot-tracker", "geometric"),
    )
    shipped = "learned-tracking"
    rivals = ("adaptive", "triggered")
    simple_rules = ("full", "wide", "narrow", "periodic", "triggered", "adaptive")
    tuned_rules = ("periodic", "triggered", "adaptive", "pilot-tracker")
    recipe = "tracking"
    metrics = BEAM_METRICS
    uses_selector = True

    @classmethod
    def runs_on(cls, config: Config) -> bool:
        return not config.sweeps_every_frame

    def _frame(self) -> tuple[np.ndarray, Stages]:
        self._memory = windows.Memory.empty(self.simulator.batch, self.config)
        frame, (begin, plan, remember) = self.simulator.frame, self._own_stages()
        self._begin = self.simulator.program(begin)
        selecting = self.selector.stages if self.selector else []  # Without one it only observes.
        stages = [plan, *frame.sweep, *frame.schedule_users, *selecting, *frame.transmit, remember]
        return self._memory.actions, stages

    def _own_stages(self) -> Stages:
        """Return the stages that begin an episode, plan a sweep and remember a frame."""
        stages = (windows.begin, windows.plan, windows.remember)
        return [WithState(stage, Packed(self._memory)) for stage in stages]

    def restart(self, rows: np.ndarray) -> None:
        super().restart(rows)
        self._begin(rows)

    def play(self, actions: Any, flops: Any = None) -> Outcome:
        outcome = super().play(actions)
        outcome.summary["sweep"] = outcome.summary["action"]  # Its name on the steering ids.
        return outcome

    @contextmanager
    def trial(self) -> Iterator[None]:
        selector = self.selector.trial() if self.selector else nullcontext()
        with self.simulator.trial(*self._memory), selector:
            yield

    @classmethod
    def space(cls, config: Config, kind: str) -> Box:
        low, high = windows.LOW.astype(np.float32), windows.HIGH.astype(np.float32)
        high[[windows.SPEED, windows.DELAY]] = mobility_bounds(config)
        return Box(low, high, dtype=np.float32)

    def observe(self, kind: str) -> np.ndarray:
        return self._memory.seen.astype(np.float32)

    def situation(self, row: int) -> str:
        seen = self.observe("tracking")[row]
        return f"turned {seen[windows.TURNED]:.2f} beams, SE at {seen[windows.SE_RATIO]:.0%}"
