"""Online learning: what a learner is given, how it is scored, and what the built-in ones learn."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, evaluate_online, load_result
from uav_beam_env.policies import Agent, make_policy
from uav_beam_env.policies.online import LinUCB, OnlineThresholds


class Diary:
    """Keeps every transition. Its action depends on all the rewards so far."""

    def __init__(self):
        self.transitions, self.total = [], 0.0

    def predict(self, observation):
        return int(self.total) % 4

    def update(self, observation, action, reward, next_observation, done):
        self.total += reward
        self.transitions.append([*observation, action, reward, *next_observation, done])


def plain_loop(learner, env_id, settings_by_episode):
    """Return each episode's mean net SE and its return."""
    figures = []
    for topology, settings in enumerate(settings_by_episode):
        env = gymnasium.make(env_id, **settings)
        observation, done, frames = env.reset(options={"topology": topology})[0], False, []
        while not done:
            action = learner.predict(observation)
            following, reward, _, done, info = env.step(action)
            learner.update(observation, action, reward, following, done)
            observation = following
            frames.append((info["net_se"], reward))
        figures.append((np.mean(frames, axis=0)[0], np.sum(frames, axis=0)[1]))
    return np.transpose(figures)


@pytest.mark.parametrize("env", ["UAVBeam-v0", "UAVBeamTrack-v0"])
def test_a_learner_gets_the_transitions_and_the_score_of_the_plain_loop(env):
    mine, plain = Diary(), Diary()
    result = evaluate_online({"mine": mine}, 3, env=env, change={"snr_db": -5}, change_at=2)
    net_se, _ = plain_loop(plain, env, [{}, {}, {"snr_db": -5}])
    np.testing.assert_allclose(mine.transitions, plain.transitions, rtol=1e-6)
    np.testing.assert_allclose(result.per_topology["mine"]["net_se"], net_se)
    rule = result.names.reference
    later = evaluate(rule, 3, env=env, snr_db=-5).per_topology[rule]["net_se"]
    assert result.per_topology[rule]["net_se"][2] == pytest.approx(later[2])


class Always(Diary):
    def __init__(self, level):
        super().__init__()
        self.predict = lambda observation: level


@pytest.mark.parametrize(
    "reward", ["net_se", "reliability", "proportional_fair", lambda info: -info["flops"]]
)
def test_regret_is_the_best_rules_return_less_the_learners(reward):
    result = evaluate_online({"mine": Diary()}, 3, reward=reward, rules=["gs", "ag3"])
    returns = {
        name: plain_loop(player, "UAVBeam-v0", [{"reward": reward}] * 3)[1]
        for name, player in {"mine": Diary(), "gs": Always(0), "ag3": Always(3)}.items()
    }
    best = max(["gs", "ag3"], key=lambda name: returns[name].sum())
    assert list(result) == ["mine", "mlr-tg", best]
    np.testing.assert_allclose(
        result.per_topology["mine"]["regret"], returns[best] - returns["mine"], atol=1e-6
    )
    assert (result[best]["regret"], result.online["best_rule"]) == (0, best)


def test_the_command_saves_a_result_that_can_be_paired_anew(cli, blank_figures):
    Path("mine.py").write_text(
        "class Mine:\n  def predict(self, _): return 1\n  def update(self, *_): pass"
    )
    words = ("online", "--policies", "linucb,online-thresholds,mine=mine.py:Mine", "--out", "out")
    status, out, _ = cli(*words, "--topologies", 4, "--change", "speed_mps=70", "--jobs", 1)
    assert (status, "from episode 2 on: speed_mps=70" in out, "Regret" in out) == (0, True, True)
    assert {"regret.pdf", "regret.png"} <= {path.name for path in Path("out").iterdir()}
    result = load_result("out", reference="mine")
    net_se = {label: result.per_topology[label]["net_se"][2:].mean() for label in result}
    for key, other in (("vs_reference", "mine"), ("vs_mlr_tg", "mlr-tg")):
        gap = result["linucb"]["second_half"][key]["difference"]
        assert gap == pytest.approx(net_se["linucb"] - net_se[other])

    cli("benchmark", "--policies", "gs", "--topologies", 2, "--out", "out", "--overwrite")
    assert not list(Path("out").glob("regret.*"))
    assert json.loads(Path("out/results.json").read_text())["online"] is None


def test_learners_under_one_label_are_seeds_and_choose_their_observation():
    wide = Diary()
    seeds = [OnlineThresholds(seed=seed) for seed in range(2)]
    result = evaluate_online({"two": seeds, "wide": Agent(wide, observation="components")}, 2)
    assert result.per_seed["two"]["regret"].shape == (2, 2)
    assert len(wide.transitions[0]) == 6 + 2 + 6 + 1


@pytest.mark.filterwarnings("error")
def test_a_steering_learner_from_a_factory_pays_the_flops_that_it_declares():
    agent = Agent(factory=lambda: Always(np.full(9, 0.5)))
    scenario = {"env": "UAVBeamSteer-v0", "frames_per_episode": 3}
    free, paid = (
        evaluate_online({"mine": agent}, 2, policy_flops=flops, **scenario) for flops in (0, 1e5)
    )
    assert paid["mine"]["flops"] == pytest.approx(free["mine"]["flops"] + 1e5)
    assert paid["pilot-kalman"]["flops"] == pytest.approx(free["pilot-kalman"]["flops"] + 1e5)


def test_a_policy_without_update_is_said_not_to_learn():
    with pytest.warns(UserWarning, match="'fixed' lacks predict.. or update"):
        evaluate_online({"fixed": lambda _: 0, "rule": make_policy("gs"), "mine": Diary()}, 2)


SHARED = Diary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": "gs"}, "None of the policies is a learner"),
        ({"policies": {"a": SHARED, "b": SHARED}}, "same object"),
        ({"policies": Diary}, "is a class"),
        ({"policies": Always(7)}, "episode 0: Invalid action"),
        ({"policies": Agent(Diary(), wrap=lambda env: env)}, "takes only observation"),
        ({"policies": "online-thresholds", "env": "UAVBeamTrack-v0"}, "paper's ids"),
        ({"env": "UAVBeamSteer-v0"}, "linucb needs a Discrete"),
        ({"rules": ["linucb"]}, "is a learner"),
        ({"change_at": 2}, "needs change"),
        ({"change": {"snr_db": 0}, "change_at": 4}, "change_at must"),
        ({"change": {"snr_db": 5}}, "from its start"),
        ({"change": {"reward": "reliability"}}, "must stay the same"),
        ({"change": {"frames_per_episode": 5}}, "must stay the same"),
        ({"change": {"num_users": 9}, "observation": "report"}, "would alter its observations"),
    ],
)
def test_what_cannot_be_meant_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate_online(topologies=4, **arguments)


def train_on_made_up_rewards(learner, draw_observation, reward_of, episodes):
    """Each episode adds a level of its own to the rewards, far larger than any action's effect."""
    generator = np.random.default_rng(0)
    for _ in range(episodes):
        level = generator.normal(40, 10)
        for frame in range(20):
            observation = draw_observation(generator)
            action = learner.predict(observation)
            reward = level + reward_of(observation, action) + generator.normal(0, 0.3)
            learner.update(observation, action, reward, None, frame == 19)


def test_linucb_finds_the_best_action_under_each_episodes_own_level():
    learner = LinUCB(2)
    train_on_made_up_rewards(learner, lambda g: g.random(1), lambda x, a: a * (x[0] - 0.5), 60)
    assert [learner.predict(np.array([x])) for x in (0.1, 0.3, 0.7, 0.9)] == [0, 0, 1, 1]


def test_a_threshold_moves_to_where_the_deeper_level_starts_to_pay():
    learner = OnlineThresholds()
    train_on_made_up_rewards(
        learner,
        lambda generator: np.array([generator.uniform(0, 0.1), 0.1]),
        lambda x, level: level * 50 * (x[0] - 0.07),
        300,
    )
    assert learner.thresholds["conflict_threshold_1"] == pytest.approx(0.07, abs=0.01)


@pytest.mark.slow
def test_linucb_beats_mlr_tg_over_the_second_half_of_1000_episodes():
    late = evaluate_online("linucb", 1000)["linucb"]["second_half"]["vs_mlr_tg"]
    assert late["ci95"][0] > 0.1
