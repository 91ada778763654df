"""Every built-in scheme honours each assumption's setting, or refuses it by name."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import started
from tests.policies.episodes import TRACK, frames, tracking
from uav_beam_env import InputError
from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Geometric
from uav_beam_env.policies.trackers.grid import DirectionFit
from uav_beam_env.policies.trackers.pilot_tracker import PilotTracker

SCHEMES = [
    *("fd-rzf", "omp-rzf", "oracle-l", "oracle-c", "kf-bt", "matching", "predictive"),
    *("adaptive", "pilot-tracker", "geometric"),
]


def played(policy, batch=2, count=6, **fields):
    outcomes = frames(policy, tracking(batch, **fields), count)
    return np.array([outcome.summary for outcome in outcomes])


@pytest.mark.parametrize("name", SCHEMES)
def test_old_csi_coarse_pilots_and_a_cap_cost_every_scheme(name):
    ideal = played(name)["raw_se"].mean()
    assert played(name, csi_age_us=300)["raw_se"].mean() < ideal - 1
    coarse = (
        {"amplitude_bits": 2, "phase_bits": 2} if name == "fd-rzf" else {"effective_csi_bits": 4}
    )
    assert played(name, quantise_pilots=True, **coarse)["raw_se"].mean() < ideal - 1
    assert 12 < played(name, max_se_per_user=2)["raw_se"].max() <= 16 < ideal


def test_fd_rzf_precodes_for_the_older_channel():
    simulator = started(1, csi_age_us=200)
    outcome = next(frames("fd-rzf", simulator, 1))
    instant, noise = outcome.summary["instant"], simulator.constants["noise"][0]
    old, new = (simulator.true_channels(t)[0].conj() for t in (instant - 200e-6, instant))
    precoder = old.conj().T @ np.linalg.inv(old @ old.conj().T + 8 * noise * np.eye(8))
    powers = np.abs(new @ precoder) ** 2 * 8 / np.linalg.norm(precoder) ** 2
    wanted = powers.diagonal()
    assert outcome.sinr[0] == pytest.approx(wanted / (powers.sum(axis=1) - wanted + noise))


@pytest.mark.parametrize("name", SCHEMES)
def test_an_episode_with_ranges_is_the_episode_with_its_draws(name):
    ranges = {"snr_db": (-5, 15), "carrier_ghz": (20, 40), "processor_gflops": (0.1, 2)}
    ranges |= {"attitude_frequency_hz": (1, 3), "report_loss": (0.1, 0.5), "csi_age_us": (0, 50)}
    draws = tracking(2, **ranges).drawn_settings()
    fixed = played(name, **{key: float(values[1]) for key, values in draws.items()})
    assert played(name, **ranges)["net_se"][:, 1] == pytest.approx(fixed["net_se"][:, 1])


@pytest.mark.parametrize("name", ["fd-rzf", "omp-rzf"])
def test_a_scheme_that_needs_phases_refuses_to_run_without(name):
    with pytest.raises(InputError, match=f"'{name}' needs the phases"):
        evaluate(name, 1, phase_bits=0)


def test_amplitudes_alone_give_a_direction():
    simulator = started(20, num_paths=1, phase_bits=0)
    reports, true = simulator.reports, simulator.true_paths(simulator.timeline.sweep_instant)[1]
    errors = DirectionFit(simulator.config)(reports.beams, reports.coefficients) - true
    assert np.median(np.abs(errors)) * 64 < 0.05  # In beamwidths.


@pytest.mark.parametrize("name", ["predictive", "pilot-tracker", "geometric"])
def test_the_trackers_lose_little_without_phases(name):
    with_phases, without = (played(name, 4, 30, phase_bits=bits)["net_se"] for bits in (5, 0))
    assert without.mean() > 0.97 * with_phases.mean()


def test_geometric_makes_up_for_a_known_lag():
    class Unaware(Geometric):
        def select(self, report):
            return super().select(replace(report, config=report.config.replace(sensor_lag_ms=0)))

        def probe(self, report):
            return super().probe(replace(report, config=report.config.replace(sensor_lag_ms=0)))

    aware, unaware = (played(each, 3, 40, sensor_lag_ms=15) for each in ("geometric", Unaware()))
    assert aware["net_se"].mean() > unaware["net_se"].mean() + 1


def test_a_selector_is_not_asked_while_its_decision_is_pending():
    asked = []

    class Watched(PilotTracker):
        def select(self, report):
            asked.append(report.frame)
            assert report.pilots is None or report.pilot_time_s <= report.time_s
            return super().select(report)

    slow = {"feedback_delay_ms": 37, "pilot_tracker_frames": 6}
    single, batch = (played(each, 1, 16, **slow)[:, 0] for each in (Watched(), "pilot-tracker"))
    assert single["overrun"][:4].tolist() == [True, True, True, False]
    assert asked == [0, *(np.flatnonzero(~single["overrun"][:-1]) + 1)]
    assert not single["net_se"][single["overrun"]].any()
    np.testing.assert_array_equal(batch["net_se"], single["net_se"])


def test_waiting_for_feedback_costs_the_trackers_the_delay():
    for name in ("pilot-tracker", "geometric"):
        result = evaluate(name, 2, env=TRACK, frames_per_episode=9, hold_waits_for_feedback=True)
        assert result[name]["net_se"] < 0.9 * result[name]["raw_se"]
