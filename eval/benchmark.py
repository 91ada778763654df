"""`evaluate`: any mix of policies on common topologies."""

from typing import Any

import numpy as np

from uav_beam_env.config.ids import DEFAULT_ENV, env_name
from uav_beam_env.config.model import canonical_fields
from uav_beam_env.eval.cases import Case, default_policies, play_cases
from uav_beam_env.eval.results.methods import Methods
from uav_beam_env.eval.results.metrics import Scores, summarise
from uav_beam_env.eval.results.result import Result, checked_split
from uav_beam_env.eval.running.env_argument import unpack_env
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.unused_settings import (
    each_warning_once,
    resolve_quietly,
    warn_unused,
)
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.registry import reads_attitude
from uav_beam_env.storage.resolving import ConfigLike

DEFAULT_TOPOLOGIES = 250


def evaluate(
    policies: Policies = None,
    topologies: int = DEFAULT_TOPOLOGIES,
    *,
    env: Any = DEFAULT_ENV,
    seed: int = 0,
    split: str = "benchmark",
    reference: str | None = None,
    config: ConfigLike = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    trust_pickle: bool = False,
    **fields: Any,
) -> Result:
    """Score policies on the same topologies, with 95% intervals and paired differences.

    Args:
        policies: a mapping from labels to policies, a list of policies, or one. A policy is
            whatever `make_policy` takes or returns, an `Agent` or what that takes, or an object
            with `select`. A list under one label holds the training seeds of one method, and so
            does the folder that `train(seeds=...)` writes. The default is the task's comparison.
        topologies: how many topologies, numbered from 0.
        env: an env id, an env or vector env whose id and settings apply, or a subclass of
            `ReferenceEnv`, whose model is then played.
        seed: picks the set of topologies. No training run can meet any of them.
        split: `benchmark` for figures that you report, and `validation` for tuning.
        reference: what `vs_reference` is paired with: one of the labels, or a policy's name or
            path, which is then scored too. The default is the task's rule: `mlr-tg`, `triggered`
            or `gyro-kalman`.
        config: a `Config`, a mapping or a file name.
        jobs: cores to use; all by default. The result is the same with any number.
        cluster: the address of a Dask scheduler, to use in place of local cores.
        progress: show a bar on standard error.
        trust_pickle: open SB3 archives and RL Zoo runs, which can run any code.
        **fields: `Config` fields. `reward`, `observation` and `scheduler` take functions, as the
            envs do. A reward function's mean is reported as `mean_reward`.
    """
    env_id, config, model = unpack_env(env, config, fields)
    resolved, workers = resolve_quietly(config, fields, env_id), Workers(jobs, cluster)
    if policies is None:
        policies = default_policies([resolved], model)
    methods = Methods(policies, env_id, reference)
    with each_warning_once():
        policy_set = PolicySet(methods.policies, trust_pickle, env_id)
        case = Case.of(resolved, policy_set, topologies, seed, checked_split(split), model)
        warn_unused([resolved], policy_set, canonical_fields(fields))
        ((_, scores),) = play_cases([case], workers, progress)
    return as_result(env_id, case, scores, methods)


def as_result(
    env: str, case: Case, scores: dict[str, Scores], methods: Methods | None = None
) -> Result:
    """Return the result of a finished case. Without `methods`, each policy is a row of its own.

    A method whose policies were not played is left out.
    """
    shard, policy_set = case.shards[0], case.policy_set
    config, topologies = shard.config, case.shards[-1].stop
    members = methods.seeds if methods else {label: [label] for label in policy_set.labels}
    members = {label: names for label, names in members.items() if scores.keys() >= set(names)}
    rule = scores[policy_set.reference(config)]
    joined, summaries, per_seed = {}, {}, {}
    for label, names in members.items():
        seeds = [scores[name] for name in names]
        joined[label] = Scores.over_seeds(seeds)
        attitude = any(reads_attitude(case.entries[name].scheme, config) for name in names)
        summaries[label] = summarise(joined[label], rule, topologies, Keys.of(config), attitude)
        if len(seeds) > 1:
            per_seed[label] = {
                metric: np.array([seed.per_topology[metric] for seed in seeds])
                for metric in seeds[0].per_topology
            }
    result = Result(
        env=env_name(env),
        config=config,
        seed=shard.seed,
        topologies=topologies,
        split=shard.split,
        env_class=shard.model.name if shard.model else None,
        source_digest=shard.source.fingerprint,
        reference_thresholds=policy_set.pinned(config),
        policies=summaries,
        per_topology={label: joined[label].per_topology for label in joined},
        per_seed=per_seed or None,
        rate_quantiles={label: joined[label].rate_quantiles for label in joined},
        p5_resamples={label: joined[label].estimates["p5_rate"].replicates for label in joined},
    )
    if methods and methods.reference is not None and methods.reference in result:
        return result.with_reference(methods.reference)
    return result
