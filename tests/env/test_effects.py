"""No env accepts a setting and ignores it."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from tests.radio.conftest import sources as sources
from uav_beam_env import Config, InputError
from uav_beam_env.config.ids import ENV_PRESETS, TASKS
from uav_beam_env.config.rules import SchemeSettings
from uav_beam_env.config.trajectory import TrajectorySettings

BASE = {"num_users": 10, "frames_per_episode": 4, "los_environment": "urban"}
VALUES = {
    **{"task": None, "flight": None, "scheduler": lambda report: range(8), "trace": "munich"},
    **{"observation": "components", "reward": "reliability", "selector": "gs"},
    **{"los_environment": "high_rise", "element_pattern": "3gpp", "coarse_score": "aged"},
    **{"subset_score": "first", "predictor_power": "total", "sinr_threshold_db": 30},
    **{"periodic_sweep": "full", "trigger_sweep": "full", "conflict_threshold_2": 0.1},
    **{"user_speed_mps": 9, "blockage_rate_hz": 9, "report_loss": 0.5, "attitude_error_deg": 1},
    **{"array_rows": 2, "num_subcarriers": 2, "payload_blocks": 2, "periodic_frames": 3},
    **{"conflict_threshold_3": 0.3, "aging_constant": 0.2},
    **{"action": "beams", "policy_flops": 1e5, "max_se_per_user": 3, "csi_age_us": 50},
    **{"tx_power_dbm": 20, "gyro_noise_deg_s": 5, "sensor_lag_ms": 10},
    **{"precoder": "zf", "precoder_flops": 1e6, "power_allocation": "equal"},
    **{"phase_shifter_bits": 2, "codebook": np.eye(128), "ue_antennas": 2, "ue_beams": 3},
    **{"ue_training": "exhaustive", "ue_training_frames": 2, "ue_rotation_deg_s": 90},
    **{"city": "suburban", "roof_clearance_m": 30, "altitude_m": 70, "pf_forgetting": 0.9},
    "amplitude_headroom_db": 5,  # Half the default would be two whole steps of the quantiser.
}
OF_SOME_TASKS = {"observation", "reward", "selector", "action", "policy_flops"}
OF_SOME_TASKS |= TrajectorySettings.model_fields.keys()


def refused(env_id):
    return set(TASKS[Config(**ENV_PRESETS[env_id]).task].refuses)


def base(env_id):
    return {name: BASE[name] for name in BASE.keys() - refused(env_id)}


def played(env_id, fields):
    envs = gymnasium.make_vec(env_id, 32, num_threads=1, **base(env_id) | fields)
    envs.action_space.seed(0)
    return [envs.reset(seed=0), *(envs.step(envs.action_space.sample()) for _ in range(3))]


def changed(value):
    return not value if isinstance(value, bool) else type(value)(value / 2)


@pytest.mark.parametrize(
    "env_id",
    [
        "UAVBeam-v0",
        "UAVBeamTrack-v0",
        "UAVBeamSteer-v0",
        pytest.param("UAVBeamTrajectory-v0", marks=pytest.mark.slow),
    ],
)
def test_a_setting_changes_the_steps_or_is_named_as_unused(env_id):
    before, config = played(env_id, {}), Config(**ENV_PRESETS[env_id] | base(env_id))
    wrong = []
    for name, default in config:
        if name in SchemeSettings.model_fields and name not in VALUES:
            continue  # One rule warns of them all, and VALUES has a sample.
        value = VALUES[name] if name in VALUES else changed(default)
        if value is None:
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                after = played(env_id, {name: value})
            except InputError as error:
                assert name in str(error) and name in OF_SOME_TASKS | refused(env_id), error
                continue
        warned = any(f"{name} has no effect" in str(warning.message) for warning in caught)
        if warned != data_equivalence(before, after, exact=True):
            wrong.append(name)
    assert wrong == []


@pytest.mark.parametrize(
    ("unused", "other"),
    [
        ({"hotspot_radius_m": 5}, {"trace": "munich"}),
        ({"blockage_rate_hz": 2}, {"blockage_loss_db": 0}),
        ({"report_loss": 0.3}, {"frames_per_episode": 1}),
        ({"rician_factor_db": 3}, {"num_paths": 1}),
    ],
)
def test_the_warning_points_at_the_users_line(unused, other):
    with pytest.warns(UserWarning, match=f"{next(iter(unused))} has no effect") as caught:
        gymnasium.make("UAVBeam-v0", **unused, **other)
    assert [warning.filename for warning in caught] == [__file__]


def test_speed_is_unused_on_a_flight(sources):
    with pytest.warns(UserWarning, match="speed_mps has no effect with a flight"):
        gymnasium.make("UAVBeam-v0", speed_mps=40, **sources["flight"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ENV_PRESETS)
def test_an_id_gets_no_warning_and_its_spec_claims_no_length(env_id, sources):
    for fields in ({}, {} if "Trajectory" in env_id else sources["flight"]):
        assert gymnasium.make(env_id, **fields).spec.max_episode_steps is None


def test_a_time_limit_beyond_the_episode_is_warned_of():
    with pytest.warns(UserWarning, match="Set frames_per_episode=50"):
        gymnasium.make("UAVBeam-v0", max_episode_steps=50)
