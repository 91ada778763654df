"""Net SE and outage under each setting, against a separate NumPy model on 1,500 topologies."""

from functools import cache

import numpy as np
import pytest

from uav_beam_env.eval import evaluate

pytestmark = pytest.mark.slow

THEIRS, OURS = 1500, 6000
COLUMNS = [(name, metric) for name in ("gs", "matching") for metric in ("net_se", "outage")]
BAND = {"num_subcarriers": 4, "bandwidth_mhz": 400, "snr_db": 5}
# Figures are text, since their last digit says how they were rounded.
EXPECTED = {
    "none": ({}, "45.1 0.30 46.2 0.04"),
    "planar": ({"array_rows": 8}, "33.9 0.71 35.8 0.28"),
    "pattern": ({"array_rows": 8, "element_pattern": "3gpp"}, "32.8 0.75 34.7 0.35"),
    "subbands": (BAND, "44.4 0.28 45.4 0.02"),
    "blocks": ({"payload_blocks": 4}, "42.4 0.29 43.5 0.015"),
    "moving": ({"user_speed_mps": 15}, "45.2 0.30 46.3 0.04"),
    "blockage": ({"blockage_rate_hz": 1}, "38.0 0.37 38.9 0.15"),
    "loss": ({"report_loss": 0.2}, "43.1 0.32 44.3 0.075"),
    "noise": ({"sweep_noise": True}, "45.1 0.30 46.2 0.04"),
}


@cache
def simulated(**fields):
    result = evaluate(["gs", "matching"], OURS, jobs=1, **fields)
    return np.column_stack([result.per_topology[name][metric] for name, metric in COLUMNS])


def printed(name):
    """A row's figures, and how far rounding may have moved each."""
    words = EXPECTED[name][1].split()
    return np.array(words, float), 0.5 / 10 ** np.array([len(w.split(".")[1]) for w in words])


def assert_within_three_errors(samples, expected, rounding):
    error = samples.std(axis=0) * np.sqrt(1 / THEIRS + 1 / OURS)
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), 3 * error + rounding)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_row(name):
    assert_within_three_errors(simulated(**EXPECTED[name][0]), *printed(name))


@pytest.mark.parametrize("name", list(EXPECTED)[1:])
def test_each_settings_effect_on_common_topologies(name):
    """This is the sharper check. Their figure for the band is met once FLOPs take no time."""
    free = {"processor_gflops": 1e9} if name == "subbands" else {}
    effects = simulated(**EXPECTED[name][0], **free) - simulated(**free)
    (changed, first), (plain, second) = printed(name), printed("none")
    assert_within_three_errors(effects, changed - plain, first + second)


TURNING = {"ue_antennas": 8, "ue_rotation_deg_s": 180}


@pytest.mark.parametrize(
    ("fields", "expected", "accuracy"),
    [
        ({"power_allocation": "equal"}, [48.4, 0.33, 50.7, 0.08], 0.4),
        ({"precoder": "zf"}, [34.0, 0.26, 44.4, 0.01], 0.4),
        ({"precoder": "mrt"}, [29.3, 0.67, 29.1, 0.66], 0.4),
        ({"phase_shifter_bits": 2}, [43.2, 0.33, 44.3, 0.13], 0.4),
        ({"ue_antennas": 4}, [52.9, 0.29, 54.8, 0.03], 0.5),
        ({"ue_antennas": 4, "ue_training": "exhaustive"}, [28.9, 0.29, 30.0, 0.03], 0.5),
        (TURNING, [56.8, 0.27, 59.6, 0.02], 0.5),
        (TURNING | {"ue_training_frames": 20}, [44.0, 0.36, 45.3, 0.15], 0.5),
    ],
)
def test_precoders_and_receive_beams(fields, expected, accuracy):
    """The separate model states its own accuracy here: `accuracy` in net SE, and 0.02 in outage."""
    gaps = np.abs(simulated(**fields).mean(axis=0) - expected)
    np.testing.assert_array_less(gaps, [accuracy, 0.02] * 2)


def test_a_precoder_that_is_25_microseconds_old():
    expected, rounding = np.array([41.4, 0.33, 42.6, 0.07]), np.array([0.05, 0.005] * 2)
    assert_within_three_errors(simulated(csi_age_us=25), expected, rounding)
