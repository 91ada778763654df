"""The evaluator on the tracking ids."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.channel.topology import Branch
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.eval import evaluate, load_dataset, load_result, sweep, write_dataset
from uav_beam_env.eval.reports import figures
from uav_beam_env.eval.running.runner import Shard
from uav_beam_env.importers.sources import open_source
from uav_beam_env.policies import Agent, make_policy, policy_names
from uav_beam_env.policies.registry import as_scheme
from uav_beam_env.storage.resolving import resolve_config
from uav_beam_env.tasks.refinement import PAPER_SCHEMES
from uav_beam_env.tasks.registry import TASKS

TRACK, MIXED, HARD = (f"UAVBeamTrack{kind}-v0" for kind in ("", "Mixed", "Hard"))
SHORT = {"frames_per_episode": 6}


def frames(name, env, topologies=2, **fields):
    config = resolve_config(None, SHORT | fields, env)
    simulator = Shard(config, open_source(config), Branch.BENCHMARK, 0, 0, topologies).simulator()
    outcomes = as_scheme(name, config).play(simulator)
    for _ in range(config.frames_per_episode):
        yield simulator, (outcome := next(outcomes))
        simulator.advance(outcome)


def test_every_scheme_runs_and_the_papers_sweep_fully():
    result = evaluate(policy_names(HARD), 2, env=HARD, **SHORT)
    assert {result[name]["probes"] for name in (*PAPER_SCHEMES, "full")} == {128}
    assert result["full"]["net_se"] == result["matching"]["net_se"]
    assert result["wide"]["action_shares"] == pytest.approx([0, 0, 5 / 6, 1 / 6])
    assert result["random"]["probes"] < 128
    assert [name for name in result if result[name]["beam_loss_db"] is None] == [
        "fd-rzf",
        "phased-zf",
    ]
    gap = result["gs"]["vs_triggered"]["net_se"]["difference"]
    assert gap == result["gs"]["net_se"] - result["triggered"]["net_se"]
    assert all(own in str(result) for own in ("not the paper's", "geometric*", "Best beam served"))
    assert max(map(len, str(result).splitlines())) <= 80
    assert "…" not in str(result)


@pytest.mark.parametrize(
    "fields", [{}, {"num_beams": 30, "num_sectors": 2, "num_users": 11}, {"array_rows": 4}]
)
def test_the_beam_metrics_are_those_of_the_antennas_channels(fields):
    losses, probes = [], []
    for simulator, outcome in frames("periodic", HARD, **fields):
        config = simulator.config
        book = codewords(config.num_antennas, config.num_beams, config.array_rows)
        gains = np.abs(simulator.true_channels(outcome.summary["instant"]).conj() @ book) ** 2
        served = np.take_along_axis(gains, outcome.beams[:, None], axis=2)
        losses.append(10 * np.log10(gains.max(axis=2) / served.max(axis=2)))
        probes.append(outcome.summary["probes"])
    own = evaluate("periodic", 2, env=HARD, **SHORT, **fields)["periodic"]
    assert own["beam_loss_db"] == pytest.approx(np.mean(losses), abs=1e-6)
    assert own["best_beam_served"] == pytest.approx(np.mean(np.equal(losses, 0)))
    assert own["probes"] == pytest.approx(np.mean(probes))


def test_only_frames_that_wait_for_a_late_report_overrun():
    rule = {"periodic_frames": 3, "periodic_sweep": "full", "payload_blocks": 2}
    result = evaluate(["periodic", "narrow"], 2, env=TRACK, feedback_delay_ms=9, **SHORT, **rule)
    assert [result[name]["overrun"] for name in result] == pytest.approx([2 / 6, 1 / 6])


def test_a_changed_rule_leaves_the_reference_which_is_the_ids(monkeypatch):
    monkeypatch.setitem(ENV_PRESETS, MIXED, ENV_PRESETS[MIXED] | {"trigger_turn": 0.01})
    usual = evaluate(["full", "triggered"], 3, env=MIXED, **SHORT)
    changed = evaluate(["full", "triggered"], 3, env=MIXED, trigger_turn=9, **SHORT)
    assert changed["full"] == usual["full"]
    assert changed["triggered"]["vs_triggered"]["probes"]["difference"] < 0
    assert changed.reference_thresholds["trigger_turn"] == 0.01
    assert f"settings of {MIXED}, not the changed" in " ".join(str(changed).split())
    for env in (MIXED, gymnasium.make(MIXED), gymnasium.make_vec(MIXED, 2)):
        rule = make_policy("triggered", env=env)
        assert evaluate({"it": rule}, 3, env=MIXED, **SHORT)["it"] == usual["triggered"]


@pytest.mark.filterwarnings("ignore:.* is tuned for each")
@pytest.mark.parametrize(
    ("name", "env", "given"),
    [
        ("triggered", MIXED, {}),
        ("triggered", MIXED, {"trigger_turn": 0.1}),
        ("pilot-tracker", "UAVBeamTrackHard-v0", {}),
        ("gyro-kalman", "UAVBeamSteerMixed-v0", {}),
    ],
)
def test_a_rule_made_without_an_env_takes_the_tuning_of_the_id_that_scores_it(name, env, given):
    first_id = env.replace("Mixed", "").replace("Hard", "")
    rules = {key: make_policy(name, env=key, **given) for key in (None, env, first_id)}
    result = evaluate({str(key): rules[key] for key in rules}, 3, env=env, frames_per_episode=20)
    assert result["None"]["net_se"] == result[env]["net_se"] != result[first_id]["net_se"]


def test_a_selector_that_reads_the_pose_marks_the_policies_that_it_serves():
    policies = {"rule": "wide", "agent": lambda observation: 2, "paper": "gs"}
    result = evaluate(policies, 1, env=TRACK, selector="geometric", frames_per_episode=2)
    assert [result[name]["uses_attitude"] for name in result] == [True, True, False]


def test_a_policy_of_one_task_is_refused_in_the_other():
    env = gymnasium.make(TRACK)
    seen, _ = env.reset(seed=0)
    for name in ("mlr-tg", "gs", "learned", "oracle-l"):
        with pytest.raises(InputError, match="picks a refinement level"):
            make_policy(name, env=env)
        with pytest.raises(InputError):
            make_policy(name).predict(seen)
    with pytest.raises(InputError, match="not one of the tracking task's"):
        evaluate(Agent("gs", wrap=lambda env: env), 1, env=TRACK)
    with pytest.raises(InputError, match="'wide' is for the tracking ids"):
        evaluate("wide", 1)
    assert {"wide", "geometric"} <= set(policy_names(TRACK)) - set(policy_names())


def test_files_and_sweeps_hold_the_tasks_keys(cli, monkeypatch):
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: path.touch())
    common = ("--env", TRACK, "--policies", "fd-rzf,wide", "--topologies", 2)
    common += ("--set", "frames_per_episode=3")
    assert cli("benchmark", *common, "--out", "one")[0] == 0
    frame = load_result("one").to_dataframe()
    assert {"probes_vs_triggered", "beam_loss_db_low", "action_3"} <= set(frame)
    assert not [key for key in frame if "mlr" in key or "level" in key]
    assert "vs triggered" in cli("sweep", *common, "--over", "snr_db=5", "--out", "many")[1]
    row = json.loads(Path("many/sweep.json").read_text())["rows"][1]
    assert row["best_beam_served"] == frame.loc["wide", "best_beam_served"]
    assert Path("many/beam_loss_db.png").exists()
    with pytest.raises(InputError, match="task cannot be swept"):
        sweep({"task+observation": ["tracking"]})


def test_a_task_with_other_actions_and_another_reference_needs_no_change(monkeypatch, tmp_path):
    class Shallow(TASKS["refinement"]):
        action_names, reference, comparison = ("no", "yes"), "collision", ("gs", "random")

    monkeypatch.setitem(TASKS, "refinement", Shallow)
    result = evaluate(None, 2, **SHORT)
    assert sum(result["random"]["level_shares"]) == pytest.approx(1)
    assert result["gs"]["level_shares"] == [1, 0]
    assert all(own in str(result) for own in ("vs collision", "Levels 0-1"))
    assert {"net_se_vs_collision", "level_1"} <= set(result.to_dataframe())
    data = load_dataset(write_dataset(tmp_path / "a.npz", topologies=1, **SHORT))
    assert (data["policy"], data["noncausal_action_rewards"].shape) == ("collision", (1, 6, 2))
