"""All that agents need of the env and its task: a single env that replays a topology, the
observations on offer, and the same actions on the batch simulator.
"""

import warnings
from typing import Any

import gymnasium

from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.registry import task_of


def candidate_observations(config: Config) -> list[Any]:
    """List what an agent may have been trained on, with the configuration's own first."""
    others = [kind for kind in task_of(config).observations if kind != config.observation]
    return [config.observation, *others]


def single_env(simulator: Simulator, observation: Any) -> Any:
    """Make the env of a simulator's configuration. It shares its source, and so reads no file."""
    config = simulator.config.replace(observation=observation)
    fileless = dict(config) | {"flight": None, "trace": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The run has checked its settings, with the files.
        env: Any = gymnasium.make(task_env(config.task), config=fileless, disable_env_checker=True)
    if config.flight or config.trace:
        env.unwrapped._adopt(config, simulator.source)
    return env.unwrapped


def topology_number(key: int) -> int:
    """Return the number of a topology within its seed's set."""
    return key % 2**30


class Replay(gymnasium.Wrapper):
    """Lies under a user's wrappers. It resets to one topology, and notes each frame played."""

    def __init__(self, env: gymnasium.Env, key: int) -> None:
        super().__init__(env)
        self._key, self.finished = key, False
        self.actions: list[Any] = []
        self.net_se: list[float] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        if not self.finished:
            self.actions, self.net_se = [], []
        env: Any = self.env
        gymnasium.Env.reset(env, seed=seed)
        return env._reset_to(self._key)

    def step(self, action: Any) -> Any:
        *_, terminated, truncated, info = answer = self.env.step(action)
        if not self.finished:
            self.actions.append(check_actions(self.env.action_space, action, 1)[0])
            self.net_se.append(info["net_se"])
            self.finished = terminated or truncated
        return answer
