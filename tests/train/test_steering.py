"""Training on the steering ids, and the networks that it exports."""

import csv
import json
import runpy
import sys
from importlib import resources
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3.common.logger import Logger

from tests.project.layout import ROOT
from tests.train.small_runs import learner_for
from uav_beam_env import InputError, split_observation
from uav_beam_env.eval import evaluate, load_result
from uav_beam_env.policies import Agent, make_policy
from uav_beam_env.policies.adapters.stored import read_policy, write_policy
from uav_beam_env.policies.learned_steering import (
    Inputs,
    network_inputs,
    rates_of_turn,
)
from uav_beam_env.policies.steering import steering_actions
from uav_beam_env.storage.resolving import resolve_config
from uav_beam_env.tasks.steering.task import Steering
from uav_beam_env.train import train
from uav_beam_env.train.network import one_thread
from uav_beam_env.train.recipes import build_recipe
from uav_beam_env.train.run import read_state
from uav_beam_env.train.steering import mean_drifts

MIXED = "UAVBeamSteerMixed-v0"
SHORT = {"env": MIXED, "frames_per_episode": 10, "jobs": 1}
TINY = {"steps": 80, "num_envs": 4, "validation_topologies": 3, "comparison_topologies": 3}


def settings(**fields):
    return resolve_config({"frames_per_episode": 10} | fields, env=MIXED)


def stored(policy, folder):
    write_policy(folder / "policy.json", policy, {})
    return read_policy(folder)


@pytest.mark.parametrize("array_rows", [1, pytest.param(8, marks=pytest.mark.slow)])
def test_the_numpy_network_acts_as_the_torch_one_through_an_episode(tmp_path, array_rows):
    learner = learner_for("ppo", settings(array_rows=array_rows), {"num_envs": 16})
    network, envs = learner.network, learner.envs
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.normal_(0, 0.3)
        # One unit reads the frame's number, so that early frames sweep and late ones hold.
        network.dense["sweep_hidden"].weight[0, -3] = 100
        network.dense["sweep_hidden"].bias[0] = 55
        network.dense["sweep"].weight[0, 0] = 20
    policy = stored(learner.policy(), tmp_path)
    observations, _ = envs.reset(seed=0)
    last_rates, memory, state, sweeps = rates_of_turn(observations, network.axes), None, None, []
    for _ in range(10):
        arrays = network_inputs(observations, last_rates, network.axes)
        last_rates = rates_of_turn(observations, network.axes)
        with torch.no_grad():
            outputs, memory = network(
                Inputs(*(torch.tensor(a[None]).float() for a in arrays)), memory
            )
        sweep = outputs.sweep_logits.argmax(dim=-1)
        expected = steering_actions(mean_drifts(outputs, sweep)[0].numpy(), sweep[0].numpy())
        actions, state = policy.predict(observations, state)
        np.testing.assert_allclose(actions, expected, atol=1e-5)
        observations, _, _, _, info = envs.step(actions)
        sweeps.append(sweep[0].numpy())
        assert len(sweeps) == 1 or (info["sweep"] == sweeps[-1]).all()
    assert sweeps[1].all()
    assert not sweeps[-1].any()


@pytest.mark.parametrize("action", ["drift", "beams"])
def test_a_flat_network_is_exported_for_the_tasks_actions(tmp_path, action):
    config = settings(action=action)
    model = (learner := learner_for("a2c", config, {"num_envs": 4})).model
    with torch.no_grad():
        model.policy.action_net.weight.normal_(0, 0.3)
    policy, observations = stored(learner.policy(), tmp_path), model.env.reset()
    expected = model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(policy.predict(observations)[0], expected, atol=1e-5)
    assert policy.action_space == model.action_space
    assert policy.flops(config) > 2 * 64 * observations.shape[1]
    with pytest.raises(InputError, match="was trained for the actions"):
        evaluate(tmp_path, 2, num_users=4, num_rf_chains=4, action=action, **SHORT)


@pytest.mark.parametrize("activation", ["tanh", "relu"])
def test_layers_that_the_ues_share_are_exported(tmp_path, activation):
    recipe = {"shared_network": False, "user_layers": [16, 8], "activation": activation}
    model = (learner := learner_for("ppo", settings(), recipe | {"num_envs": 32})).model
    with torch.no_grad():
        model.policy.action_net.weight.normal_(0, 0.3)
    policy, observations = stored(learner.policy(), tmp_path), model.env.reset()
    expected = model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(policy.predict(observations)[0], expected, atol=1e-5)
    shared, users = split_observation(observations, settings())
    doubled = np.hstack([shared, np.tile(users[:, ::-1], (1, 2, 1)).reshape(32, -1)])
    np.testing.assert_allclose(policy.predict(doubled)[0], expected, atol=1e-5)
    with pytest.raises(InputError, match="8 shared entries and 18 for each UE"):
        policy.predict(observations[:, 1:])


@pytest.mark.parametrize(
    ("algorithm", "recipe"),
    [
        ("ppo", {}),
        pytest.param("a2c", {"user_layers": [8]}, marks=pytest.mark.slow),
        pytest.param("imitation", {}, marks=pytest.mark.slow),
        pytest.param("a2c", {"twin_baseline": True}, marks=pytest.mark.slow),
    ],
)
def test_a_run_resumes_and_its_folder_is_a_policy(tmp_path, algorithm, recipe):
    train(algorithm, tmp_path, recipe=TINY | recipe, **SHORT)
    result = train(algorithm, tmp_path, resume=True, steps=120)
    assert list(result) == [algorithm, "extrapolate", "gyro-kalman", "pilot-kalman"]
    steps = [row["steps"] for row in read_state(tmp_path / "checkpoint.zip").curve]
    assert (steps[0], steps[-1]) == (0, 120)
    again = evaluate({algorithm: tmp_path}, 3, config=result.config, env=MIXED, jobs=1)
    assert again[algorithm] == load_result(tmp_path)[algorithm]


def test_a_run_whose_curve_names_gyro_kalman_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Steering, "reference", "gyro-kalman")
        patch.setattr("uav_beam_env.train.loop.compare", lambda *_: None)
        train("ppo", tmp_path, recipe=TINY, **SHORT)
    monkeypatch.setattr("uav_beam_env.train.loop.compare", lambda *_: None)
    train("ppo", tmp_path, resume=True, steps=120)
    first, *_, last = csv.DictReader((tmp_path / "learning_curve.csv").read_text().splitlines())
    assert float(first["net_se_vs_gyro_kalman"]) < 0
    assert float(last["net_se_vs_pilot_kalman"]) < 0
    assert first["net_se_vs_pilot_kalman"] == last["net_se_vs_gyro_kalman"] == ""


def test_a_checkpoint_restores_the_network_and_the_optimiser(tmp_path):
    first, second = (learner_for("imitation", settings(), TINY, seed) for seed in (0, 1))
    first.learn(40, Logger(None, []), lambda: None)
    first.save(tmp_path / "checkpoint.zip")
    assert first.policy().to_dict() != second.policy().to_dict()
    second.load(tmp_path / "checkpoint.zip", 40)
    assert first.policy().to_dict() == second.policy().to_dict()
    torch.testing.assert_close(*(each.optimiser.state_dict()["state"] for each in (first, second)))


def test_ppo_never_reads_the_true_drift():
    learner = learner_for("ppo", settings(), TINY)
    learner.envs.true_drift_noncausal = None
    before = learner.policy().to_dict()
    learner.learn(40, Logger(None, []), lambda: None)
    assert learner.policy().to_dict() != before


def test_neighbouring_seeds_share_no_episode():
    seen = set()
    for seed in (0, 1):
        learner = learner_for("ppo", settings(), {"num_envs": 16}, seed)
        learner.learn(1, Logger(None, []), lambda: None)
        seen |= {row.tobytes() for row in learner.envs.reset()[0]}
    assert len(seen) == 32


@pytest.mark.parametrize(
    ("algorithm", "arguments", "message"),
    [
        ("dqn", {}, "dqn needs Discrete actions, and this task's are Box"),
        ("ppo", {"action": "beams"}, "no recipe for action=beams.*ppo_beams.py"),
        ("imitation", {"env": "UAVBeamTrack-v0"}, "imitation needs the Box actions"),
        ("ppo", {"env": "UAVBeam-v0", "recipe": {"shared_network": True}}, "shared_network needs"),
        ("ppo", {"recipe": {"hidden_layers": [8]}}, "shared_network=false"),
        ("ppo", {"env": "UAVBeam-v0", "recipe": {"user_layers": [8]}}, "Unknown ppo recipe key"),
        ("sac", {}, "no recipe for the algorithm 'sac'.*SB3VecEnv"),
    ],
)
def test_what_cannot_take_the_actions_is_refused_by_name(tmp_path, algorithm, arguments, message):
    with pytest.raises(InputError, match=message):
        train(algorithm, tmp_path / "run", **{"env": MIXED} | arguments)
    assert not (tmp_path / "run").exists()


def test_the_shipped_network_is_a_run_of_the_default_recipe():
    file = resources.files("uav_beam_env.policies") / "data/learned-steering.json"
    origin, config = json.loads(file.read_text())["origin"], resolve_config(env=MIXED)
    assert (origin["method"], origin["env"], origin["seed"]) == ("imitation", MIXED, 0)
    assert origin["recipe"] == build_recipe("imitation", config, {})


def test_the_shipped_network_beats_gyro_kalman_and_comes_near_pilot_kalman():
    result = evaluate("learned-steering", 30, env=MIXED, reference="gyro-kalman", jobs=1)
    scores = result["learned-steering"]
    assert scores["vs_reference"]["net_se"]["ci95"][0] > 1
    assert scores["vs_pilot_kalman"]["net_se"]["difference"] > -1
    assert scores["outage"] < 0.08


def test_the_shipped_network_treats_any_number_of_ues_alike():
    policy = make_policy("learned-steering", env=MIXED)
    envs = gymnasium.make_vec(MIXED, 2, num_users=5)
    observations, _ = envs.reset(seed=0)
    order, state, shuffled_state = [3, 0, 4, 1, 2], None, None
    for _ in range(8):
        shared, users = split_observation(observations, envs.config)
        shuffled = np.hstack([shared, users[:, order].reshape(2, -1)])
        actions, state = policy.predict(observations, state)
        shuffled_actions, shuffled_state = policy.predict(shuffled, shuffled_state)
        np.testing.assert_allclose(shuffled_actions, actions[:, [*order, 5]], atol=1e-6)
        observations = envs.step(actions)[0]


def test_the_shipped_network_states_its_flops_and_pays_what_any_agent_pays():
    policy = make_policy("learned-steering", env=MIXED)
    flops = policy.flops(settings())
    per_user = [weight.size for name, (weight, _) in policy.layers.items() if "sweep" not in name]
    assert 2 * 8 * sum(per_user) < flops < 3 * 8 * sum(per_user)
    copy = Agent(factory=lambda: SimpleNamespace(predict=policy.predict))
    free, paid = (
        evaluate({"own": policy, "copy": copy}, 2, policy_flops=n, **SHORT) for n in (0, flops)
    )
    assert paid["own"]["flops"] == pytest.approx(free["own"]["flops"] + flops)
    for result in (free, paid):
        assert result["own"]["net_se"] == pytest.approx(result["copy"]["net_se"])


def test_the_shipped_network_refuses_a_planar_array():
    with pytest.raises(InputError, match="was trained for a linear array"):
        evaluate("learned-steering", 2, array_rows=8, **SHORT)


@pytest.mark.slow
def test_the_default_ppo_recipe_learns_to_steer_from_rewards(tmp_path):
    result = train("ppo", tmp_path, env=MIXED, jobs=1)
    assert result["ppo"]["net_se"] > result["extrapolate"]["net_se"] + 2
    assert result["ppo"]["net_se"] > result["gyro-kalman"]["net_se"]


@pytest.mark.parametrize(
    ("name", "words", "rule"),
    [
        ("ppo_steering.py", ["--num-envs", "2"], "extrapolate"),
        pytest.param("ppo_beams.py", [], "strongest-beams", marks=pytest.mark.slow),
    ],
)
def test_a_single_file_example_trains_and_scores(name, words, rule, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--steps", "1", "--topologies", "2", *words])
    with one_thread():  # It restores the number of threads, which the example sets.
        runpy.run_path(str(ROOT / "examples" / name))
    rows = capsys.readouterr().out.splitlines()
    assert {"ppo", rule} <= {row.partition(" ")[0] for row in rows}
