"""`evaluate_online`: learners play topologies in order, and learn from every reward."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.config.errors import InputError, blamed, warn, whole_number
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.eval.benchmark import Case, as_result, play_cases
from uav_beam_env.eval.results.methods import Methods
from uav_beam_env.eval.results.result import Result, checked_split
from uav_beam_env.eval.results.statistics import Scores, second_half
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.grid import (
    each_warning_once,
    resolve_quietly,
    warn_unused,
)
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.base import ActionPolicy, Scheme
from uav_beam_env.policies.built_in import ONLINE_LEARNERS, RULE_SETTINGS
from uav_beam_env.policies.online import LinUCB, OnlineThresholds
from uav_beam_env.policies.registry import opened
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.registry import task_of

DEFAULT_EPISODES = 1000
# With another reward or another rule in the second part, the regrets of both would not add up.
_UNCHANGING = {
    *("reward", "outage_penalty", "subtract_gs_reward", "observation", "action"),
    *(name for names in RULE_SETTINGS.values() for name in names),
}


def evaluate_online(
    policies: Policies = None,
    topologies: int = DEFAULT_EPISODES,
    *,
    env: Any = DEFAULT_ENV,
    seed: int = 0,
    split: str = "benchmark",
    reference: str | None = None,
    rules: Sequence[str | os.PathLike[str]] | None = None,
    change: Mapping[str, Any] | None = None,
    change_at: int | None = None,
    config: ConfigLike = None,
    jobs: int | None = None,
    progress: bool = False,
    trust_pickle: bool = False,
    **fields: Any,
) -> Result:
    """Play topologies in order, keep each learner's state, and give it every reward.

    A learner has `predict(observation)` and `update(observation, action, reward, next_observation,
    done)`. Your own object is played and never copied, so afterwards it holds what it learned.

    Args:
        policies: as for `evaluate`, with learners among them. `linucb` and `online-thresholds` are
            built in, and are the default. A policy without `update` is scored as it is.
        topologies: how many episodes to play, each on a new topology.
        rules: labels, names or paths of fixed policies. Regret is against the one that earns most
            over the whole run. The default is all built-in rules that pick the task's actions.
        change: settings that replace the others from episode `change_at` on.
        change_at: the first episode with those settings, counted from 0. The default is half way.
        jobs: cores for the fixed policies. A learner plays its episodes one after the other.

    The other arguments are those of `evaluate`.

    Returns:
        A `Result` whose `per_topology` arrays are in the order played, with each episode's `regret`
        among them. Each policy's entry also has its total `regret`, and its `second_half`.
    """
    env_id, config, model = unpack_env(env, config, fields)
    first, workers = resolve_quietly(config, fields, env_id), Workers(jobs)
    if policies is None:
        policies = list(ONLINE_LEARNERS) if task_of(first).is_papers else ["linucb"]
    methods = Methods(policies, env_id, reference)
    methods.add(task_of(first).reference)
    shown = list(methods.seeds)
    candidates = [methods.add(rule) for rule in _rule_names(rules, first)]
    asked = [*canonical_fields(fields), *canonical_fields(change or {})]

    with each_warning_once():
        runs, fixed = _split_off_learners(methods, first, asked, trust_pickle)
        for label in candidates:
            if runs.keys() & set(methods.seeds[label]):
                raise InputError(f"rules: {label!r} is a learner, and no fixed policy.")
        policy_set = PolicySet(fixed, trust_pickle, env_id)
        case = Case.of(first, policy_set, topologies, seed, checked_split(split), model)
        change_at = _checked_change_at(change, change_at, topologies)
        if change and change_at:
            case = _with_change(case, change, change_at)
        configs = [case.shards[0].config, case.shards[-1].config]
        warn_unused(configs, policy_set, set(asked), scored=False)
        for label, run in runs.items():
            run.open_envs(label, case.shards)
        with progress_bar("Learning", len(runs) * topologies, progress) as advance:
            replays = {label: run.learn(label, case.shards, advance) for label, run in runs.items()}
        entries = PolicySet(replays, env=env_id).entries(first)
        case = case._replace(entries=case.entries | {label: entries[label] for label in replays})
        ((_, scores),) = play_cases([case], workers, progress)
        for label, run in runs.items():
            if not np.allclose(run.net_se, scores[label].per_topology["net_se"], rtol=1e-6):
                warn(
                    f"Policy {label!r}: its actions gave other rates when they were replayed for "
                    "scoring. The model, the selector and the scheduler must not keep state "
                    "between episodes, or draw from a generator of their own."
                )

    returns = {
        label: np.mean([_returns(scores[name], first) for name in methods.seeds[label]], axis=0)
        for label in candidates
    }
    best = max(candidates, key=lambda label: returns[label].sum())
    methods.seeds = {label: methods.seeds[label] for label in dict.fromkeys([*shown, best])}
    for score in scores.values():
        score.per_topology["regret"] = returns[best] - _returns(score, first)
    online = {
        "rules": {label: float(values.mean()) for label, values in returns.items()},
        "best_rule": best,
        "change": {name: _stored(configs[1], name) for name in canonical_fields(change or {})},
        "change_at": change_at,
    }
    result = replace(as_result(env_id, case, scores, methods), online=online)
    rule = scores[policy_set.reference(first)].per_topology[task_of(first).score]
    _add_online_figures(result, rule)
    return result


class RecordedActions(ActionPolicy):
    """Plays a learner's actions again in batches, so that they are scored like any policy's."""

    def __init__(self, config: Config, first_key: int, actions: np.ndarray) -> None:
        self.observation = task_of(config).observations[0]
        self._first_key, self._actions = np.uint64(first_key), actions  # (episodes, frames, ...)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        raise NotImplementedError("Recorded actions belong to topologies, not to observations.")

    def play(self, simulator: Engine) -> Iterator[Outcome]:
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
                self._envs[id(shard.config)] = EnvCore(
                    config, 1, 1, None, shard.source, shard.model
                )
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
        rows, frames = env.simulator.rows, env.episode_steps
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


def _rule_names(rules: Sequence[Any] | None, config: Config) -> Sequence[Any]:
    if rules is None:
        return task_of(config).simple_rules
    if not rules:
        raise InputError("rules: give at least one.")
    return [rules] if isinstance(rules, str | os.PathLike) else rules


def _split_off_learners(
    methods: Methods, config: Config, asked: Sequence[str], trust_pickle: bool
) -> tuple[dict[str, OnlineRun], dict[str, Any]]:
    """Return a run for each learner, and the policies that do not learn, both by label."""
    runs: dict[str, OnlineRun] = {}
    fixed = {}
    for label, policy in methods.policies.items():
        run = _as_learner(label, policy, config, "observation" in asked, trust_pickle)
        if run is None:
            fixed[label] = policy
        elif any(run.learner is other.learner for other in runs.values()):
            raise InputError(
                f"Policy {label!r} is the same object as another learner, so it would start with "
                "what that one learned. Make a new learner for each."
            )
        else:
            runs[label] = run
    if not runs:
        raise InputError(
            "None of the policies is a learner, which has the methods predict(observation) and "
            "update(observation, action, reward, next_observation, done). Fixed policies are "
            "scored by evaluate or `uav-beam benchmark`."
        )
    observed = [run.observation in (None, config.observation) for run in runs.values()]
    if "observation" in asked and not any(observed):
        warn(f"observation has no effect on {', '.join(runs)}, which read their own.")
    return runs, fixed


def _checked_change_at(change: Any, change_at: int | None, topologies: int) -> int | None:
    if not change:
        if change_at is not None:
            raise InputError("change_at needs change, the settings that apply from then on.")
        return None
    if topologies < 2:
        raise InputError("A run needs at least 2 topologies to change its settings on the way.")
    change_at = topologies // 2 if change_at is None else change_at
    return whole_number("change_at", change_at, 1, topologies - 1)


def _with_change(case: Case, change: Mapping[str, Any], change_at: int) -> Case:
    """Return the case with the changed settings in its topologies from number `change_at` on."""
    start, settings = case.shards[0], canonical_fields(change)
    for name in sorted(_UNCHANGING.intersection(settings)):
        raise InputError(f"change is for the scenario. {name} must stay the same for a whole run.")
    first, second = start.config, start.config.replace(**settings)
    if not second.differences(first):
        raise InputError("change: the run has these settings from its start.")
    if (second.frames_per_episode, second.num_streams) != (
        first.frames_per_episode,
        first.num_streams,
    ):
        raise InputError("change: the frames per episode and UEs per frame must stay the same.")
    later = Case.of(
        second, case.policy_set, case.shards[-1].stop, start.seed, start.split, start.model
    )
    after = shards_within(later.shards, change_at, later.shards[-1].stop)
    return case._replace(shards=shards_within(case.shards, 0, change_at) + after)


def shards_within(shards: Sequence[Shard], start: int, stop: int) -> list[Shard]:
    """Return the parts of some shards that hold the topologies from `start` up to `stop`."""
    return [
        replace(shard, start=max(shard.start, start), stop=min(shard.stop, stop))
        for shard in shards
        if start < shard.stop and shard.start < stop
    ]


def objective(metrics: Mapping[str, np.ndarray], config: Config) -> np.ndarray:
    """Return the metric that the reward stands for, from a policy's metrics by topology."""
    if isinstance(config.reward, UserFunction):
        return metrics["mean_reward"]
    if config.reward == "reliability":
        return metrics["net_se"] - config.outage_penalty * metrics["outage"]
    names = {"net_se": "net_se", "proportional_fair": "pf_utility"}
    return metrics[names.get(config.reward, task_of(config).score)]


def _returns(scores: Scores, config: Config) -> np.ndarray:
    """Return the sum of each episode's rewards, up to a term that is the same for all policies."""
    # A proportional-fair reward is a step of the utility. The other metrics are mean rewards.
    steps = 1 if config.reward == "proportional_fair" else task_of(config).episode_steps(config)
    return steps * objective(scores.per_topology, config)


def _stored(config: Config, name: str) -> Any:
    return config.model_dump(mode="json", include={name})[name]


def _add_online_figures(result: Result, rule_score: np.ndarray) -> None:
    """Add `regret` and `second_half` to each policy's entry."""
    assert result.online is not None
    scores = {label: result.score_by_seed(label) for label in result}
    others = {
        result.names.gap: rule_score[None],
        "vs_best_rule": scores[result.online["best_rule"]],
    }
    others["vs_reference"] = scores.get(result.reference or "", others[result.names.gap])
    for label, summary in result.policies.items():
        summary["regret"] = float(result.per_topology[label]["regret"].sum())
        summary["second_half"] = {key: second_half(scores[label], others[key]) for key in others}


def _as_learner(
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
            return _as_learner(label, learner, config, observation_asked, trust_pickle)
        if agent.factory:
            with blamed(f"Policy {label!r}"):
                learner = agent.factory()
            if isinstance(learner, Agent):
                return _as_learner(label, learner, config, observation_asked, trust_pickle)
    if isinstance(learner, type):
        raise InputError(f"{learner.__name__} is a class. Give an instance: {learner.__name__}().")
    if not all(callable(getattr(learner, name, None)) for name in ("predict", "update")):
        if not isinstance(learner, Scheme | str):
            warn(f"Policy {label!r} lacks predict() or update(), so it is scored without learning.")
        return None
    if agent.wrap or agent.batched or not agent.deterministic or agent.settings:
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
        if not task.is_papers:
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
