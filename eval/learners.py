"""Plays one online learner through its episodes, in the order of their topologies."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.model import Config
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.base import ActionPolicy, Scheme
from uav_beam_env.policies.built_in import ONLINE_LEARNERS
from uav_beam_env.policies.online import LinUCB, OnlineThresholds
from uav_beam_env.policies.registry import opened
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.tasks.registry import task_of


class RecordedActions(ActionPolicy):
    """Plays a learner's actions again in batches, so that they are scored like any policy's."""

    def __init__(self, config: Config, first_key: int, actions: np.ndarray) -> None:
        self.observation = task_of(config).observations[0]
        self._first_key, self._actions = np.uint64(first_key), actions  # (episodes, frames, ...)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        raise NotImplementedError("Recorded actions belong to topologies, not to observations.")

    def play(self, simulator: Simulator) -> Iterator[Outcome]:
        task = open_task(simulator)
        task.restart(simulator.rows)
        for actions in self._actions[simulator.clocks.keys - self._first_key].swapaxes(0, 1):
            task.observe(self.observation)  # A task may prepare its frame here.
            yield task.play(actions)


class OnlineRun:
    """A learner, the observation that it reads (None for the configuration's), and its envs."""

    def __init__(self, learner: Any, observation: Any) -> None:
        self.learner, self.observation = learner, observation
        self.net_se: list[float] = []  # of each episode played
        self._envs: dict[int, EnvCore] = {}

    def open_envs(self, label: str, shards: Sequence[Shard]) -> None:
        """Make an env for each configuration, and check that all have the same spaces."""
        with blamed(f"Policy {label!r}"):
            for shard in {id(shard.config): shard for shard in shards}.values():
                config = shard.config
                if self.observation is not None:
                    config = config.replace(observation=self.observation)
                self._envs[id(shard.config)] = EnvCore(config, 1, 1, None, shard.source)
            first, *others = ((env.observe.space, env.action_space) for env in self._envs.values())
            if any(spaces != first for spaces in others):
                raise InputError("the change of settings would alter its observations or actions.")

    def learn(
        self, label: str, shards: Sequence[Shard], advance: Callable[[int], None]
    ) -> RecordedActions:
        """Play every topology of the shards, and return the actions that were taken."""
        actions = []
        for shard in shards:
            for number, key in enumerate(shard.keys.tolist(), shard.start):
                with blamed(f"Policy {label!r}, episode {number}"):
                    actions.append(self._play_episode(self._envs[id(shard.config)], key))
                advance(1)
        return RecordedActions(shards[0].config, int(shards[0].keys[0]), np.array(actions))

    def _play_episode(self, env: EnvCore, key: int) -> np.ndarray:
        rows, frames = env.simulator.rows, env.config.frames_per_episode
        env.reset([key], rows)
        observation, actions, net_se = env.observe()[0], [], 0.0
        for frame in range(frames):
            action = self.learner.predict(observation)
            if isinstance(action, tuple) and len(action) == 2 and action[1] is None:
                action = action[0]  # Stable-Baselines3's (action, state).
            checked = check_actions(env.action_space, action, 1)
            actions.append(checked[0])
            outcome, rewards = env.step(checked, rows)
            net_se += outcome.summary["net_se"].item() / frames
            reward, following = rewards.item(), env.observe()[0]
            self.learner.update(observation, action, reward, following, frame + 1 == frames)
            observation = following
        self.net_se.append(net_se)
        return np.array(actions)


def default_learners(config: Config) -> list[str]:
    """Return the names of the built-in learners that can take a task's actions."""
    return list(ONLINE_LEARNERS) if task_of(config) is Refinement else ["linucb"]


def as_learner(
    label: str, policy: Any, config: Config, observation_asked: bool, trust_pickle: bool
) -> OnlineRun | None:
    """Return a run for a policy that learns, and None for one that does not."""
    agent = policy if isinstance(policy, Agent) else Agent(policy)
    source = agent.policy
    if isinstance(source, str) and _spelled(source) in ONLINE_LEARNERS:
        learner = _built_in_learner(_spelled(source), config, observation_asked)
    elif isinstance(source, str | os.PathLike) and ".py:" not in os.fspath(source).lower():
        return None  # A built-in policy, or one that was stored.
    else:
        learner = opened(source, trust_pickle)
        if isinstance(learner, Agent):  # The file holds one.
            return as_learner(label, learner, config, observation_asked, trust_pickle)
        if agent.factory:
            with blamed(f"Policy {label!r}"):
                learner = agent.factory()
            if isinstance(learner, Agent):
                return as_learner(label, learner, config, observation_asked, trust_pickle)
    if isinstance(learner, type):
        raise InputError(f"{learner.__name__} is a class. Give an instance: {learner.__name__}().")
    if not all(callable(getattr(learner, name, None)) for name in ("predict", "update")):
        if not isinstance(learner, Scheme | str):
            warn(f"Policy {label!r} lacks predict() or update(), so it is scored without learning.")
        return None
    if agent.wrap is not None or agent.batched or not agent.deterministic:
        raise InputError(
            f"Policy {label!r}: of Agent's options, a learner takes only observation and factory."
        )
    observation = agent.observation
    if observation is None and isinstance(getattr(learner, "observation", None), str):
        observation = learner.observation
    if isinstance(learner, OnlineThresholds) and observation != OnlineThresholds.observation:
        raise InputError(f"Policy {label!r} reads only the observation 'compact'.")
    return OnlineRun(learner, observation)


def _spelled(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def _built_in_learner(name: str, config: Config, observation_asked: bool) -> Any:
    task = task_of(config)
    if name == "online-thresholds":
        if task is not Refinement:
            raise InputError(f"{name} picks a refinement level, so it is for the paper's ids.")
        return OnlineThresholds(config)
    space = task.action_space(config)
    if not isinstance(space, Discrete):
        raise InputError(
            f"{name} needs a Discrete action space, and that of the {task.name} task is a "
            f"{type(space).__name__}. Give a learner of your own."
        )
    # The two numbers of `compact` do not tell a linear model whether two UEs share a beam.
    richer = config.observation == "compact" and not observation_asked
    return LinUCB(int(space.n), "components" if richer else None)
