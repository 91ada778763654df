"""Training, tuning and online learning on a user's model, and on an id that a user registered."""

import json
from pathlib import Path

import gymnasium
import pytest

from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, evaluate_online
from uav_beam_env.eval.reports import figures
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.train import calibrate, calibration, loop, train

SHORT = {"frames_per_episode": 2, "jobs": 1}
TINY = {"steps": 4, "num_envs": 2, "validation_topologies": 2, "comparison_topologies": 2}


class Weak(ReferenceEnv):
    """Every path is 20 dB weaker."""

    def paths(self, t):
        paths = super().paths(t)
        return paths._replace(gains=0.1 * paths.gains)


class WeakTracking(Weak):
    env_id = "UAVBeamTrack-v0"


class WeakSteering(Weak):
    env_id = "UAVBeamSteer-v0"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for module in (figures, loop):
        monkeypatch.setattr(module, "save_figure", lambda figure, path: path.touch())
    monkeypatch.setattr(loop, "_MAP_TOPOLOGIES", 2)
    monkeypatch.setattr("uav_beam_env.train.stable_baselines._SCALING_STEPS", 2)
    grids = {"periodic_frames": (1, 2), "periodic_sweep": ("narrow", "wide")}
    monkeypatch.setattr(calibration, "GRIDS", grids)


@pytest.mark.parametrize(
    ("algorithm", "env", "recipe"),
    [
        ("a2c", WeakTracking, {}),
        ("imitation", WeakSteering, {}),
        pytest.param("a2c", Weak, {"ceiling_frames": 100}, marks=pytest.mark.slow),
    ],
)
def test_a_run_trains_on_the_model_and_resumes_only_on_it(
    tmp_path, monkeypatch, algorithm, env, recipe
):
    learners, new_learner = [], loop.new_learner
    monkeypatch.setattr(
        loop, "new_learner", lambda *given: learners.append(new_learner(*given)) or learners[-1]
    )
    result = train(algorithm, tmp_path, env=env, recipe=TINY | recipe, **SHORT)
    envs = learners[0].envs if algorithm == "imitation" else learners[0].model.env.unwrapped
    assert envs.model.name == result.env_class
    rule, origin = list(result)[-1], json.loads((tmp_path / "policy.json").read_text())["origin"]
    assert result[rule]["net_se"] < evaluate(rule, 2, env=result.env, **SHORT)[rule]["net_se"] / 2
    assert origin["env_class"] == result.env_class
    with pytest.raises(InputError, match="other settings: env_class"):
        train(algorithm, tmp_path, resume=True)
    assert train(algorithm, tmp_path, env=env, resume=True, jobs=1)[rule] == result[rule]


def test_rules_are_tuned_on_the_model():
    found = calibrate(None, 2, env=WeakTracking, rules="periodic", **SHORT)
    compiled = calibrate(None, 2, env="UAVBeamTrack-v0", rules="periodic", **SHORT)
    assert found["rules"]["periodic"]["net_se"] < compiled["rules"]["periodic"]["net_se"] / 2
    plain, weak, compiled = (
        calibrate(None, 2, env=env, **SHORT)["loss"] for env in (ReferenceEnv, Weak, "UAVBeam-v0")
    )
    assert weak != plain == pytest.approx(compiled, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_learner_plays_the_model():
    class Greedy:
        total = 0.0

        def predict(self, observation):
            return 0

        def update(self, observation, action, reward, next_observation, done):
            self.total += reward

    learner = Greedy()
    result = evaluate_online({"mine": learner}, 2, env=Weak, rules="gs", **SHORT)
    expected = evaluate("gs", 2, env=Weak, **SHORT)["gs"]["net_se"]
    assert [learner.total / 4, result["mine"]["net_se"]] == pytest.approx([expected] * 2)


def test_an_id_that_a_user_registered_keeps_its_settings(tmp_path, monkeypatch):
    spec = gymnasium.spec("UAVBeamTrack-v0")
    mine = gymnasium.envs.registration.EnvSpec("Mine-v0", spec.entry_point, kwargs={"snr_db": -7})
    monkeypatch.setitem(gymnasium.registry, "Mine-v0", mine)
    assert train("a2c", tmp_path / "run", env="Mine-v0", recipe=TINY, **SHORT).config.snr_db == -7
    assert train("a2c", tmp_path / "run", resume=True).config.snr_db == -7
    assert evaluate_online("linucb", 2, env="Mine-v0", **SHORT).config.snr_db == -7
    found = [
        calibrate(None, 2, rules="periodic", **env, **SHORT)
        for env in ({"env": "Mine-v0"}, {"env": spec.id, "snr_db": -7})
    ]
    assert found[0] == found[1]


def test_the_commands_take_a_class_from_a_file(cli):
    Path("mine.py").write_text(
        "from uav_beam_env.reference import ReferenceEnv\n"
        "class Mine(ReferenceEnv):\n    env_id = 'UAVBeamTrack-v0'\n"
    )
    scenario = ("--env", "mine.py:Mine", "--set", "frames_per_episode=2", "--jobs", 1)
    hyper = [f"--hyper={key}={value}" for key, value in TINY.items()]
    status, out, _ = cli("train", "a2c", "--out", "run", *hyper, *scenario)
    assert (status, "Mine" in out) == (0, True)
    status, out, _ = cli("calibrate", "--rules", "periodic", "--topologies", 2, *scenario)
    assert (status, "Mine" in out) == (0, True)
