"""`Agent(policy, settings=...)`: a row with settings of its own, on the topologies of all."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, load_result, sweep, write_dataset
from uav_beam_env.eval.running import workers
from uav_beam_env.policies import Agent

SHORT = {"frames_per_episode": 5}
STEER = "UAVBeamSteerMixed-v0"


def neediest(report):
    return np.argsort(report.average_rates, kind="stable")[-8:]


def bold(observation):
    return 3 * int(observation[0] > 0.1)


@pytest.mark.parametrize(
    ("policy", "settings", "run"),
    [
        ("mlr-tg", {"csi_age_us": 200}, {}),
        ("mlr-tg", {f"conflict_threshold_{level}": 0.99 for level in (1, 2, 3)}, {}),
        ("gs", {"snr_db": -3, "num_antennas": 64, "num_beams": 64}, {"trace": "munich"}),
        (bold, {"scheduler": neediest}, {"num_users": 12}),
        ("learned-steering", {"policy_flops": 2e6}, {"env": STEER}),
    ],
)
def test_a_row_scores_as_a_run_with_its_settings_and_is_paired(policy, settings, run):
    rows = {"plain": policy, "own": Agent(policy, settings=settings)}
    result = evaluate(rows, 4, reference="plain", **SHORT, **run)
    own, plain = (
        evaluate({"it": policy}, 4, **SHORT, **run, **more).per_topology["it"]["net_se"]
        for more in (settings, {})
    )
    assert result.per_topology["own"]["net_se"].tolist() == own.tolist() != plain.tolist()
    assert result.per_topology["plain"]["net_se"].tolist() == plain.tolist()
    gap = result["own"]["vs_reference"]["net_se"]["difference"]
    assert gap == pytest.approx((own - plain).mean())
    assert {label: set(names) for label, names in result.policy_settings.items()} == {
        "own": set(settings)
    }


def test_the_reference_keeps_the_settings_of_the_run():
    result = evaluate({"mlr-tg": Agent("mlr-tg", settings={"csi_age_us": 200})}, 4, **SHORT)
    assert result["mlr-tg"]["vs_mlr_tg"]["net_se"]["difference"] < 0


def test_a_sweep_applies_them_at_each_point_and_on_workers(monkeypatch):
    rows = {"own": Agent("gs", settings={"scheduler": neediest, "csi_age_us": 100})}
    over, run = {"snr_db": [0, 10]}, SHORT | {"num_users": 12}
    expected = sweep(over, "gs", 3, scheduler=neediest, csi_age_us=100, **run)
    monkeypatch.setattr(workers, "_FRAMES_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers.Job, "play_here", None)  # Nothing may run in this process.
    found = sweep(over, rows, 3, jobs=2, **run)
    assert [row["net_se"] for row in found] == [row["net_se"] for row in expected]
    assert all("csi_age_us=100" in row["policy_settings"] for row in found)
    with pytest.raises(InputError, match="csi_age_us is both swept and set for 'own'"):
        sweep({"csi_age_us": [0, 9]}, rows, 3, **run)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({name: value}, f"'own': {name} would change its topologies")
            for name, value in {"speed_mps": 3, "num_users": 4, "frames_per_episode": 3}.items()
        ),
        ({"Blockage-Rate-Hz": 1}, "would change its topologies"),
        ({"reward": "reliability"}, "changes no score"),
        ({"csi_age": 3}, "'own'.*Did you mean 'csi_age_us'"),
        ({"csi_age_us": -3}, "'own': csi_age_us must be from"),
        ([("csi_age_us", 3)], "settings must be a dict"),
    ],
)
def test_a_setting_that_a_row_cannot_have_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        evaluate({"own": Agent("gs", settings=settings)}, 2)


def test_no_setting_of_a_row_is_ignored(tmp_path):
    with pytest.warns(UserWarning, match="Policy 'gs': conflict_threshold_1 has no effect"):
        evaluate(["mlr-tg", Agent("gs", settings={"conflict_threshold_1": 0.0})], 2, **SHORT)
    older = Agent("gs", settings={"csi_age_us": 25})
    with pytest.raises(InputError, match="same settings"):
        evaluate({"seeds": [older, "ag3"]}, 2)
    with pytest.raises(InputError, match="only evaluate and sweep"):
        write_dataset(tmp_path / "a.npz", older)


def test_the_command_line_sets_a_row_and_the_files_record_it(cli, blank_figures):
    Path("mine.py").write_text(
        "def make():\n return lambda _: 0\ndef first(report):\n return list(range(8))"
    )
    words = ("benchmark", "--policies", "gs,Old=gs,mine.py:make", "--topologies", 3)
    words += ("--set", "num_users=9", "--set-for", "Old:csi_age_us=25")
    words += ("--set-for", "mine.py:make:scheduler=mine.py:first")
    status, printed, _ = cli(*words, "--json", "--out", "out")
    recorded = {"Old": {"csi_age_us": 25}, "mine.py:make": {"scheduler": "python:first"}}
    assert (status, load_result("out").policy_settings) == (0, recorded)
    expected = evaluate("gs", 3, num_users=9, csi_age_us=25)["gs"]["net_se"]
    assert json.loads(printed)["policies"]["Old"]["net_se"] == expected
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [row["policy_settings"] for row in rows[:2]] == ["", "csi_age_us=25"]
    assert r"csi\_age\_us=25" in Path("out/results.tex").read_text()
    assert "Did you mean 'Old'" in cli(*words, "--set-for", "Olde:csi_age_us=3")[2]
