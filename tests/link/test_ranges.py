"""Domain randomisation: settings that are ranges."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from tests.helpers import started
from tests.radio.conftest import sources as sources
from uav_beam_env import Config, InputError
from uav_beam_env.config.groups import RANGE_SETTINGS

RANGES = {
    "carrier_ghz": (24, 40),
    "snr_db": (-10, 15),
    "noise_figure_db": (5, 9),
    "sinr_threshold_db": (0, 20),
    "speed_mps": (10, 60),
    "altitude_m": (60, 150),
    "yaw_rate_base_rad_s": (0.1, 0.5),
    "yaw_rate_slope_rad_s": (1, 2),
    "pitch_rate_ratio": (0.2, 0.8),
    "attitude_frequency_hz": (1, 4),
    "cell_radius_m": (150, 300),
    "min_radius_m": (10, 50),
    "hotspot_fraction": (0.2, 0.9),
    "hotspot_radius_m": (5, 30),
    "scatterer_radius_m": (5, 30),
    "rician_factor_db": (3, 15),
    "los_exponent": (1.8, 2.4),
    "nlos_exponent": (2.5, 3.5),
    "nlos_excess_loss_db": (10, 25),
    "los_shadowing_db": (2, 6),
    "nlos_shadowing_db": (4, 8),
    "bandwidth_mhz": (100, 800),
    "blockage_rate_hz": (5, 20),
    "blockage_duration_s": (0.02, 0.1),
    "blockage_loss_db": (10, 30),
    "report_loss": (0.1, 0.5),
    "attitude_error_deg": (0, 1),
    "csi_age_us": (0, 100),
    "gyro_noise_deg_s": (0, 10),
    "sensor_lag_ms": (0, 15),
    "max_se_per_user": (3, 8),
    "feedback_delay_ms": (0, 5),
    "pilot_boost": (2, 20),
    "processor_gflops": (1, 4),
    "pipeline_latency_us": (20, 200),
    "latency_scale": (0.5, 2),
}


def test_this_file_tries_every_setting_that_takes_a_range():
    elsewhere = {"user_speed_mps", "tx_power_dbm", "ue_rotation_deg_s"}
    assert RANGES.keys() | elsewhere == RANGE_SETTINGS.keys()


def episode(env_id, settings):
    """Return the first info, and each step's observation, reward and outcome."""
    env = gymnasium.make(env_id, num_subcarriers=2, los_environment="urban", **settings)
    _, drawn = env.reset(seed=3)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(6)]
    keys = ("sinr", "rates", "beams", "outage", "payload_fraction")
    return drawn, [(step[0], step[1], [step[4][key] for key in keys]) for step in steps]


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize("env_id", ["UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamSteer-v0"])
def test_an_episode_equals_the_one_with_its_draws_fixed(env_id):
    drawn, steps = episode(env_id, RANGES)
    assert all(low < drawn[name] < high for name, (low, high) in RANGES.items())
    _, fixed_steps = episode(env_id, {name: drawn[name] for name in RANGES})
    assert data_equivalence(steps, fixed_steps)


def test_draws_are_uniform_independent_and_unchanged_by_other_ranges():
    draws = started(1000, **RANGES).drawn_settings()
    shares = np.array([(draws[name] - low) / (high - low) for name, (low, high) in RANGES.items()])
    assert np.abs(np.sort(shares) - np.linspace(0, 1, 1000)).max() < 0.08  # Kolmogorov-Smirnov
    assert np.abs(np.corrcoef(shares) - np.eye(len(shares))).max() < 0.15
    assert (started(1000, snr_db=RANGES["snr_db"]).setting("snr_db") == draws["snr_db"]).all()


def test_resetting_one_row_draws_anew_for_that_row_alone():
    simulator = started(3, snr_db=(-10, 15))
    before = [simulator.episode_config(row).snr_db for row in range(3)]
    simulator.reset([77], np.array([1]))
    after = [simulator.episode_config(row).snr_db for row in range(3)]
    assert np.equal(before, after).tolist() == [True, False, True]
    assert simulator.constants["noise"] == pytest.approx(10 ** (-np.array(after) / 10))


@pytest.mark.parametrize("source", ["flight", "trace"])
def test_ranges_work_on_flights_and_traces(source, sources):
    ranged = started(1, snr_db=(-10, 15), **sources[source])
    fixed = started(1, snr_db=ranged.setting("snr_db")[0], **sources[source])
    assert ranged.play_level(2).sinr == pytest.approx(fixed.play_level(2).sinr)


@pytest.mark.parametrize("speeds", [(0, 0), (5, 15)])
def test_each_user_draws_its_own_speed(speeds):
    drawn = started(2, user_speed_mps=speeds).drawn_settings()["user_speed_mps"]
    assert drawn.shape == (2, 8)
    assert speeds[0] <= drawn.min() <= drawn.max() <= speeds[1]


def test_ranges_are_saved_and_read_back():
    config = Config(**RANGES)
    assert Config.model_validate_json(config.model_dump_json()) == config
    assert pickle.loads(pickle.dumps(config)) == config


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snr_db": (15, -10)}, "runs backwards"),
        ({"snr_db": (0, 900)}, "snr_db must be from -60 to 80"),
        ({"snr_db": (0, 5, 10)}, r"or a range.*got \(0, 5, 10\)"),
        ({"snr_db": "(0,5)"}, r"\[low, high\] in a file or after --set"),
        ({"snr_db": range(2)}, "or a range"),
        ({"snr_db": (0, float("nan"))}, "must be a finite number"),
        ({"num_users": (4, 8)}, "only continuous settings"),
        ({"frame_ms": (5, 10)}, "share one timeline"),
        ({"leakage": (0, 1)}, "belongs to the method"),
        ({"min_radius_m": (10, 160), "cell_radius_m": (150, 300)}, "exceeds cell_radius_m"),
        ({"carrier_ghz": (24, 40), "trace": "munich"}, "no range with a trace"),
    ],
)
def test_a_range_that_cannot_be_used_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Config(**settings)
