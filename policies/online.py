"""Learners that improve from their rewards while they play. `evaluate_online` scores them.

A topology sets the level of its rewards far more than any action does. Both learners therefore
learn from each reward less the mean of the earlier rewards of its episode.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.policies.paper.rules import LEVEL_MAP


class RunningMean:
    """The mean of the values so far, which starts again when an episode is `done`."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Any = 0.0

    def add(self, value: Any, done: bool) -> None:
        """Take in a frame's value."""
        self.count += 1
        self.mean = self.mean + (value - self.mean) / self.count
        if done:
            self.count, self.mean = 0, 0.0


class LinUCB:
    """A contextual bandit: linear upper confidence bounds (LinUCB), for a `Discrete` action space.

    It models a frame's reward as the episode's own level plus `weights[action] @ [1, observation]`.
    Subtracting the episode's earlier means from both sides removes that level, and recursive least
    squares fits the weights. It takes the action whose estimate plus uncertainty is largest, and so
    ignores what an action does to later frames.

    Args:
        num_actions: the size of the action space.
        observation: the name of the observation that it reads; by default the configuration's.
        exploration: the weight of the uncertainty, in standard deviations.
        warm_up: how often it first takes each action, in turn. Rewards have heavy tails, and one
            unlucky frame could otherwise rule out the best action for good.
        ridge: the weight of the prior that all weights are zero.
        discount: the factor on the weight of all earlier data after each episode. Below 1, the
            learner follows a scenario that changes.
    """

    def __init__(
        self,
        num_actions: int,
        observation: Any = None,
        exploration: float = 1.0,
        warm_up: int = 50,
        ridge: float = 0.1,
        discount: float = 0.99,
    ) -> None:
        self.num_actions, self.observation = num_actions, observation
        self.exploration, self.ridge, self.discount = exploration, ridge, discount
        self._warm_up_frames, self._frames = warm_up * num_actions, 0
        self._features, self._rewards = RunningMean(), RunningMean()
        self._covariance: Any = None  # The inverse of the regularised Gram matrix.
        self._moments: Any = None  # The sum of features times rewards.
        self._reward_power = RunningMean()  # Never restarted: it gives the rewards' scale.

    def _all_features(self, observation: np.ndarray) -> np.ndarray:
        """Return a row for each action, with `[1, observation]` in that action's own block."""
        features = np.eye(self.num_actions)[:, :, None] * np.append(1.0, observation)
        features = features.reshape(self.num_actions, -1)
        if self._covariance is None:
            self._covariance = np.eye(features.shape[1]) / self.ridge
            self._moments = np.zeros(features.shape[1])
        return features

    def predict(self, observation: np.ndarray) -> int:
        """Return the action with the highest upper confidence bound."""
        if self._frames < self._warm_up_frames:
            return self._frames % self.num_actions
        features = self._all_features(observation)
        estimates = features @ (self._covariance @ self._moments)
        if not self._features.count:  # An episode's first frame teaches nothing.
            return int(estimates.argmax())
        centred = features - self._features.mean
        variances = np.maximum((centred @ self._covariance * centred).sum(axis=1), 0)
        noise_power = self._reward_power.mean or 1.0
        return int((estimates + self.exploration * np.sqrt(noise_power * variances)).argmax())

    def update(
        self, observation: np.ndarray, action: int, reward: float, next_observation: Any, done: bool
    ) -> None:
        """Learn from one frame."""
        features = self._all_features(observation)[action]
        self._frames += 1
        if count := self._rewards.count:
            scale = np.sqrt(count / (count + 1))  # It gives every difference the same variance.
            centred = scale * (features - self._features.mean)
            excess = scale * (reward - self._rewards.mean)
            gain = self._covariance @ centred
            self._covariance -= np.outer(gain, gain) / (1 + centred @ gain)
            self._moments += centred * excess
            self._reward_power.add(excess**2, done=False)
        self._features.add(features, done)
        self._rewards.add(reward, done)
        if done:
            prior = self.ridge * np.eye(len(features))
            gram = self.discount * np.linalg.inv(self._covariance) + (1 - self.discount) * prior
            self._covariance = np.linalg.inv((gram + gram.T) / 2)
            self._moments *= self.discount


class OnlineThresholds:
    """MLR-TG, whose five thresholds follow the policy gradient (REINFORCE) of the reward.

    A statistic meets its threshold with a probability that rises smoothly around it, which is how
    the learner explores. Each reward then moves the thresholds, so that the outcomes just drawn
    become likelier if it was high, and less likely if it was low.

    Args:
        config: holds the thresholds to start from; the paper's by default.
        softness: the width of the rise in probability, as a share of the first threshold of the
            same statistic.
        step_size: how far one frame moves a threshold, in those widths.
        seed: for the exploration.
    """

    observation = "compact"

    def __init__(
        self,
        config: Config | None = None,
        softness: float = 0.2,
        step_size: float = 0.1,
        seed: int = 0,
    ) -> None:
        self._values = np.array([getattr(config or Config(), name) for name in THRESHOLDS])
        paper = Config()
        self._widths = softness * np.repeat(
            [paper.conflict_threshold_1, paper.aging_threshold_1], [3, 2]
        )
        self.step_size, self._generator = step_size, np.random.default_rng(seed)
        self._rewards, self._reward_power = RunningMean(), RunningMean()
        self._score = np.zeros(len(THRESHOLDS))

    @property
    def thresholds(self) -> dict[str, float]:
        """The thresholds learned so far, by the names of their settings."""
        return dict(zip(THRESHOLDS, self._values.tolist(), strict=True))

    def predict(self, observation: np.ndarray) -> int:
        """Return MLR-TG's level for the thresholds that the statistics are drawn to meet."""
        probabilities = expit((np.repeat(observation, [3, 2]) - self._values) / self._widths)
        met = self._generator.random(len(probabilities)) < probabilities
        self._score = probabilities - met  # The gradient of the draws' log probability, per width.
        return int(LEVEL_MAP[np.count_nonzero(met[:3]), np.count_nonzero(met[3:])])

    def update(
        self, observation: np.ndarray, action: int, reward: float, next_observation: Any, done: bool
    ) -> None:
        """Learn from the frame that was last predicted."""
        excess = reward - self._rewards.mean
        if self._rewards.count and excess:
            self._reward_power.add(excess**2, done=False)
            advantage = excess / np.sqrt(self._reward_power.mean)
            values = self._values + self.step_size * advantage * self._score * self._widths
            self._values = np.maximum(np.append(np.sort(values[:3]), np.sort(values[3:])), 0)
        self._rewards.add(reward, done)
