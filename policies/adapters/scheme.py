"""An `Agent` as a scheme: the plain Gymnasium loop, with a fresh agent for each episode.

Each episode is played on a single env. The actions that reach that env are then played again on
the batch of episodes, which is where every scheme is scored. One test guards the copies of an
agent: a fresh one must repeat a validation episode, whatever other copies have played meanwhile.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

import uav_beam_env
from uav_beam_env.channel.deployment import Source
from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.model import Config
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.adapters.agent import Agent, Predictor
from uav_beam_env.policies.adapters.sb3 import SB3Policy, is_sb3, needs_no_copy
from uav_beam_env.policies.adapters.spaces import Match, match, wrapped
from uav_beam_env.policies.base import TaskScheme
from uav_beam_env.policies.isolation.copies import (
    Snapshot,
    episode_seeds,
    global_streams_kept,
    is_a,
    positions,
    seed_generators,
    seeded_streams,
)
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.observations import Observer
from uav_beam_env.tasks.registry import task_of

_TEST_KEYS = numbered_keys(Branch.VALIDATION, 0, 0, 2).tolist()
_MAX_STEPS_PER_FRAME = 1000  # A wrapper may answer some steps itself.
_USE_A_FACTORY = "Pass Agent(factory=make_agent), where make_agent() builds all its state anew."


def tuned_for(policy: Any, config: Config) -> Any:
    """Return a policy. A rule that was made without an env gets a configuration's tuning."""
    return policy.for_scenario(config) if getattr(policy, "follows_id", None) else policy


class AgentScheme(TaskScheme):
    """Plays episodes in turn, or as one batch where that cannot change an action.

    Attributes:
        label: names the policy in warnings.
        isolated: False once it is known that an episode may affect the next. It must then be played
            in one process, so that the number of jobs cannot change its score.
    """

    effort = 10

    def __init__(self, agent: Agent) -> None:
        self.agent = agent if agent.factory else _prepared(agent)
        self.label, self.isolated = "agent", True
        self._snapshot: Snapshot | None = None
        self._copy_error = ""
        self._test_actions: dict[str, np.ndarray] = {}  # by configuration

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_snapshot": None}

    def check(self, config: Config, source: Source, model: Any) -> None:
        """Try copies on two validation topologies before a run, and keep the first one's actions.

        A factory is not tested, and what cannot run at all fails when it is played.
        """
        if self._is_copied():
            try:
                loop = _EpisodeLoop(self, config, source, model)
                actions = np.array(loop.play(_TEST_KEYS[0]).actions)
                loop.play(_TEST_KEYS[1])
            except Warning:
                raise
            except Exception as error:
                self._copy_error, self.isolated = f"its copy fails with {error!r:.200}", False
            else:
                self._test_actions[config.model_dump_json()] = actions
                self._repeat_test(loop)

    def drive(self, task: Task) -> Iterator[Outcome]:
        agent, engine = self.agent, task.simulator
        loop = _EpisodeLoop(self, task.config, engine.source, engine.model)
        if self._is_copied() and agent.batched and agent.deterministic and not agent.wrap:
            return self._drive_at_once(loop, task)
        return self._drive_in_turn(loop, task)

    def _drive_at_once(self, loop: "_EpisodeLoop", task: Task) -> Iterator[Outcome]:
        keys = task.simulator.clocks.keys.tolist()
        self._repeat_test(loop)
        with loop.fresh_agent(keys[0]) as (agent, env, _):
            predictor = Predictor(agent.policy, env, True, len(keys))
        observe = Observer(task, env.config.observation)
        for seed in episode_seeds(keys[0]):
            with seeded_streams(seed):
                actions = predictor.batch(observe())
            yield play_actions(task, check_actions(env.action_space, actions, len(keys)))

    def _drive_in_turn(self, loop: "_EpisodeLoop", task: Task) -> Iterator[Outcome]:
        episodes, steps = [], task.episode_steps(task.config)
        for key in task.simulator.clocks.keys.tolist():
            try:
                with blamed(""):
                    episodes.append(loop.play(key))
            except InputError as error:
                for action in loop.actions[: steps - 1]:
                    yield play_actions(task, action)  # The caller then names the frame that failed.
                cause = str(error).removeprefix(": ")
                raise InputError(f"{cause} [topology {key % 2**30}]") from error.__cause__
        if self._copy_error:
            self.warn(
                f"it cannot be copied ({self._copy_error}), so it plays its episodes in turn. "
                "Whatever it remembers passes from one to the next, unless its reset() clears it. "
                + _USE_A_FACTORY
            )
        self._repeat_test(loop)
        actions = np.array([episode.actions for episode in episodes])
        for frame, net_se in enumerate(np.transpose([episode.net_se for episode in episodes])):
            outcome = play_actions(task, actions[:, frame])
            if not np.allclose(outcome.summary["net_se"], net_se, rtol=1e-9):
                raise InputError(
                    "its actions give another result when they are played again. Either its "
                    "wrappers change the env itself, so give those settings to the benchmark, or a "
                    "function among the settings answers the same question in different ways."
                )
            yield outcome

    def new_agent(self) -> tuple[Agent, list[Any]]:
        """Return the agent of one episode, and those of its generators that may be seeded."""
        if self.agent.factory:
            return _prepared(_from_factory(self.agent)), []
        return self._snapshot.copy() if self._is_copied() and self._snapshot else (self.agent, [])

    def warn(self, text: str) -> None:
        """Warn under the policy's label."""
        warn(f"Policy {self.label!r}: {text}")

    def _is_copied(self) -> bool:
        if not (self.agent.factory or self._snapshot or self._copy_error):
            try:
                self._snapshot = Snapshot(self.agent, _has_no_state)
            except Exception as error:
                self._copy_error, self.isolated = f"{error!s:.200}" or type(error).__name__, False
        return not (self.agent.factory or self._copy_error)

    def _repeat_test(self, loop: "_EpisodeLoop") -> None:
        expected = self._test_actions.get(loop.config.model_dump_json())
        if expected is None or not self.isolated:
            return
        self.isolated = False
        with suppress(Exception):
            self.isolated = np.array_equal(loop.play(_TEST_KEYS[0]).actions, expected)
        if not self.isolated:
            self.warn(
                "two copies of it acted differently on the same topology. It keeps state outside "
                f"itself, or draws random numbers that cannot be seeded. {_USE_A_FACTORY}"
            )


def _has_no_state(part: Any) -> bool:
    """Return whether all copies may share a part, since no episode can learn of another by it."""
    if issubclass(type(part), io.IOBase):
        return part.closed or not part.readable()
    if type(part) is np.memmap:
        return not part.flags.writeable
    if is_a(part, "torch.fx", "GraphModule"):  # From `torch.export`. It cannot be pickled.
        return not list(part.buffers())
    return needs_no_copy(part)


def play_actions(task: Task, actions: Any) -> Outcome:
    """Play a frame with actions that were picked on another env."""
    task.observe(task.observations[0])  # A task may prepare its frame here.
    return task.play(actions)


def _prepared(agent: Agent) -> Agent:
    """Return an agent with what its policy says of itself: SB3's wrappers, and `batched`."""
    policy = agent.policy
    if getattr(policy, "__name__", "") == "predict" and is_sb3(getattr(policy, "__self__", None)):
        policy = policy.__self__
    if is_sb3(policy):
        policy = SB3Policy.of(policy)
    if is_a(policy, "torch.export", "ExportedProgram"):
        policy = policy.module()
    wrap = agent.wrap or (policy.wrap if isinstance(policy, SB3Policy) else None)
    batched = agent.batched
    if batched is None and getattr(policy, "batched", None) is True:
        batched = True
    return replace(agent, policy=policy, wrap=wrap, batched=batched)


def _from_factory(agent: Any) -> Agent:
    made = agent.factory()
    if isinstance(made, type) or not callable(getattr(made, "predict", made)):
        raise InputError(
            f"its factory must return a function or an object with predict(); got {made!r:.60}. "
            "Options go beside the factory, as in Agent(factory=make, wrap=...)."
        )
    return replace(agent, policy=made, factory=None)


class _Episode(gymnasium.Wrapper):
    """Lies under a user's wrappers. It resets to one topology, and notes each frame played."""

    def __init__(self, env: gymnasium.Env, key: int) -> None:
        super().__init__(env)
        self._key, self.finished = key, False
        self.actions: list[Any] = []
        self.net_se: list[float] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        if not self.finished:
            self.actions.clear()
            self.net_se.clear()
        env: Any = self.env
        gymnasium.Env.reset(env, seed=self._key if seed is None else seed)
        return env._reset_to(self._key)

    def step(self, action: Any) -> Any:
        *_, terminated, truncated, info = answer = self.env.step(action)
        if not self.finished:
            space: Any = self.env.action_space
            is_plain = type(action) in (int, np.int64)  # The env has checked it.
            self.actions.append(action if is_plain else check_actions(space, action, 1)[0])
            self.net_se.append(info["net_se"])
            self.finished = terminated or truncated
        return answer


class _EpisodeLoop:
    """Plays an agent's episodes one after the other, on envs that share one flight or trace.

    Attributes:
        actions: those of the episode that was begun last.
    """

    def __init__(self, scheme: AgentScheme, config: Config, source: Source, model: Any) -> None:
        self.config, self._scheme, self._source, self._model = config, scheme, source, model
        self.actions: list[Any] = []
        self._envs: dict[str, Any] = {}  # by their observation, in which alone they differ
        self._match: Match | None = None
        self._as_batch: bool | None = None  # Whether the policy wants batches, once that is known.
        if (
            not scheme.agent.factory
        ):  # Trying its wrappers must not change the first episode's copy.
            with global_streams_kept():
                self._matched(scheme.new_agent()[0])

    @contextmanager
    def fresh_agent(self, key: int) -> Iterator[tuple[Agent, Any, list[int]]]:
        """Yield an agent, its bare env and two seeds, with the random streams of a topology."""
        with seeded_streams(key) as seeds:
            agent, generators = self._scheme.new_agent()
            agent = replace(agent, policy=tuned_for(agent.policy, self.config))
            found, env_seeds = self._matched(agent), [next(seeds), next(seeds)]
            unseeded = seed_generators(generators, seeds, not agent.deterministic)
            before = positions(unseeded)
            yield found.applied_to(agent), self._env(found.config), env_seeds
            if positions(unseeded) != before:
                self._scheme.warn(
                    "it draws from a generator of its own, so every episode's copy repeats the "
                    "same draws. Agent(policy, deterministic=False) gives each topology its own."
                )

    def play(self, key: int) -> _Episode:
        """Return a finished episode. A policy that fails on one observation gets batches of one."""
        try:
            return self._play(key, bool(self._as_batch))
        except Exception as first_error:
            if self._as_batch is not None or self._match is None:
                raise
            try:
                return self._play(key, as_batch=True)
            except Exception:
                if self._as_batch is not None:
                    raise
            raise first_error

    def _play(self, key: int, as_batch: bool) -> _Episode:
        frames, self.actions = task_of(self.config).episode_steps(self.config), []
        with self.fresh_agent(key) as (agent, bare_env, (space_seed, env_seed)):
            if agent.batched is not None:
                self._as_batch = as_batch = agent.batched
            env = wrapped(agent, episode := _Episode(bare_env, key))
            self.actions = episode.actions
            if agent.wrap:
                episode.action_space.seed(space_seed)
            observation, _ = env.reset(seed=env_seed)
            predictor = Predictor(agent.policy, env, agent.deterministic)
            for _ in range(frames * _MAX_STEPS_PER_FRAME):
                action = predictor.one(observation, as_batch)
                self._as_batch = as_batch
                observation, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated or episode.finished:
                    break
        if len(episode.actions) != frames:
            raise InputError(
                f"its wrappers end the episode after {len(episode.actions)} of {frames} frames. "
                "All policies play the same frames: set frames_per_episode instead."
            )
        return episode

    def _matched(self, agent: Agent) -> Match:
        if self._match is None:
            with global_streams_kept():
                found = match(agent, self._env, self.config)
            for text in found.warnings:
                self._scheme.warn(text)
            self._match = found
        return self._match

    def _env(self, config: Config) -> Any:
        """Return a bare env. A user's model may hold state, so it is made anew each time."""
        if self._model is not None:
            return self._model.make(config, self._source)
        if (kind := str(config.observation)) not in self._envs:
            self._envs[kind] = uav_beam_env.UAVBeamEnv._with_config(config, self._source)
        return self._envs[kind]
