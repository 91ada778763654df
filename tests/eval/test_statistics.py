import numpy as np
import pytest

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
