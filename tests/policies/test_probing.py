"""Users' own trackers: what they pay, what they learn, and what they are told when wrong."""

import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from tests.policies.episodes import MIXED, TRACK, frames, tracking
from uav_beam_env import InputError
from uav_beam_env.channel.codebook import WEIGHT_IMAG, WEIGHT_REAL
from uav_beam_env.eval import evaluate
from uav_beam_env.link.costs import common_flops
from uav_beam_env.policies import Selection

POSE = ("array_axis", "array_axis_rate", "array_side", "array_side_rate")
SERVED = list(range(60, 68))


def scripted(probes, told=None, attitude=False):
    """Probes `probes[frame - 1]`, always serves the same beams, and tells what it gets."""

    class Scripted:
        uses_attitude = attitude

        def probe(self, report):
            note("probe", report)
            return probes[report.frame - 1]

        def select(self, report):
            note("select", report)
            return Selection(SERVED, 2000)

    def note(call, report):
        if told is not None:
            told.append((call, report))

    return Scripted()


@pytest.mark.parametrize("rows", [1, 8])
def test_it_is_charged_for_exactly_what_it_probes(rows):
    probes = [None, [5], [], [9, 3, 9, 3, 127], {1, 2, 3, 4, 5, 6}, range(128), np.arange(40) * 3]
    simulator = tracking(1, array_rows=rows)
    latency = 60e-6 + (common_flops(simulator.config) + 2000) / 2e9
    played = frames(scripted(probes), simulator, 8)
    for count, outcome in zip([128, 0, 1, 0, 3, 6, 128, 40], played, strict=True):
        summary, sounding = outcome.summary[0], (count + 8) * 8.93e-6 + 1e-3 if count else 0
        assert summary["probes"] == count
        assert summary["payload_fraction"] == pytest.approx(
            1 - (sounding + 8 * 8.93e-6 + latency) / 0.01
        )
        assert summary["feedback_bits"] == 640 + (8 * (min(count, 5) * 17 + 3) if count else 0)


@pytest.mark.filterwarnings("ignore:.*writes to variables outside")
def test_it_is_asked_before_every_frame_but_the_first_and_told_of_its_sweep():
    told = []
    evaluate({"mine": scripted([None, [9, 3], None], told)}, 1, env=TRACK, frames_per_episode=4)
    assert [(call[0], seen.frame, seen.age, len(seen.probed)) for call, seen in told] == [
        ("s", 0, 0, 128),
        *(("p", 1, 1, 128), ("s", 1, 1, 128)),
        *(("p", 2, 2, 128), ("s", 2, 0, 2)),
        *(("p", 3, 1, 2), ("s", 3, 1, 2)),
    ]
    swept = told[4][1]
    assert swept.probed.tolist() == [3, 9]
    assert set(swept.beams.ravel()) == {3, 9}
    assert swept.gains[:, :2].all() and not swept.gains[:, 2:].any()


@pytest.mark.parametrize("fields", [{}, {"array_rows": 8, "num_users": 12, "report_loss": 0.3}])
def test_it_learns_nothing_of_beams_that_it_did_not_probe(fields):
    """After the first sweep, some codewords are made 60 dB stronger. Only probing can show it."""
    probes = [list(range(20, 30)), None, [25, 100], None]

    def knowledge(changed):
        simulator, told = tracking(3, **fields), []
        simulator.codebook.factors[np.ix_([WEIGHT_REAL, WEIGHT_IMAG], changed)] *= 1000
        list(frames(scripted(probes, told, attitude=True), simulator, 5))
        return [pickle.dumps(vars(report) | {"config": None}) for _, report in told]

    unseen = sorted(set(range(128)) - {*range(20, 30), 100, *SERVED})
    plain = knowledge(np.empty(0, int))
    assert knowledge(unseen) == plain
    assert knowledge([100]) != plain


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ([128], "beam 128 is out of range"),
        ([-1], "beam -1 is out of range"),
        ([1.0, 2.0], "probe's codewords must be a flat list of integers"),
        (np.ones(128, bool), "flat list of integers"),
        ([[1, 2], [3, 4]], "flat list of integers"),
        ([[1, 2], [3]], "flat list of integers"),
        (5, "flat list of integers"),
        (False, "flat list of integers"),
        ("full", "flat list of integers"),
        (Selection(SERVED, 0), "flat list of integers"),
    ],
)
def test_a_bad_probe_names_the_tracker_and_the_frame(answer, cause):
    with pytest.raises(InputError, match=f"Policy 'mine', frame 2: .*{cause}"):
        evaluate({"mine": scripted([None, answer])}, 1, env=TRACK, frames_per_episode=3)


def test_the_papers_ids_say_that_they_do_not_ask_probe():
    with pytest.warns(UserWarning, match="probe is not asked"):
        result = evaluate({"mine": scripted([])}, 1)
    assert result["mine"]["feedback_bits"] == 1344


def test_an_agent_decides_when_to_sound_while_a_selector_picks_the_beams():
    told = []
    env = gymnasium.make(TRACK, selector=scripted([], told))
    env.reset(seed=0)
    infos = [env.step(action)[4] for action in (0, 0, 1, 0, 3)]
    assert {call for call, _ in told} == {"select"}
    assert [report.age for _, report in told] == [0, 1, 0, 1, 0]
    assert [info["probes"] for info in infos] == [128, 0, len(told[2][1].probed), 0, 128]
    assert {*SERVED, *told[1][1].beams[:, 0]} < set(told[2][1].probed)
    assert all(sorted(info["beams"]) == SERVED for info in infos)


def test_a_bad_selection_in_an_env_names_the_selector_and_the_frame():
    class Short:
        def select(self, report):
            return Selection(range(8 - report.frame), 0)

    env = gymnasium.make(TRACK, selector=Short())
    env.reset(seed=0)
    env.step(0)
    with pytest.raises(InputError, match=r"selector .*Short.*frame 1: .*expected 8 beams"):
        env.step(0)


def test_an_attitude_error_changes_only_what_selectors_are_told():
    def run(error):
        told, simulator = [], tracking(40, attitude_error_deg=error)
        played = list(frames(scripted([None, [1, 2]] * 2, told, attitude=True), simulator, 5))
        return np.array([outcome.rates for outcome in played]), [vars(report) for _, report in told]

    (rates, exact), (same_rates, sensed) = run(0), run(0.5)
    np.testing.assert_array_equal(rates, same_rates)
    errors = []
    for true, told in zip(exact, sensed, strict=True):
        changed = {name for name in true if not np.array_equal(true[name], told[name])}
        assert changed == {"config", *POSE}
        errors.append(told["array_axis"] - true["array_axis"])
    # Of the three turns, the two that are not about the nose move it.
    assert np.degrees(np.sqrt(np.square(errors).sum(axis=1).mean() / 2)) == pytest.approx(0.5, 0.15)


@pytest.mark.parametrize("rows", [1, 8])
def test_the_example_beats_sweeping_fully(rows):
    example = f"{Path(__file__).parents[2]}/examples/tracker.py:Tracker"
    result = evaluate({"mine": example, "full": "full"}, 6, env=MIXED, array_rows=rows, jobs=1)
    assert result["mine"]["net_se"] > 1.1 * result["full"]["net_se"]
