"""`evaluate_online`: learners play topologies in order, and learn from every reward."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, warn, whole_number
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.eval.benchmark import as_result
from uav_beam_env.eval.cases import Case, play_cases
from uav_beam_env.eval.learners import OnlineRun, as_learner, default_learners
from uav_beam_env.eval.results.methods import Methods
from uav_beam_env.eval.results.metrics import Scores, second_half
from uav_beam_env.eval.results.result import Result, checked_split
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.unused_settings import (
    each_warning_once,
    resolve_quietly,
    warn_unused,
)
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.built_in import RULE_SETTINGS
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.registry import task_of

DEFAULT_EPISODES = 1000
FIXED_RULES = {
    "refinement": ("gs", "level-1", "level-2", "ag3", "tg3-tr", "mlr-tg", "collision"),
    "tracking": ("full", "wide", "narrow", "periodic", "triggered", "adaptive"),
    "steering": ("fixed-aim", "extrapolate", "gyro-kalman"),
}
"""By task, the built-in rules that pick its actions. Regret is against the best of them."""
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
    if model is not None:
        raise InputError(f"evaluate_online cannot play the class {model.name}. Give an env id.")
    first, workers = resolve_quietly(config, fields, env_id), Workers(jobs)
    methods = Methods(default_learners(first) if policies is None else policies, env_id, reference)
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
        case = Case.of(first, policy_set, topologies, seed, checked_split(split))
        change_at = _checked_change_at(change, change_at, topologies)
        if change and change_at:
            case = _with_change(case, change, change_at)
        configs = [case.shards[0].config, case.shards[-1].config]
        # The learners are not in the policy set, and it is they who pay `policy_flops`.
        unpaid = [one.replace(policy_flops=0) for one in configs]
        warn_unused(unpaid, policy_set, set(asked) - {"policy_flops"}, scored=False)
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
                    "scoring. The selector or the scheduler must not keep state or draw at random."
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
    _add_online_figures(result, scores[policy_set.reference(first)].per_topology["net_se"])
    return result


def _rule_names(rules: Sequence[Any] | None, config: Config) -> Sequence[Any]:
    if rules is None:
        return FIXED_RULES[config.task]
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
        run = as_learner(label, policy, config, "observation" in asked, trust_pickle)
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
    if second == first:
        raise InputError("change: the run has these settings from its start.")
    if (second.frames_per_episode, second.num_streams) != (
        first.frames_per_episode,
        first.num_streams,
    ):
        raise InputError("change: the frames per episode and UEs per frame must stay the same.")
    later = Case.of(second, case.policy_set, case.shards[-1].stop, start.seed, start.split)
    before = [replace(s, stop=min(s.stop, change_at)) for s in case.shards if s.start < change_at]
    after = [replace(s, start=max(s.start, change_at)) for s in later.shards if s.stop > change_at]
    return case._replace(shards=before + after)


def _returns(scores: Scores, config: Config) -> np.ndarray:
    """Return the sum of each episode's rewards, up to a term that is the same for all policies."""
    means = scores.per_topology
    if config.reward == "proportional_fair":
        return means["pf_utility"]  # Each reward is a step of this utility.
    if isinstance(config.reward, UserFunction):
        return config.frames_per_episode * means["mean_reward"]
    penalty = config.outage_penalty if config.reward == "reliability" else 0.0
    return config.frames_per_episode * (means["net_se"] - penalty * means["outage"])


def _stored(config: Config, name: str) -> Any:
    return config.model_dump(mode="json", include={name})[name]


def _add_online_figures(result: Result, rule_net_se: np.ndarray) -> None:
    """Add `regret` and `second_half` to each policy's entry."""
    assert result.online is not None
    net_se = {label: result.net_se_by_seed(label) for label in result}
    others = {
        result.names.gap: rule_net_se[None],
        "vs_best_rule": net_se[result.online["best_rule"]],
    }
    others["vs_reference"] = net_se.get(result.reference or "", others[result.names.gap])
    for label, summary in result.policies.items():
        summary["regret"] = float(result.per_topology[label]["regret"].sum())
        summary["second_half"] = {key: second_half(net_se[label], others[key]) for key in others}
