"""UEs with several antennas: their gain, their training, and what that costs."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.radio.conftest import sources  # noqa: F401
from tests.reference.checks import TASKS, assert_same, check_env, check_scheme
from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate

SMALL = {"num_antennas": 32, "num_rf_chains": 4, "num_users": 5, "ue_antennas": 4}
CHOICES = {
    "turning": {"ue_rotation_deg_s": 900, "ue_training_frames": 2, "user_speed_mps": 10},
    "exhaustive": {"ue_training": "exhaustive", "ue_beams": 3, "ue_rotation_deg_s": (0, 900)},
    "overrun": {"feedback_delay_ms": 12, "ue_rotation_deg_s": 900, "csi_age_us": 100},
    "wide": {"num_subcarriers": 2, "array_rows": 2, "element_pattern": "3gpp", "ue_beams": 8},
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("choice", CHOICES)
def test_both_engines_agree(choice, task):
    env_id, form = TASKS[task]
    check_env(env_id, form | SMALL | CHOICES[choice], frames=5)


@pytest.mark.parametrize("scheme", ["oracle-l", "oracle-c", "fd-rzf", "phased-zf"])
def test_both_engines_agree_on_schemes(scheme):
    check_scheme(scheme, SMALL | CHOICES["turning"], batch=1, frames=4)


def test_both_engines_agree_on_a_recorded_flight(sources):  # noqa: F811
    check_env("UAVBeam-v0", SMALL | sources["flight"], frames=3)


def test_a_trace_is_refused():
    with pytest.raises(InputError, match="no angles of arrival"):
        Config(trace="munich", ue_antennas=2)


def test_a_fine_codebook_starts_each_ue_with_its_whole_array_gain():
    def gains(**fields):
        env = gymnasium.make("UAVBeam-v0", num_paths=1, **fields).unwrapped
        env.reset(seed=0)
        return (np.abs(env.true_channel_noncausal()) ** 2).sum(axis=1)

    assert_allclose(gains(ue_antennas=4, ue_beams=128), 4 * gains(), rtol=2e-3)


def test_training_costs_its_symbols():
    def fractions(**fields):
        env = gymnasium.make("UAVBeam-v0", **fields)
        env.reset(seed=0)
        return np.array([env.step(0)[4]["payload_fraction"] for _ in range(4)])

    symbols = (fractions() - fractions(ue_antennas=4, ue_training_frames=3)) * 10e3 / 8.93
    assert_allclose(symbols, [4, 0, 0, 4], atol=1e-9)
    symbols = (fractions() - fractions(ue_antennas=4, ue_training="exhaustive")) * 10e3 / 8.93
    assert_allclose(symbols, 3 * 128)


def test_a_frame_that_is_only_tried_leaves_the_receive_beams_alone():
    fields = {"ue_antennas": 8, "ue_rotation_deg_s": 3000}
    peeking, plain = (gymnasium.make("UAVBeam-v0", **fields).unwrapped for _ in range(2))
    peeking.reset(seed=0), plain.reset(seed=0)
    for _ in range(4):
        peeking.peek_noncausal()
        assert_same(peeking.step(0)[4], plain.step(0)[4])


@pytest.mark.parametrize("policy", ["gs", "fd-rzf"])
def test_ues_that_turn_need_training(policy):
    fields = {"ue_antennas": 8, "ue_rotation_deg_s": 180, "jobs": 1}
    often, once = (evaluate(policy, 10, ue_training_frames=n, **fields)[policy] for n in (1, 20))
    assert often["net_se"] > once["net_se"] + 5
