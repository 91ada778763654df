"""The paper's offline grid search for MLR-TG's five thresholds.

A frame's proportional-fair utility is the sum of the scheduled UEs' log net rates. It adds up over
frames, so the whole grid can be scored from one table of sums per cell of (S_conf, A) and level.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.eval.results.statistics import Estimate, mean_estimates, resample_counts
from uav_beam_env.eval.running.progress import progress_bar
from uav_beam_env.eval.running.runner import cut
from uav_beam_env.link.costs import NUM_LEVELS
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.paper.rules import LEVEL_MAP, MultiLevelRule
from uav_beam_env.policies.selector_setting import open_task

CONFLICT_GRID = np.arange(1, 41) / 100
AGING_GRID = np.arange(1, 44, 2) / 10
MIN_RATE = 1e-3
"""The floor under a rate, in bps/Hz, which keeps the logarithm finite."""

_CELLS = (len(CONFLICT_GRID) + 1, len(AGING_GRID) + 1, NUM_LEVELS)


class ThresholdFit(NamedTuple):
    """The best thresholds, and how the rule does with them on the frames that chose them."""

    thresholds: dict[str, Estimate]
    agreement: Estimate  # the share of frames in which it picks the level of highest utility
    loss: Estimate  # the share of the per-frame oracle's utility that it loses

    def rule(self) -> MultiLevelRule:
        """Return MLR-TG with these thresholds."""
        values = {name: estimate.value for name, estimate in self.thresholds.items()}
        return MultiLevelRule(Config(**values))


def search_thresholds(
    config: Config,
    topologies: int,
    seed: int,
    threads: int | None,
    progress: bool,
    model: Any = None,
) -> ThresholdFit:
    """Search the grid on training topologies."""
    keys, seen, utilities = level_table(
        config, topologies, seed, threads, progress, model, "compact", _utility
    )
    topology_numbers = np.unique(keys, return_inverse=True)[1]
    bins = [
        np.searchsorted(grid.astype(np.float32), seen[:, [axis]], side="right")
        for axis, grid in enumerate((CONFLICT_GRID, AGING_GRID))
    ]
    cells = np.ravel_multi_index((*bins, np.arange(NUM_LEVELS)), _CELLS)
    places = (topology_numbers.repeat(NUM_LEVELS), cells.ravel())
    # Whole numbers add up exactly, so thresholds that act alike tie, and the lowest wins.
    table = sparse.csr_array(
        (np.rint(1e4 * utilities).ravel(), places), (topologies, np.prod(_CELLS))
    )
    best = _best_thresholds(table.sum(axis=0)[None])[0]
    resampled = np.vstack(
        [_best_thresholds(counts @ table) for counts in resample_counts(topologies)]
    )
    thresholds = {
        key: Estimate(float(best[i]), resampled[:, i], topologies)
        for i, key in enumerate(THRESHOLDS)
    }

    rule = MultiLevelRule(Config(**dict(zip(THRESHOLDS, best, strict=True))))
    by_rule, oracle = utilities[np.arange(len(seen)), rule.actions(seen)], utilities.max(axis=1)
    sums = [
        np.bincount(topology_numbers, column)
        for column in (by_rule == oracle, oracle - by_rule, oracle)
    ]
    agreement, lost, most = mean_estimates(np.column_stack(sums) / config.frames_per_episode)
    return ThresholdFit(thresholds, agreement, lost / most * np.sign(most.value))


def level_table(
    config: Config,
    topologies: int,
    seed: int,
    threads: int | None,
    progress: bool,
    model: Any,
    observation: str,
    value: Callable[[Engine, Outcome], np.ndarray],
) -> list[np.ndarray]:
    """Return each training frame's topology key, its observation, and its `value` at each level.

    These are the data of ceilings and calibration. The scheduler's averages follow MLR-TG.
    """
    frames, rule = [], MultiLevelRule(config)
    with progress_bar("Trying levels", topologies, progress) as advance:
        for shard in cut(config, Branch.TRAINING, seed, topologies, model):
            task = open_task(engine := shard.simulator(threads))
            for _ in range(config.frames_per_episode):
                outcomes = engine.play_all_levels()
                values = np.column_stack([value(engine, outcome) for outcome in outcomes])
                frames.append((shard.keys, task.observe(observation), values))
                levels, taken = rule.actions(task.observe(rule.observation)), engine.blank_outcome()
                for level, outcome in enumerate(outcomes):
                    taken.put(levels == level, outcome)
                engine.advance(taken)
            advance(engine.batch)
    return list(map(np.concatenate, zip(*frames, strict=True)))


def _utility(_: Engine, outcome: Outcome) -> np.ndarray:
    return np.where(outcome.scheduled, np.log(np.maximum(outcome.rates, MIN_RATE)), 0).sum(axis=1)


def _best_thresholds(tables: np.ndarray) -> np.ndarray:
    """Return the five best thresholds for each row of utility sums by cell."""
    cells = tables.reshape(-1, *_CELLS)
    # Sums over the frames at or above each conflict threshold, and below each aging threshold.
    sums = cells[:, ::-1].cumsum(axis=1)[:, -2::-1].cumsum(axis=2)
    best, answer = np.full(len(cells), -np.inf), np.zeros((len(cells), len(THRESHOLDS)))
    for low, high in combinations(range(len(AGING_GRID)), 2):
        bands = np.diff(sums[:, :, [low, high, -1]], axis=2, prepend=0)
        rows = bands[:, :, np.arange(3), LEVEL_MAP].sum(axis=3)
        gain, picks = _best_rising(np.diff(rows, axis=2))
        better = gain > best
        best[better] = gain[better]
        answer[better, :3], answer[better, 3:] = (
            CONFLICT_GRID[picks[better]],
            AGING_GRID[[low, high]],
        )
    return answer


def _best_rising(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maximise `gains[:, i, 0] + gains[:, j, 1] + gains[:, k, 2]` over `i < j < k`."""
    totals = gains.copy()
    for step in (1, 2):
        totals[:, 1:, step] += np.maximum.accumulate(totals[:, :-1, step - 1], axis=1)
        totals[:, 0, step] = -np.inf
    picks = [np.full(len(gains), gains.shape[1])]
    for step in (2, 1, 0):
        allowed = np.arange(gains.shape[1]) < picks[0][:, None]
        picks.insert(0, np.where(allowed, totals[:, :, step], -np.inf).argmax(axis=1))
    return totals[:, :, 2].max(axis=1), np.column_stack(picks[:3])
