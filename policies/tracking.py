"""The tracking rules that need no training. None is the paper's."""

from typing import Any, ClassVar

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.link.sounding.windows import ENTRIES, HOLD, SE_RATIO, SINCE_SWEEP, TURNED, UNIT
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.tasks.tracking import Tracking


class TrackingRule(ActionPolicy):
    """Picks a tracking action from the twelve entries."""

    observation, observation_size = "tracking", len(ENTRIES)


class FixedSweep(TrackingRule):
    """The same sweep in every frame."""

    def __init__(self, sweep: str) -> None:
        self._action = Tracking.action_names.index(sweep)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return np.full(len(observations), self._action, np.int64)


class TunedRule(TrackingRule):
    """A rule with settings, which `calibrate` searches for."""

    setting_names: ClassVar[tuple[str, ...]]

    def __init__(self, config: Config) -> None:
        self.settings: dict[str, Any] = {name: getattr(config, name) for name in self.setting_names}


class Periodic(TunedRule):
    """A sweep every few frames."""

    setting_names = ("periodic_frames", "periodic_sweep")

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._period = config.periodic_frames
        self._action = Tracking.action_names.index(config.periodic_sweep)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        due = np.rint(observations[:, SINCE_SWEEP] * UNIT) >= self._period
        return np.where(due, self._action, HOLD).astype(np.int64)


class Triggered(TunedRule):
    """A sweep when the array has turned, or the SE has fallen."""

    setting_names = ("trigger_turn", "trigger_se_ratio", "trigger_sweep")

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._turn, self._ratio = (
            np.float32(config.trigger_turn),
            np.float32(config.trigger_se_ratio),
        )
        self._action = Tracking.action_names.index(config.trigger_sweep)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        due = (observations[:, TURNED] >= self._turn) | (observations[:, SE_RATIO] < self._ratio)
        return np.where(due, self._action, HOLD).astype(np.int64)


TUNED_RULES: dict[str, type[TunedRule]] = {"periodic": Periodic, "triggered": Triggered}
