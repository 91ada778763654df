"""An `Agent` as a scheme, and the check that nothing passes from one of its episodes to the next.

Each episode is the plain loop on a single env. The actions that reach that env are then played
again on the batch simulator, which is where every scheme is scored.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.episodes import EpisodeLoop, from_factory, prepared
from uav_beam_env.policies.adapters.inference import Predictor
from uav_beam_env.policies.adapters.replay import CompiledEnvs, MakeEnv, Replay, topology_number
from uav_beam_env.policies.adapters.spaces import match
from uav_beam_env.policies.base import TaskScheme
from uav_beam_env.policies.isolation import streams
from uav_beam_env.policies.isolation.copies import Snapshot
from uav_beam_env.policies.isolation.user_code import module_variables, summary
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.observations import Observer

_TEST_KEYS = numbered_keys(Branch.VALIDATION, 0, 0, 2).tolist()
_USE_A_FACTORY = "Pass Agent(factory=make_agent), where make_agent() builds all its state anew."


class AgentScheme(TaskScheme):
    """Plays episodes in turn, or as one batch where that cannot change an action.

    Attributes:
        label: names the policy in warnings.
        isolated: False once it is known that an episode may affect the next. It must then be played
            in one process, so that the number of jobs cannot change its score.
    """

    effort = 10

    def __init__(self, agent: Agent) -> None:
        self.agent = agent if agent.factory else prepared(agent)
        self.label, self.isolated = "agent", True
        self._snapshot: Snapshot | None = None
        self._copy_error = ""
        self._test_actions: dict[str, np.ndarray] = {}  # by configuration

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_snapshot": None}

    def check(self, make_env: MakeEnv, config: Config) -> None:
        """Play copies on two validation topologies, and warn if one of them affects the next.

        The actions of that test are kept. Every shard repeats it, in whichever process it runs.
        A factory is not tested, and what cannot run at all fails when it is played.
        """
        if self.agent.factory or not self._can_be_copied():
            return
        try:
            loop = self._loop(make_env, config)
            self._warn_of_match(loop)
            actions = np.array(loop.play(_TEST_KEYS[0]).actions)
            before = self._outside_state()
            loop.play(_TEST_KEYS[1])
        except Warning:
            raise
        except Exception as error:
            self._copy_error, self.isolated = f"its copy fails with {error!r:.200}", False
            return
        after = self._outside_state()
        if changed := [name for name, value in after.items() if value != before.get(name)]:
            self.isolated = False
            self._warn(
                f"its copy writes to {changed[0]}, which all episodes share, so one may affect the "
                f"next. {_USE_A_FACTORY}"
            )
        self._test_actions[config.model_dump_json()] = actions
        self._repeat_test(loop, config)

    def play_episodes(
        self, make_env: MakeEnv, config: Config, keys: Iterable[int], collect: Callable[[Any], Any]
    ) -> list[Any]:
        """Play the topology of each key. Return what `collect` makes of each finished bare env."""
        loop = self._loop(make_env, config)
        return [collect(episode.env) for episode in self._episodes(loop, config, keys)]

    def drive(self, task: Task) -> Iterator[Outcome]:
        agent, config = self.agent, task.config
        loop = self._loop(CompiledEnvs(task.simulator.source), config)
        copied = not agent.factory and self._can_be_copied()
        if copied and agent.batched and agent.deterministic and not agent.wrap:
            yield from self._drive_at_once(loop, task)
            return
        try:
            episodes = list(self._episodes(loop, config, task.simulator.clocks.keys.tolist()))
        except InputError:
            played = loop.episode.actions if loop.episode else []
            for action in played[: config.frames_per_episode - 1]:
                yield _play(task, loop, action)  # The caller then names the frame that failed.
            raise
        actions = np.array([episode.actions for episode in episodes])
        for frame, net_se in enumerate(np.transpose([episode.net_se for episode in episodes])):
            outcome = _play(task, loop, actions[:, frame])
            if not np.allclose(outcome.summary["net_se"], net_se, rtol=1e-9):
                raise InputError(_why_not_repeated(config))
            yield outcome

    def _drive_at_once(self, loop: EpisodeLoop, task: Task) -> Iterator[Outcome]:
        keys = task.simulator.clocks.keys.tolist()
        self._repeat_test(loop, task.config)
        with loop.fresh_agent(keys[0]) as (agent, env, _):
            predictor = Predictor(agent.policy, env, True, len(keys))
        self._warn_of_draws(loop)
        observe = Observer(task, env.config.observation)
        for seed in streams.episode_seeds(keys[0]):
            with streams.seeded_streams(seed):
                actions = predictor.batch(observe())
            yield _play(task, loop, check_actions(env.action_space, actions, len(keys)))

    def _episodes(self, loop: EpisodeLoop, config: Config, keys: Iterable[int]) -> Iterator[Replay]:
        for key in keys:
            try:
                with blamed(""):
                    episode = loop.play(key)
            except InputError as error:
                cause = str(error).removeprefix(": ")
                raise InputError(f"{cause} [topology {topology_number(key)}]") from error.__cause__
            yield episode
        if self.agent.factory or self._copy_error:
            self._warn_of_match(loop)
        if self._copy_error:
            self._warn(
                f"it cannot be copied ({self._copy_error}), so it plays its episodes in turn. "
                "Whatever it remembers passes from one to the next, unless its reset() clears it. "
                + _USE_A_FACTORY
            )
        self._warn_of_draws(loop)
        self._repeat_test(loop, config)

    def _loop(self, make_env: MakeEnv, config: Config) -> EpisodeLoop:
        loop = EpisodeLoop(self._new_agent, make_env, config)
        if not self.agent.factory:  # Trying its wrappers must not change the first episode's copy.
            with streams.global_streams_kept():
                loop.match = match(self._new_agent()[0], make_env, config)
        return loop

    def _new_agent(self) -> tuple[Agent, list[Any]]:
        if self.agent.factory:
            return from_factory(self.agent), []
        if self._can_be_copied() and self._snapshot:
            return self._snapshot.copy()
        return self.agent, []

    def _can_be_copied(self) -> bool:
        if self._snapshot is None and not self._copy_error:
            try:
                self._snapshot = Snapshot(self.agent)
            except Exception as error:
                self._copy_error, self.isolated = f"{error!s:.200}" or type(error).__name__, False
        return not self._copy_error

    def _outside_state(self) -> dict[str, Any]:
        """Return a summary of what a copy should never change, by name."""
        policy = self.agent.policy
        home = str(getattr(policy, "__module__", ""))
        return {"the original": summary(policy)} | module_variables([home])

    def _repeat_test(self, loop: EpisodeLoop, config: Config) -> None:
        expected = self._test_actions.get(config.model_dump_json())
        if expected is None or not self.isolated:
            return
        self.isolated = False
        with suppress(Exception):
            self.isolated = np.array_equal(loop.play(_TEST_KEYS[0]).actions, expected)
        if not self.isolated:
            self._warn(
                "two copies of it acted differently on the same topology. It keeps state outside "
                f"itself, or draws random numbers that cannot be seeded. {_USE_A_FACTORY}"
            )

    def _warn_of_match(self, loop: EpisodeLoop) -> None:
        for text in loop.match.warnings if loop.match else ():
            self._warn(text)

    def _warn_of_draws(self, loop: EpisodeLoop) -> None:
        if loop.repeats_draws:
            self._warn(
                "it draws from a generator of its own, so every episode's copy repeats the same "
                "draws. Agent(policy, deterministic=False) gives each topology its own."
            )

    def _warn(self, text: str) -> None:
        warn(f"Policy {self.label!r}: {text}")


def _play(task: Task, loop: EpisodeLoop, actions: Any) -> Outcome:
    """Play a frame on the batch simulator, at the FLOPs that the agent's env has charged."""
    assert loop.match is not None
    task.observe(task.observations[0])  # A task may prepare its frame here.
    return task.play(actions, loop.match.config.policy_flops - task.config.policy_flops)


def _why_not_repeated(config: Config) -> str:
    causes = [
        f"the {function.field} {function.name} answers the same report in different ways, or "
        for function in (config.scheduler, config.selector)
        if isinstance(function, UserFunction)
    ]
    return f"{''.join(causes)}its wrappers change the env itself. Give settings to the benchmark."
