"""The kernels against the plain model, frame by frame, under the paper's radio."""

import pytest

from tests.reference.checks import PAPER_SCHEMES, check_env, check_scheme

CONFIGS = {
    "main": {},
    "mixed": {"speed_mps": (0, 80), "feedback_delay_ms": (0, 5)},
    "scheduled": {"num_users": 13, "hotspot_radius_m": 3},
    "underloaded": {"num_users": 3},
    "one user": {"num_users": 1},
    "oversampled": {"num_antennas": 32, "num_beams": 96, "num_users": 5, "num_rf_chains": 6},
    "undersampled": {"num_antennas": 50, "num_beams": 20, "num_sectors": 5, "num_rf_chains": 4},
    "ten chains": {"num_users": 10, "num_rf_chains": 10, "max_candidates": 300},
    "pipelined": {"latency_scale": 20, "los_environment": "urban", "snr_db": 20},
    "small report": {"report_size": 2, "amplitude_bits": 3, "phase_bits": 2, "num_paths": 1},
    "reported score": {"coarse_score": "reported", "promoted_level_1": 11},
    "other readings": {"subset_score": "first", "predictor_power": "total", "max_candidates": 99},
    "leakage score": {"coarse_score": "leakage"},
    "aged score": {"coarse_score": "aged", "speed_mps": 80},
}


@pytest.mark.parametrize("name", CONFIGS)
def test_every_level_matches_the_reference(name):
    check_env("UAVBeam-v0", CONFIGS[name], frames=3, episodes=3, peek=True)


@pytest.mark.parametrize("scheme", [*PAPER_SCHEMES, "matching", "sequential", "random"])
@pytest.mark.parametrize("name", ["mixed", "scheduled", "oversampled"])
def test_every_scheme_matches_the_reference(scheme, name):
    check_scheme(scheme, CONFIGS[name], batch=1, frames=6)
