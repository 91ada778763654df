"""The tracking rules that need no training, and the base class of all tuned rules."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from uav_beam_env.channel.topology import drawn_ranges
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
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
from uav_beam_env.policies.base import ActionPolicy, Scheme
from uav_beam_env.policies.interface import Report
from uav_beam_env.policies.selectors.driver import ForeignSelector
from uav_beam_env.policies.trackers.pilot_tracker import BatchPilotTracker, PilotTracker
from uav_beam_env.tasks.base import SWEEPS


def settings_named(prefix: str) -> tuple[str, ...]:
    """Return the names of the settings that start with `prefix`, in their declared order."""
    return tuple(name for name in Config.model_fields if name.startswith(prefix))


def sweep_number(name: Any) -> Any:
    """Return the number of a sweep, from 0 for `hold` to 3 for `full`, or of each in an array."""
    return (np.asarray(name)[..., None] == np.array(SWEEPS)).argmax(axis=-1)


class TunedRule(Scheme):
    """A scheme whose constants are settings.

    A constant may also be an array with a value for each episode of a batch. That is how
    `calibrate` plays many candidates side by side.
    """

    setting_names: ClassVar[tuple[str, ...]]
    follows_id: tuple[str, ...] = ()
    """The constants that nobody chose, and that it takes from the id on which it is scored."""

    def __init__(self, config: Config) -> None:
        self.settings: dict[str, Any] = {name: getattr(config, name) for name in self.setting_names}

    def for_scenario(self, config: Config) -> Self:
        """Return the rule for a configuration. It keeps its constants, apart from `follows_id`."""
        kept = {name: value for name, value in self.settings.items() if name not in self.follows_id}
        rule = type(self)(config.model_copy(update=kept))
        rule.follows_id = self.follows_id
        return rule


class TrackingRule(ActionPolicy):
    """Picks a tracking action from the twelve entries."""

    observation, observation_size = "tracking", len(ENTRIES)


class FixedSweep(TrackingRule):
    """The same sweep in every frame."""

    def __init__(self, sweep: str) -> None:
        self._action = sweep_number(sweep)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return np.full(len(observations), self._action, np.int64)


class Periodic(TunedRule, TrackingRule):
    """A sweep every few frames."""

    setting_names = ("periodic_frames", "periodic_sweep")

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._period = config.periodic_frames
        self._action = sweep_number(config.periodic_sweep)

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
        self._action = sweep_number(config.trigger_sweep)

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


class PilotTracking(TunedRule, ForeignSelector):
    """`pilot-tracker` on a whole batch. It gives its `selector`'s frames many times faster."""

    effort = 3
    setting_names = settings_named("pilot_tracker_")

    def __init__(self, config: Config) -> None:
        TunedRule.__init__(self, config)
        ForeignSelector.__init__(self, PilotTracker(self.settings))

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        if drawn_ranges(simulator.config):  # Each episode then has constants of its own.
            return ForeignSelector.play(self, simulator)
        return self._play_batch(simulator)

    def _play_batch(self, simulator: Engine) -> Iterator[Outcome]:
        simulator.sweeps_ahead = False
        tracker = BatchPilotTracker(_batch_report(simulator), self.settings)
        while True:
            beams, flops = tracker.select(_batch_report(simulator))
            bits = simulator.bits_by_entries[
                np.minimum(simulator.probes(), simulator.config.report_size)
            ]
            if len(rows := simulator.deciding(simulator.rows)):
                simulator.enter_beams(
                    rows, beams[rows], (simulator.common_flops + flops)[rows], bits[rows]
                )
            simulator.transmit(simulator.rows)
            yield simulator.out.copy()
            simulator.sweep(tracker.probe(_batch_report(simulator)))


def _batch_report(simulator: Engine) -> Report:
    """Return what all the UAVs know, without their pose, as `BatchPilotTracker` takes it."""
    reports, sweeps, pilots, clocks = (
        simulator.reports,
        simulator.sweeps,
        simulator.pilots,
        simulator.clocks,
    )
    entries: dict[str, Any] = {
        "frame": clocks.frames,
        "beams": reports.beams,
        "coefficients": reports.coefficients,
        "scheduled": reports.scheduled,
        "average_rates": reports.average_rates,
        "speed_mps": clocks.speeds,
        "feedback_delay_ms": clocks.delays * 1e3,
        "age": sweeps.age,
        "probed": sweeps.size,
        "lost": sweeps.lost,
        "sweep_time_s": sweeps.times,
    }
    if clocks.frames[0] > 0:
        entries |= {"pilots": pilots.estimates, "pilot_users": pilots.users}
        entries |= {"pilot_beams": pilots.beams, "pilot_time_s": pilots.times}
    return Report(simulator.config, **entries)
