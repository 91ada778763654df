"""Proportional-fair scheduling, for more UEs than RF chains."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.jit import inline, stage
from uav_beam_env.compiled.lanes import untag
from uav_beam_env.compiled.vectorised import next_best, prepare_ranking
from uav_beam_env.config.model import Config
from uav_beam_env.link.state import Link

MIN_AVERAGE_RATE = 1e-12
"""Keeps the metric and its logarithm finite for a UE that never gets a rate."""


class SchedulerModel(NamedTuple):
    """How the average rates start and move."""

    forgetting: float
    initial_rate: float

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        return cls(config.pf_forgetting, config.pf_initial_rate)


@inline
def sort_distinct(values: np.ndarray, spare: np.ndarray) -> None:
    """Sort a few distinct values by counting the smaller ones, which needs no branch."""
    for i in range(len(values)):
        spare[i] = values[i]
    for i in range(len(values)):
        place = 0
        for j in range(len(values)):
            place += spare[j] < spare[i]
        values[place] = spare[i]


@stage
def schedule(link: Link, b: int) -> None:
    """After a sweep, admit the UEs with the largest `log2(1 + strongest gain) / average rate`."""
    if not link.sweeps.due[b]:
        return
    reports, scores = link.reports, link.channel.scores
    averages, scheduled = reports.average_rates[b], reports.scheduled[b]
    for k in range(len(averages)):
        scores[k] = math.log1p(reports.gains[b, k, 0]) / averages[k]
    prepare_ranking(scores, len(averages))
    best = math.inf
    for s in range(len(scheduled)):
        best = next_best(scores, len(averages), best)
        scheduled[s] = untag(best)
    sort_distinct(scheduled, link.precoding.unsorted)
