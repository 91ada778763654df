"""The baselines, and every tool on the trajectory ids."""

import gymnasium
import numpy as np
import pytest
from PIL import Image

from tests.trajectory.test_city import town as town
from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, evaluate_online, load_dataset, load_result, write_dataset
from uav_beam_env.policies import Agent, make_policy, policy_names

ID, HARD = "UAVBeamTrajectory-v0", "UAVBeamTrajectoryHard-v0"
BASELINES = ["hover", "centroid", "orbit", "planner", "learned-trajectory"]
SHORT = ("--env", ID, "--set", "frames_per_episode=4")


def scores(policies, topologies, env=ID, **fields):
    result = evaluate(policies, topologies, env=env, jobs=1, **fields)
    return {name: row["fair_efficiency"] for name, row in result.policies.items()}


def episode(name, env_id=ID, **fields):
    env = gymnasium.make(env_id, **fields)
    policy, (observation, _) = make_policy(name, env=env), env.reset(options={"topology": 0})
    infos, ended = [], False
    while not ended:
        observation, _, ended, _, info = env.step(policy.predict(observation)[0])
        infos.append(info)
    return env.unwrapped, {key: np.array([info[key] for info in infos]) for key in infos[0]}


def test_only_policies_that_fly_run_on_the_ids():
    assert policy_names(ID) == ["random", *BASELINES]
    with pytest.raises(InputError, match="only picks beams"):
        evaluate("mlr-tg", 2, env=ID)
    with pytest.raises(InputError, match="is for the trajectory ids"):
        evaluate("orbit", 2)


def test_the_baselines_rank_as_the_manual_says():
    found = scores(None, 12)
    assert found["hover"] < found["centroid"] < found["orbit"]
    assert found["orbit"] < min(found["planner"], found["learned-trajectory"])


def test_centroid_and_orbit_fly_what_their_names_say():
    env, flown = episode("centroid")
    centre = env.user_positions_m.mean(axis=0) + np.array([0, 0, 150])
    assert flown["position_m"][-1] == pytest.approx(centre, abs=0.1)
    places = episode("orbit")[1]["position_m"][60:]
    assert np.linalg.norm(places - centre, axis=1) == pytest.approx(170, rel=0.02)
    assert np.linalg.norm(np.diff(places, axis=0), axis=1) == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(
    ("name", "env_id", "action"),
    [
        ("planner", HARD, "velocity"),
        ("planner", ID, "compass"),
        ("learned-trajectory", ID, "compass"),
    ],
)
def test_evaluate_scores_what_a_loop_over_the_env_gets(name, env_id, action):
    fields = {"action": action, "frames_per_episode": 12}
    flown = episode(name, env_id, **fields)[1]
    row = evaluate(name, 1, env=env_id, jobs=1, **fields).policies[name]
    assert row["fair_efficiency"] == pytest.approx(flown["fair_efficiency"][-1])
    assert row["los_share"] == pytest.approx(flown["line_of_sight"].mean())
    assert (row["power_w"], row["net_se"]) == pytest.approx(
        (flown["power_w"].mean(), flown["net_se"].mean())
    )


def test_the_planner_steps_a_vector_env():
    envs = gymnasium.make_vec(ID, 2)
    observations, _ = envs.reset(options={"topology": [1, 0]})
    actions = make_policy("planner", env=envs).predict(observations)[0]
    assert envs.step(actions)[4]["position_m"][1] == pytest.approx(
        episode("planner")[1]["position_m"][0]
    )


def test_a_wrapper_sees_the_map_under_evaluate():
    class Sight(gymnasium.ObservationWrapper):
        def observation(self, observation):
            env = self.unwrapped
            clear = env.line_of_sight([env.uav_position_m])[0]
            assert (clear == observation[12::25]).all()
            return observation

    mine = Agent(lambda observation: np.zeros(4), wrap=Sight)
    found = scores({"mine": mine, "hover": "hover"}, 2, frames_per_episode=3)
    assert found["mine"] == found["hover"]


def test_the_networks_actions_turn_with_the_world():
    env, policy = gymnasium.make(ID), make_policy("learned-trajectory")
    env.reset(seed=0)
    *_, observation = (env.step([0.4, 0.1, 0, 0])[0] for _ in range(3))
    turned = observation.copy()
    for east in (0, 3, 6, *range(9, len(turned), 25)):  # A quarter turn to the left.
        turned[east : east + 2] = -observation[east + 1], observation[east]
    ahead = turned[9:].reshape(8, 25)[:, 9:]
    ahead[:] = np.roll(ahead.reshape(8, 2, 8), 2, axis=2).reshape(8, 16)
    east, north, up, turn = policy.predict(observation)[0]
    assert policy.predict(turned)[0] == pytest.approx([-north, east, up, turn], abs=1e-5)


@pytest.mark.parametrize("action", ["velocity", "compass"])
def test_a_data_set_replays_in_the_env(action, tmp_path):
    fields = {"action": action, "frames_per_episode": 3}
    file = write_dataset(tmp_path / "d.npz", "orbit", 1, env=ID, split="benchmark", **fields)
    data, env = load_dataset(file), gymnasium.make(ID, **fields)
    observation, _ = env.reset(options={"topology": 0})
    for step, taken in enumerate(data["actions"][0]):
        assert (data["observations"][0, step] == observation).all()
        observation, reward, _, _, info = env.step(taken)
        assert (data["rewards"][0, step], data["power_w"][0, step]) == (reward, info["power_w"])
        if action == "compass":
            assert data["noncausal_action_rewards"][0, step, taken] == reward


def test_an_online_learners_regret_is_in_rewards():
    fields = {"action": "compass", "frames_per_episode": 3}
    result = evaluate_online("linucb", 2, env=ID, jobs=1, **fields)
    rule, row = result.online["best_rule"], result.rows[0]
    best = evaluate(rule, 2, env=ID, jobs=1, **fields).per_topology[rule]["fair_efficiency"]
    own = result.per_topology["linucb"]["fair_efficiency"]
    assert row["regret"] == pytest.approx(np.log(best / own).sum())


def test_benchmark_sweep_and_latex(cli, town):
    few = (*SHORT, "--topologies", 2, "--jobs", 1)
    status, out, err = cli("benchmark", *few, "--set", f"city={town}", "--out", "r")
    assert (status, "Mbit/J" in out, "of 4 steps" in out, "3 buildings" in err) == (
        0,
        True,
        True,
        True,
    )
    assert "Mbit/J" in load_result("r").to_latex()
    status, out, err = cli(
        "sweep", *few, "--over", "city=urban,suburban", "--policies", "orbit", "--out", "s"
    )
    assert (status, "suburban, orbit" in out) == (0, True), err


def test_the_pictures(cli):
    env = gymnasium.make(ID, render_mode="ansi")
    env.reset(seed=0)
    env.step(np.zeros(4))
    assert env.render().startswith("1 s: 100 m up, 173 W")
    assert cli("render", *SHORT)[0] == cli("timeline", *SHORT)[0] == 0
    with Image.open("episode.gif") as film, Image.open("timeline.png") as routes:
        assert (film.n_frames, film.size) == (4, (960, 480))
        assert routes.width > routes.height


@pytest.mark.parametrize(
    ("algorithm", "fields", "changes"),
    [
        ("ppo", {"observation": "no_look_ahead"}, {"n_steps": 4, "batch_size": 8}),
        pytest.param(
            "ppo", {}, {"n_steps": 4, "batch_size": 8, "assisted": False}, marks=pytest.mark.slow
        ),
        pytest.param("dqn", {"action": "compass"}, {"learning_starts": 4}, marks=pytest.mark.slow),
    ],
)
def test_a_trained_policy_loads_and_scores_as_in_its_run(
    algorithm, fields, changes, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        pytest.importorskip("uav_beam_env.train.stable_baselines"), "_SCALING_STEPS", 1
    )
    from uav_beam_env.train import train

    recipe = {"num_envs": 2, "validation_topologies": 2, "comparison_topologies": 2} | changes
    fields = fields | {"frames_per_episode": 4}
    result = train(algorithm, tmp_path, env=ID, steps=16, recipe=recipe, jobs=1, **fields)
    expected = result.policies[algorithm]["fair_efficiency"]
    assert scores({"a": tmp_path}, 2, **fields)["a"] == pytest.approx(expected)
    assert episode(tmp_path, **fields)[1]["fair_efficiency"][-1] == pytest.approx(
        scores({"a": tmp_path}, 1, **fields)["a"]
    )


@pytest.mark.slow
def test_the_recipe_beats_orbit_by_15_percent(tmp_path):
    pytest.importorskip("stable_baselines3")
    from uav_beam_env.train import train

    rows = train("ppo", tmp_path, env=ID).policies
    assert rows["ppo"]["fair_efficiency"] > 1.15 * rows["orbit"]["fair_efficiency"]
