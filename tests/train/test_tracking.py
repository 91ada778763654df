"""Training and calibration on the tracking ids."""

import json
from importlib import resources

import numpy as np
import pytest

from tests.train.small_runs import learner_for
from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, load_result
from uav_beam_env.policies import make_policy
from uav_beam_env.storage.resolving import resolve_config
from uav_beam_env.train import fit_ceiling, train
from uav_beam_env.train.recipes import build_recipe
from uav_beam_env.train.run import read_state

MAIN, MIXED = "UAVBeamTrack-v0", "UAVBeamTrackMixed-v0"
TINY = {
    **{"steps": 1280, "num_envs": 8, "checkpoint_steps": 640},
    **{"validation_topologies": 4, "comparison_topologies": 4},
}


def test_a_run_learns_to_hold_where_nothing_moves_and_resumes(cli, tmp_path):
    still = {"speed_mps": 0, "yaw_rate_base_rad_s": 0, "frames_per_episode": 4}
    still["feedback_delay_ms"] = 5  # A sweep costs half the frame, so that 32 updates suffice.
    recipe = TINY | {"num_envs": 64, "steps": 10_240, "checkpoint_steps": 5120, "gamma": 0}
    words = [f"--hyper={key}={value}" for key, value in recipe.items()]
    words += [f"--set={key}={value}" for key, value in still.items()]
    status, out, _ = cli("train", "a2c", "--env", MIXED, "--out", "run", *words)
    assert status == 0
    assert "triggered" in out
    assert "ceiling" not in out
    own = evaluate({"own": tmp_path / "run"}, 4, env=MIXED, **still)["own"]
    assert own == load_result("run")["a2c"]
    assert own["action_shares"] == [0.75, 0, 0, 0.25]  # The first frame is always swept.
    assert train("a2c", "run", resume=True, steps=10_560).env == MIXED
    curve = read_state(tmp_path / "run/checkpoint.zip").curve
    assert [row["steps"] for row in curve[-2:]] == [10_240, 10_560]
    assert {"action_0", "net_se_vs_triggered", "outage_vs_triggered"} <= set(curve[0])
    with pytest.raises(InputError, match="tracking"):
        evaluate("run", 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "fields"),
    [
        ("ppo", {"trace": "munich", "num_users": 10, "reward": "proportional_fair"}),
        ("dqn", {"array_rows": 8, "num_subcarriers": 2, "report_loss": 0.2}),
        ("a2c", {"selector": "geometric", "reward": lambda info: -info["probes"]}),
    ],
)
def test_training_takes_any_radio_and_a_users_parts(tmp_path, algorithm, fields):
    recipe = TINY | {"ppo": {"batch_size": 64}, "dqn": {"learning_starts": 64}}.get(algorithm, {})
    result = train(algorithm, tmp_path, env=MAIN, recipe=recipe, frames_per_episode=10, **fields)
    assert result.config == resolve_config(fields, {"frames_per_episode": 10}, MAIN).replace(
        subtract_gs_reward=False
    )
    assert result[algorithm]["net_se"] > 0
    if callable(fields.get("reward")):
        assert result[algorithm]["action_shares"][0] > 0.85


def test_the_twin_baseline_is_the_ids_rule_on_the_same_episodes():
    config = resolve_config({"frames_per_episode": 10}, env=MIXED)
    envs = learner_for("a2c", config, {"num_envs": 4, "twin_baseline": True}).model.env
    seen, rule = envs.reset(), make_policy("triggered", env=MIXED)
    for _ in range(25):
        seen, rewards, _, _ = envs.step(rule.predict(seen)[0])
        assert not rewards.any()
    assert envs.step(np.full(4, 3))[1].all()


def test_what_has_no_meaning_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="looks one frame ahead"):
        fit_ceiling(tmp_path / "run", env=MAIN)
    with pytest.raises(InputError, match="no ceiling"):
        train("ppo", tmp_path / "run", env=MAIN, recipe={"ceiling_frames": 1000})
    with pytest.raises(InputError, match="holds no code"):
        train("ppo", tmp_path / "run", env=MAIN, observation=lambda report: report.gains)
    with pytest.raises(InputError, match="selector cannot be"):
        train("ppo", tmp_path / "run", env=MAIN, selector="matchin")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("env", "gain"), [(MAIN, 0), (MIXED, 0.5)])
def test_the_shipped_tracker_beats_the_tuned_rule(env, gain):
    gap = evaluate("learned-tracking", 250, env=env, jobs=1)["learned-tracking"]["vs_triggered"]
    assert gap["net_se"]["ci95"][0] > gain
    assert gap["outage"]["difference"] < 0.02


def test_the_shipped_tracker_is_a_run_of_the_default_recipe():
    file = resources.files("uav_beam_env.policies") / "data/learned-tracking.json"
    origin, config = json.loads(file.read_text())["origin"], resolve_config(env=MIXED)
    assert (origin["method"], origin["env"], origin["seed"]) == ("ppo", MIXED, 0)
    assert origin["recipe"] == build_recipe("ppo", config, {})
    assert set(resolve_config(origin["config"], {}, MIXED).differences(config)) <= {"coarse_score"}
