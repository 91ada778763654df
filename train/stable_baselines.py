"""Stable-Baselines3's PPO, A2C and DQN, which train on any task that has a recipe for them."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.runner import play_frames
from uav_beam_env.policies.base import env_task
from uav_beam_env.policies.network import NetworkPolicy
from uav_beam_env.sb3 import SB3VecEnv
from uav_beam_env.tasks.observations import observation_space
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.rewards import earned, peek
from uav_beam_env.train.network import SharedByUsers, Standardised, export, moments
from uav_beam_env.train.run import Run, Scenario

_CLASSES: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "a2c": A2C}
# DQN's Huber loss discounts errors above 1, and an action's gain lies in rare, large rewards.
_DQN_REWARD_DIVISOR = 5
_SCALING_STEPS = 10_000


class StableBaselinesLearner:
    """A Stable-Baselines3 `model` on the native vector env, as a learner for `loop.learn`."""

    policy_class: Any = NetworkPolicy

    def __init__(self, run: Run, scales: dict[str, Any], seed: int) -> None:
        self._run, self._scales = run, scales
        recipe, algorithm = run.recipe, _CLASSES[run.algorithm]
        accepted = inspect.signature(algorithm).parameters
        if "n_steps" in recipe and "n_steps" not in accepted:
            raise InputError("DQN takes n_steps only from Stable-Baselines3 2.7 on.")
        arguments = {key: value for key, value in recipe.items() if key in accepted}
        rate = recipe["learning_rate"]
        arguments["learning_rate"] = lambda remaining: rate * max(remaining, 0.0)
        envs: VecEnvWrapper = _RewardForLearning(run, scales)
        network = self._network()
        if recipe.get("assisted"):
            self.policy_class = partial(resolve_name(task_of(run.config).assistant), run.config)
            envs = _Assisted(envs, self.policy_class())
        try:
            self.model = algorithm(
                "MlpPolicy", envs, policy_kwargs=network, seed=seed, device="cpu", **arguments
            )
        except AssertionError as error:
            raise InputError(f"The recipe does not suit {run.algorithm}: {error}") from None
        if "last_log_std_init" in recipe:
            self.model.policy.log_std.data[-1] = recipe["last_log_std_init"]
        self.steps = 0
        rollout = recipe["train_freq" if algorithm is DQN else "n_steps"]
        self.steps_per_update = recipe["num_envs"] * rollout

    def _network(self) -> dict[str, Any]:
        """Return the `policy_kwargs` of the recipe's network."""
        recipe, config = self._run.recipe, self._run.config
        activation = nn.ReLU if recipe["activation"] == "relu" else nn.Tanh
        network = {
            "net_arch": recipe["hidden_layers"],
            "activation_fn": activation,
            "features_extractor_class": Standardised,
            "features_extractor_kwargs": {key: self._scales[key] for key in ("mean", "scale")},
        }
        if recipe.get("user_layers"):
            shared, users = task_of(config).layout(config).split(np.array(self._scales["mean"]))
            network["features_extractor_class"] = SharedByUsers
            network["features_extractor_kwargs"] = {
                "shared": len(shared),
                "sizes": [users.shape[1], *recipe["user_layers"]],
                "activation": activation,
            }
        if "log_std_init" in recipe:
            network["log_std_init"] = recipe["log_std_init"]
        return network

    def learn(self, total: int, logger: Logger, after_update: Callable[[], None]) -> None:
        """Train until `steps` reaches `total`, and call `after_update` after each update."""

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

    def policy(self) -> Any:
        """Return the model's deterministic policy, which runs in NumPy."""
        actor: Any = self.model.policy
        if isinstance(self.model, DQN):
            actor, modules = actor.q_net, actor.q_net.q_net
        else:
            modules = [*actor.mlp_extractor.policy_net, actor.action_net]
        user_layers = export(actor.features_extractor.modules())
        mean, scale = ([0], [1]) if user_layers else (self._scales["mean"], self._scales["scale"])
        config, activation = self._run.config, self._run.recipe["activation"]
        return self.policy_class(
            observation=str(config.observation),
            mean=mean,
            scale=scale,
            activation=activation,
            layers=export(modules),
            choices=_choices(config),
            user_layers=user_layers,
        )

    def save(self, path: Path) -> None:
        """Write the weights and the optimiser into a zip archive."""
        self.model.save(path)

    def load(self, path: Path, steps: int) -> None:
        """Go on from an archive that was saved after `steps`. It runs no code from the archive."""
        self.model.set_parameters(str(path), device="cpu")
        self.steps = self.model.num_timesteps = steps
        if isinstance(self.model, DQN):  # It fills a new replay buffer first.
            self.model.learning_starts += steps


def _choices(config: Config) -> Any:
    """Return `NetworkPolicy`'s `choices` for a configuration's actions."""
    space: Any = task_of(config).action_space(config)
    if isinstance(space, MultiDiscrete):
        return space.nvec.tolist()
    return None if type(space) is type(task_of(config).action_space(Config())) else int(space.n)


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


class _RewardForLearning(VecEnvWrapper):
    """A run's envs. A baseline is subtracted from their reward, and the rest is scaled.

    The baseline is a fixed mean, or what the reference rule earns in a twin of each episode.
    """

    def __init__(self, run: Run, scales: dict[str, Any]) -> None:
        scenario, count = run.scenario, run.recipe["num_envs"]
        super().__init__(VecMonitor(_native_envs(scenario, count)))
        self._mean, self._scale = scales["reward_mean"], scales["reward_scale"]
        self._scale *= _DQN_REWARD_DIVISOR if run.algorithm == "dqn" else 1
        self._twins: Any = None
        if run.recipe["twin_baseline"]:
            self._rule = scenario.reference()
            twin = scenario.changed(observation=self._rule.observation, action="drift")
            self._twins = _native_envs(twin, count)

    def seed(self, seed: int | None = None) -> Any:
        if self._twins:
            self._twins.seed(seed)
        return self.venv.seed(seed)

    def reset(self) -> Any:
        if self._twins:
            self._twin_observations, self._rule_state = self._twins.reset(), None
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        baseline = self._mean
        if self._twins:
            actions, self._rule_state = self._rule.predict(
                self._twin_observations, self._rule_state
            )
            self._twin_observations, baseline, _, _ = self._twins.step(actions)
        return observations, (rewards - baseline) / self._scale, done, infos


class _Assisted(VecEnvWrapper):
    """Envs as a network meets them inside a `Task.assistant`."""

    def __init__(self, envs: VecEnvWrapper, assistant: Any) -> None:
        super().__init__(envs, action_space=assistant.outputs)
        self._assistant = assistant

    def reset(self) -> Any:
        self._observations = self.venv.reset()
        return self._assistant.inputs(self._observations)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._assistant.from_outputs(self._observations, actions))

    def step_wait(self) -> Any:
        self._observations, *rest = self.venv.step_wait()
        return self._assistant.inputs(self._observations), *rest


def _native_envs(scenario: Scenario, count: int) -> SB3VecEnv:
    env = scenario.model or scenario.env_id
    return SB3VecEnv(env, count, config=scenario.config, num_threads=scenario.jobs)


def measure_scales(run: Run) -> dict[str, Any]:
    """Return the observation's `mean` and `scale`, and `reward_mean` and `reward_scale`.

    They are those of episodes that the reference rule plays. An observation with a block for each
    UE is of the order of one already, and stays as it is. With any other, the rewards are those
    that all actions would earn.
    """
    config, rule = run.config, run.scenario.reference()
    is_scaled = task_of(config).layout(config) is not None
    topologies = max(_SCALING_STEPS // task_of(config).episode_steps(config), 20)
    observations, rewards = [], []

    def try_every_action() -> None:
        assert task is not None
        observations.append(task.observe(str(config.observation)))
        rewards.append(peek(task)["reward"].ravel())

    for shard in run.scenario.shards(Branch.TRAINING, run.seed, topologies):
        engine = shard.simulator(run.scenario.jobs)
        task, before = env_task(rule, engine), None if is_scaled else try_every_action
        for outcome in play_frames(engine, "reference", rule, before, task=task):
            if is_scaled:
                rewards.append(earned(engine, outcome))
    if is_scaled:  # The moments of one blank observation are 0 and 1.
        observations.append(np.zeros((1, *observation_space(config, config.observation).shape)))
    mean, scale = moments(np.concatenate(observations))
    (reward_mean,), (reward_scale,) = moments(np.concatenate(rewards)[:, None])
    return {"mean": mean, "scale": scale, "reward_mean": reward_mean, "reward_scale": reward_scale}
