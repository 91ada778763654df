"""The predicted utility against 50 digits, at SNRs where subtractions could lose all of ours."""

import mpmath
import numpy as np
import pytest

from tests.helpers import started
from uav_beam_env.reference import ReferenceEnv

CROWDED = {"num_users": 4, "num_rf_chains": 4, "hotspot_fraction": 1, "hotspot_radius_m": 2}
CASES = {
    "crowded": CROWDED,
    "no residual": CROWDED | {"leakage": 0, "aging_constant": 0},
    "one spot": CROWDED | {"hotspot_radius_m": 0, "num_hotspots": 1, "num_paths": 1},
    "oversampled": CROWDED | {"num_antennas": 32, "leakage": 0, "aging_constant": 0},
    "planar": CROWDED | {"array_rows": 8, "predictor_power": "total"},
}


@mpmath.workdps(50)
def exact_rate(env, subset, correlation):
    config, report, streams = env.config, env.reports.of(env.scheduled), len(env.scheduled)
    matches = report.beams[:, :, None] == subset
    reported = (matches * report.coefficients[:, :, None]).sum(axis=1)
    channel, noise = (
        mpmath.matrix(reported.tolist()) * correlation,
        mpmath.mpf(10) ** (-config.snr_db / 10),
    )
    digital = channel.H * (channel * channel.H + streams * noise * mpmath.eye(streams)) ** -1
    analog = env.codewords[:, subset]
    radiated = digital.H * mpmath.matrix((analog.conj().T @ analog).tolist()) * digital
    boost = streams / sum(radiated[k, k].real for k in range(streams))
    residual = (1 - correlation**2) * report.gains[:, 0]
    residual += config.leakage * report.gains[:, -1] * (len(subset) - matches.sum(axis=(1, 2)))
    residual *= streams if config.predictor_power == "total" else 1
    rate = 0
    for k, row in enumerate((channel * digital).tolist()):
        powers = [boost * abs(value) ** 2 for value in row]
        rate += mpmath.log(1 + powers[k] / (sum(powers) - powers[k] + noise + residual[k]), 2)
    return float(rate)


@pytest.mark.parametrize("topologies", [1, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("snr_db", [25, 40, 60, 80])
@pytest.mark.parametrize("name", CASES)
def test_the_utility_keeps_its_digits(name, snr_db, topologies):
    simulator = started(topologies, **CASES[name], snr_db=snr_db, promoted_level_3=6)
    scratch = simulator._links[0]._bundle.search
    for row in range(topologies):
        simulator.link.actions[:] = 3
        simulator._search(simulator.rows[row : row + 1])
        env = ReferenceEnv._with_config(simulator.config)
        env._reset_to(simulator.clocks.keys.item(row))
        count = scratch.pool[0]["promoted"]
        subsets, correlation = simulator.link.shortlists[row, :count], env.correlation(3)
        expected = [exact_rate(env, subset, correlation) for subset in subsets]
        np.testing.assert_allclose(np.log2(scratch.scores[:count]), expected, rtol=0, atol=1e-5)
