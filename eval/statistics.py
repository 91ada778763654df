"""Percentile bootstrap over topologies. Frames of one topology are correlated, so they stay whole.

Every call with the same number of topologies uses the same resamples. Subtracting two schemes'
replicates therefore gives the paired difference.
"""

from typing import NamedTuple, Self

import numpy as np

RESAMPLES = 1000
TAIL = 0.05
_BLOCK_CELLS = 2**22


class Estimate(NamedTuple):
    """A value and its bootstrap replicates."""

    value: float
    replicates: np.ndarray

    @classmethod
    def exact(cls, value: float) -> Self:
        """A value without sampling error."""
        return cls(float(value), np.full(RESAMPLES, float(value)))

    def minus(self, other: "Estimate") -> "Estimate":
        """The paired difference."""
        return Estimate(self.value - other.value, self.replicates - other.replicates)

    def interval(self) -> tuple[float, float]:
        """The central 95% of the replicates."""
        low, high = np.quantile(self.replicates, (0.025, 0.975))
        return float(low), float(high)


def resampled_means(table: np.ndarray) -> np.ndarray:
    """Return the column means of each resample of the rows, shape (RESAMPLES, columns)."""
    count, generator, blocks = len(table), np.random.default_rng(0), []
    rows = max(1, _BLOCK_CELLS // count)
    for first in range(0, RESAMPLES, rows):
        picks = generator.integers(count, size=(min(rows, RESAMPLES - first), count))
        weights = np.array([np.bincount(row, minlength=count) for row in picks], np.float64)
        blocks.append(
            np.einsum("rt,tc->rc", weights, table) / count
        )  # BLAS varies with its threads.
    return np.concatenate(blocks)


def mean_estimates(table: np.ndarray) -> list[Estimate]:
    """Estimate the mean of each column of a table with one row per topology."""
    replicates = resampled_means(table)
    return [Estimate(float(column.mean()), replicates[:, i]) for i, column in enumerate(table.T)]


def tail_estimate(rates: np.ndarray) -> Estimate:
    """Estimate the 5th percentile of all rates, from one row of rates per topology.

    A resample's distribution function is a weighted mean of the topologies' own. It is tabulated
    around the percentile and inverted, so that no resample needs sorting.
    """
    value = float(np.quantile(rates, TAIL))
    spread = 5 * (rates <= value).mean(axis=1).std() / np.sqrt(len(rates)) + 2 / rates.size
    grid = np.quantile(rates, np.linspace(max(TAIL - spread, 0), min(TAIL + spread, 1), 41))
    below = np.column_stack([(rates <= rate).mean(axis=1) for rate in grid])
    return Estimate(value, np.array([np.interp(TAIL, cdf, grid) for cdf in resampled_means(below)]))
