"""Play the product and the reference side by side, and compare every frame."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import started
from tests.reference import selection
from tests.reference.episode import Episode
from tests.reference.schemes import SCHEMES
from tests.reference.tracking import FULL, TURN_RATE, TrackingEpisode
from uav_beam_env.policies.registry import as_scheme


def assert_same(info, served):
    assert tuple(info["beams"]) == served.beams
    assert_allclose(info["sinr"], served.sinr, rtol=1e-6, atol=1e-12)
    assert_allclose(info["rates"], served.rates, rtol=1e-6, atol=1e-12)
    assert info["net_se"] == pytest.approx(served.rates.sum(), rel=1e-7)
    assert info["raw_se"] == pytest.approx(served.raw_se, rel=1e-7)
    assert info["outage"] == served.outage
    assert info["flops"] == pytest.approx(served.flops)


def assert_same_report(simulator, row, episode):
    reports = simulator.reports
    assert_array_equal(reports.beams[row], episode.everyone.beams)
    assert_allclose(reports.coefficients[row], episode.everyone.coefficients)
    assert_array_equal(reports.scheduled[row], episode.scheduled)


def _row(columns, row):
    return {key: column[row] for key, column in columns.items()}


def check_levels(fields, batch, frames):
    """Every level in every frame. The episode goes on from each level in turn."""
    simulator = started(batch, **fields)
    episodes = [Episode(simulator, row) for row in range(batch)]
    for frame in range(frames):
        outcomes = simulator.play_all_levels()
        for row, episode in enumerate(episodes):
            assert_same_report(simulator, row, episode)
            terms = selection.conflict_terms(simulator.config, episode.report)
            features = simulator.clocks.features[row, :6]
            assert_allclose(features, [*episode.statistics(), *terms], atol=1e-12)
            served = [episode.play_level(level) for level in range(4)]
            for outcome, expected in zip(outcomes, served, strict=True):
                assert_same(_row(outcome.columns(), row), expected)
                assert outcome.summary["feedback_bits"][row] == episode.feedback_bits()
            episode.advance(served[frame % 4])
        simulator.advance(outcomes[frame % 4])


def check_scheme(scheme, fields, batch, frames):
    simulator = started(batch, **fields)
    episodes = [Episode(simulator, row) for row in range(batch)]
    references = [SCHEMES[scheme](episode) for episode in episodes]
    outcomes = as_scheme(scheme, simulator.config).play(simulator)
    for _ in range(frames):
        outcome = next(outcomes)
        for row, episode in enumerate(episodes):
            served = next(references[row])
            assert_same(_row(outcome.columns(), row), served)
            episode.advance(served)
        simulator.advance(outcome)


def check_tracking(env_id, fields, actions, episodes=1):
    """Through the env, as an agent meets it. A later episode must keep nothing of an earlier."""
    env = gymnasium.make(env_id, disable_env_checker=True, **fields).unwrapped
    for topology in range(episodes):
        seen, _ = env.reset(options={"topology": topology})
        simulator = env._core.simulator
        episode = TrackingEpisode(simulator, 0)
        for action in actions:
            assert_same_observation(seen, episode.observation())
            assert seen in env.observation_space
            seen, reward, _, _, info = env.step(action)
            served = episode.step(action, info["flops"] - episode.flops(0), info["beams"])
            assert_same_report(simulator, 0, episode)
            assert_same(info, served)
            assert reward == info["net_se"]
            assert info["action"] == (action if episode.frame else FULL)
            assert info["probes"] == episode.probes
            assert info["feedback_bits"] == episode.feedback_bits()
            episode.advance(served)
        assert_same_observation(seen, episode.observation())


def assert_same_observation(seen, expected):
    """The product's gyro takes a difference over 0.1 ms, where the reference has the derivative."""
    assert_allclose(np.delete(seen, TURN_RATE), np.delete(expected, TURN_RATE), 1e-6, 1e-6)
    assert seen[TURN_RATE] == pytest.approx(expected[TURN_RATE], abs=2e-3)
