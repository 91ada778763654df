"""What is kept of a policy's episodes for the statistics, and how it is added up frame by frame."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.keys import Keys, extra_metrics
from uav_beam_env.link.outcome import Outcome

FRAME_MEANS = ("net_se", "raw_se", "outage", "feedback_bits", "flops", "candidates")
PER_TOPOLOGY = (*FRAME_MEANS, "jain", "pf_utility", "overrun", "user_outage", "unserved")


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

    def __init__(self, config: Config, sinr_thresholds_db: np.ndarray) -> None:
        batch = len(sinr_thresholds_db)
        self._keys, self._frames = Keys.of(config), 0
        self._sinr_threshold = 10 ** (sinr_thresholds_db[:, None] / 10)
        self._sums = {name: np.zeros(batch) for name in (*FRAME_MEANS, "overrun")}
        self._user_outage = np.zeros(batch)
        self._action_counts = np.zeros((batch, self._keys.num_actions))
        self._delivered = np.zeros((batch, config.num_users))
        self._ever_served = np.zeros((batch, config.num_users), bool)
        self._rates = np.zeros((batch, config.frames_per_episode, config.num_streams), np.float32)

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

    def samples(self, average_rates: np.ndarray, extras: np.ndarray) -> Samples:
        """Return the samples of the finished episodes.

        Args:
            average_rates: the scheduler's averages after the last frame, shape (B, K).
            extras: each episode's means of `extra_metrics(config)`, one column for each.
        """
        means = {name: total / self._frames for name, total in self._sums.items()}
        means["jain"] = jain_index(self._delivered)
        means["pf_utility"] = np.log(average_rates).sum(axis=1)
        means["user_outage"] = self._user_outage / self._frames
        means["unserved"] = (~self._ever_served).mean(axis=1)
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
