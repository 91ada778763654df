import numpy as np
import pytest

from uav_beam_env.eval.results.metrics import Scores, column_estimates, paired_differences
from uav_beam_env.eval.results.statistics import tail_estimate
from uav_beam_env.eval.running.runner import jain_index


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
    seeds = [Scores(column_estimates({"net_se": row}), {}, np.zeros(1)) for row in values]
    return Scores.over_seeds(seeds)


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
        mean = first.estimates["net_se"].interval([first.margin("net_se")])
        gap = paired_differences(first, second, topologies)["net_se"]["ci95"]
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
