"""`evaluate`: any mix of policies on common benchmark topologies."""

from typing import Any

from uav_beam_env.config.model import canonical_fields
from uav_beam_env.config.resolving import DEFAULT_ENV, ConfigLike, env_name
from uav_beam_env.eval.cases import Case, play_cases
from uav_beam_env.eval.results.metrics import Scores, summarise
from uav_beam_env.eval.results.result import Result
from uav_beam_env.eval.running.keys import Keys
from uav_beam_env.eval.running.policy_set import Policies, PolicySet
from uav_beam_env.eval.running.unused_settings import (
    each_warning_once,
    resolve_quietly,
    warn_unused,
)
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.policies.registry import reads_attitude

DEFAULT_TOPOLOGIES = 250


def evaluate(
    policies: Policies = None,
    topologies: int = DEFAULT_TOPOLOGIES,
    *,
    env: str = DEFAULT_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    trust_pickle: bool = False,
    **fields: Any,
) -> Result:
    """Score policies on the same topologies, with 95% intervals and paired differences.

    Differences are from MLR-TG, and on the tracking ids from `triggered`.

    Args:
        policies: a mapping from labels to policies, a list of policies, or one. A policy is
            whatever `make_policy` takes or returns, an `Agent` or what that takes, or an object
            with `select`. The default is the env's standard comparison.
        topologies: how many benchmark topologies, numbered from 0.
        env: the id whose defaults apply.
        seed: picks the set of topologies. No training run can meet any of them.
        config: a `Config`, a mapping or a file name.
        jobs: cores to use; all by default. The result is the same with any number.
        cluster: the address of a Dask scheduler, to use in place of local cores.
        progress: show a bar on standard error.
        trust_pickle: open SB3 archives and RL Zoo runs, which can run any code.
        **fields: `Config` fields. `reward`, `observation` and `scheduler` take functions, as the
            envs do. A reward function's mean is reported as `mean_reward`.
    """
    resolved, workers = resolve_quietly(config, fields, env), Workers(jobs, cluster)
    with each_warning_once():
        case = Case.of(resolved, PolicySet(policies, trust_pickle, env), topologies, seed)
        warn_unused([resolved], case.policy_set, canonical_fields(fields))
        ((_, scores),) = play_cases([case], workers, progress)
    return as_result(env, case, scores)


def as_result(env: str, case: Case, scores: dict[str, Scores]) -> Result:
    """Return the result of a finished case."""
    last, labels = case.pieces[-1], case.policy_set.labels
    keys = Keys.of(last.config)
    reference = scores[case.policy_set.reference(last.config)].estimates
    return Result(
        env=env_name(env),
        config=last.config,
        seed=last.seed,
        topologies=last.stop,
        source_digest=last.source.fingerprint,
        policies={
            label: summarise(
                scores[label].estimates,
                reference,
                last.stop,
                keys,
                reads_attitude(case.entrants[label].scheme, last.config),
            )
            for label in labels
        },
        per_topology={label: scores[label].per_topology for label in labels},
        rate_quantiles={label: scores[label].rate_quantiles for label in labels},
        reference_thresholds=case.policy_set.pinned(last.config),
    )
