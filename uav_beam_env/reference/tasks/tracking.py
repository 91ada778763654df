"""The tracking task: the agent decides when to sweep, and how widely. It is not the paper's."""

from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Discrete

from uav_beam_env.config.model import Config
from uav_beam_env.reference import costs
from uav_beam_env.reference.antennas import steps_between
from uav_beam_env.reference.frames import Decision, Outcome
from uav_beam_env.reference.model import LinkModel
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
from uav_beam_env.reference.tasks.selectors import new_selector, select_beams

BOUNDS = {
    "since_sweep": (0, 10),  # in tens of frames
    "since_full_sweep": (0, 10),
    "turned": (0, 20),  # beamwidths since the last sweep
    "turn_rate": (0, 20),  # beamwidths in a frame
    "raw_se": (0, 5),  # of one scheduled UE, in tens of bps/Hz
    "se_ratio": (0, 2),  # the last raw SE over that of the last sweep's frame
    "lowest_sinr": (-4, 6),  # in tens of dB, like the next two
    "drop_since_sweep": (0, 4),  # the largest drop in a scheduled UE's received power
    "drop_since_best": (0, 4),
    "beams_moved": (0, 20),  # the most steps that a UE's strongest beam moved at the last sweep
}
"""The entries of the observation that follow the speed and the delay."""


def beamwidths_turned(config: Config, change: np.ndarray) -> float:
    """Return the most beamwidths by which a change (3, 3) of the airframe's axes can move a UE."""
    nose, wing, _ = np.linalg.norm(change, axis=1)
    along = nose * config.num_antennas / config.array_rows / 2
    across = wing * config.array_rows / 2 if config.array_rows > 1 else 0.0
    return max(along, across)


class Tracking(SweepTask):
    """The action is a kind of sweep: hold, narrow, wide or full. A selector picks the beams."""

    info_keys = ("action", "probes")
    observations = ("tracking",)

    def __init__(self, model: LinkModel) -> None:
        self.selector = new_selector(model.scenario.selector)
        self.beams: tuple[int, ...] = ()
        self.has_swept, self.last_full_sweep = True, 0
        self.entries = dict.fromkeys(BOUNDS, 0.0) | {"se_ratio": 1.0}
        self.best_power = np.zeros(model.scenario.num_users)
        self.strongest = model.reports.beams[:, 0]

    def copy(self) -> Self:
        twin = super().copy()
        twin.selector = new_selector(self.selector)
        return twin

    @staticmethod
    def action_space(config: Config) -> Discrete:
        return Discrete(4)

    @staticmethod
    def observation_space(config: Config, name: str) -> Box:
        return box([*mobility_bounds(config), *BOUNDS.values()])

    def observe(self, model: LinkModel, name: str) -> np.ndarray:
        config, motion = model.scenario, model.motion_at(model.time(0))
        turned = beamwidths_turned(config, motion.axes - model.sweep_motion.axes)
        entries = self.entries | {
            "since_sweep": (model.frame - model.sweep_frame) / 10,
            "since_full_sweep": (model.frame - self.last_full_sweep) / 10,
            "turned": turned if model.frame else 0.0,
            "turn_rate": beamwidths_turned(config, motion.axis_rates * config.frame_ms * 1e-3),
        }
        return np.array([*mobility(model, motion.speed), *entries.values()])

    def beams_to_probe(self, model: LinkModel, action: Any) -> np.ndarray:
        """Return the serving beams and a window around each UE's strongest, unless it is a hold."""
        if action == HOLD:
            return np.empty(0, int)
        windows = sweep_windows(model.scenario, action, model.reports.beams[:, 0])
        return np.union1d(windows, self.beams)

    def decide(self, model: LinkModel, action: Any) -> Decision:
        if model.frame == 0:
            action = FULL  # The episode has begun with that sweep.
        elif len(probed := self.beams_to_probe(model, action)):
            model.sweep(probed)
            model.schedule_users()
        self.has_swept = model.probes() > 0
        if model.probes() == model.scenario.num_beams:
            self.last_full_sweep = model.frame

        if self.has_swept or not isinstance(self.selector, str):
            decision = select_beams(model, self.selector)
        else:  # Without a new report the built-in selectors keep their beams, at no cost.
            bits = costs.report_bits(model.scenario, 0)
            decision = model.decision(self.beams, model.level_flops(0), bits)
        self.beams = decision.beams
        return decision._replace(action=action)

    def remember(self, model: LinkModel, outcome: Outcome) -> None:
        config, users = model.scenario, model.scheduled
        power = outcome.received_power + 1e-300
        self.best_power = np.maximum(self.best_power, power)
        if self.has_swept:
            strongest = model.reports.beams[:, 0]
            self.entries["beams_moved"] = steps_between(config, strongest, self.strongest).max()
            self.strongest, self.swept_se, self.swept_power = strongest, outcome.raw_se, power
        self.entries |= {
            "raw_se": outcome.raw_se / config.num_streams / 10,
            "se_ratio": outcome.raw_se / self.swept_se if self.swept_se > 0 else 1.0,
            "lowest_sinr": log_ratio(outcome.sinr[users].min()),
            "drop_since_sweep": log_ratio((self.swept_power[users] / power[users]).max()),
            "drop_since_best": log_ratio((self.best_power[users] / power[users]).max()),
        }


class ProbingSelectorScheme(Tracking):
    """A selector as a policy of its own, whose method `probe` says what to sweep."""

    def __init__(self, model: LinkModel, selector: Any) -> None:
        super().__init__(model)
        self.selector = new_selector(selector)

    def beams_to_probe(self, model: LinkModel, action: Any) -> np.ndarray:
        from uav_beam_env.reference.tasks.user_functions import ask_probes

        return ask_probes(model, self.selector)

    def play(self, model: LinkModel, action: Any) -> Outcome:
        outcome = super().play(model, action)
        return outcome._replace(decision=outcome.decision._replace(action=-1))
