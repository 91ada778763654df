"""Tunes the rules of the tracking and steering tasks, on training topologies.

Every rule gets the same coordinate search: try each value of one setting with the others fixed,
keep the best, go on to the next setting, and repeat until nothing changes. A sweep changes later
frames, so each candidate has to play whole episodes. To save time, the candidates first play a few
common topologies, and only those that may still be the best go on to more.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import cycle, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.errors import whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.config.unused_settings import warn_if_changed
from uav_beam_env.eval.results.metrics import column_estimates
from uav_beam_env.eval.results.statistics import Estimate
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import Samples, Shard, cut, play
from uav_beam_env.eval.threshold_search import MAX_FRAMES
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies.tunable import TunedRule
from uav_beam_env.train.scoring import score
from uav_beam_env.train.tuning.grids import GRIDS

_STARTS = (0.25, 0.5, 0.75)  # The search starts at these points along every grid.
_FIRST_TOPOLOGIES, _GROWTH = 30, 3
_PASSES_FROM_A_START, _FINAL_PASSES = 2, 5  # Over all settings, at most.
_NEGLIGIBLE = 2e-4  # A gain of less than this share of the reward is not pursued.

Candidate = tuple[Any, ...]
"""A value for each of a rule's settings."""


class TunedFit(NamedTuple):
    """A rule with its best settings, and its scores on the topologies that chose them."""

    rule: TunedRule
    scores: dict[str, Estimate]


def search_rules(
    rules: Mapping[str, type[TunedRule]],
    config: Config,
    topologies: int,
    seed: int,
    threads: int | None,
    progress: bool,
) -> dict[str, TunedFit]:
    """Return each rule with the settings that earn the most of the configuration's reward."""
    topologies = whole_number("topologies", topologies, 2, MAX_FRAMES // config.frames_per_episode)
    names = [name for rule in rules.values() for name in rule.setting_names]
    warn_if_changed(config, names, "on calibrate, which searches for it")
    warn_if_changed(config, ["action"], "on calibrate: the built-in rules never name codewords")
    stages = _stages(config, seed, topologies)
    with progress_bar("Calibrating", len(rules) * (len(_STARTS) + 1), progress) as advance:
        return {name: _Search(rule, stages, threads).run(advance) for name, rule in rules.items()}


def retune_rule(
    rule: type[TunedRule], config: Config, topologies: int, seed: int, threads: int | None
) -> dict[str, Any]:
    """Return a rule's best settings, by a quicker search that starts from the configuration's."""
    search = _Search(rule, _stages(config, seed, topologies), threads)
    return search.finish(tuple(rule(config).settings.values())).rule.settings


def _stages(config: Config, seed: int, topologies: int) -> list[list[Shard]]:
    """Split the training topologies into consecutive ranges that grow threefold."""
    ends = [_FIRST_TOPOLOGIES]
    while 1.5 * ends[-1] < topologies:
        ends.append(ends[-1] * _GROWTH)
    shards = list(cut(config, open_source(config), Branch.TRAINING, seed, topologies))
    return [
        [
            replace(shard, start=max(shard.start, start), stop=min(shard.stop, stop))
            for shard in shards
            if start < shard.stop and shard.start < stop
        ]
        for start, stop in pairwise([0, *ends[:-1], topologies])
    ]


class _Search:
    """The search for one rule's settings. No candidate plays a topology twice."""

    def __init__(
        self, rule: type[TunedRule], stages: list[list[Shard]], threads: int | None
    ) -> None:
        self._rule, self._stages, self._threads = rule, stages, threads
        self._grids = [GRIDS[name] for name in rule.setting_names]
        self._played: dict[Candidate, list[dict[str, np.ndarray]]] = {}

    def run(self, advance: Callable[[int], None]) -> TunedFit:
        """Search from each start on the first stage, then from the best result on all stages."""
        results, stages = [], len(self._stages)
        for share in _STARTS:
            start = tuple(grid[int(share * len(grid))] for grid in self._grids)
            results.append(self._coordinate_search(start, 1, _PASSES_FROM_A_START))
            advance(1)
        fit = self.finish(self._best_of(results, stages))
        advance(1)
        return fit

    def finish(self, start: Candidate) -> TunedFit:
        """Search from one candidate on all stages."""
        stages = len(self._stages)
        best = self._coordinate_search(start, stages, _FINAL_PASSES)
        rule, shards = self._built(best), [shard for stage in self._stages for shard in stage]
        columns = {name: self._by_topology(best, stages, name) for name in ("net_se", "outage")}
        if (config := shards[0].config).num_users > config.num_rf_chains:
            samples = Samples.join(play(one, "rule", rule, self._threads, False) for one in shards)
            columns["unserved"] = samples.columns(config)["unserved"]
        return TunedFit(rule, column_estimates(columns))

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
            rewards = np.array([self._by_topology(each, stage, "objective") for each in remaining])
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

    def _by_topology(self, candidate: Candidate, stages: int, metric: str) -> np.ndarray:
        """Return a candidate's metric on each topology of the first stages."""
        played = self._played.setdefault(candidate, [])
        for shards in self._stages[len(played) : stages]:
            played.append(score(shards, self._built(candidate), self._threads))
        return np.concatenate([columns[metric] for columns in played[:stages]])

    def _built(self, candidate: Candidate) -> Any:
        settings = dict(zip(self._rule.setting_names, candidate, strict=True))
        return self._rule(self._stages[0][0].config.replace(**settings))
