"""`evaluate`: any mix of policies on common benchmark topologies."""

from typing import Any

import numpy as np

from uav_beam_env.eval.cases import Case, play_cases
from uav_beam_env.eval.entrants import Lineup, Policies
from uav_beam_env.eval.metrics import estimate, summarise
from uav_beam_env.eval.result import CDF_PROBABILITIES, Result
from uav_beam_env.eval.runner import PER_TOPOLOGY
from uav_beam_env.eval.workers import Workers
from uav_beam_env.settings import DEFAULT_ENV, ConfigLike, env_name, resolve_config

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
    **fields: Any,
) -> Result:
    """Score policies on the same topologies, with 95% intervals and paired gaps to MLR-TG.

    Args:
        policies: a mapping from labels to policies, a list of policies, or one. A policy is
            whatever `make_policy` takes or returns, or any object with `predict` or `select`. The
            default is the standard comparison.
        topologies: how many benchmark topologies, numbered from 0.
        env: the id whose defaults apply.
        seed: picks the set of topologies. No training run can meet any of them.
        config: a `Config`, a mapping or a file name.
        jobs: cores to use; all by default. The result is the same with any number.
        cluster: the address of a Dask scheduler, to use in place of local cores.
        progress: show a bar on standard error.
        **fields: `Config` fields.
    """
    resolved, workers = resolve_config(config, fields, env), Workers(jobs, cluster)
    lineup = Lineup(policies)
    case = Case.of(resolved, lineup, topologies, seed)
    estimates, means, quantiles = {}, {}, {}
    for _, label, samples in play_cases([case], workers, progress):
        estimates[label] = estimate(samples)
        means[label] = dict(zip(PER_TOPOLOGY, samples.means.T.copy(), strict=True))
        quantiles[label] = np.quantile(samples.rates, CDF_PROBABILITIES)
    return Result(
        env=env_name(env),
        config=resolved,
        seed=int(seed),
        topologies=int(topologies),
        source_digest=case.pieces[0].source.fingerprint,
        policies={
            label: summarise(
                estimates[label],
                estimates[lineup.reference],
                topologies,
                case.entrants[label].scheme,
            )
            for label in lineup.labels
        },
        per_topology={label: means[label] for label in lineup.labels},
        rate_quantiles={label: quantiles[label] for label in lineup.labels},
    )
