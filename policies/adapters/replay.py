"""The single envs on which agents play, and the wrapper that holds one to a given topology."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import gymnasium

from uav_beam_env.channel.source import Source
from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.tasks.actions import check_actions

MakeEnv: TypeAlias = Callable[[Config], Any]
"""Returns an env without wrappers, with the given settings."""
_WARNINGS_LOCK = threading.RLock()


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings. Two threads that did so at once could leave them switched off for good."""
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


class CompiledEnvs:
    """A `MakeEnv` for the fast env. Its envs share one flight or trace, and so read no file."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._made: list[tuple[Config, Any]] = []

    def __call__(self, config: Config) -> Any:
        for settings, known in self._made:
            if settings is config or settings == config:
                return known
        fileless = dict(config) | {"flight": None, "trace": None}
        with caught_warnings():  # The run has checked its settings, with the files.
            made = gymnasium.make(task_env(config.task), config=fileless, disable_env_checker=True)
        env: Any = made.unwrapped
        if config.flight or config.trace:
            env._adopt(config, self._source)
        self._made.append((config, env))
        return env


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
        gymnasium.Env.reset(env, seed=self._key if seed is None else seed)
        return env._reset_to(self._key)

    def step(self, action: Any) -> Any:
        *_, terminated, truncated, info = answer = self.env.step(action)
        if not self.finished:
            space: Any = self.env.action_space
            self.actions.append(check_actions(space, action, 1)[0])
            self.net_se.append(info["net_se"])
            self.finished = terminated or truncated
        return answer
