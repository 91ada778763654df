"""The figures that the paper derives exactly."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import started
from uav_beam_env import Config
from uav_beam_env.link import costs
from uav_beam_env.link.costs import Timeline, decision_latency, payload_fraction

CONFIG = Config()


def test_transmit_instants_and_payload_fractions():
    simulator = started(1)
    summaries = [outcome.summary[0] for outcome in simulator.play_all_levels()]
    instants = [simulator.transmit_instants(summary["flops"])[0] * 1e3 for summary in summaries]
    # Level 1 is at 2.4748 ms here. The paper's common cost is 1% above its own formula's.
    assert instants == pytest.approx([2.35, 2.48, 2.54, 2.84], abs=0.0055)
    payloads = [round(summary["payload_fraction"], 3) for summary in summaries]
    assert payloads == [0.765, 0.753, 0.746, 0.716]
    assert [summary["candidates"] for summary in summaries] == [0, 256, 256, 1024]


def test_flops():
    common = costs.common_flops(CONFIG)
    assert costs.coarse_flops(CONFIG) == 448
    assert f"{costs.exact_flops(CONFIG):.2e}" == "1.60e+04"
    assert f"{common:.1e}" == "1.5e+04"
    assert f"{costs.level_flops(CONFIG, 1) - common:.2e}" == "2.43e+05"
    assert f"{costs.level_flops(CONFIG, 3) - common:.2e}" == "9.71e+05"
    assert f"{costs.fully_digital_flops(CONFIG):.1e}" == "7.5e+04"
    assert f"{costs.omp_flops(CONFIG):.2e}" == "8.93e+06"


@pytest.mark.parametrize(
    ("flops", "microseconds"),
    [
        (costs.common_flops(CONFIG), 68),
        (costs.level_flops(CONFIG, 3), 553),
        (costs.fully_digital_flops(CONFIG), 98),
        (costs.omp_flops(CONFIG), 4523),
    ],
)
def test_decision_latency(flops, microseconds):
    assert decision_latency(Timeline.of(CONFIG), flops) * 1e6 == pytest.approx(microseconds, abs=1)


@pytest.mark.parametrize(
    ("kind", "per_user", "total"),
    [
        ("index", 7, 696),
        ("compact", 88, 1344),
        ("beam_quality", 768, 6784),
        ("full_csi", 1280, 10240),
    ],
)
def test_overhead_table(kind, per_user, total):
    assert costs.report_bits(CONFIG, kind) == per_user
    assert costs.feedback_bits(CONFIG, kind) == total


def test_a_late_decision_is_pipelined():
    assert payload_fraction(Timeline.of(CONFIG), 0.012) == pytest.approx(8 / 20)


@given(st.floats(1e-6, 10))
def test_payload_is_a_fraction(instant):
    assert 0 <= payload_fraction(Timeline.of(CONFIG), instant) < 1
