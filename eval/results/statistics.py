"""95% intervals: a percentile bootstrap over topologies, and Student's t over training seeds.

The frames of one topology are correlated, so topologies are resampled whole. Every call with the
same number of topologies uses the same resamples. Subtracting two schemes' replicates therefore
gives the paired difference.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

RESAMPLES = 1000
TAIL = 0.05
_MAX_CACHED_COUNTS, _COUNTS_PER_BLOCK = 2**22, 2**17


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value and its bootstrap replicates. Arithmetic on estimates keeps them paired."""

    value: float
    replicates: np.ndarray

    @classmethod
    def exact(cls, value: float) -> Self:
        """Return a value without sampling error."""
        return cls(float(value), np.full(RESAMPLES, float(value)))

    @classmethod
    def of(cls, function: Callable[[np.ndarray], Any], parts: Iterable["Estimate | float"]) -> Self:
        """Return a function of several estimates. It gets an array with one row for each."""
        estimates = [part if isinstance(part, Estimate) else cls.exact(part) for part in parts]
        rows = np.array([np.append(part.value, part.replicates) for part in estimates])
        with np.errstate(all="ignore"):
            values = function(rows)
        return cls(float(values[0]), values[1:])

    def __add__(self, other: "Estimate | float") -> Self:
        return self.of(np.add.reduce, (self, other))

    def __sub__(self, other: "Estimate | float") -> Self:
        return self.of(np.subtract.reduce, (self, other))

    def __mul__(self, other: "Estimate | float") -> Self:
        return self.of(np.multiply.reduce, (self, other))

    def __truediv__(self, other: "Estimate | float") -> Self:
        return self.of(np.divide.reduce, (self, other))

    def interval(self, seed_margins: Sequence[float] = ()) -> tuple[float, float]:
        """Return the central 95% of the replicates, widened by each `seed_margin` that applies.

        Topologies and seeds are independent sources of error, so their margins add in quadrature.
        """
        with np.errstate(invalid="ignore"):
            low, high = map(float, np.quantile(self.replicates, (0.025, 0.975)))
        if any(seed_margins):
            low = self.value - math.hypot(self.value - low, *seed_margins)
            high = self.value + math.hypot(high - self.value, *seed_margins)
        return low, high


def mean_over_seeds(estimates: Sequence[Estimate]) -> Estimate:
    """Return the mean of the training seeds' estimates. Its replicates cover only topologies."""
    return Estimate.of(lambda rows: rows.mean(axis=0), estimates)


def seed_margin(values: Sequence[float]) -> float:
    """Return half the 95% Student's t interval of the mean of the seeds' values; 0 for one seed.

    A bootstrap would not do here: resampling three seeds covers the true mean only 3 times in 4.
    """
    if len(values) < 2:
        return 0.0
    from scipy.special import stdtrit

    standard_error = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(stdtrit(len(values) - 1, 0.975) * standard_error)


def resample_counts(topologies: int) -> Iterable[np.ndarray]:
    """Return how often each resample draws each topology, in blocks of resamples."""
    if topologies * RESAMPLES <= _MAX_CACHED_COUNTS:
        return _cached_counts(topologies)
    return _draw_counts(topologies)


@lru_cache(maxsize=2)
def _cached_counts(topologies: int) -> list[np.ndarray]:
    return list(_draw_counts(topologies))


def _draw_counts(topologies: int) -> Iterator[np.ndarray]:
    generator, block = np.random.default_rng(0), max(1, _COUNTS_PER_BLOCK // topologies)
    for first in range(0, RESAMPLES, block):
        picks = generator.integers(topologies, size=(min(block, RESAMPLES - first), topologies))
        yield np.array([np.bincount(row, minlength=topologies) for row in picks], np.float64)


def resampled_means(table: np.ndarray) -> np.ndarray:
    """Return the column means of each resample of the rows, shape (RESAMPLES, columns)."""
    # Not a matrix product: the last digits of BLAS vary with its threads.
    sums = [np.einsum("rt,tc->rc", counts, table) for counts in resample_counts(len(table))]
    return np.concatenate(sums) / len(table)


def mean_estimates(table: np.ndarray) -> list[Estimate]:
    """Return an estimate of the mean of each column of a table with one row per topology."""
    replicates = resampled_means(table)
    return [Estimate(float(column.mean()), replicates[:, i]) for i, column in enumerate(table.T)]


def tail_estimate(rates: np.ndarray) -> Estimate:
    """Return an estimate of the 5th percentile of all rates, from one row of rates per topology.

    A resample's distribution function is a weighted mean of those of the topologies. It is
    tabulated around the percentile and inverted, so that no resample needs sorting.
    """
    value = float(np.quantile(rates, TAIL))
    spread = 5 * (rates <= value).mean(axis=1).std() / np.sqrt(len(rates)) + 2 / rates.size
    grid = np.quantile(rates, np.linspace(max(TAIL - spread, 0), min(TAIL + spread, 1), 41))
    below = np.column_stack([(rates <= rate).mean(axis=1) for rate in grid])
    return Estimate(value, np.array([np.interp(TAIL, cdf, grid) for cdf in resampled_means(below)]))
