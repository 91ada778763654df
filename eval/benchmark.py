"""`evaluate`: any mix of policies on common benchmark topologies."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from uav_beam_env.channel.source import open_source
from uav_beam_env.channel.topology import MAX_SEED, Branch
from uav_beam_env.compiled.threads import MAX_THREADS
from uav_beam_env.config import Config
from uav_beam_env.errors import InputError, whole_number
from uav_beam_env.eval.metrics import estimate, summarise
from uav_beam_env.eval.progress import progress_bar
from uav_beam_env.eval.result import CDF_PROBABILITIES, Result
from uav_beam_env.eval.runner import PER_TOPOLOGY, Samples, cut, play
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.registry import DEFAULT_SCHEMES, as_scheme, built_in_name
from uav_beam_env.settings import DEFAULT_ENV, ConfigLike, env_name, resolve_config

REFERENCE = "mlr-tg"
DEFAULT_TOPOLOGIES = 250

Policies: TypeAlias = Mapping[str, Any] | Iterable[Any] | Any


def evaluate(
    policies: Policies = None,
    topologies: int = DEFAULT_TOPOLOGIES,
    *,
    env: str = DEFAULT_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    progress: bool = False,
    **fields: Any,
) -> Result:
    """Score policies on the same topologies, with 95% intervals and paired gaps to MLR-TG.

    Args:
        policies: a mapping from labels to policies, a list of policies, or one. A policy is
            whatever `make_policy` takes or returns, or any object with `predict`. The default is
            the standard comparison.
        topologies: how many benchmark topologies, numbered from 0.
        env: the id whose defaults apply.
        seed: picks the set of topologies. No training run can meet any of them.
        config: a `Config`, a mapping or a file name.
        jobs: cores to use; all by default. The result is the same with any number.
        progress: show a bar on standard error.
        **fields: `Config` fields.
    """
    resolved = resolve_config(config, fields, env)
    seed = whole_number("seed", seed, 0, MAX_SEED)
    threads = None if jobs is None else whole_number("jobs", jobs, 1, MAX_THREADS)
    named = name_policies(policies)
    source = open_source(resolved)
    pieces = list(cut(resolved, source, Branch.BENCHMARK, seed, topologies))
    schemes, reference = with_reference(named, resolved)
    parts: dict[str, list[Samples]] = {name: [] for name in schemes}
    with progress_bar("Simulating", len(pieces) * len(schemes), progress) as advance:
        for piece in pieces:
            for name, scheme in schemes.items():
                parts[name].append(play(piece, {name: scheme}, threads)[name])
                advance(1)
    samples = {name: Samples.join(parts.pop(name)) for name in schemes}
    estimates = {name: estimate(own) for name, own in samples.items()}
    return Result(
        env=env_name(env),
        config=resolved,
        seed=seed,
        topologies=int(topologies),
        source_digest=source.fingerprint,
        policies={
            name: summarise(estimates[name], estimates[reference], topologies) for name in named
        },
        per_topology={
            name: dict(zip(PER_TOPOLOGY, samples[name].means.T.copy(), strict=True))
            for name in named
        },
        rate_quantiles={
            name: np.quantile(samples[name].rates, CDF_PROBABILITIES) for name in named
        },
    )


def name_policies(policies: Policies) -> dict[str, Any]:
    """Return the policies by label. A name or a path is its own label."""
    if policies is None:
        policies = DEFAULT_SCHEMES
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        if isinstance(policies, str) or not isinstance(policies, Iterable):
            policies = [policies]
        pairs = [(_label(policy), policy) for policy in policies]
    named = dict(pairs)
    if not named:
        raise InputError("policies: give at least one.")
    labels = [label for label, _ in pairs]
    for label in named:
        if labels.count(label) > 1:
            raise InputError(f"policies: {label!r} stands twice.")
    return named


def with_reference(named: Mapping[str, Any], config: Config) -> tuple[dict[str, Scheme], str]:
    """Build the schemes, with MLR-TG added if it is not among them. Return its label too."""
    schemes = {name: as_scheme(policy, config) for name, policy in named.items()}
    for name, policy in named.items():
        if built_in_name(policy) == REFERENCE:
            return schemes, name
    label = REFERENCE
    while label in schemes:
        label += "'"
    return schemes | {label: as_scheme(REFERENCE, config)}, label


def _label(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return built_in_name(policy) or os.fspath(policy)
    return type(policy).__name__
