"""What a task is: how an action becomes a `Decision`, and what the agent sees before it."""

from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Space

from uav_beam_env.config.groups import MAX_DELAY_MS, MAX_SPEED_MPS
from uav_beam_env.config.model import Config
from uav_beam_env.reference.antennas import steps_between
from uav_beam_env.reference.costs import report_bits
from uav_beam_env.reference.frames import Decision, Outcome
from uav_beam_env.reference.model import LinkModel

HOLD, NARROW, WIDE, FULL = range(4)
"""The kinds of sweep, in the tasks whose agent decides what to probe."""


class Task(ABC):
    """A decision problem. An instance holds what the UAV remembers during one episode."""

    info_keys: tuple[str, ...]
    """The keys that its info has beside those of every task."""
    observations: tuple[str, ...]
    """The names of its observations. The first is the default."""
    pending: Decision | None = None
    """A decision of an earlier frame that is still being computed or fed back."""
    policy_flops = 0.0
    """What the policy computes in each frame. Only the steering task charges it."""

    def __init__(self, model: LinkModel) -> None:  # noqa: B027
        """Start an episode. The model has swept all beams in its first frame."""

    def copy(self) -> Self:
        """Return a task with the same memory, on which a frame can be tried out."""
        return deepcopy(self)

    @staticmethod
    @abstractmethod
    def action_space(config: Config) -> Space[Any]:
        """Return the space of the actions."""

    @staticmethod
    @abstractmethod
    def observation_space(config: Config, name: str) -> Box:
        """Return the space of one of the observations."""

    @abstractmethod
    def observe(self, model: LinkModel, name: str) -> np.ndarray:
        """Return an observation before the current frame. It need not lie in its space yet."""

    def observation(self, model: LinkModel, name: str) -> np.ndarray:
        """Return an observation as the agent gets it: in float32, and clipped to its space."""
        space = self.observation_space(model.scenario, name)
        return np.clip(self.observe(model, name).astype(np.float32), space.low, space.high)

    @abstractmethod
    def decide(self, model: LinkModel, action: Any) -> Decision:
        """Return the beams that an action leads to, with their cost."""

    def play(self, model: LinkModel, action: Any) -> Outcome:
        """Play the current frame. A decision that overruns it is pipelined, as in (14)."""
        return model.transmit(self.decide(model, action))

    def play_greedy(self, model: LinkModel) -> Outcome:
        """Play the current frame as greedy beamforming would, for `subtract_gs_reward`."""
        bits = report_bits(model.scenario, model.scenario.report_size)
        decision = model.decision(model.refined_beams(0), model.level_flops(0), bits)
        return model.transmit(decision._replace(level=0))

    def begin_frame(self, model: LinkModel) -> None:
        """Do what comes before the observation in each frame but the first: the paper's sweep."""
        model.sweep(np.arange(model.scenario.num_beams))
        model.schedule_users()


class SweepTask(Task):
    """A task whose agent decides when to sweep. Nothing is used before it has arrived."""

    def play(self, model: LinkModel, action: Any) -> Outcome:
        """Play the current frame. While a decision is pending, frames carry no payload."""
        config, frame_s = model.scenario, model.scenario.frame_ms * 1e-3
        decision = self.pending or self.decide(model, action)
        if decision.instant > frame_s:
            self.pending = Decision(
                decision.beams, decision.instant - frame_s, 0.0, 0.0, 0, action=HOLD
            )
            nothing = np.zeros(config.num_streams)
            return model.outcome(decision, nothing, nothing)._replace(payload_fraction=0.0)
        self.pending = None
        outcome = model.transmit(decision)
        self.remember(model, outcome)
        return outcome

    def play_greedy(self, model: LinkModel) -> Outcome:
        if model.frame > 0:
            super().begin_frame(model)
        return super().play_greedy(model)

    @abstractmethod
    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        """Take in a frame that has carried a payload."""

    def begin_frame(self, model: LinkModel) -> None:
        """There is no sweep unless the action asks for one."""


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


def mobility_bounds(config: Config) -> list[tuple[float, float]]:
    """Return the bounds of `mobility`, with a margin for rounding."""
    speed = MAX_SPEED_MPS / config.reference_speed_mps
    delay = MAX_DELAY_MS / config.reference_delay_ms
    return [(0, speed * 1.001), (0, delay * 1.001)]


def box(bounds: list[tuple[float, float]]) -> Box:
    """Return the float32 space whose entries have these lower and upper bounds."""
    low, high = np.array(bounds, np.float32).T
    return Box(low, high, dtype=np.float32)


def log_ratio(ratio: Any) -> Any:
    """Return a power ratio in tens of decibels, which observations use. It is at least -30."""
    return np.log10(np.maximum(ratio, 1e-30))
