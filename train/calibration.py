"""Policies that are fitted without RL, on training topologies: tuned rules, and the ceiling.

MLR-TG gets the paper's grid search, which is in `eval/threshold_search.py`.

The others all get one coordinate search: try each value of one setting with the others fixed,
keep the best, go on to the next setting, and repeat until nothing changes. A sweep changes later
frames, so each candidate has to play whole episodes. To save time, the candidates first play a few
common topologies, and only those that may still be the best go on to more.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice, pairwise
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from uav_beam_env.channel.topology import Branch, drawn_ranges
from uav_beam_env.config.effects import warn_if_changed
from uav_beam_env.config.errors import InputError, one_of, one_or_more, whole_number
from uav_beam_env.config.ids import DEFAULT_ENV, MIXED_ENV
from uav_beam_env.config.model import Config
from uav_beam_env.eval.online import shards_within
from uav_beam_env.eval.results.statistics import Estimate, column_estimates
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import Shard, shard_size
from uav_beam_env.eval.threshold_search import level_table, search_thresholds
from uav_beam_env.policies.adapters.stored import POLICY_FILE, check_storable, write_policy
from uav_beam_env.policies.registry import refusal
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.storage.files import claim, locked, replacing, saving
from uav_beam_env.storage.resolving import ConfigLike
from uav_beam_env.tasks.registry import task_of
from uav_beam_env.tasks.rewards import earned
from uav_beam_env.train.recipes import (
    NO_CEILING,
    has_ceiling,
    max_ceiling_frames,
    read_data,
    require_extra,
)
from uav_beam_env.train.run import RUN_FILE, Columns, Scenario

GRIDS = read_data("grids")
MAX_FRAMES = 10**7
_STARTS = (0.25, 0.5, 0.75)  # The search starts at these points along every grid.
_FIRST_TOPOLOGIES, _GROWTH = 30, 3
_PASSES_FROM_A_START, _FINAL_PASSES = 2, 5  # Over all settings, at most.
_NEGLIGIBLE = 2e-4  # A gain of less than this share of the reward is not pursued.

Candidate = tuple[Any, ...]
"""A value for each of a rule's settings."""


def calibrate(
    out: str | os.PathLike[str] | None = None,
    topologies: int = 2000,
    *,
    env: Any = MIXED_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    rules: str | Iterable[str] | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> dict[str, Any]:
    """Search for the settings of the task's rules, on training topologies.

    On the paper's ids, these are MLR-TG's thresholds of highest proportional-fair utility. It
    returns `thresholds`, which `make_policy("mlr-tg", **thresholds)` takes; `agreement` with the
    per-frame best level; `loss` against that oracle; and `ci95` for all seven.

    On the tracking and steering ids, they are the settings that earn the most reward, for all the
    task's rules or for those that `rules` names. It returns `settings`, which `evaluate` takes as
    keywords, and `rules`, with each one's `settings`, `net_se`, `outage` and `ci95`. With more UEs
    than RF chains, each also has `unserved`.

    With `out`, that folder loads as the task's reference rule. Any other rule is `NAME.json` in it.
    `env` is as for `evaluate`.
    """
    scenario = Scenario.of(env, config, fields, jobs)
    resolved, task = scenario.config, task_of(scenario.config)
    files = {
        name: POLICY_FILE if name == task.reference else f"{name}.json"
        for name in _rule_names(resolved, rules)
    }
    topologies = whole_number(
        "topologies", topologies, 2, MAX_FRAMES // resolved.frames_per_episode
    )
    with _claimed(out, files.values(), overwrite):
        search = _search_rules if task.tuned_rules else _search_thresholds
        tuned, summary = search(list(files), scenario, topologies, seed, progress)
        if out is not None:
            origin = scenario.origin(
                "calibration", topologies=topologies, seed=int(seed), **summary
            )
            with saving(summary), replacing(Path(out)) as staging:
                for file, rule in zip(files.values(), tuned, strict=True):
                    write_policy(staging / file, rule, origin)
    return summary


def _rule_names(config: Config, asked: str | Iterable[str] | None) -> list[str]:
    """Return the rules to tune: the task's own, or those asked for if they can be tuned here."""
    task = task_of(config)
    names = list(task.tuned_rules or [task.reference] * task.is_papers)
    if asked is None and names:
        return names
    names += [name for name, rule in TUNED_RULES.items() if not refusal(rule(config), config)]
    if not names:
        raise InputError(f"The {task.name} task has no rule to calibrate. Sweep their settings.")
    what = f"rule to calibrate in the {task.name} task:"
    return [one_of(what, name, dict.fromkeys(names)) for name in one_or_more("rules", asked or ())]


def _search_thresholds(
    names: list[str], scenario: Scenario, topologies: int, seed: int, progress: bool
) -> tuple[list[Any], dict[str, Any]]:
    """Return MLR-TG with its best thresholds, and what `calibrate` says of them."""
    fit = search_thresholds(
        scenario.config, topologies, seed, scenario.jobs, progress, scenario.model
    )
    scores = {"agreement": fit.agreement, "loss": fit.loss}
    summary = _summary(scores, fit.thresholds | scores) | {"thresholds": fit.rule().thresholds}
    return [fit.rule()], summary


def _search_rules(
    names: list[str], scenario: Scenario, topologies: int, seed: int, progress: bool
) -> tuple[list[Any], dict[str, Any]]:
    """Return each rule with the settings that earn the most, and what `calibrate` says of them."""
    config, rules = scenario.config, []
    searched = [setting for name in names for setting in TUNED_RULES[name].setting_names]
    warn_if_changed(config, searched, "on calibrate, which searches for it")
    warn_if_changed(config, ["action"], "on calibrate: the rules that it tunes name no codewords")
    metrics = ["net_se", "outage", *["unserved"] * (config.num_users > config.num_rf_chains)]
    summary: dict[str, Any] = {"settings": {}, "rules": {}}
    with progress_bar("Calibrating", len(names) * (len(_STARTS) + 1), progress) as advance:
        for name in names:
            search = RuleSearch(name, scenario, seed, topologies)
            settings, columns = search.finish(search.best_start(advance))
            advance(1)
            scores = column_estimates({metric: columns[metric] for metric in metrics})
            rules.append(TUNED_RULES[name](config.replace(**settings)))
            summary["settings"] |= settings
            summary["rules"][name] = {"settings": settings} | _summary(scores, scores)
    return rules, summary


def _summary(values: dict[str, Estimate], intervals: dict[str, Estimate]) -> dict[str, Any]:
    ci95 = {name: estimate.interval() for name, estimate in intervals.items()}
    return {name: estimate.value for name, estimate in values.items()} | {"ci95": ci95}


@dataclass(frozen=True)
class _RepeatedShard(Shard):
    """A shard whose first `period` topologies repeat, once for each candidate that plays them."""

    period: int = 1

    @property
    def keys(self) -> np.ndarray:
        return np.resize(super().keys[: self.period], self.stop - self.start)


class RuleSearch:
    """The search for one rule's settings. No candidate plays a topology twice.

    The topologies are split into *stages*: consecutive ranges that grow threefold.
    """

    def __init__(self, name: str, scenario: Scenario, seed: int, topologies: int) -> None:
        self._rule, self._scenario = TUNED_RULES[name], scenario
        self._grids = [GRIDS[setting] for setting in self._rule.setting_names]
        self._played: dict[Candidate, list[Columns]] = {}  # By stage.
        shards, ends = scenario.shards(Branch.TRAINING, seed, topologies), [_FIRST_TOPOLOGIES]
        while 1.5 * ends[-1] < topologies:
            ends.append(ends[-1] * _GROWTH)
        self._stages = [
            shards_within(shards, start, stop)
            for start, stop in pairwise([0, *ends[:-1], topologies])
        ]

    def best_start(self, advance: Callable[[int], None]) -> Candidate:
        """Search from each of `_STARTS` on the first stage, and return the best result."""
        results = []
        for share in _STARTS:
            start = tuple(grid[int(share * len(grid))] for grid in self._grids)
            results.append(self._coordinate_search(start, 1, _PASSES_FROM_A_START))
            advance(1)
        return self._best_of(results, len(self._stages))

    def finish(self, start: Candidate) -> tuple[dict[str, Any], Columns]:
        """Search from one candidate on all stages. Return the best settings, and their metrics."""
        best = self._coordinate_search(start, len(self._stages), _FINAL_PASSES)
        (columns,) = self._metrics([best], len(self._stages))
        return dict(zip(self._rule.setting_names, best, strict=True)), columns

    def _coordinate_search(self, best: Candidate, stages: int, passes: int) -> Candidate:
        """Return a candidate that no change of one setting improves, or the last one reached."""
        count, unchanged = len(self._grids), 0
        for index in islice(cycle(range(count)), passes * count):
            line = [(*best[:index], value, *best[index + 1 :]) for value in self._grids[index]]
            winner = self._best_of([best, *line], stages)
            unchanged = unchanged + 1 if winner == best else 1
            best = winner
            if unchanged == count:
                break
        return best

    def _best_of(self, candidates: Sequence[Candidate], stages: int) -> Candidate:
        """Return the candidate with the highest mean reward; of nearly equal ones, the first.

        After each stage, one drops out if even two standard errors of its paired difference would
        not give it a gain over the leader.
        """
        remaining = list(dict.fromkeys(candidates))
        for stage in range(1, stages + 1):
            rewards = np.array([each["objective"] for each in self._metrics(remaining, stage)])
            means = rewards.mean(axis=1)
            negligible = _NEGLIGIBLE * abs(means.max())
            leader = int(np.argmax(means >= means.max() - negligible))
            best, gains = remaining[leader], rewards - rewards[leader]
            errors = gains.std(axis=1, ddof=1) / np.sqrt(gains.shape[1])
            keep = gains.mean(axis=1) + 2 * errors > negligible
            keep[leader] = True
            remaining = [each for each, kept in zip(remaining, keep, strict=True) if kept]
            if len(remaining) == 1:
                break
        return best

    def _metrics(self, candidates: list[Candidate], stages: int) -> list[Columns]:
        """Return each candidate's metrics on the topologies of the first stages."""
        for stage, shards in enumerate(self._stages[:stages]):
            new = [each for each in candidates if len(self._played.setdefault(each, [])) == stage]
            by_shard = [self._play(new, shard) for shard in shards]
            for candidate, *parts in zip(new, *by_shard, strict=True):
                self._played[candidate].append(_joined(parts))
        return [_joined(self._played[each][:stages]) for each in candidates]

    def _play(self, candidates: list[Candidate], shard: Shard) -> Iterator[Columns]:
        """Yield each candidate's metrics on a shard.

        A small batch spends most of its time in Python, so candidates play side by side in one.
        Episodes that draw settings of their own may need a rule each, and do not share a batch.
        """
        config, count = shard.config, shard.stop - shard.start
        most = 1 if drawn_ranges(config) else max(shard_size(config, shard.source) // count, 1)
        for first in range(0, len(candidates), most):
            group = candidates[first : first + most]
            values = (
                group[0]
                if len(group) == 1
                else [np.repeat(each, count) for each in zip(*group, strict=True)]
            )
            settings = dict(zip(self._rule.setting_names, values, strict=True))
            rows: Any = vars(shard) | {"stop": shard.start + count * len(group), "period": count}
            columns = self._scenario.score(
                [_RepeatedShard(**rows)], self._rule(config.model_copy(update=settings))
            )
            for start in range(0, count * len(group), count):
                yield {name: column[start : start + count] for name, column in columns.items()}


def _joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def fit_ceiling(
    out: str | os.PathLike[str] | None = None,
    frames: int = 200_000,
    *,
    env: Any = DEFAULT_ENV,
    seed: int = 0,
    config: ConfigLike = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> Any:
    """Regress the four levels' rewards on the observation, and return the greedy policy.

    It uses `frames` frames of training topologies, and the configuration's observation and reward.
    It looks one frame ahead, so on a task with memory it is a reference and no bound. With `out`,
    that folder loads as a policy. Only the paper's ids have a ceiling. `env` is as for `evaluate`.
    """
    require_extra("The ceiling")
    from uav_beam_env.train.network import regress

    scenario = Scenario.of(env, config, fields, jobs)
    config = scenario.config
    if not has_ceiling(config):
        raise InputError(NO_CEILING)
    check_storable(config)
    frames = whole_number("frames", frames, 100, max_ceiling_frames(config))
    kind, topologies = str(config.observation), max(ceil(frames / config.frames_per_episode), 10)
    with _claimed(out, [POLICY_FILE], overwrite):
        _, seen, rewards = level_table(
            config, topologies, seed, jobs, progress, scenario.model, kind, earned
        )
        policy = regress(kind, seen, rewards - rewards[:, :1], int(seed))
        if out is not None:
            origin = scenario.origin("ceiling", frames=frames, seed=int(seed))
            with saving(policy, json.dumps({"network": policy.to_dict()})):
                write_policy(Path(out, POLICY_FILE), policy, origin)
    return policy


@contextmanager
def _claimed(out: Any, names: Iterable[str], overwrite: bool) -> Iterator[None]:
    """Hold the folder `out`, if any, for policies that are fitted without a run."""
    with locked(out):
        if out is not None:
            if Path(out, RUN_FILE).exists():
                raise InputError(f"{out} holds a training run. Choose another folder.")
            claim([Path(out, name) for name in names], overwrite)
        yield
