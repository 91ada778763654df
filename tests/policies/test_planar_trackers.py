"""`kf-bt` and `predictive` on the radio beyond the paper."""

import numpy as np
import pytest

from tests.helpers import started
from tests.policies.episodes import frames
from uav_beam_env import Config
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.channel.topology import AXIS, POSITION, SIDE
from uav_beam_env.policies.trackers.grid import DirectionFit, Grid


def raw_se(policy, **fields):
    return np.mean(
        [outcome.summary["raw_se"] for outcome in frames(policy, started(40, **fields), 20)]
    )


@pytest.mark.parametrize(("rows", "beams"), [(1, 32), (4, 32), (4, 64), (32, 32)])
def test_the_grids_response_is_that_of_the_antennas(rows, beams):
    grid = Grid(Config(num_antennas=32, num_beams=beams, array_rows=rows))
    path = np.array([0.31, -0.58])
    steering = np.exp(1j * np.pi * path @ np.divmod(np.arange(32), rows)) / np.sqrt(32)
    expected = steering.conj() @ codewords(32, beams, rows)
    np.testing.assert_allclose(
        grid.response(grid.directions - path[: grid.axes]), expected, atol=1e-12
    )


@pytest.mark.parametrize(("rows", "beams"), [(8, 128), (16, 128), (8, 256)])
def test_the_fit_finds_both_cosines_far_more_finely_than_a_beam(rows, beams):
    simulator = started(50, num_paths=1, array_rows=rows, num_beams=beams)
    pose = simulator.poses(simulator.timeline.sweep_instant)
    ways = simulator.scenes.points[:, :3, :8] - pose[:, POSITION, None]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    true = np.einsum("bxk,abx->bka", ways, np.array([pose[:, AXIS], pose[:, SIDE]]))
    found = DirectionFit(simulator.config)(simulator.reports.beams, simulator.reports.coefficients)
    coarse = Grid(simulator.config).directions[simulator.reports.beams[..., 0]]
    fine, coarse = (np.quantile(np.abs(each - true), 0.9, axis=(0, 1)) for each in (found, coarse))
    assert (fine < coarse / 3).all()


def filtered(places, count, lead):
    """A textbook Kalman filter on one axis. A place of None is a lost report."""
    noise, motion = (2 / count) ** 2 / 12, np.array([[1, 0.01], [0, 1]])
    drift = 0.01 * np.array([[1e-6 / 3, 1e-4 / 2], [1e-4 / 2, 0.01]])
    state, covariance = np.array([(2 * places[0] + 1) / count - 1, 0]), np.diag([noise, 1])
    for place in places[1:]:
        state, covariance = motion @ state, motion @ covariance @ motion.T + drift
        if place is not None:
            gain = covariance[0] / (covariance[0, 0] + noise)
            state = state + gain * ((2 * place + 1) / count - 1 - state[0])
            covariance = covariance - np.outer(gain, covariance[0])
    return np.abs((2 * np.arange(count) + 1) / count - 1 - state @ [1, lead]).argmin()


@pytest.mark.parametrize(("rows", "blocks"), [(1, 4), (2, 1), (8, 2), (64, 1)])
def test_kf_bt_is_a_textbook_filter_on_each_axis(rows, blocks):
    simulator = started(1, array_rows=rows, payload_blocks=blocks, report_loss=0.3, speed_mps=80)
    heard = []
    for outcome in frames("kf-bt", simulator, 15):
        pairs = zip(simulator.reports.beams[0, :, 0], simulator.link.sweeps.lost[0], strict=True)
        heard.append([(None, None) if lost else divmod(beam, rows) for beam, lost in pairs])
        starts = np.linspace(outcome.summary["instant"][0], 0.01, blocks, endpoint=False)
        lead = starts.mean() - 64 * 8.93e-6
        for user in zip(*heard, strict=True):
            along, across = zip(*user, strict=True)
            beam = filtered(along, 128 // rows, lead) * rows + filtered(across, rows, lead)
            assert beam in outcome.beams[0]


@pytest.mark.parametrize("rows", [2, 64])
def test_on_a_plane_with_narrow_beams_prediction_pays(rows):
    fields = {"array_rows": rows, "speed_mps": 80, "feedback_delay_ms": 7}
    assert raw_se("predictive", **fields) > 1.02 * raw_se("matching", **fields)


def test_predictive_coasts_over_lost_reports():
    filtered, plain = (raw_se(p) - raw_se(p, report_loss=0.3) for p in ("predictive", "matching"))
    assert filtered < plain / 2
