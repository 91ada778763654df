"""`evaluate`: any mix of policies on common topologies, and the cases that all scoring plays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.errors import InputError, each_warning_once, one_of, warn
from uav_beam_env.config.ids import DEFAULT_ENV
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.eval.results.result import SPLITS, Result
from uav_beam_env.eval.results.statistics import Scores, summarise
from uav_beam_env.eval.running.env_argument import resolve_env
from uav_beam_env.eval.running.policy_set import Policies, PolicyEntry, PolicySet, refusal_on
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.runner import Keys, Samples, Shard, cut
from uav_beam_env.eval.running.workers import Job, ShardStore, Workers
from uav_beam_env.policies.registry import as_scheme, reads_attitude
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.registry import task_of

DEFAULT_TOPOLOGIES = 250


@each_warning_once()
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
            `Agent(policy, settings={...})` gives one row settings of its own.
        topologies: how many topologies, numbered from 0.
        env: an env id, also one that you have registered, an env or vector env whose id and
            settings apply, or a subclass of `ReferenceEnv`, whose model is then played.
        seed: picks the set of topologies. No training run can meet any of them.
        split: `benchmark` for figures that you report, and `validation` for tuning.
        reference: what `vs_reference` is paired with: one of the labels, or a policy's name or
            path, which is then scored too. The default is the task's rule: `mlr-tg`, `triggered`
            or `pilot-kalman`.
        config: a `Config`, a mapping or a file name.
        jobs: cores to use; all by default. The result is the same with any number.
        cluster: the address of a Dask scheduler, to use in place of local cores.
        progress: show a bar on standard error.
        trust_pickle: open SB3 archives and RL Zoo runs, which can run any code.
        **fields: `Config` fields. `reward`, `observation` and `scheduler` take functions, as the
            envs do. A reward function's mean is reported as `mean_reward`.
    """
    env_id, config, model = resolve_env(env, config, fields)
    workers, split = Workers(jobs, cluster), one_of("split", split, SPLITS)
    if policies is None:
        policies = default_policies([config], model)
    policy_set = PolicySet(policies, trust_pickle, env_id, reference, methods=True)
    case = Case.of(config, policy_set, topologies, seed, split, model)
    policy_set.warn_unused([config], canonical_fields(fields))
    ((_, scores),) = play_cases([case], workers, progress)
    return as_result(case, scores)


class Case(NamedTuple):
    """Some policies and the task's rule, on the topologies of one configuration."""

    policy_set: PolicySet
    entries: dict[str, PolicyEntry]
    shards: list[Shard]

    @classmethod
    def of(
        cls,
        config: Config,
        policy_set: PolicySet,
        topologies: int,
        seed: int,
        split: str = "benchmark",
        model: Any = None,
        check: bool = True,
    ) -> Self:
        """Return a case whose files are read, not yet played. `PolicySet.entries` has `check`."""
        shards = cut(config, Branch[split.upper()], seed, topologies, model)
        entries = policy_set.entries(shards[0], check)
        if (label := policy_set.rule_label(config)) not in entries:
            rule = as_scheme(task_of(config).reference, config.replace(**policy_set.pinned))
            if reason := refusal_on(rule, config, model):
                raise InputError(f"Policy {label!r} {reason}")
            entries[label] = PolicyEntry(rule, built_in=True)
        return cls(policy_set, entries, shards)


def default_policies(configs: Sequence[Config], model: Any = None) -> list[str]:
    """Return the task's usual comparison, with a warning for each policy that has to stay out."""
    names = []
    for name in task_of(configs[0]).comparison:
        scheme = as_scheme(name, configs[0])
        if reason := next(filter(None, (refusal_on(scheme, one, model) for one in configs)), None):
            warn(f"The table leaves out {name}, which {reason}")
        else:
            names.append(name)
    return names


def play_cases(
    cases: Sequence[Case], workers: Workers, progress: bool, store: ShardStore | None = None
) -> Iterator[tuple[int, dict[str, Scores]]]:
    """Yield each case's index and its scores by label, as it finishes.

    With a `store`, the jobs that it holds are not played again, and the others are added to it.
    """
    # Users' code comes first. It is the slowest, and the likeliest to fail.
    plan = [
        (number, Job(shard, label, entry))
        for number, case in enumerate(cases)
        for label, entry in sorted(case.entries.items(), key=lambda item: -item[1].scheme.effort)
        for shard in case.policy_set.shards_of(label, case.shards)
    ]
    if progress:
        for summary in dict.fromkeys(case.shards[0].source.summary for case in cases):
            say(summary)
    parts: dict[tuple[int, str], dict[int, Samples]] = defaultdict(dict)
    scores: dict[int, dict[str, Scores]] = defaultdict(dict)
    with progress_bar("Simulating", len(plan), progress) as advance:
        for index, samples in _samples_of([job for _, job in plan], workers, progress, store):
            advance(1)
            number, job = plan[index]
            by_start = parts[number, job.label]
            by_start[job.shard.start] = samples
            if len(by_start) == len(cases[number].shards):
                del parts[number, job.label]  # The samples are large, and their scores are small.
                whole = Samples.join(by_start.pop(start) for start in sorted(by_start))
                scores[number][job.label] = Scores.of(whole, job.shard.config)
                if len(scores[number]) == len(cases[number].entries):
                    yield number, scores.pop(number)


def _samples_of(
    jobs: Sequence[Job], workers: Workers, progress: bool, store: ShardStore | None
) -> Iterator[tuple[int, Samples]]:
    """Yield each job's index and samples: first the stored ones, then the others as they end."""
    stored = store.finished(jobs) if store else []
    if progress and stored:
        say(f"Resuming: {len(stored)} of {len(jobs)} parts were finished.")
    for index in stored:
        yield index, (store and store.load(jobs[index])) or jobs[index].play_here(workers.jobs)
    unplayed = sorted(set(range(len(jobs))) - set(stored))
    for position, samples in workers.run([jobs[index] for index in unplayed]):
        if store:
            store.save(jobs[unplayed[position]], samples)
        yield unplayed[position], samples


def as_result(case: Case, scores: dict[str, Scores]) -> Result:
    """Return the result of a finished case. A method whose policies were not played is left out."""
    shard, policy_set = case.shards[0], case.policy_set
    config, topologies = shard.config, case.shards[-1].stop
    rule = scores[policy_set.rule_label(config)]
    joined, summaries, per_seed, differing = {}, {}, {}, {}
    for label, names in policy_set.seeds.items():
        if names - scores.keys():
            continue
        seeds = [scores[name] for name in names]
        joined[label] = Scores.over_seeds(seeds)
        own = policy_set.config_of(names[0], config)
        if changed := [
            name
            for name in policy_set.settings.get(names[0], ())
            if getattr(own, name) != getattr(config, name)
        ]:
            differing[label] = own.model_dump(mode="json", include=set(changed))
        attitude = any(reads_attitude(case.entries[name].scheme, own) for name in names)
        summaries[label] = summarise(joined[label], rule, topologies, Keys.of(config), attitude)
        if len(seeds) > 1:
            per_seed[label] = {
                metric: np.array([seed.per_topology[metric] for seed in seeds])
                for metric in seeds[0].per_topology
            }
    result = Result(
        env=policy_set.env,
        config=config,
        seed=shard.seed,
        topologies=topologies,
        split=shard.split,
        env_class=shard.model.name if shard.model else None,
        source_digest=shard.source.fingerprint,
        reference_thresholds=policy_set.pinned,
        policies=summaries,
        policy_settings=differing or None,
        per_topology={label: joined[label].per_topology for label in joined},
        per_seed=per_seed or None,
        rate_quantiles={label: joined[label].rate_quantiles for label in joined},
        p5_resamples={label: joined[label].estimates["p5_rate"].replicates for label in joined},
    )
    chosen = policy_set.paired_with
    return result.with_reference(chosen) if chosen and chosen in result else result
