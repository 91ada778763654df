"""From a run's settings to a Stable-Baselines3 model, and from the model to a NumPy policy."""

import inspect
from typing import Any

import numpy as np
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecMonitor
from torch import nn

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.adapters.stored import NetworkPolicy
from uav_beam_env.policies.choosers import open_task
from uav_beam_env.tasks.rewards import peek
from uav_beam_env.train.network import Standardised, export, moments
from uav_beam_env.train.scoring import reference_of
from uav_beam_env.train.wrappers import ScaledReward, TwinBaseline, native_envs

_CLASSES: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "a2c": A2C}
_NOT_TUNABLE = {
    "verbose",
    "stats_window_size",
    "optimize_memory_usage",
    "use_sde",
    "sde_sample_freq",
}
_PILOT_FRAMES = 10_000
_DQN_SHRINK = 5


def tunable_arguments(algorithm: str) -> dict[str, Any]:
    """Return the numbers and switches that an algorithm's constructor takes, with defaults."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(_CLASSES[algorithm]).parameters.items()
        if isinstance(parameter.default, int | float) or name in ("target_kl", "clip_range_vf")
        if name not in _NOT_TUNABLE and not name.startswith("_")
    }


def measure_scales(config: Config, seed: int, threads: int | None) -> dict[str, Any]:
    """Measure the observations and rewards once, so that their scaling is fixed for the run.

    The episodes follow the task's reference rule. The rewards are those of every action.
    """
    seen, paid, rule = [], [], reference_of(config)
    topologies = max(_PILOT_FRAMES // config.frames_per_episode, 20)
    for piece in cut(config, open_source(config), Branch.TRAINING, seed, topologies):
        task = open_task(piece.simulator(threads))
        task.restart(rows := task.simulator.rows)
        for _ in range(config.frames_per_episode):
            seen.append(task.observe(str(config.observation)))
            paid.append(peek(task)["reward"].T.ravel())
            task.run(rule.actions(task.observe(rule.observation)), rows, advance=True)
    mean, scale = moments(np.concatenate(seen))
    (centre,), (spread,) = moments(np.concatenate(paid)[:, None])
    return {"mean": mean, "scale": scale, "reward_mean": centre, "reward_scale": spread}


def build_model(
    algorithm: str,
    config: Config,
    recipe: dict[str, Any],
    scales: dict[str, Any],
    seed: int,
    threads: int | None,
) -> Any:
    """Return an untrained model on the native vector env."""
    native = native_envs(config, recipe["num_envs"], threads)
    monitored, spread = VecMonitor(native), scales["reward_scale"]
    if recipe["twin_baseline"]:
        envs = ScaledReward(TwinBaseline(monitored, config, threads), 0.0, spread)
    else:
        envs = ScaledReward(monitored, scales["reward_mean"], spread)
    arguments = {key: recipe[key] for key in tunable_arguments(algorithm) if key in recipe}
    rate = arguments["learning_rate"]
    arguments["learning_rate"] = lambda remaining: rate * max(remaining, 0.0)
    network = {
        "net_arch": list(recipe["hidden_layers"]),
        "activation_fn": nn.ReLU if recipe["activation"] == "relu" else nn.Tanh,
        "features_extractor_class": Standardised,
        "features_extractor_kwargs": {key: scales[key] for key in ("mean", "scale")},
    }
    if algorithm == "dqn":
        # Its Huber loss discounts errors above 1, and an action's gain lies in rare, large rewards.
        envs.scale *= _DQN_SHRINK
    try:
        return _CLASSES[algorithm](
            "MlpPolicy", envs, policy_kwargs=network, seed=seed, device="cpu", **arguments
        )
    except AssertionError as error:
        raise InputError(f"The recipe does not suit {algorithm}: {error}") from None


def export_model(model: Any, config: Config, scales: dict[str, Any]) -> NetworkPolicy:
    """Return the model's deterministic policy."""
    if isinstance(model, DQN):
        modules = list(model.q_net.q_net)
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return export(str(config.observation), scales["mean"], scales["scale"], modules)
