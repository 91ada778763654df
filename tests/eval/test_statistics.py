"""The 95% intervals hold the truth as often as they say."""

import numpy as np
import pytest
from scipy import stats

from uav_beam_env.eval import evaluate
from uav_beam_env.eval.results.statistics import (
    Scores,
    column_estimates,
    paired_differences,
    tail_estimate,
)
from uav_beam_env.eval.running.runner import jain_index


def scores_from(**columns):
    return Scores(column_estimates(columns), columns, np.zeros(1))


def test_a_mean_and_a_paired_difference_get_students_t_interval():
    result = evaluate(["gs", "mlr-tg"], 5)
    ours, theirs = (result.per_topology[name]["net_se"] for name in result)
    summary = result["gs"]
    assert summary["ci95"]["net_se"] == pytest.approx(
        stats.ttest_1samp(ours, 0).confidence_interval()
    )
    paired = stats.ttest_rel(ours, theirs).confidence_interval()
    assert summary["vs_mlr_tg"]["net_se"]["ci95"] == pytest.approx(paired)
    assert result["mlr-tg"]["vs_mlr_tg"]["overrun"] == {"difference": 0, "ci95": [0, 0]}


@pytest.mark.parametrize("events", [0, 1, 7, 20])
def test_topologies_that_fail_wholly_or_not_at_all_get_the_exact_binomial_interval(events):
    outage = (np.arange(20) < events).astype(float)
    expected = stats.binomtest(events, 20).proportion_ci()
    assert scores_from(outage=outage).estimates["outage"].interval() == pytest.approx(expected)


def test_a_common_event_on_many_topologies_gets_nearly_the_t_interval():
    outage = np.random.default_rng(0).binomial(20, 0.3, 4000) / 20
    expected = stats.ttest_1samp(outage, 0).confidence_interval()
    found = scores_from(outage=outage).estimates["outage"].interval()
    assert found == pytest.approx(expected, abs=0.02 * np.ptp(expected))


def test_two_policies_that_never_failed_may_still_differ_in_outage():
    first, second = (scores_from(net_se=np.arange(20.0) + k, outage=np.zeros(20)) for k in (0, 1))
    most = 1 - 0.025 ** (1 / 20)
    assert paired_differences(first, second)["outage"]["ci95"] == pytest.approx([-most, most])


@pytest.fixture(scope="module")
def pool():
    return evaluate(["mlr-tg", "matching", "fd-rzf"], 4000).per_topology


@pytest.mark.slow
@pytest.mark.parametrize("topologies", [5, 20, 100, 250])
def test_intervals_cover_the_mean_of_a_pool_of_topologies(pool, topologies):
    """With 4,000 runs, an estimate of 95% has a standard error of 0.35%."""
    picks = np.random.default_rng(0).integers(4000, size=(4000, topologies))
    for name, metric in (
        ("mlr-tg", "net_se"),
        ("matching", "outage"),
        ("fd-rzf", "outage"),
        ("matching", "user_outage"),
    ):
        values = pool[name][metric]
        runs = (column_estimates({metric: values[pick]}, 8)[metric] for pick in picks)
        low, high = np.transpose([run.interval() for run in runs])
        covered = np.mean((low <= values.mean()) & (values.mean() <= high))
        print(f"{topologies} topologies, {metric} of {name}: {covered:.3f}")
        assert covered >= 0.92
        assert (low < high).all()


def test_the_tail_interval_agrees_with_a_plain_bootstrap():
    generator = np.random.default_rng(1)
    rates = generator.gamma(3, size=(200, 1)) + generator.random((200, 40))
    plain = [np.quantile(rates[generator.integers(200, size=200)], 0.05) for _ in range(2000)]
    expected = np.quantile(plain, (0.025, 0.975))
    assert tail_estimate(rates).interval() == pytest.approx(expected, abs=0.1 * np.ptp(expected))


def test_jain_index():
    rates = np.array([[2.0, 2, 2, 2], [5, 0, 0, 0], [0, 0, 0, 0]])
    assert jain_index(rates).tolist() == [1, 0.25, 0]


def scores_of(values):
    """Return a method's scores from its values, shape (training seeds, topologies)."""
    return Scores.over_seeds([scores_from(net_se=row) for row in values])


def coverage(seeds, seed_spread, runs):
    """Return how often the intervals of a mean, and of a difference of two methods, hold the truth.

    A score is the sum of the effects of its topology, of its seed, and of the two together.
    """
    generator, topologies, hits = np.random.default_rng(seeds), 60, []
    for _ in range(runs):
        shared = generator.normal(0, 4, topologies)
        first, second = (
            scores_of(
                shared
                + generator.normal(0, 1, topologies)  # how well the method suits each topology
                + generator.normal(0, seed_spread, (seeds, 1))
                + generator.normal(0, 0.5, (seeds, topologies))
            )
            for _ in range(2)
        )
        mean = first.estimates["net_se"].interval(first.seed_margin("net_se"))
        gap = paired_differences(first, second)["net_se"]["ci95"]
        hits.append([low <= 0 <= high for low, high in (mean, gap)])
    return np.mean(hits, axis=0)


def test_three_seeds_that_differ_widely_are_covered():
    assert coverage(3, 3.0, runs=100).min() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [3, 10])
@pytest.mark.parametrize("seed_spread", [0.0, 0.5, 3.0])
def test_intervals_cover_both_seeds_and_topologies(seeds, seed_spread):
    """With 1,000 runs, an estimate of 95% has a standard error of 0.7%."""
    mean, difference = coverage(seeds, seed_spread, runs=1000)
    print(f"{seeds} seeds of spread {seed_spread}: {mean:.3f}, {difference:.3f}")
    assert 0.93 <= mean <= 0.99
    assert difference >= 0.93
