"""The paper's coarse score: against a worked example, and the kernel against the plain model."""

import numpy as np
import pytest

from tests.reference.checks import check_env
from uav_beam_env import Config
from uav_beam_env.reference.search import coarse_scores
from uav_beam_env.reference.sounding import BeamReport


def test_the_score_of_a_subset_counts_its_spare_beam_and_the_residual_power():
    config = Config(coarse_score="subset", num_users=2, num_rf_chains=2, report_size=2, snr_db=0)
    gains = np.array([[16.0, 4.0], [9.0, 1.0]])
    report = BeamReport(np.array([[5, 6], [5, 7]]), np.sqrt(gains), np.zeros((2, 2)))
    # Both UEs take beam 5, so the spare chain takes beam 6, which only the first has reported.
    first = 16 / (1 + 0.12 * 4 + 16 + 0.19 * 16)
    second = 9 / (1 + 9 + 0.19 * 9 + 0.5 * 1)
    score = coarse_scores(config, report, np.array([[0, 0]]), correlation=0.9)
    assert score == pytest.approx([np.log2(1 + first) + np.log2(1 + second)])


@pytest.mark.parametrize(
    "fields",
    [
        {"hotspot_radius_m": 1, "hotspot_fraction": 1},  # Many chains are spare.
        {"num_users": 2, "report_size": 2},  # Some fillers are beams that nobody reported.
        {"num_users": 13, "num_rf_chains": 10, "max_candidates": 300, "subset_score": "first"},
        {"coarse_score": "leakage"},
    ],
    ids=str,
)
def test_both_engines_serve_the_same_beams_at_every_level(fields):
    check_env("UAVBeam-v0", {"coarse_score": "subset"} | fields, frames=3, episodes=4, peek=True)
