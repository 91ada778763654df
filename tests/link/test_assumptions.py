"""Each setting that lifts an idealisation, against a value that is worked out another way."""

import gymnasium
import numpy as np
import pytest

from tests.helpers import started
from tests.radio.conftest import sources as sources
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.channel.topology import AXIS, POSITION
from uav_beam_env.link.sensors import body_rates
from uav_beam_env.policies import Selection

TRACKING = {"task": "tracking", "observation": "tracking"}
HOLD, FULL = 0, 3
SYMBOL_MS, FRAME_MS = 8.93e-3, 10


def played(actions, **settings):
    """Return the observations and infos of one tracking episode."""
    env = gymnasium.make("UAVBeamTrack-v0", **settings)
    env.reset(seed=0)
    steps = [env.step(action) for action in actions]
    return np.array([step[0] for step in steps]), [step[4] for step in steps]


def effective_channels(simulator, outcome, instants):
    """Return the true `H F_RF`, shape (B, K, N_RF)."""
    analog = codewords(128, 128).T[outcome.beams].swapaxes(1, 2)
    return simulator.user_channels(instants).conj() @ analog


def test_a_hold_that_waits_pays_the_report_and_the_delay_and_a_sweep_pays_no_more():
    (_, free), (_, waiting) = (
        played([FULL, HOLD], hold_waits_for_feedback=waits, feedback_delay_ms=2)
        for waits in (False, True)
    )
    assert waiting[0]["net_se"] == free[0]["net_se"]
    lost = free[1]["payload_fraction"] - waiting[1]["payload_fraction"]
    assert lost == pytest.approx((8 * SYMBOL_MS + 2) / FRAME_MS)


def test_the_precoder_comes_from_the_older_channel_and_is_scored_on_the_newer():
    simulator = started(4, csi_age_us=100, pilot_boost=1e12)
    outcome, noise = simulator.play_level(0), 10**-0.5
    instants = outcome.summary["instant"]
    old, new = (effective_channels(simulator, outcome, instants - age) for age in (1e-4, 0))
    adjoint = old.conj().swapaxes(1, 2)
    precoder = adjoint @ np.linalg.inv(old @ adjoint + 8 * noise * np.eye(8))
    precoder *= np.sqrt(8) / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)
    powers = np.abs(new @ precoder) ** 2
    signal = np.diagonal(powers, axis1=1, axis2=2)
    assert outcome.sinr == pytest.approx(signal / (powers.sum(axis=2) - signal + noise), rel=1e-4)


def test_no_pilot_is_older_than_the_episode():
    simulator = started(2, csi_age_us=5000, **TRACKING)
    simulator.play_level(0)
    assert simulator.link.pilots.times.tolist() == [0, 0]


def test_quantised_pilots_lie_on_the_grid_of_their_bits_and_near_the_exact_ones():
    exact, rounded = (started(8, quantise_pilots=on, **TRACKING) for on in (False, True))
    outcomes = [simulator.play_level(0).summary for simulator in (exact, rounded)]
    before, after = exact.link.pilots.estimates, rounded.link.pilots.estimates
    top = 128 * 10**0.6 * exact.scenes.gain[:, :, None]
    steps = [-10 * np.log10(np.abs(values) ** 2 / top) / 1.5 for values in (before, after)]
    assert steps[1] == pytest.approx(np.clip(steps[0], 0, 31).round(), abs=1e-9)
    phase_steps = np.angle(after) / (2 * np.pi / 32)
    assert phase_steps == pytest.approx(phase_steps.round(), abs=1e-9)
    assert np.abs(np.angle(after / before)).max() <= np.pi / 32
    assert outcomes[1]["net_se"].mean() < outcomes[0]["net_se"].mean()
    assert (outcomes[1]["feedback_bits"] == outcomes[0]["feedback_bits"]).all()


def test_reports_without_phase_bits_carry_the_same_powers_for_fewer_bits():
    usual, power_only = started(8), started(8, phase_bits=0)
    assert power_only.reports.coefficients == pytest.approx(np.abs(usual.reports.coefficients))
    bits = [simulator.play_level(3).summary["feedback_bits"] for simulator in (usual, power_only)]
    assert (bits[0] - bits[1] == 8 * 5 * 5).all()


def test_the_cap_limits_each_rate_and_leaves_the_sinr_and_the_outage():
    free, capped = (started(16, max_se_per_user=cap).play_level(0) for cap in (None, 5.55))
    raw_rates = np.log2(1 + free.sinr)
    assert raw_rates.min() < 5.55 < raw_rates.max()
    expected = np.minimum(raw_rates, 5.55) * free.summary["payload_fraction"][:, None]
    assert capped.rates == pytest.approx(expected)
    assert capped.summary["net_se"] == pytest.approx(expected.sum(axis=1))
    assert (capped.sinr == free.sinr).all()
    assert (capped.summary["outage"] == free.summary["outage"]).all()


def test_lagging_sensors_give_the_earlier_motion_and_none_before_the_episode():
    exact, late = started(4), started(4, sensor_lag_ms=3)
    for now, then in ((5e-3, 2e-3), (1e-3, 0.0)):
        for sensed, true in zip(late.sensed_motion(now), exact.sensed_motion(then), strict=True):
            assert sensed == pytest.approx(true, abs=1e-7)


def test_gyro_noise_has_its_deviation_on_each_axis_and_leaves_the_pose():
    (pose, exact), (noisy_pose, noisy) = (
        started(2000, gyro_noise_deg_s=noise).sensed_motion(0.0) for noise in (0, 10)
    )
    errors = np.degrees(np.subtract(body_rates(pose.T, noisy.T), body_rates(pose.T, exact.T)))
    assert np.cov(errors) == pytest.approx(100 * np.eye(3), abs=12)  # Four standard errors.
    assert (noisy_pose == pose).all()
    assert (noisy[:, POSITION] == exact[:, POSITION]).all()
    assert (noisy[:, AXIS] != exact[:, AXIS]).all()


@pytest.mark.parametrize("setting", [{"gyro_noise_deg_s": 10}, {"sensor_lag_ms": 20}])
def test_sensor_errors_change_what_an_agent_sees_and_not_the_radio(setting):
    (exact, infos), (sensed, sensed_infos) = played([FULL, HOLD]), played([FULL, HOLD], **setting)
    assert not np.array_equal(exact, sensed)
    assert [info["net_se"] for info in infos] == [info["net_se"] for info in sensed_infos]


def after_frames(simulator, frames):
    for _ in range(frames):
        simulator.advance(simulator.blank_outcome())
    return simulator


@pytest.mark.parametrize("blockage_rate_hz", [0, 3])
def test_path_loss_follows_the_distance_with_each_users_exponent(blockage_rate_hz):
    settings = {"frame_ms": 500, "los_environment": "urban", "blockage_rate_hz": blockage_rate_hz}
    fixed, updated = (
        after_frames(started(8, update_path_loss=on, **settings), 10) for on in (False, True)
    )
    first, last = (
        np.linalg.norm(fixed.scenes.users - fixed.poses(instant)[:, None, POSITION], axis=2)
        for instant in (-5.0, 0.0)
    )
    expected = (first / last) ** np.where(fixed.scenes.line_of_sight, 2, 3)
    powers = [np.abs(simulator.true_paths(0.0)[0]) ** 2 for simulator in (fixed, updated)]
    assert powers[1] == pytest.approx(powers[0] * expected[:, :, None])
    assert updated.scenes.gain == pytest.approx(fixed.scenes.gain * expected)


@pytest.mark.parametrize("source", ["deployment", "flight", "trace"])
def test_updating_the_path_loss_leaves_the_first_frame_and_changes_the_next(source, sources):
    fixed, updated = (started(4, update_path_loss=on, **sources[source]) for on in (False, True))
    assert updated.reports.gains == pytest.approx(fixed.reports.gains)
    assert updated.play_level(1).sinr == pytest.approx(fixed.play_level(1).sinr)
    ratios = after_frames(updated, 10).scenes.gain / after_frames(fixed, 10).scenes.gain
    assert 1e-4 < np.abs(ratios - 1).max() < 0.2


def test_the_true_channel_through_the_codebook_gives_the_beams_that_are_reported():
    simulator = started(4)
    gains = np.abs(simulator.user_channels(64 * 8.93e-6).conj() @ codewords(128, 128)) ** 2
    assert (np.argsort(-gains, axis=2)[:, :, :5] == simulator.reports.beams).all()


def test_the_frames_that_wait_for_a_late_report_carry_nothing_and_ignore_their_actions():
    _, infos = played([FULL] * 8, feedback_delay_ms=37)
    assert [info["overrun"] for info in infos] == [True, True, True, False] * 2
    assert [info["net_se"] > 0 for info in infos] == [False, False, False, True] * 2
    assert [info["probes"] for info in infos] == [128, 0, 0, 0] * 2
    assert [info["flops"] > 0 for info in infos] == [True, False, False, False] * 2
    start_ms = 144 * SYMBOL_MS + 37 + 0.06 + infos[0]["flops"] / 2e6
    assert infos[3]["payload_fraction"] == pytest.approx((40 - start_ms) / FRAME_MS)
    _, other = played([FULL, HOLD, 1, 2] * 2, feedback_delay_ms=37)
    assert [info["net_se"] for info in other] == [info["net_se"] for info in infos]


def test_a_selector_never_gets_pilots_from_the_future():
    class Recorder:
        def select(self, report):
            if report.pilots is not None:
                Recorder.ages.append(report.time_s - report.pilot_time_s)
            return Selection(report.complete(report.beams[:, 0]), 0)

    Recorder.ages = []
    played([FULL] * 12, feedback_delay_ms=37, selector=Recorder())
    assert min(Recorder.ages) > 0


def test_the_papers_task_flags_an_overrun_and_pipelines_it():
    env = gymnasium.make("UAVBeam-v0", feedback_delay_ms=12)
    env.reset(seed=0)
    infos = [env.step(0)[4] for _ in range(2)]
    start_ms = 144 * SYMBOL_MS + 12 + 0.06 + infos[0]["flops"] / 2e6
    for info in infos:
        assert info["overrun"]
        assert info["payload_fraction"] == pytest.approx(1 - start_ms / 20)
