"""What is kept of a policy's episodes for the statistics, and how it is added up frame by frame."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.tasks.registry import task_of

FRAME_MEANS = ("net_se", "raw_se", "outage", "feedback_bits", "flops", "candidates")
PER_TOPOLOGY = (*FRAME_MEANS, "jain", "pf_utility", "overrun", "user_outage", "unserved")
PER_TOPOLOGY += ("throughput_mbps",)
MEAN_REWARD = "mean_reward"


class Keys(NamedTuple):
    """The examples are those of the paper's task, of tracking and of steering."""

    reference: str  # such as mlr-tg or triggered
    action: str  # the discrete part of an action: level, action, sweep
    num_actions: int  # how many values that has

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the keys of a configuration's task."""
        task = task_of(config)
        return cls(task.reference, task.action_key, len(task.action_names))

    @property
    def gap(self) -> str:
        """`vs_mlr_tg`, `vs_triggered`."""
        return f"vs_{self.reference.replace('-', '_')}"

    @property
    def shares(self) -> str:
        """`level_shares`, `action_shares`."""
        return f"{self.action}_shares"

    @property
    def share_columns(self) -> tuple[str, ...]:
        """`level_0` and so on, `action_0` and so on."""
        return tuple(f"{self.action}_{number}" for number in range(self.num_actions))


def extra_metrics(config: Config) -> tuple[str, ...]:
    """List the metrics that a configuration adds to those of every run."""
    metrics = task_of(config).metrics
    return (*metrics, MEAN_REWARD) if isinstance(config.reward, UserFunction) else metrics


def episode_frames(config: Config) -> int:
    """Count the frames that the link plays in an episode."""
    task = task_of(config)
    return task.episode_steps(config) * task.frames_per_step(config)


class Samples(NamedTuple):
    """One policy on T topologies of F frames, with S UEs scheduled in each frame."""

    means: np.ndarray  # (T, len(PER_TOPOLOGY))
    shares: np.ndarray  # (T, action names): share of the frames; zeros if no action is taken
    rates: np.ndarray  # (T, F * S) float32: the scheduled UEs' net rates
    extras: np.ndarray  # (T, len(extra_metrics(config)))

    def columns(self, config: Config) -> dict[str, np.ndarray]:
        """Return each metric and each action's share by name, with one value for each topology."""
        names = PER_TOPOLOGY + Keys.of(config).share_columns + extra_metrics(config)
        return dict(zip(names, np.hstack((self.means, self.shares, self.extras)).T, strict=True))

    @classmethod
    def join(cls, parts: Iterable["Samples"]) -> Self:
        """Return the samples of consecutive ranges of topologies as one."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Tally:
    """Adds up the frames of a batch of episodes, each of which has its own SINR threshold."""

    def __init__(self, simulator: Engine) -> None:
        self._simulator, config, batch = simulator, simulator.config, simulator.batch
        self._keys, self._frames = Keys.of(config), 0
        self._sinr_threshold = simulator.constants["sinr_threshold"][:, None]
        self._sums = {name: np.zeros(batch) for name in (*FRAME_MEANS, "overrun")}
        self._user_outage = np.zeros(batch)
        self._action_counts = np.zeros((batch, self._keys.num_actions))
        self._delivered = np.zeros((batch, config.num_users))
        self._ever_served = np.zeros((batch, config.num_users), bool)
        self._rates = np.zeros((batch, episode_frames(config), config.num_streams), np.float32)

    def add(self, outcome: Outcome) -> None:
        """Count the next frame of every episode."""
        summary, scheduled = outcome.summary, outcome.scheduled
        for name, total in self._sums.items():
            total += summary[name]
        sinr = outcome.sinr[scheduled].reshape(len(summary), -1)
        self._user_outage += (sinr < self._sinr_threshold).mean(axis=1)
        actions = summary[self._keys.action]
        self._action_counts += actions[:, None] == np.arange(self._keys.num_actions)
        self._delivered += outcome.rates
        self._ever_served |= scheduled & (summary["payload_fraction"] > 0)[:, None]
        self._rates[:, self._frames] = outcome.rates[scheduled].reshape(len(summary), -1)
        self._frames += 1

    def samples(self, extras: np.ndarray) -> Samples:
        """Return the samples of the finished episodes, with their means of `extra_metrics`."""
        means = {name: total / self._frames for name, total in self._sums.items()}
        means["jain"] = jain_index(self._delivered)
        means["pf_utility"] = np.log(self._simulator.reports.average_rates).sum(axis=1)
        means["user_outage"] = self._user_outage / self._frames
        means["unserved"] = (~self._ever_served).mean(axis=1)
        means["throughput_mbps"] = means["net_se"] * self._simulator.setting("bandwidth_mhz")
        return Samples(
            np.column_stack([means[name] for name in PER_TOPOLOGY]),
            self._action_counts / self._frames,
            self._rates.reshape(len(self._rates), -1),
            extras,
        )


def jain_index(rates: np.ndarray) -> np.ndarray:
    """Return Jain's fairness index, `(sum r)^2 / (K sum r^2)`, over the last axis.

    Equal rates give 1. It is 0 when no UE gets anything.
    """
    squares = rates.shape[-1] * (rates**2).sum(axis=-1)
    total = rates.sum(axis=-1)
    return np.divide(total**2, squares, out=np.zeros_like(squares), where=squares > 0)
