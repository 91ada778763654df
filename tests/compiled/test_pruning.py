"""The sweep that skips codewords must report what the whole sweep reports."""

import numpy as np
import pytest

from tests.helpers import started
from uav_beam_env.link.sounding import probes
from uav_beam_env.link.sounding.report import quantise


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"num_beams": 512},
        {"num_beams": 32},
        {"num_antennas": 100, "num_beams": 100, "num_sectors": 5},
        {"num_antennas": 8, "num_beams": 12, "num_sectors": 2},
        {"report_size": 40},
        {"num_paths": 1},
        {"altitude_m": 2, "cell_radius_m": 5000},  # Paths at both ends of the codebook.
        {"num_paths": 9, "scatterer_radius_m": 300, "rician_factor_db": -20},
        {"trace": "munich"},
    ],
    ids=str,
)
def test_the_window_around_the_paths_misses_no_beam(fields):
    simulator = started(300, **fields)
    assert probes.sweep_near_paths in simulator.frame.sweep
    beams, coefficients = simulator.reports.beams.copy(), simulator.reports.coefficients.copy()
    simulator.reports.beams[:] = 0
    simulator.program(probes.probe_all, probes.sample_channel, probes.sweep, quantise)(
        simulator.rows
    )
    np.testing.assert_array_equal(simulator.reports.beams, beams)
    np.testing.assert_array_equal(simulator.reports.coefficients, coefficients)
