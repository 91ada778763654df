"""`adaptive` and `pilot-tracker`."""

import numpy as np
import pytest

from tests.policies.episodes import MIXED, TRACK, frames, tracking
from uav_beam_env import Config, InputError
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.eval import evaluate
from uav_beam_env.link.costs import common_flops
from uav_beam_env.link.sounding import windows
from uav_beam_env.policies import make_policy
from uav_beam_env.policies.trackers.grid import Grid
from uav_beam_env.policies.trackers.pilot_tracker import PilotFit, PilotTracker


def summaries(policy, batch=4, count=30, **fields):
    played = frames(policy, tracking(batch, **fields), count)
    return np.array([outcome.summary for outcome in played])


@pytest.mark.parametrize(
    ("delay", "turned", "se_ratio", "action"),
    [
        (0, 0.4, 1.0, windows.HOLD),
        (0, 0.6, 1.0, windows.NARROW),
        (1, 0.6, 1.0, windows.HOLD),  # The delay raises the turn that it accepts,
        (1, 1.6, 1.0, windows.WIDE),
        (0, 0.1, 0.85, windows.NARROW),
        (1, 0.1, 0.85, windows.HOLD),  # and lowers the SE.
        (1, 0.1, 0.6, windows.WIDE),
    ],
)
def test_adaptive_weighs_the_delay_and_picks_the_width(delay, turned, se_ratio, action):
    settings = {"turn": 0.5, "turn_slope": 1, "se_ratio": 0.9, "se_ratio_slope": 0.1}
    settings |= {"narrow_turn": 1.2, "narrow_se_ratio": 0.7}
    rule = make_policy("adaptive", **{f"adaptive_{key}": value for key, value in settings.items()})
    observation = np.zeros(len(windows.ENTRIES))
    observation[[windows.DELAY, windows.TURNED, windows.SE_RATIO]] = delay, turned, se_ratio
    assert rule.predict(observation)[0] == action


@pytest.mark.parametrize("fields", [{}, {"num_beams": 256}, {"array_rows": 8}], ids=str)
def test_the_pilots_of_one_path_give_its_direction(fields):
    config, generator = Config(snr_db=60, **fields), np.random.default_rng(0)
    grid = Grid(config)
    cosines = generator.uniform(-0.7, 0.7, (8, grid.axes))
    beams = grid.near(cosines, grid.window(1, 1))[:, 0]
    places = np.column_stack(np.divmod(np.arange(config.num_antennas), config.array_rows))
    channels = np.exp(1j * (np.pi * cosines @ places[:, : grid.axes].T + 1.0))
    pilots = channels.conj() @ codewords(128, config.num_beams, config.array_rows)[:, beams]
    errors = generator.uniform(-0.25, 0.25, cosines.shape) * grid.widths
    fit = PilotFit(config)
    moves = fit(
        beams[None], pilots[None], (cosines - errors)[None], np.full((1, 8), 128.0), np.array([10])
    )
    assert np.median(np.abs(moves[0] - errors) / grid.widths) < 1 / 16


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"num_beams": 256},
        {"num_users": 12},
        {"num_users": 3},
        {"num_subcarriers": 4, "bandwidth_mhz": 400, "payload_blocks": 3},
        {"user_speed_mps": 15, "blockage_rate_hz": 0.3, "report_loss": 0.2},
    ],
    ids=str,
)
def test_the_tracker_beats_triggered_on_a_linear_array(fields):
    tracker, rule = summaries("pilot-tracker", **fields), summaries("triggered", **fields)
    assert tracker["net_se"].mean() > rule["net_se"].mean()


def test_the_tracker_follows_ues_on_a_planar_array():
    tracker, rule = (summaries(name, array_rows=8) for name in ("pilot-tracker", "wide"))
    assert tracker["net_se"].mean() > rule["net_se"].mean()
    assert tracker["probes"].mean() < rule["probes"].mean() / 2


@pytest.mark.parametrize("fields", [{"num_users": 11, "report_loss": 0.3}, {"array_rows": 4}])
def test_the_batch_plays_as_a_selector_that_gets_only_its_report(fields):
    fields = fields | {"speed_mps": 80, "pilot_tracker_frames": 7}
    batch, single = (summaries(each, 2, 15, **fields) for each in ("pilot-tracker", PilotTracker()))
    assert (batch["probes"][1:] > 0).any()
    for key in ("net_se", "flops", "feedback_bits", "probes"):
        np.testing.assert_array_equal(batch[key], single[key])


def test_the_tracker_pays_for_its_work_and_is_told_no_pose():
    result = evaluate("pilot-tracker", 2, env=TRACK, frames_per_episode=10)
    assert not result["pilot-tracker"]["uses_attitude"]
    assert result["pilot-tracker"]["flops"] > 1.5 * common_flops(result.config)
    with pytest.raises(InputError, match="'pilot-tracker' is for the tracking ids"):
        evaluate("pilot-tracker", 2)


def test_the_tracker_gives_every_ue_its_turn():
    played = frames("pilot-tracker", tracking(4, num_users=12), 40)
    assert np.any([outcome.scheduled for outcome in played], axis=0).mean() > 0.95


def test_the_tracker_picks_the_beams_for_a_policy_that_picks_the_sweeps():
    def net_se(selector):
        short = {"frames_per_episode": 30, "periodic_frames": 10, "periodic_sweep": "wide"}
        return evaluate("periodic", 2, env=TRACK, selector=selector, **short)["periodic"]["net_se"]

    assert net_se("pilot-tracker") > net_se("matching") + 10


@pytest.mark.slow
def test_both_meet_their_targets():
    result = evaluate(["adaptive", "pilot-tracker"], 1000, env=MIXED)
    assert result["adaptive"]["vs_triggered"]["net_se"]["difference"] > 0.5
    assert result["pilot-tracker"]["vs_triggered"]["net_se"]["difference"] > 5.5
