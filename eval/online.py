"""`evaluate_online`: learners play topologies in order, and learn from every reward."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.config.errors import (
    InputError,
    blamed,
    each_warning_once,
    one_of,
    one_or_more,
    spelled,
    warn,
    whole_number,
)
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.envs.core import EnvCore
from uav_beam_env.eval.benchmark import Case, as_result, play_cases
from uav_beam_env.eval.results.result import SPLITS, Result
from uav_beam_env.eval.results.statistics import second_half
from uav_beam_env.eval.running.env_argument import resolve_env
from uav_beam_env.eval.running.policy_set import Policies, PolicySet, name_policies, training_seeds
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.adapters.scheme import play_actions
from uav_beam_env.policies.base import Scheme, TaskScheme
from uav_beam_env.policies.built_in import ONLINE_LEARNERS, RULE_SETTINGS
from uav_beam_env.policies.online import LinUCB, OnlineThresholds
from uav_beam_env.policies.registry import opened
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.actions import check_actions
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of

DEFAULT_EPISODES = 1000
# With another reward or another rule in the second part, the regrets of both would not add up.
_UNCHANGING = {
    *("reward", "outage_penalty", "subtract_gs_reward", "observation", "action"),
    "frames_per_episode",
    *(name for names in RULE_SETTINGS.values() for name in names),
}


@each_warning_once()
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
    env_id, config, model = resolve_env(env, config, fields)
    task, workers, change = task_of(config), Workers(jobs), canonical_fields(change or {})
    asked = canonical_fields(fields) | change
    if policies is None:
        policies = ONLINE_LEARNERS if task.is_papers else "linucb"
    methods = {
        label: [
            _as_learner(label, seed, config, asked, trust_pickle) or seed
            for seed in training_seeds(label, method)
        ]
        for label, method in name_policies(policies).items()
    }
    policy_set = PolicySet(methods, trust_pickle, env_id, reference, methods=True)
    policy_set.add(task.reference)
    shown, rules = list(policy_set.seeds), task.simple_rules if rules is None else rules
    candidates = list(map(policy_set.add, one_or_more("rules", rules)))
    learners = _checked_learners(policy_set, candidates)
    if "observation" in asked and not any(
        learner.observation == config.observation for learner in learners.values()
    ):
        warn(f"observation has no effect on {', '.join(learners)}, which read their own.")

    case = Case.of(config, policy_set, topologies, seed, one_of("split", split, SPLITS), model)
    if change:
        change_at = topologies // 2 if change_at is None else change_at
        change_at = whole_number("change_at", change_at, 1, topologies - 1)
        case = _with_change(case, change, change_at)
    elif change_at is not None:
        raise InputError("change_at needs change, the settings that apply from then on.")
    changed = case.shards[-1].config
    policy_set.warn_unused([config, changed], asked, scored=False)
    with progress_bar("Learning", len(learners) * topologies, progress) as advance:
        for label, learner in learners.items():
            learner.learn(label, case.shards, advance)
    ((_, scores),) = play_cases([case], workers, progress)
    for label, learner in learners.items():
        if not np.allclose(learner.net_se, scores[label].per_topology["net_se"], rtol=1e-6):
            warn(
                f"Policy {label!r}: its actions gave other rates when they were replayed for "
                "scoring. The model, the selector and the scheduler must not keep state "
                "between episodes, or draw from a generator of their own."
            )

    earned = {
        name: task.returns(objective(scores[name].per_topology, config), config) for name in scores
    }
    returns = {
        label: np.mean([earned[name] for name in policy_set.seeds[label]], axis=0)
        for label in candidates
    }
    best = max(candidates, key=lambda label: returns[label].sum())
    for name, score in scores.items():
        score.per_topology["regret"] = returns[best] - earned[name]
    policy_set.seeds = {label: policy_set.seeds[label] for label in [*shown, best]}
    result = as_result(case, scores)
    rule = scores[policy_set.rule_label(config)].per_topology[task.score][None]
    others = {
        result.names.gap: rule,
        "vs_best_rule": result.score_by_seed(best),
        "vs_reference": result.score_by_seed(result.reference) if result.reference else rule,
    }
    for label, summary in result.policies.items():
        summary["regret"] = float(result.per_topology[label]["regret"].sum())
        own = result.score_by_seed(label)
        summary["second_half"] = {key: second_half(own, others[key]) for key in others}
    online = {
        "rules": {label: float(values.mean()) for label, values in returns.items()},
        "best_rule": best,
        "change": changed.model_dump(mode="json", include=set(change)),
        "change_at": change_at,
    }
    return replace(result, online=online)


class Learner(TaskScheme):
    """A policy that learns. It is scored like any other, by playing its actions again in batches.

    Attributes:
        net_se: that of each episode, as it was played while learning.
    """

    def __init__(self, policy: Any, observation: Any) -> None:
        self.policy, self.observation = policy, observation
        self.net_se: list[float] = []
        self._taken: dict[int, list[Any]] = {}  # The actions, by the topology's key.

    def learn(self, label: str, shards: Sequence[Shard], advance: Callable[[int], None]) -> None:
        """Play every topology of the shards, one after the other."""
        ends = [self._env(shard) for shard in (shards[0], shards[-1])]
        before, after = ((env.observe.space, env.action_space) for env in ends)
        if before != after:
            raise InputError(
                f"Policy {label!r}: the change of settings would alter its observations or actions."
            )
        for shard in shards:
            env = self._env(shard)
            for number, key in enumerate(shard.keys.tolist(), shard.start):
                with blamed(f"Policy {label!r}, episode {number}"):
                    self._play_episode(env, key)
                advance(1)

    def _env(self, shard: Shard) -> EnvCore:
        config = shard.config.replace(observation=self.observation)
        return EnvCore(config, 1, 1, None, shard.source, shard.model)

    def _play_episode(self, env: EnvCore, key: int) -> None:
        rows, frames = env.simulator.rows, env.episode_steps
        env.reset([key], rows)
        observation, self._taken[key], net_se = env.observe()[0], [], 0.0
        for frame in range(frames):
            action = self.policy.predict(observation)
            if isinstance(action, tuple) and len(action) == 2 and action[1] is None:
                action = action[0]  # Stable-Baselines3's (action, state).
            checked = check_actions(env.action_space, action, 1)
            self._taken[key].append(checked[0])
            outcome, rewards = env.step(checked, rows)
            net_se += outcome.summary["net_se"].item() / frames
            reward, following = rewards.item(), env.observe()[0]
            self.policy.update(observation, action, reward, following, frame + 1 == frames)
            observation = following
        self.net_se.append(net_se)

    def drive(self, task: Task) -> Iterator[Outcome]:
        taken = np.array([self._taken[key] for key in task.simulator.clocks.keys.tolist()])
        return (play_actions(task, actions) for actions in taken.swapaxes(0, 1))


def _checked_learners(policy_set: PolicySet, rules: list[str]) -> dict[str, Learner]:
    """Return the learners by label."""
    learners = {label: one for label, one in policy_set.policies.items() if type(one) is Learner}
    if not learners:
        raise InputError(
            "None of the policies is a learner, which has the methods predict(observation) and "
            "update(observation, action, reward, next_observation, done). Fixed policies are "
            "scored by evaluate or `uav-beam benchmark`."
        )
    if len({id(learner.policy) for learner in learners.values()}) < len(learners):
        raise InputError(
            f"Two of {', '.join(learners)} are the same object, so the second would start with "
            "what the first learned. Make a new learner for each."
        )
    if policy_set.settings:
        raise InputError("only evaluate and sweep take Agent(settings=...). Give them to the run.")
    for label in rules:
        if learners.keys() & policy_set.seeds[label]:
            raise InputError(f"rules: {label!r} is a learner, and no fixed policy.")
    return learners


def _with_change(case: Case, change: Mapping[str, Any], change_at: int) -> Case:
    """Return the case with the changed settings in its topologies from number `change_at` on."""
    start, stop = case.shards[0], case.shards[-1].stop
    for name in sorted(_UNCHANGING.intersection(change)):
        raise InputError(f"change is for the scenario. {name} must stay the same for a whole run.")
    first, second = start.config, start.config.replace(**change)
    if not second.differences(first):
        raise InputError("change: the run has these settings from its start.")
    if second.num_streams != first.num_streams:
        raise InputError("change: the UEs per frame must stay the same.")
    later = Case.of(second, case.policy_set, stop, start.seed, start.split, start.model)
    after = shards_within(later.shards, change_at, stop)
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


def _as_learner(
    label: str, policy: Any, config: Config, asked: Mapping[str, Any], trust_pickle: bool
) -> Learner | None:
    """Return a policy that learns as a `Learner`, and None for one that does not."""
    agent = policy if isinstance(policy, Agent) else Agent(policy)
    if isinstance(agent.policy, str) and spelled(agent.policy) in ONLINE_LEARNERS:
        learner = _built_in_learner(spelled(agent.policy), config, "observation" in asked)
    else:
        agent = opened(agent, trust_pickle)
        with blamed(f"Policy {label!r}"):
            learner = agent.factory() if agent.factory else agent.policy
    if isinstance(learner, Scheme | str | type):
        return None
    if not (hasattr(learner, "predict") and hasattr(learner, "update")):
        warn(f"Policy {label!r} lacks predict() or update(), so it is scored without learning.")
        return None
    if agent.wrap or agent.batched or not agent.deterministic or agent.settings:
        raise InputError(
            f"Policy {label!r}: of Agent's options, a learner takes only observation and factory."
        )
    own = getattr(learner, "observation", None)
    observation = agent.observation or (own if isinstance(own, str) else config.observation)
    if isinstance(learner, OnlineThresholds) and observation != own:
        raise InputError(f"Policy {label!r} reads only the observation 'compact'.")
    return Learner(learner, observation)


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
