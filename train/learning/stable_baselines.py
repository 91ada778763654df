"""Stable-Baselines3's PPO, A2C and DQN, each with one dense network on the whole observation."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecMonitor
from torch import nn

from uav_beam_env.config.errors import InputError
from uav_beam_env.policies.network import NetworkPolicy
from uav_beam_env.train.learning.learner import Learner
from uav_beam_env.train.learning.wrappers import ScaledReward, TwinBaseline, native_envs
from uav_beam_env.train.network import Standardised, export
from uav_beam_env.train.run import Run

_CLASSES: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "a2c": A2C}
# The drifts start with a standard deviation of 0.1, or 0.3 beam steps a frame. More loses the UEs.
_INITIAL_LOG_STD = -2.3
_INITIAL_SWEEP_LOG_STD = -0.7  # The last entry needs 0.5, or a wide sweep is hardly ever tried.
# DQN's Huber loss discounts errors above 1, and an action's gain lies in rare, large rewards.
_DQN_REWARD_DIVISOR = 5


class StableBaselinesLearner(Learner):
    """A Stable-Baselines3 `model` on the native vector env."""

    policy_class = NetworkPolicy

    def __init__(self, run: Run, scales: dict[str, Any], seed: int, threads: int | None) -> None:
        recipe, algorithm = run.recipe, _CLASSES[run.algorithm]
        self._observation, self._scales = str(run.config.observation), scales
        monitored = VecMonitor(native_envs(run.config, recipe["num_envs"], threads))
        divisor = scales["reward_scale"]
        if algorithm is DQN:
            divisor *= _DQN_REWARD_DIVISOR
        if recipe["twin_baseline"]:
            envs = ScaledReward(TwinBaseline(monitored, run.config, threads), 0.0, divisor)
        else:
            envs = ScaledReward(monitored, scales["reward_mean"], divisor)
        accepted = inspect.signature(algorithm).parameters
        if "n_steps" in recipe and "n_steps" not in accepted:
            raise InputError("DQN takes n_steps only from Stable-Baselines3 2.7 on.")
        arguments = {key: value for key, value in recipe.items() if key in accepted}
        rate = recipe["learning_rate"]
        arguments["learning_rate"] = lambda remaining: rate * max(remaining, 0.0)
        network: dict[str, Any] = {
            "net_arch": list(recipe["hidden_layers"]),
            "activation_fn": nn.ReLU if recipe["activation"] == "relu" else nn.Tanh,
            "features_extractor_class": Standardised,
            "features_extractor_kwargs": {key: scales[key] for key in ("mean", "scale")},
        }
        if isinstance(envs.action_space, Box):
            network["log_std_init"] = _INITIAL_LOG_STD
        try:
            self.model = algorithm(
                "MlpPolicy", envs, policy_kwargs=network, seed=seed, device="cpu", **arguments
            )
        except AssertionError as error:
            raise InputError(f"The recipe does not suit {run.algorithm}: {error}") from None
        if isinstance(envs.action_space, Box):
            self.model.policy.log_std.data[-1] = _INITIAL_SWEEP_LOG_STD
        self.steps = 0
        rollout = recipe["train_freq" if algorithm is DQN else "n_steps"]
        self.steps_per_update = recipe["num_envs"] * rollout

    def learn(self, total: int, logger: Logger, after_update: Callable[[], None]) -> None:
        def count_update() -> None:
            if self.model.num_timesteps > self.steps:
                self.steps = self.model.num_timesteps
                after_update()

        self.model.set_logger(logger)
        self.model.learn(
            total - self.steps,
            _BetweenRollouts(count_update),
            # DQN counts this interval in episodes, and the others count it in updates.
            log_interval=10 * self.model.n_envs if isinstance(self.model, DQN) else 1,
            reset_num_timesteps=False,
        )

    def policy(self) -> NetworkPolicy:
        if isinstance(self.model, DQN):
            modules = list(self.model.q_net.q_net)
        else:
            modules = [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]
        mean, scale = self._scales["mean"], self._scales["scale"]
        return export(self._observation, mean, scale, modules, self.model.action_space)

    def save(self, path: Path) -> None:
        self.model.save(path)

    def load(self, path: Path, steps: int) -> None:
        self.model.set_parameters(str(path), device="cpu")
        self.steps = self.model.num_timesteps = steps
        if isinstance(self.model, DQN):  # It fills a new replay buffer first.
            self.model.learning_starts += steps


class _BetweenRollouts(BaseCallback):
    """Calls a function whenever the model has learned from all the steps that it has taken."""

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self._function = function

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._function()

    def _on_training_end(self) -> None:
        self._function()
