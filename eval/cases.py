"""Plays any number of configurations and policies, piece by piece. Every command runs on this."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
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
    entrants: dict[str, PolicyEntry]
    pieces: list[Shard]

    @classmethod
    def of(
        cls,
        config: Config,
        policy_set: PolicySet,
        topologies: int,
        seed: int,
        split: str = "benchmark",
        model: Any = None,
    ) -> Self:
        """Check the settings and read their files; simulate nothing yet."""
        seed = whole_number("seed", seed, 0, MAX_SEED)
        source = open_source(without_code(config))
        shards = list(cut(config, source, split_branch(split), seed, topologies, model))
        entries = policy_set.entrants(config)
        for label, entry in entries.items():
            if reason := _refusal_on(model, entry.scheme):
                raise InputError(f"Policy {label!r} {reason}")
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
    """Yield each case's index and its scores by label, as it finishes."""
    plan = [
        (number, Job(piece, label, entrant, case.policy_set.functions(piece.config)))
        for number, case in enumerate(cases)
        for label, entrant in _users_first(case.entrants)
        for piece in case.pieces
    ]
    if progress:
        for summary in dict.fromkeys(case.pieces[0].source.summary for case in cases):
            say(summary)
    open_items: list[tuple[int, Job]] = []

    def saved() -> Iterator[tuple[int, Job, Samples]]:
        for number, task in plan:
            if store and (samples := store.load(task)):
                yield number, task, samples
            else:
                open_items.append((number, task))
        if progress and len(open_items) < len(plan):
            say(f"Resuming: {len(plan) - len(open_items)} of {len(plan)} pieces were finished.")

    def played() -> Iterator[tuple[int, Job, Samples]]:
        for index, samples in workers.run([task for _, task in open_items]):
            number, task = open_items[index]
            if store:
                store.save(task, samples)
            yield number, task, samples

    parts: dict[tuple[int, str], dict[int, Samples]] = defaultdict(dict)
    scores: dict[int, dict[str, Scores]] = defaultdict(dict)
    with progress_bar("Simulating", len(plan), progress) as advance:
        for number, task, samples in chain(saved(), played()):
            advance(1)
            own = parts[number, task.label]
            own[task.piece.start] = samples
            if len(own) == len(cases[number].pieces):
                del parts[number, task.label]
                whole = Samples.join(map(own.pop, sorted(own)))
                scores[number][task.label] = Scores.of(whole, task.piece.config)
                if len(scores[number]) == len(cases[number].entrants):
                    yield number, scores.pop(number)


def _users_first(entrants: dict[str, PolicyEntry]) -> list[tuple[str, PolicyEntry]]:
    """Users' code is the slowest, and the likeliest to fail, so it starts first."""
    return sorted(entrants.items(), key=lambda item: -item[1].scheme.effort)
