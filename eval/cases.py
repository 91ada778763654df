"""Plays policies under any number of configurations. All commands that score run on this."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

from uav_beam_env.channel.topology import MAX_SEED
from uav_beam_env.config.errors import InputError, warn, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.eval.results.metrics import Scores
from uav_beam_env.eval.running.functions import without_code
from uav_beam_env.eval.running.jobs import Job
from uav_beam_env.eval.running.policy_set import PolicyEntry, PolicySet
from uav_beam_env.eval.running.progress import progress_bar, say
from uav_beam_env.eval.running.runner import Samples, Shard, cut, split_branch
from uav_beam_env.eval.running.store import ShardStore
from uav_beam_env.eval.running.workers import Workers
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.registry import as_scheme, refusal
from uav_beam_env.tasks.registry import task_of


class Case(NamedTuple):
    """Some policies on the topologies of one configuration."""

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
        """Return a case whose settings are checked and whose files are read, not yet played.

        `check` refuses a policy that does not fit the configuration. It also tries users' agents,
        and warns of any that may not be scored as was meant.
        """
        seed = whole_number("seed", seed, 0, MAX_SEED)
        source = open_source(without_code(config))
        shards = list(cut(config, source, split_branch(split), seed, topologies, model))
        entries = policy_set.entries(config, check)
        for label, entry in entries.items():
            if reason := _refusal_on(model, entry.scheme):
                raise InputError(f"Policy {label!r} {reason}")
        if check:
            policy_set.warn(shards[0])
        return cls(policy_set, entries, shards)


def default_policies(configs: Sequence[Config], model: Any = None) -> list[str]:
    """Return the task's usual comparison, with a warning for each policy that has to stay out."""
    names = []
    for name in task_of(configs[0]).comparison:
        scheme = as_scheme(name, configs[0])
        reasons = [refusal(scheme, config) for config in configs] + [_refusal_on(model, scheme)]
        if reason := next(filter(None, reasons), None):
            warn(f"The table leaves out {name}, which {reason}")
        else:
            names.append(name)
    return names


def _refusal_on(model: Any, scheme: Scheme) -> str | None:
    """Return why a scheme cannot run on a user's env class, or None if it can or there is none."""
    if model is None:
        return None
    from uav_beam_env.eval.running import reference_play

    reason = reference_play.refusal(scheme, model)
    return reason and f"cannot run on {model.name}: {reason}"


def play_cases(
    cases: Sequence[Case], workers: Workers, progress: bool, store: ShardStore | None = None
) -> Iterator[tuple[int, dict[str, Scores]]]:
    """Yield each case's index and its scores by label, as it finishes.

    With a `store`, the jobs that it holds are not played again, and the others are added to it.
    """
    plan = [
        (number, Job(shard, label, entry, case.policy_set.functions(shard.config)))
        for number, case in enumerate(cases)
        for label, entry in _slowest_first(case.entries)
        for shard in case.shards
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
    unplayed = []
    for index, job in enumerate(jobs):
        if store and (samples := store.load(job)):
            yield index, samples
        else:
            unplayed.append(index)
    if progress and len(unplayed) < len(jobs):
        say(f"Resuming: {len(jobs) - len(unplayed)} of {len(jobs)} parts were finished.")
    for position, samples in workers.run([jobs[index] for index in unplayed]):
        if store:
            store.save(jobs[unplayed[position]], samples)
        yield unplayed[position], samples


def _slowest_first(entries: dict[str, PolicyEntry]) -> list[tuple[str, PolicyEntry]]:
    """Return the entries with users' code first. It is the slowest, and the likeliest to fail."""
    return sorted(entries.items(), key=lambda item: -item[1].scheme.effort)
