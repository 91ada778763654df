"""Proportional-fair scheduling, for more UEs than RF chains."""

import math

import numpy as np

from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import untag
from uav_beam_env.compiled.vectorised import next_best, prepare_ranking

MIN_AVERAGE_RATE = 1e-12
"""Keeps the metric and its logarithm finite for a UE that never gets a rate."""


@kernel
def sort_ascending(values: np.ndarray) -> None:
    """Insertion sort: these arrays are no longer than the number of RF chains."""
    for i in range(1, len(values)):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value


@inline
def update_averages(averages: np.ndarray, rates: np.ndarray, forgetting: float) -> None:
    """`average = (1 - epsilon) * average + epsilon * net rate`, for every UE."""
    for k in range(len(averages)):
        averages[k] = max((1 - forgetting) * averages[k] + forgetting * rates[k], MIN_AVERAGE_RATE)


@kernel
def schedule(
    gains: np.ndarray, averages: np.ndarray, scores: np.ndarray, scheduled: np.ndarray
) -> None:
    """Admit the UEs with the largest `log2(1 + strongest gain) / average rate`."""
    users = len(averages)
    if users == len(scheduled):
        for k in range(users):
            scheduled[k] = k
        return
    for k in range(users):
        scores[k] = math.log1p(gains[k, 0]) / averages[k]
    prepare_ranking(scores, users)
    best = math.inf
    for s in range(len(scheduled)):
        best = next_best(scores, users, best)
        scheduled[s] = untag(best)
    sort_ascending(scheduled)
