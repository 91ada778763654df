import json
import signal
import subprocess
import sys
import time

import gymnasium
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.train.small_runs import TINY, TINY_WORDS, learner_for
from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate, load_result
from uav_beam_env.policies import make_policy
from uav_beam_env.policies.adapters.stored import read_policy, write_policy
from uav_beam_env.train import train
from uav_beam_env.train.recipes import build_recipe, read_changes
from uav_beam_env.train.run import read_state


@pytest.mark.parametrize(
    ("algorithm", "observation", "activation"),
    [("ppo", "compact", "relu"), ("a2c", "components", "tanh"), ("dqn", "report", "relu")],
)
def test_export_preserves_the_actions(tmp_path, algorithm, observation, activation):
    config = Config(observation=observation, speed_mps=(0, 80), feedback_delay_ms=(0, 5))
    changes = {"num_envs": 8, "activation": activation}
    changes |= {"learning_starts": 8} if algorithm == "dqn" else {}
    learner = learner_for(algorithm, config, changes)
    model = learner.model.learn(200)
    write_policy(tmp_path / "policy.json", learner.policy(), {})
    seen, _ = gymnasium.make_vec("UAVBeam-v0", 1000, config=config).reset(seed=0)
    expected = model.predict(seen, deterministic=True)[0]
    assert len(set(expected)) > 1
    np.testing.assert_array_equal(read_policy(tmp_path).predict(seen)[0], expected)


def test_a_run_learns_what_pays_and_its_folder_is_a_policy(cli, tmp_path):
    # With a slow processor any search wastes most of the frame, so level 0 is plainly best.
    settings = ("--set", "latency_scale=12", "--set", "observation=components")
    status, out, _ = cli("train", "a2c", "--out", "run", *TINY_WORDS, *settings)
    assert status == 0
    assert all(name in out for name in ("a2c", "ceiling", "mlr-tg"))
    scores = evaluate(tmp_path / "run", 6, latency_scale=12).policies[str(tmp_path / "run")]
    assert scores["level_shares"][0] > 0.95
    assert scores == load_result("run")["a2c"]
    trained_on = make_policy("run").trained_on
    assert (trained_on["env"], trained_on["config"]["latency_scale"]) == ("UAVBeam-v0", 12)
    logs = EventAccumulator("run/tensorboard").Reload().Tags()["scalars"]
    assert {f"validation/{key}" for key in ("outage", "level_1", "net_se_vs_mlr_tg")} <= set(logs)
    status, _, error = cli("train", "a2c", "--out", "run")
    assert status == 2
    assert "--resume" in error
    assert "snr_db" in cli("train", "a2c", "--out", "run", "--resume", "--set", "snr_db=1")[2]


def test_seeds_differ_and_each_repeats_from_its_own_files(cli, tmp_path):
    status, out, _ = cli("train", "ppo", "--out", "all", "--seeds", 2, *TINY_WORDS, "--jobs", 1)
    assert status == 0
    assert "ppo (2 seeds)" in out
    result = load_result("all")
    seeds = [result[f"seed-{seed}"]["net_se"] for seed in (0, 1)]
    assert result["ppo"]["net_se"] == pytest.approx(np.mean(seeds))
    assert evaluate({"ppo": "all"}, 6, config=result.config)["ppo"] == result["ppo"]
    assert (tmp_path / "all/decision_map.png").exists()
    files = {"config": "all/seed-1/config.json", "recipe": "all/seed-1/recipe.json"}
    train("ppo", "again", seed=1, jobs=2, **files)
    first, second, again = (
        read_policy(tmp_path / name).to_dict() for name in ("all/seed-0", "all/seed-1", "again")
    )
    assert first != second == again


@pytest.mark.parametrize("name", ["SIGHUP", pytest.param("SIGKILL", marks=pytest.mark.slow)])
def test_a_stopped_run_goes_on_from_its_checkpoint(tmp_path, name):
    folder, words = tmp_path / "run", [*TINY_WORDS, "--steps", "100000000", "--trace", "munich"]
    command = [sys.executable, "-m", "uav_beam_env", "train", "dqn", "--out", folder, *words]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (folder / "learning_curve.csv").exists():
            time.sleep(0.05)
        process.send_signal(getattr(signal, name, signal.SIGTERM))  # Windows has neither.
    before = read_state(folder / "checkpoint.zip")
    result = train("dqn", folder, resume=True, steps=before.steps + 640)
    after = read_state(folder / "checkpoint.zip")
    assert after.steps == before.steps + 640
    assert after.curve[: len(before.curve)] == before.curve
    assert result.config.trace == "munich"
    best = max(row["objective"] for row in after.curve)
    kept = json.loads((folder / "policy.json").read_text())["origin"]["steps"]
    assert [row["objective"] for row in after.curve if row["steps"] == kept] == [best]


@pytest.mark.parametrize("fields", [{"reward": "proportional_fair"}, {"num_users": 9}, {}])
def test_only_a_task_with_memory_gets_a_discount(fields):
    assert (build_recipe("ppo", Config(**fields), {})["gamma"] > 0) == bool(fields)


def test_a_recipe_reads_numbers_as_other_languages_write_them(tmp_path):
    plain = {"hidden_layers": [64, 32], "n_steps": 64, "steps": 100_000, "learning_rate": 0.001}
    other = {"hidden_layers": [64.0, "32"], "n_steps": 64.0, "steps": "1e5"}
    other |= {"learning_rate": "0.001", "format_version": 1.0}
    (tmp_path / "recipe.json").write_text(json.dumps(other))
    read = build_recipe("ppo", Config(), read_changes(tmp_path / "recipe.json"))
    assert json.dumps(read) == json.dumps(build_recipe("ppo", Config(), plain))


@pytest.mark.parametrize(("num_users", "twin"), [(8, True), (12, False)])
def test_changing_the_twin_baseline_leaves_a_run_with_one_baseline(tmp_path, num_users, twin):
    recipe = TINY | {"steps": 8, "twin_baseline": twin}
    result = train("a2c", tmp_path / "run", recipe=recipe, num_users=num_users)
    assert result.config.subtract_gs_reward is not twin


def test_the_twin_baseline_is_mlr_tg_on_the_same_episodes():
    config = Config(num_users=12)
    envs = learner_for("ppo", config, {"num_envs": 4, "batch_size": 64}).model.env
    rule = make_policy("mlr-tg")
    seen = envs.reset()
    for _ in range(45):
        seen, rewards, _, _ = envs.step(rule.predict(seen)[0])
        assert not rewards.any()
    assert envs.step(np.full(4, 3))[1].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recipe": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"recipe": {"gamma": 2}}, "gamma cannot be 2: .* less than or equal to 1"),
        ({"recipe": {"hidden_layers": 64}}, "hidden_layers cannot be 64: .* list"),
        ({"recipe": {"hidden_layers": [64.5]}}, "hidden_layers cannot be .* integer"),
        ({"recipe": {"n_steps": "many"}}, "n_steps cannot be 'many'"),
        ({"recipe": {"n_steps": True}}, "n_steps cannot be True"),
        ({"recipe": {"n_steps": None}}, "n_steps cannot be None"),
        ({"recipe": {"gamma": "nan"}}, "gamma cannot be 'nan'"),
        ({"recipe": {"twin_baseline": "false"}}, "twin_baseline cannot be 'false': .* boolean"),
        ({"steps": 0}, "steps cannot be 0"),
        ({"resume": True}, "no run to resume"),
        ({"flight": "absent.csv"}, "cannot read"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train("ppo", tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_without_torch_the_shipped_policies_run_and_training_says_what_to_install(tmp_path):
    script = """
import sys
sys.modules.update(torch=None, stable_baselines3=None)
from uav_beam_env.cli import main
from uav_beam_env.eval import evaluate
print(evaluate("learned", 2)["learned"]["net_se"])
evaluate("learned-tracking", 2, env="UAVBeamTrack-v0", frames_per_episode=3)
main()
"""
    command = [sys.executable, "-c", script, "train", "ppo", "--out", tmp_path / "run"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert float(done.stdout) == evaluate({"": make_policy("learned")}, 2)[""]["net_se"]
    assert done.returncode == 2
    (message,) = [line for line in done.stderr.splitlines() if "compil" not in line]
    assert "[train]" in message
