"""The fixed scaling of a run's observations and rewards, from episodes of the reference rule."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.model import Config
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.importers.sources import open_source
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.observations import observation_space
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.rewards import earned, peek
from uav_beam_env.train.network import moments
from uav_beam_env.train.scoring import reference_of

_FRAMES = 10_000


def measure_scales(config: Config, seed: int, threads: int | None) -> dict[str, Any]:
    """Return the observation's `mean` and `scale`, and `reward_mean` and `reward_scale`."""
    topologies = max(_FRAMES // config.frames_per_episode, 20)
    shards = cut(config, open_source(config), Branch.TRAINING, seed, topologies)
    simulators = (shard.simulator(threads) for shard in shards)
    if isinstance(task_of(config).action_space(config), Discrete):
        frames = [frame for simulator in simulators for frame in _every_action(simulator)]
        observations, rewards = zip(*frames, strict=True)
        mean, scale = moments(np.concatenate(observations))
    else:  # The steering observation is already of the order of one.
        rewards = tuple(frame for simulator in simulators for frame in _rule_rewards(simulator))
        (size,) = observation_space(config, config.observation).shape
        mean, scale = [0.0] * size, [1.0] * size
    (reward_mean,), (reward_scale,) = moments(np.concatenate(rewards)[:, None])
    return {"mean": mean, "scale": scale, "reward_mean": reward_mean, "reward_scale": reward_scale}


def _every_action(simulator: Simulator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each frame's observations, and the rewards that all actions would earn in it."""
    config, task = simulator.config, open_task(simulator)
    rule = reference_of(config)
    task.restart(simulator.rows)
    for _ in range(config.frames_per_episode):
        yield task.observe(str(config.observation)), peek(task)["reward"].T.ravel()
        task.run(rule.actions(task.observe(rule.observation)), simulator.rows, advance=True)


def _rule_rewards(simulator: Simulator) -> Iterator[np.ndarray]:
    """Yield the rewards that the rule earns in each frame."""
    outcomes = reference_of(simulator.config).play(simulator)
    for _ in range(simulator.config.frames_per_episode):
        outcome = next(outcomes)
        yield earned(simulator, outcome)
        simulator.advance(outcome)
