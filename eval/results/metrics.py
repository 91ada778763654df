"""From a scheme's samples to the figures that a result reports for it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.eval.reports.record import CDF_PROBABILITIES, VS_REFERENCE
from uav_beam_env.eval.reports.record import LABELS as LABELS
from uav_beam_env.eval.results.statistics import (
    Estimate,
    mean_estimates,
    mean_over_seeds,
    seed_margin,
    tail_estimate,
)
from uav_beam_env.eval.running.keys import Keys, extra_metrics
from uav_beam_env.eval.running.samples import PER_TOPOLOGY, Samples

METRICS = tuple(name for name in LABELS if name in (*PER_TOPOLOGY, "p5_rate"))
"""The metrics that every run has."""
PAPER_KEYS = Keys.of(Config())
LEVEL_SHARES = PAPER_KEYS.share_columns


class Scores(NamedTuple):
    """What is kept of the samples of a scheme, or of a method's training seeds together."""

    estimates: dict[str, Estimate]  # every metric, and each action's share of the frames
    per_topology: dict[str, np.ndarray]
    rate_quantiles: np.ndarray
    seeds: Sequence[Mapping[str, float | None]] = ()  # each training seed's metrics

    @classmethod
    def of(cls, samples: Samples, config: Config) -> Self:
        """Return the scores of one scheme."""
        columns = samples.columns(config)
        return cls(
            column_estimates(columns) | {"p5_rate": tail_estimate(samples.rates)},
            {name: columns[name].copy() for name in PER_TOPOLOGY + extra_metrics(config)},
            np.quantile(np.sort(samples.rates, axis=None), CDF_PROBABILITIES),
        )

    @classmethod
    def over_seeds(cls, seeds: Sequence[Self]) -> Self:
        """Return the scores of a method: the means of its seeds, whose rates are pooled."""
        if len(seeds) == 1:
            return seeds[0]
        first = seeds[0]
        return cls(
            {name: mean_over_seeds([s.estimates[name] for s in seeds]) for name in first.estimates},
            {n: np.mean([s.per_topology[n] for s in seeds], axis=0) for n in first.per_topology},
            np.quantile([seed.rate_quantiles for seed in seeds], CDF_PROBABILITIES),
            [seed.values() for seed in seeds],
        )

    def values(self) -> dict[str, float | None]:
        """Return each metric's value. None stands for one that does not apply to the scheme."""
        return {
            name: _number(self.estimates[name].value) for name in LABELS if name in self.estimates
        }

    def margin(self, metric: str) -> float:
        """Return what the spread of the training seeds adds to a metric's interval."""
        values = np.array([seed[metric] for seed in self.seeds], float)
        return seed_margin(values.tolist())


def column_estimates(columns: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
    """Return an estimate of the mean of each array, which has one entry per topology."""
    return dict(zip(columns, mean_estimates(np.column_stack(list(columns.values()))), strict=True))


def summarise(
    scores: Scores, rule: Scores, topologies: int, keys: Keys, uses_attitude: bool
) -> dict[str, Any]:
    """Return a policy's entry of a result, with its differences from the task's reference rule."""
    values = scores.values()
    shares = [scores.estimates[name].value for name in keys.share_columns]
    summary: dict[str, Any] = {
        **values,
        keys.shares: shares if any(shares) else None,
        "uses_attitude": uses_attitude,
        "ci95": {
            metric: _interval(scores.estimates[metric], [scores.margin(metric)], topologies)
            for metric in values
        },
        keys.gap: paired_differences(scores, rule, topologies),
        VS_REFERENCE: paired_differences(scores, rule, topologies),
    }
    if scores.seeds:
        summary["seeds"] = list(scores.seeds)
    return summary


def paired_differences(scores: Scores, reference: Scores, topologies: int) -> dict[str, Any]:
    """Return each metric's `difference` from the reference, and its `ci95`.

    Topologies are common to both. Training seeds are not, so the margins of both count.
    """
    differences = {}
    for metric in scores.values():
        gap = scores.estimates[metric] - reference.estimates[metric]
        margins = [] if scores is reference else [scores.margin(metric), reference.margin(metric)]
        interval = _interval(gap, margins, topologies)
        differences[metric] = {"difference": _number(gap.value), "ci95": interval}
    return differences


def second_half(values: np.ndarray, reference: np.ndarray) -> dict[str, Any]:
    """Return the paired `difference` over the later half of the topologies, and its `ci95`.

    Both arrays have shape (training seeds, topologies).
    """
    late = [array[:, array.shape[1] // 2 :] for array in (values, reference)]
    (gap,) = mean_estimates((late[0].mean(axis=0) - late[1].mean(axis=0))[:, None])
    same = np.array_equal(late[0], late[1])
    margins = [] if same else [seed_margin(x.mean(axis=1).tolist()) for x in late]
    return {"difference": gap.value, "ci95": _interval(gap, margins, late[0].shape[1])}


def _number(value: float) -> float | None:
    return None if math.isnan(value) else value


def _interval(estimate: Estimate, margins: list[float], topologies: int) -> list[float] | None:
    ends = list(estimate.interval(margins))
    return None if topologies < 2 or np.isnan(ends).any() else ends


def flat_row(
    summary: dict[str, Any], keys: Keys = PAPER_KEYS, with_reference: bool = False
) -> dict[str, Any]:
    """Return a policy's entry as the columns of a CSV row.

    The differences from the task's rule are always there, and `with_reference` adds those from a
    chosen reference.
    """
    row = {}

    def add(column: str, value: float | None, ends: list[float] | None) -> None:
        row[column] = value
        row[f"{column}_low"], row[f"{column}_high"] = ends or (None, None)

    for metric in LABELS:
        if metric in summary:
            add(metric, summary[metric], summary["ci95"][metric])
            for key in [keys.gap, VS_REFERENCE] if with_reference else [keys.gap]:
                add(
                    f"{metric}_{key}",
                    summary[key][metric]["difference"],
                    summary[key][metric]["ci95"],
                )
    shares = zip(keys.share_columns, summary[keys.shares] or [None] * keys.num_actions, strict=True)
    return row | dict(shares) | {"uses_attitude": summary["uses_attitude"]}
