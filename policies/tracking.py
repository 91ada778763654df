"""The tracking rules that need no training. None is the paper's."""

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.link.sounding.windows import (
    DELAY,
    ENTRIES,
    HOLD,
    NARROW,
    SE_RATIO,
    SINCE_SWEEP,
    TURNED,
    UNIT,
    WIDE,
)
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.policies.tunable import TunedRule, settings_named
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


class Periodic(TunedRule, TrackingRule):
    """A sweep every few frames."""

    setting_names = ("periodic_frames", "periodic_sweep")

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._period = config.periodic_frames
        self._action = Tracking.action_names.index(config.periodic_sweep)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        due = np.rint(observations[:, SINCE_SWEEP] * UNIT) >= self._period
        return np.where(due, self._action, HOLD).astype(np.int64)


class Triggered(TunedRule, TrackingRule):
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


class Adaptive(TunedRule, TrackingRule):
    """`Triggered` with thresholds that depend on the feedback delay, and two widths of sweep.

    A longer delay makes a sweep dearer, so the rule then accepts a larger turn and a lower SE. The
    sweep is narrow if the turn is small and the SE has held, and wide otherwise.
    """

    setting_names = settings_named("adaptive_")

    def actions(self, observations: np.ndarray) -> np.ndarray:
        turn, turn_slope, ratio, ratio_slope, narrow_turn, narrow_ratio = self.settings.values()
        turned, se_ratio, delay = observations[:, [TURNED, SE_RATIO, DELAY]].T
        due = (turned >= turn + turn_slope * delay) | (se_ratio < ratio - ratio_slope * delay)
        narrow = (turned < narrow_turn) & (se_ratio >= narrow_ratio)
        return np.where(due, np.where(narrow, NARROW, WIDE), HOLD).astype(np.int64)
