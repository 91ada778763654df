import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from tests.helpers import started
from uav_beam_env import Config
from uav_beam_env.eval import evaluate
from uav_beam_env.link.costs import common_flops
from uav_beam_env.link.search.assignment import AssignmentScratch
from uav_beam_env.link.sounding.report import ReportBuffers
from uav_beam_env.policies import make_policy
from uav_beam_env.policies.trackers.grid import DirectionFit, match_all


def assert_optimal(config, reports):
    wanted, flops = np.zeros_like(reports.scheduled), np.zeros(len(reports.beams))
    match_all(reports, AssignmentScratch.of(config), wanted, flops)
    for row, scheduled in enumerate(reports.scheduled):
        value = np.zeros((len(scheduled), config.num_beams))  # A reported beam is worth 1000 more.
        worth = 1000 + np.log(reports.gains[row, scheduled])
        np.put_along_axis(value, reports.beams[row, scheduled], worth, axis=1)
        best = value[linear_sum_assignment(value, maximize=True)].sum()
        ours = sum(value[wanted[row] == beam, beam].max() for beam in set(wanted[row]))
        assert ours == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"num_users": 20},
        {"hotspot_fraction": 1, "num_hotspots": 1, "hotspot_radius_m": 4},
        {"num_users": 32, "num_rf_chains": 32, "report_size": 2, "amplitude_bits": 2},
    ],
)
def test_the_assignment_is_as_good_as_scipys_on_real_reports(fields):
    simulator = started(200, **fields)
    assert_optimal(simulator.config, simulator.reports)


@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(2, 6), st.integers(1, 12))
def test_the_assignment_is_as_good_as_scipys_on_crowded_ties(seed, users, size, values):
    config, generator = (
        Config(num_users=users, num_beams=8, report_size=size),
        np.random.default_rng(seed),
    )
    reports = ReportBuffers.empty(20, config)
    reports.beams[:] = generator.random((20, users, 8)).argsort()[..., :size]
    reports.gains[:] = np.sort(2.0 ** generator.integers(values, size=reports.gains.shape))[
        ..., ::-1
    ]
    reports.scheduled[:] = np.arange(users)
    assert_optimal(config, reports)


def test_in_the_sequential_form_a_user_whose_beam_is_taken_moves_on():
    simulator = started(100, hotspot_radius_m=3)
    outcome, reports = next(make_policy("sequential").play(simulator)), simulator.reports
    for row in range(100):
        taken = []
        for user in np.argsort(-reports.gains[row, :, 0], kind="stable"):
            taken += [beam for beam in reports.beams[row, user] if beam not in taken][:1]
        assert set(taken) <= set(outcome.beams[row])


@pytest.mark.parametrize("name", ["matching", "sequential"])
def test_it_pays_for_its_work_and_for_the_compact_report(name):
    calm, crowded = (
        next(
            make_policy(name).play(started(50, hotspot_fraction=share, hotspot_radius_m=1))
        ).summary
        for share in (0, 1)
    )
    assert crowded["flops"].mean() > calm["flops"].mean() > common_flops(Config())
    assert set(calm["feedback_bits"]) == {1344}


@pytest.mark.parametrize("beams", [128, 256])
def test_the_fit_finds_a_single_path_far_more_finely_than_a_beam(beams):
    simulator = started(100, num_paths=1, num_beams=beams)
    reports, true = simulator.reports, simulator.true_paths(simulator.timeline.sweep_instant)[1]
    found = DirectionFit(simulator.config)(reports.beams, reports.coefficients)
    assert np.quantile(np.abs(found - true), 0.9) < 0.05 * 2 / 128


def test_the_selectors_beat_the_rule_by_the_stated_margins():
    result = evaluate(["mlr-tg", "matching", "predictive"], 500)
    rule, matching, predictive = result.policies.values()
    assert predictive["net_se"] > matching["net_se"] > 1.015 * rule["net_se"]
    assert max(predictive["outage"], matching["outage"]) < rule["outage"] / 3
    assert predictive["flops"] > matching["flops"]
