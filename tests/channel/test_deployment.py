"""The laws of the built-in scene, on many draws."""

import numpy as np
import pytest
from scipy import stats

from tests.helpers import started
from uav_beam_env.channel.deployment import LOS_CONSTANTS

SIGNIFICANCE = 1e-3


@pytest.fixture(scope="module")
def simulator():
    return started(4000, los_environment="urban")


def test_users_are_uniform_in_area(simulator):
    squares = (simulator.scenes.users[:, 4:] ** 2).sum(axis=-1).ravel()
    assert stats.kstest(squares, "uniform", (20**2, 200**2 - 20**2)).pvalue > SIGNIFICANCE


def test_hotspots_get_users_in_turn(simulator):
    users = simulator.scenes.users
    apart = [np.linalg.norm(users[:, a] - users[:, b], axis=1) for a, b in ((0, 2), (1, 3), (0, 1))]
    assert max(apart[0].max(), apart[1].max()) <= 30
    assert np.median(apart[2]) > 100


def test_line_of_sight_follows_the_elevation(simulator):
    a, b = LOS_CONSTANTS["urban"]
    elevation = np.degrees(np.arctan2(100, np.linalg.norm(simulator.scenes.users, axis=-1)))
    expected = 1 / (1 + a * np.exp(-b * (elevation - a)))
    for part in (elevation < 35, elevation >= 35):
        share = simulator.scenes.line_of_sight[part].mean()
        assert share == pytest.approx(expected[part].mean(), abs=0.01)


@pytest.mark.parametrize(("clear", "exponent", "mean", "spread"), [(1, 2, 0, 4), (0, 3, -20, 6)])
def test_path_loss_and_shadowing(simulator, clear, exponent, mean, spread):
    scenes = simulator.scenes
    distance = np.hypot(100, np.linalg.norm(scenes.users, axis=-1))
    shadow = 10 * np.log10(scenes.gain * distance**exponent / (200**2 + 100**2))
    sample = shadow[scenes.line_of_sight == clear]
    assert stats.kstest(sample, "norm", (mean, spread)).pvalue > SIGNIFICANCE


def test_the_channel_carries_the_array_gain(simulator):
    power = (np.abs(simulator.true_channels(0.003)) ** 2).sum(axis=-1) / simulator.scenes.gain
    clear = simulator.scenes.line_of_sight
    assert power[clear].mean() == pytest.approx(128, rel=0.01)
    assert power[~clear].mean() == pytest.approx(128, rel=0.05)
    assert power[~clear].std() > 3 * power[clear].std()


def test_doppler_comes_from_the_geometry():
    simulator, step = started(50, num_paths=1), 1e-6
    (before, _, poses), (after, _, _) = simulator.true_paths(0.0), simulator.true_paths(step)
    heading, scenes = simulator.scenes.motion["heading"], simulator.scenes
    velocity = 40 * np.column_stack((np.cos(heading), np.sin(heading), 0 * heading))
    towards = scenes.users - poses[:, None, :3]
    closing = np.einsum("bkx,bx->bk", towards, velocity) / np.linalg.norm(towards, axis=-1)
    shift = np.angle(after / before)[..., 0] / (2 * np.pi * step)
    clear = scenes.line_of_sight
    np.testing.assert_allclose(
        shift[clear], closing[clear] / simulator.config.wavelength_m, atol=0.1
    )


def test_mixed_speed_and_delay_are_uniform_and_independent():
    clocks = started(2000, speed_mps=(0, 80), feedback_delay_ms=(0, 5)).clocks
    assert stats.kstest(clocks.speeds, "uniform", (0, 80)).pvalue > SIGNIFICANCE
    assert stats.kstest(clocks.delays, "uniform", (0, 0.005)).pvalue > SIGNIFICANCE
    assert stats.pearsonr(clocks.speeds, clocks.delays).pvalue > SIGNIFICANCE
