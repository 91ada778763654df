"""Physics that must hold in every frame."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import started
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.link.search.coarse import combination_tables


@given(
    antennas=st.integers(8, 48),
    beams=st.sampled_from([8, 16, 24, 64]),
    chains=st.integers(1, 8),
    users=st.integers(1, 10),
    snr_db=st.floats(-10, 30),
    level=st.integers(0, 3),
)
def test_the_radiated_power_is_one_per_stream(antennas, beams, chains, users, snr_db, level):
    sizes = {"num_antennas": antennas, "num_beams": beams, "num_rf_chains": chains}
    simulator = started(1, **sizes, num_users=users, snr_db=snr_db)
    outcome, streams = simulator.play_level(level), simulator.config.num_streams
    solution = simulator._links[0]._bundle.precoding.solution[:, :, :chains]
    digital = (solution[:, 0] - 1j * solution[:, 1]).T
    precoder = codewords(antennas, beams)[:, outcome.beams[0]] @ digital
    precoder *= np.sqrt(streams) / np.linalg.norm(precoder)
    channels = simulator.true_channels(simulator.transmit_instants(outcome.summary["flops"]))[0]
    power = np.abs(channels.conj() @ precoder) ** 2
    disturbance = np.where(np.eye(streams), 0, power).sum(axis=1) + 10 ** (-snr_db / 10)
    expected = np.diag(power) / disturbance
    np.testing.assert_allclose(outcome.sinr[outcome.scheduled], expected, rtol=1e-6, atol=1e-12)


def test_zero_forcing_leaves_no_interference():
    """With interference gone, 10 dB more SNR is 10 dB more SINR."""
    fields = {"pilot_boost": 1e12, "hotspot_fraction": 0, "num_users": 4}
    low, high = (started(50, snr_db=snr, **fields).play_level(0).sinr for snr in (70, 80))
    assert np.median(high / low) == pytest.approx(10, rel=1e-3)


def test_results_are_finite_when_all_users_share_a_beam():
    crowd = {"hotspot_fraction": 1, "num_hotspots": 1, "hotspot_radius_m": 0, "num_paths": 1}
    simulator = started(20, **crowd)
    assert (simulator.reports.beams[:, :, 0] == simulator.reports.beams[:, :1, 0]).all()
    for outcome in simulator.play_all_levels():
        assert np.isfinite(outcome.sinr).all()
        assert (outcome.summary["net_se"] > 0).all()
        assert (np.diff(outcome.beams, axis=1) > 0).all()


def test_the_scheduler_serves_everyone_in_time():
    simulator = started(20, num_users=16)
    turns = np.zeros((20, 16))
    for _ in range(100):
        outcome = simulator.play_level(0)
        assert (outcome.scheduled.sum(axis=1) == 8).all()
        assert (outcome.rates[~outcome.scheduled] == 0).all()
        turns += outcome.scheduled
        simulator.advance(outcome)
    assert turns.min() >= 10


def test_a_pool_is_the_start_of_the_product_in_order_of_deviation():
    expected = sorted(itertools.product(range(3), repeat=5), key=sum)[:100]
    np.testing.assert_array_equal(combination_tables(5, 100)[-1][:, :100].T, expected)


def test_the_largest_sizes_that_users_bring_run():
    """3^32 combinations could never be built."""
    simulator = started(2, num_antennas=1024, num_beams=1024, num_rf_chains=32, num_users=256)
    for outcome in simulator.play_all_levels():
        assert (outcome.summary["net_se"] > 0).all()
        assert (np.diff(outcome.beams, axis=1) > 0).all()
    assert outcome.summary["candidates"].tolist() == [1024, 1024]
