"""The plain Gymnasium loop, with a fresh agent for each episode."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.inference import Predictor
from uav_beam_env.policies.adapters.replay import MakeEnv, Replay
from uav_beam_env.policies.adapters.sb3 import SB3Policy, is_sb3
from uav_beam_env.policies.adapters.spaces import Match, match, wrapped
from uav_beam_env.policies.isolation import streams

_MAX_STEPS_PER_FRAME = 1000  # A wrapper may answer some steps itself.


def prepared(agent: Agent) -> Agent:
    """Return an agent with what its policy says of itself: SB3's wrappers, and `batched`."""
    policy = agent.policy
    if getattr(policy, "__name__", "") == "predict" and is_sb3(getattr(policy, "__self__", None)):
        policy = policy.__self__
    if is_sb3(policy):
        policy = SB3Policy.of(policy)
    wrap = agent.wrap or (policy.wrap if isinstance(policy, SB3Policy) else None)
    batched = agent.batched
    if batched is None and getattr(policy, "batched", None) is True:
        batched = True
    return replace(agent, policy=policy, wrap=wrap, batched=batched)


def from_factory(agent: Agent) -> Agent:
    """Call an agent's factory, and return what it made with the agent's options."""
    assert agent.factory is not None
    made = agent.factory()
    if isinstance(made, Agent):
        raise InputError(
            "its factory must return the policy itself. Give the options beside the factory, as in "
            "Agent(factory=make, wrap=...)."
        )
    if isinstance(made, type) or not callable(getattr(made, "predict", made)):
        raise InputError(
            f"its factory must return a function or an object with predict(); got {made!r:.60}."
        )
    return prepared(replace(agent, policy=made, factory=None))


class EpisodeLoop:
    """Plays episodes one after the other.

    Attributes:
        match: the env that the agent needs, once its first episode has begun.
        episode: the episode that was begun last.
        repeats_draws: whether a copy has drawn from a generator that every copy starts alike.
    """

    def __init__(
        self, new_agent: Callable[[], tuple[Agent, list[Any]]], make_env: MakeEnv, config: Config
    ) -> None:
        """`new_agent` returns a fresh agent, and those of its generators that may be seeded."""
        self._new_agent, self._make_env, self._config = new_agent, make_env, config
        self.match: Match | None = None
        self.episode: Replay | None = None
        self.repeats_draws = False
        self._as_batch: bool | None = None  # Whether the policy wants batches, once that is known.

    @contextmanager
    def fresh_agent(self, key: int) -> Iterator[tuple[Agent, Any, list[int]]]:
        """Yield an agent, its bare env and two seeds, with the random streams of a topology."""
        with streams.seeded_streams(key) as seeds:
            agent, generators = self._new_agent()
            if self.match is None:
                with streams.global_streams_kept():
                    self.match = match(agent, self._make_env, self._config)
            env_seeds = [next(seeds), next(seeds)]
            unseeded = streams.seed_generators(generators, seeds, not agent.deterministic)
            before = streams.positions(unseeded)
            yield self.match.applied_to(agent), self._make_env(self.match.config), env_seeds
            self.repeats_draws |= streams.positions(unseeded) != before

    def play(self, key: int) -> Replay:
        """Return a finished episode. A policy that fails on one observation gets batches of one."""
        try:
            return self._play(key, bool(self._as_batch))
        except Exception as first_error:
            if self._as_batch is not None or self.match is None:
                raise
            try:
                return self._play(key, as_batch=True)
            except Exception:
                if self._as_batch is not None:
                    raise
            raise first_error

    def _play(self, key: int, as_batch: bool) -> Replay:
        frames, self.episode = self._config.frames_per_episode, None
        with self.fresh_agent(key) as (agent, bare_env, (space_seed, env_seed)):
            if agent.batched is not None:
                self._as_batch = as_batch = agent.batched
            self.episode = episode = Replay(bare_env, key)
            env = wrapped(agent, episode)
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
