"""From a policy's samples to the figures that a result reports for it, with 95% intervals.

The frames of one topology are correlated, so the unit of every interval is the topology:

- A mean gets Student's t interval over the topologies' values.
- A share, such as outage, gets the interval of Korn and Graubard, which holds for rare events too.
- Any other figure, such as a percentile or a ratio, gets t times its bootstrap standard error.

Training seeds add a t interval of their own.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import betaincinv, stdtrit

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.notes import CDF_PROBABILITIES, VS_REFERENCE
from uav_beam_env.eval.running.runner import Keys, Samples
from uav_beam_env.tasks.metrics import METRICS

RESAMPLES = 1000
TAIL = 0.05
_COUNTS_PER_BLOCK = 2**17


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value and its bootstrap replicates.

    Every estimate over the same number of topologies has the same resamples, so arithmetic on
    estimates keeps them paired.
    """

    value: float
    replicates: np.ndarray
    topologies: float = math.inf
    per_topology: np.ndarray | None = None
    """The values whose mean it is. None if it is no mean."""
    cluster: float = 0.0
    """For a share, how much one lasting failure adds to a topology's value. Otherwise 0."""

    @classmethod
    def exact(cls, value: float) -> Self:
        """Return a value without sampling error."""
        return cls(float(value), np.full(RESAMPLES, float(value)))

    @classmethod
    def of(cls, function: Callable[[np.ndarray], Any], parts: Iterable["Estimate | float"]) -> Self:
        """Return a function of several estimates. It gets an array with one row for each."""
        estimates = [part if isinstance(part, Estimate) else cls.exact(part) for part in parts]
        with np.errstate(all="ignore"):
            values = function(np.array([np.append(e.value, e.replicates) for e in estimates]))
        return cls(float(values[0]), values[1:], min(e.topologies for e in estimates))

    def __add__(self, other: "Estimate | float") -> Self:
        return self.of(np.add.reduce, (self, other))

    def __sub__(self, other: "Estimate | float") -> Self:
        return self.of(np.subtract.reduce, (self, other))

    def __mul__(self, other: "Estimate | float") -> Self:
        return self.of(np.multiply.reduce, (self, other))

    def __truediv__(self, other: "Estimate | float") -> Self:
        return self.of(np.divide.reduce, (self, other))

    def margins(self) -> np.ndarray:
        """Return how far the interval reaches below the value, and how far above it."""
        if self.per_topology is None:
            count, finite = max(self.topologies, 2), self.replicates[np.isfinite(self.replicates)]
            error = finite.std() / math.sqrt(1 - 1 / count) if finite.size else math.nan
            return np.full(2, _t(count) * error)
        if self.cluster:
            return np.abs(_korn_graubard(self.per_topology, self.cluster) - self.value)
        return np.full(2, t_margin(self.per_topology))

    def interval(self, seed_margin: float = 0.0) -> tuple[float, float]:
        """Return the 95% interval, widened by the `t_margin` of the training seeds' values.

        Topologies and seeds are independent sources of error, so their margins add in quadrature.
        """
        below, above = np.hypot(self.margins(), seed_margin).tolist()
        low, high = self.value - below, self.value + above
        return (max(low, 0.0), min(high, 1.0)) if self.cluster else (low, high)


def _t(count: float) -> float:
    """Return the standard errors that a 95% interval from `count` values reaches to each side."""
    return stdtrit(min(count, 1e9) - 1, 0.975)


def t_margin(values: Any) -> float:
    """Return half the 95% Student's t interval of the mean of some values; 0 for one value."""
    count = len(values)
    return float(_t(count) * np.std(values, ddof=1) / math.sqrt(count)) if count > 1 else 0.0


def _korn_graubard(shares: np.ndarray, cluster: float) -> np.ndarray:
    """Return the ends of the interval of Korn and Graubard (Survey Methodology, 1998).

    That is the exact binomial interval, for as many independent trials as the topologies are worth.
    Events cluster, so a topology is worth from one trial to all of its frames, which the spread of
    the shares tells. A sample with few events has seldom met a failure that lasts a whole episode,
    and would understate that spread. So it is measured with two more topologies, which lie one
    such `cluster` below the mean and one above it.
    """
    share, count = shares.mean(), len(shares)
    padded = np.append(shares, np.clip([share - cluster, share + cluster], 0, 1))
    worth = padded.mean() * (1 - padded.mean()) / padded.var()
    trials = count * max(worth * (1.96 / _t(max(count, 2))) ** 2, 1)
    events = share * trials
    low = betaincinv(events, trials - events + 1, 0.025) if share > 0 else 0
    high = betaincinv(events + 1, trials - events, 0.975) if share < 1 else 1
    return np.array([low, high])


def resample_counts(topologies: int) -> Iterable[np.ndarray]:
    """Return how often each resample draws each topology, in blocks of resamples."""
    return _cached_counts(topologies) if topologies <= 4096 else _draw_counts(topologies)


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
    pairs = zip(table.T, resampled_means(table).T, strict=True)
    return [Estimate(float(column.mean()), means, len(table), column) for column, means in pairs]


def column_estimates(columns: Mapping[str, np.ndarray], streams: int = 1) -> dict[str, Estimate]:
    """Return an estimate of the mean of each named array, which has one entry per topology.

    In a share of the UEs, one UE's failure counts for one in `streams`.
    """
    means = mean_estimates(np.column_stack(list(columns.values())))
    clusters = {"": 0, "frames": 1, "UEs": 1 / streams}
    return {
        name: replace(mean, cluster=clusters[METRICS[name].share_of if name in METRICS else ""])
        for name, mean in zip(columns, means, strict=True)
    }


def tail_estimate(rates: np.ndarray) -> Estimate:
    """Return an estimate of the 5th percentile of all rates, from one row of rates per topology.

    A resample's distribution function is a weighted mean of those of the topologies. It is
    tabulated around the percentile and inverted, so that no resample needs sorting.
    """
    value = float(np.quantile(rates, TAIL))
    spread = 5 * (rates <= value).mean(axis=1).std() / np.sqrt(len(rates)) + 2 / rates.size
    grid = np.quantile(rates, np.linspace(max(TAIL - spread, 0), min(TAIL + spread, 1), 41))
    below = np.column_stack([(rates <= rate).mean(axis=1) for rate in grid])
    replicates = [np.interp(TAIL, cdf, grid) for cdf in resampled_means(below)]
    return Estimate(value, np.array(replicates), len(rates))


class Scores(NamedTuple):
    """What is kept of the samples of a policy, or of a method's training seeds together."""

    estimates: dict[str, Estimate]  # every metric, and each action's share of the frames
    per_topology: dict[str, np.ndarray]
    rate_quantiles: np.ndarray
    seeds: Sequence[Mapping[str, float | None]] = ()  # each training seed's metrics

    @classmethod
    def of(cls, samples: Samples, config: Config) -> Self:
        """Return the scores of one policy."""
        columns = samples.columns(config)
        return cls(
            column_estimates(columns, config.num_streams)
            | {"p5_rate": tail_estimate(samples.rates)},
            {name: values.copy() for name, values in columns.items() if name in METRICS},
            np.quantile(np.sort(samples.rates, axis=None), CDF_PROBABILITIES),
        )

    @classmethod
    def over_seeds(cls, seeds: Sequence[Self]) -> Self:
        """Return the scores of a method: the means of its seeds, whose rates are pooled."""
        first = seeds[0]
        if len(seeds) == 1:
            return first
        columns = {n: np.mean([s.per_topology[n] for s in seeds], 0) for n in first.per_topology}
        means = {
            name: Estimate.of(lambda rows: rows.mean(axis=0), [s.estimates[name] for s in seeds])
            for name in first.estimates
        }
        return cls(
            {
                n: replace(e, per_topology=columns.get(n), cluster=first.estimates[n].cluster)
                for n, e in means.items()
            },
            columns,
            np.quantile([seed.rate_quantiles for seed in seeds], CDF_PROBABILITIES),
            [seed.values() for seed in seeds],
        )

    def values(self) -> dict[str, float | None]:
        """Return each metric's value. None stands for one that does not apply to the policy."""
        return {n: _number(self.estimates[n].value) for n in METRICS if n in self.estimates}

    def seed_margin(self, metric: str) -> float:
        """Return what the spread of the training seeds adds to a metric's interval."""
        return t_margin(np.array([seed[metric] for seed in self.seeds], float))


def summarise(
    scores: Scores, rule: Scores, topologies: int, keys: Keys, uses_attitude: bool
) -> dict[str, Any]:
    """Return a policy's entry of a result, with its differences from the task's reference rule."""
    values, gaps = scores.values(), paired_differences(scores, rule)
    shares = [scores.estimates[name].value for name in keys.share_columns]
    return {
        **values,
        keys.shares: shares if any(shares) else None,
        "uses_attitude": uses_attitude,
        "ci95": {
            metric: _ends(scores.estimates[metric].interval(scores.seed_margin(metric)), topologies)
            for metric in values
        },
        keys.gap: gaps,
        VS_REFERENCE: gaps,
    } | ({"seeds": scores.seeds} if scores.seeds else {})


def paired_differences(scores: Scores, reference: Scores) -> dict[str, Any]:
    """Return the `difference` from the reference and its `ci95`, for each metric that both have.

    Each end joins the two estimates' own margins, less what their correlation cancels (Zou and
    Donner, Statistics in Medicine, 2008). For two means that is exactly the paired t interval, and
    for two shares it keeps a width where no event was seen. Training seeds are not common to both,
    so the margins of both count. Two policies that played alike throughout differ by exactly 0.
    """
    same = all(
        np.array_equal(values, reference.per_topology.get(name, values), equal_nan=True)
        for name, values in scores.per_topology.items()
    )
    differences = {}
    for metric in filter(reference.estimates.__contains__, scores.values()):
        ours, theirs = scores.estimates[metric], reference.estimates[metric]
        first, second = ours.margins(), theirs.margins()[::-1]
        squares = (first - second) ** 2 + 2 * (1 - _correlation(ours, theirs)) * first * second
        squares += scores.seed_margin(metric) ** 2 + reference.seed_margin(metric) ** 2
        below, above = (0, 0) if same else np.sqrt(squares).tolist()
        gap = ours.value - theirs.value
        ends = _ends((gap - below, gap + above), ours.topologies)
        differences[metric] = {"difference": _number(gap), "ci95": ends}
    return differences


def _correlation(*pair: Estimate) -> float:
    """Return the correlation of two estimates' errors; 0 if either does not vary."""
    samples = np.array([e.replicates if e.per_topology is None else e.per_topology for e in pair])
    return np.corrcoef(samples)[0, 1] if np.ptp(samples, axis=1).min() > 1e-12 else 0.0


def second_half(values: np.ndarray, reference: np.ndarray) -> dict[str, Any]:
    """Return the paired `difference` over the later half of the topologies, and its `ci95`.

    Both arrays have shape (training seeds, topologies). Any score gets the interval of net SE.
    """

    def late(array: np.ndarray) -> Scores:
        seeds = [{"net_se": row[len(row) // 2 :]} for row in array]
        return Scores.over_seeds([Scores(column_estimates(s), s, np.zeros(1)) for s in seeds])

    return paired_differences(late(values), late(reference))["net_se"]


def _number(value: float) -> float | None:
    return None if math.isnan(value) else value


def _ends(ends: tuple[float, float], topologies: float) -> list[float] | None:
    """Return an interval as a result holds it. A single topology gives none."""
    return None if topologies < 2 or np.isnan(ends).any() else list(ends)
