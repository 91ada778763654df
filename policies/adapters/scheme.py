"""An `Agent` as a scheme.

Each episode is the plain loop, on the single env. The actions that reach that env are then played
again on the batch simulator, which is where every scheme is scored.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.policies.adapters import streams
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.copies import Copier
from uav_beam_env.policies.adapters.inference import Asker
from uav_beam_env.policies.adapters.replay import Replay, topology_number
from uav_beam_env.policies.adapters.sb3 import SB3Policy, is_sb3
from uav_beam_env.policies.adapters.spaces import Match, match, wrapped
from uav_beam_env.policies.base import TaskScheme
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.observations import Observer

_MAX_STEPS_PER_FRAME = 1000  # Of a wrapper that answers some steps itself.


class AgentScheme(TaskScheme):
    """Plays episodes in turn, or as one batch where that cannot change an action."""

    effort = 10

    def __init__(self, agent: Agent) -> None:
        policy = agent.policy
        if getattr(policy, "__name__", "") == "predict" and is_sb3(getattr(policy, "__self__", 0)):
            policy = policy.__self__
        policy = SB3Policy.of(policy) if is_sb3(policy) else policy
        wrap = agent.wrap or (policy.wrap if isinstance(policy, SB3Policy) else None)
        declared = True if getattr(policy, "batched", None) is True else None
        batched = declared if agent.batched is None else agent.batched
        self.agent = replace(agent, policy=policy, wrap=wrap, batched=batched)

    def __getstate__(self) -> dict[str, Any]:
        """An agent whose state passes from episode to episode must not be split among workers."""
        if obstacle := Copier(self.agent).obstacle:
            raise pickle.PicklingError(obstacle)
        return vars(self)

    def doubts(self, simulator: Simulator) -> list[str]:
        """Say why a score may not be the one meant. What cannot run at all is left to `play`."""
        copier, found = Copier(self.agent), []
        with suppress(Exception), streams.global_streams_kept():
            found = _matched(copier, simulator).doubts
        if copier.obstacle:
            found.append(
                f"it cannot be copied ({copier.obstacle}), so it plays its episodes in turn. "
                "Whatever it remembers passes from one to the next, unless its reset() clears it."
            )
        return found

    def drive(self, task: Task) -> Iterator[Outcome]:
        agent, copier, simulator = self.agent, Copier(self.agent), task.simulator
        with streams.global_streams_kept():
            found = _matched(copier, simulator)
        if found.stacked > 1:
            stack = (found.stacked, wrapped(agent, found.env).observation_space, None)
            steps = [stack, *agent.policy.steps]
            agent = replace(
                agent, policy=replace(agent.policy, steps=steps, observation_space=stack[1])
            )
            copier = Copier(agent)
        at_once = agent.batched and agent.deterministic and not (agent.wrap or copier.obstacle)
        yield from (_play_at_once if at_once else _play_in_turn)(copier, found.env, task)


def _matched(copier: Copier, simulator: Simulator) -> Match:
    with copier.fresh() as (agent, _):
        found = match(agent, simulator)
        if isinstance(agent.policy, SB3Policy) and agent.wrap is None:
            found.doubts.extend(agent.policy.doubts())
    return found


@contextmanager
def _started(copier: Copier, key: int) -> Iterator[tuple[Agent, Iterator[int]]]:
    """Yield a fresh copy of the agent, with every random stream set for a topology."""
    seeds = streams.episode_seeds(key)
    with copier.fresh() as (agent, parts):
        streams.seed_global_streams(seeds)
        for_env = iter([next(seeds), next(seeds)])
        unseeded = streams.seed_own_streams(parts, seeds, not agent.deterministic)
        before = streams.positions(unseeded)
        yield agent, for_env
        if streams.positions(unseeded) != before:
            warn(
                "An agent draws from a generator of its own, so every episode's copy repeats the "
                "same draws. Agent(policy, deterministic=False) gives each topology its own."
            )


def _play_at_once(copier: Copier, env: Any, task: Task) -> Iterator[Outcome]:
    simulator, space = task.simulator, env.action_space
    observe = Observer(task, env.config.observation)
    with streams.global_streams_kept(), _started(copier, int(simulator.clocks.keys[0])) as (own, _):
        asker = Asker(own.policy, env.action_space, True, simulator.batch)
        for _frame in range(simulator.config.frames_per_episode - 1):
            yield task.play(check_actions(space, asker.batch(observe()), simulator.batch))
        last = check_actions(space, asker.batch(observe()), simulator.batch)
    yield task.play(last)  # Nothing resumes this, so all is put back before it.


def _play_in_turn(copier: Copier, env: Any, task: Task) -> Iterator[Outcome]:
    simulator = task.simulator
    episodes, loop = [], _PlainLoop(copier, env, simulator.config.frames_per_episode)
    try:
        with streams.global_streams_kept(), blamed(""):
            for key in simulator.clocks.keys.tolist():
                episodes.append(loop.run(key))
    except InputError as error:
        for action in loop.episode.actions[: loop.frames - 1]:  # The caller names the frame.
            yield task.play(action)
        cause = str(error).removeprefix(": ")
        raise InputError(f"{cause} [topology {topology_number(key)}]") from error.__cause__
    actions = np.array([own.actions for own in episodes])
    for frame, net_se in enumerate(np.transpose([own.net_se for own in episodes])):
        outcome = task.play(actions[:, frame])
        if not np.allclose(outcome.summary["net_se"], net_se, rtol=1e-9):
            raise InputError(_not_repeated(simulator.config))
        yield outcome


def _not_repeated(config: Config) -> str:
    causes = [
        f"the {part.field} {part.name} answers the same report in different ways, or "
        for part in (config.scheduler, config.selector)
        if isinstance(part, UserFunction)
    ]
    return f"{''.join(causes)}its wrappers change the env itself. Give settings to the benchmark."


class _PlainLoop:
    """Runs episodes. A policy that fails on its very first observation gets batches of one."""

    def __init__(self, copier: Copier, env: Any, frames: int) -> None:
        self._copier, self._env, self.frames = copier, env, frames
        self.episode, self._as_batch = Replay(env, 0), False
        self._form_known = False

    def run(self, key: int) -> Replay:
        try:
            return self._run(key)
        except Exception as error:
            if self._form_known:
                raise
            self._as_batch = True
            try:
                return self._run(key)
            except Exception:
                if self._form_known:
                    raise
            raise error

    def _run(self, key: int) -> Replay:
        self.episode = episode = Replay(self._env, key)
        with _started(self._copier, key) as (agent, seeds):
            if agent.batched is not None:
                self._as_batch, self._form_known = agent.batched, True
            env = wrapped(agent, episode)
            if agent.wrap:
                episode.action_space.seed(next(seeds))
            observation, _ = env.reset(seed=next(seeds))
            asker = Asker(agent.policy, env.action_space, agent.deterministic)
            for _ in range(self.frames * _MAX_STEPS_PER_FRAME):
                action = asker.one(observation, self._as_batch)
                self._form_known = True
                observation, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated or episode.finished:
                    break
        if len(episode.actions) != self.frames:
            raise InputError(
                f"its wrappers end the episode after {len(episode.actions)} of {self.frames} "
                "frames. All schemes play the same frames: set frames_per_episode instead."
            )
        return episode
