"""Subclasses that change the model, and `evaluate` on them."""

import copy
import json
import runpy
import threading

import numpy as np
import pytest
from gymnasium.utils import EzPickle
from gymnasium.vector import SyncVectorEnv
from numpy.testing import assert_allclose

from tests.project.layout import ROOT
from uav_beam_env import InputError
from uav_beam_env.envs.single import UAVBeamEnv
from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Agent, Selection, policy_names
from uav_beam_env.reference import ReferenceEnv

SHORT = {"frames_per_episode": 3, "jobs": 1}
MatchedFilter = runpy.run_path(str(ROOT / "examples/matched_filter.py"))["MatchedFilter"]
TwoRays = runpy.run_path(str(ROOT / "examples/custom_channel.py"))["TwoRays"]


def changed(method, change):
    """A subclass that applies `change` to the answer of one method."""
    built_in = getattr(ReferenceEnv, method)
    return type("Mine", (ReferenceEnv,), {method: lambda *args: change(built_in(*args))})


def net_se(env, action=1, frames=3):
    env.reset(seed=0)
    return [env.step(action)[4]["net_se"] for _ in range(frames)]


def assert_same_scores(first, second):
    for label, columns in first.per_topology.items():
        for name, values in columns.items():
            theirs = second.per_topology[label][name]
            assert_allclose(values, theirs, rtol=1e-7, atol=1e-7, err_msg=f"{label} {name}")


CHANGES = {
    "paths": lambda paths: paths._replace(gains=paths.gains / 2),
    "codebook": lambda codewords: (
        np.exp(0.5j * np.pi * np.round(np.angle(codewords) / np.pi * 2)) / np.sqrt(len(codewords))
    ),
    "report": lambda report: report._replace(beams=(report.beams + 1) % 128),
    "scheduler": lambda users: np.arange(len(users)),
    "precoder": lambda digital: digital * np.arange(1, 9),
    "flops": lambda flops: flops + 1e6,
}


@pytest.mark.parametrize("task", ["refinement", "tracking", "steering"])
@pytest.mark.parametrize("method", CHANGES)
def test_each_method_changes_each_task(method, task):
    fields = {"task": task, "num_users": 12}
    action = np.ones(13) if task == "steering" else 1
    usual = net_se(ReferenceEnv(**fields), action)
    assert net_se(changed(method, lambda answer: answer)(**fields), action) == usual
    assert sum(net_se(changed(method, CHANGES[method])(**fields), action)) != sum(usual)


def test_a_matched_filter_gives_the_sinr_of_the_textbook():
    env = MatchedFilter(pilot_boost=1e12, speed_mps=0, yaw_rate_base_rad_s=0)
    env.reset(seed=0)
    channels = env.true_channel_noncausal()
    info = env.step(0)[4]
    effective = channels.conj() @ env.codewords[:, info["beams"]]
    powers = np.abs(effective @ effective.conj().T) ** 2 * 8 / np.linalg.norm(effective) ** 2
    signal = np.diag(powers)
    assert_allclose(info["sinr"], signal / (powers.sum(axis=1) - signal + 10**-0.5), rtol=1e-4)


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("paths", tuple, "must return a Paths"),
        ("paths", lambda paths: paths._replace(directions=2 * paths.directions), "unit vectors"),
        ("codebook", np.transpose, r"shape \(64, 128\)"),
        ("codebook", lambda codewords: 2 * codewords, "norm of 1"),
        ("report", lambda report: report._replace(beams=report.beams + 128), "from 0 to 127"),
        ("report", lambda report: report._replace(amplitudes=1 / report.amplitudes), "strongest"),
        ("scheduler", np.zeros_like, "distinct"),
        ("precoder", lambda digital: None, "precoder"),
        ("precoder", lambda digital: digital * np.nan, "finite"),
        ("flops", lambda flops: -1, "negative"),
    ],
)
def test_a_wrong_answer_is_named(method, change, message):
    with pytest.raises(InputError, match=message):
        net_se(changed(method, change)(num_users=9, num_antennas=64, num_beams=128))


def test_what_only_seems_to_change_the_model_is_reported():
    with pytest.warns(UserWarning, match="does not point where"):
        changed("codebook", np.fliplr)().reset()
    generator = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="asked twice"):
        changed(
            "paths", lambda paths: paths._replace(gains=paths.gains * generator.random())
        )().reset()


@pytest.mark.parametrize("fields", [{"blockage_rate_hz": 1}, {"num_paths": 5}, {"trace": "munich"}])
@pytest.mark.filterwarnings("error")
def test_a_setting_that_a_new_channel_ignores_is_reported(fields):
    with pytest.warns(UserWarning, match=f"{next(iter(fields))} has no effect.*TwoRays.paths"):
        TwoRays(**fields).reset()
    changed("paths", CHANGES["paths"])(**fields).reset()  # Any warning fails the test.


@pytest.mark.filterwarnings("ignore:.*probe is not asked")
@pytest.mark.parametrize(
    "env_id", ["UAVBeamMixed-v0", "UAVBeamTrackHard-v0", "UAVBeamSteerHard-v0"]
)
def test_the_unchanged_model_gives_every_policy_its_usual_scores(env_id):
    names = policy_names(env_id)
    if env_id != "UAVBeamMixed-v0":
        levels = set(policy_names()) - {"mlr-tg", "matching", "fd-rzf", "random", "geometric"}
        names = [name for name in names if name not in levels]
    options = {"frames_per_episode": 5, "jobs": 1, "num_users": 9}
    plain = evaluate(names, 1, env=ReferenceEnv(env_id=env_id), **options)
    assert_same_scores(evaluate(names, 1, env=env_id, **options), plain)


def test_agents_and_selectors_are_scored_on_the_changed_model():
    class Strongest:
        def select(self, report):
            return Selection(report.complete(report.beams[:, 0]), 0)

    policies = {"gs": "gs", "agent": lambda observation: 0, "selector": Strongest()}
    policies["factory"] = Agent(factory=lambda: lambda observation: 0)
    result, env = evaluate(policies, 2, env=MatchedFilter, **SHORT), MatchedFilter()
    for topology in range(2):
        env.reset(options={"topology": topology})
        expected = np.mean([env.step(0)[1] for _ in range(3)])
        for label in policies:
            assert result.per_topology[label]["net_se"][topology] == pytest.approx(expected)


def test_a_class_without_an_id_takes_the_task_of_the_settings():
    expected = evaluate("wide", 1, env=MatchedFilter(env_id="UAVBeamTrack-v0"), **SHORT)
    for options in ({"task": "tracking"}, {"config": expected.config}):
        assert_same_scores(evaluate("wide", 1, env=MatchedFilter, **options, **SHORT), expected)


def test_the_result_records_the_class(tmp_path):
    result = evaluate(["gs", "oracle-l"], 2, env=TwoRays, **SHORT)
    assert result.env_class.endswith(".TwoRays")
    assert "TwoRays" in str(result)
    assert "TwoRays" in json.dumps(result.to_dict())


def test_a_scheme_that_would_miss_the_change_is_refused_by_name():
    with pytest.raises(InputError, match=r"'fd-rzf' cannot run on .*MatchedFilter"):
        evaluate(["gs", "fd-rzf"], 1, env=MatchedFilter, **SHORT)


@pytest.mark.parametrize("as_instance", [False, True])
def test_a_subclass_with_ez_pickle_is_scored_like_any_other(as_instance):
    class Plain(ReferenceEnv):
        def paths(self, t):
            return CHANGES["paths"](super().paths(t))

    class Pickled(Plain, EzPickle):
        def __init__(self, **fields):
            Plain.__init__(self, **fields)
            EzPickle.__init__(self, **fields)

    policies = {"oracle": "oracle-l", "agent": lambda observation: 1}
    env = Pickled(frames_per_episode=3) if as_instance else Pickled
    expected = evaluate(policies, 2, env=Plain, **SHORT)
    assert_same_scores(evaluate(policies, 2, env=env, **SHORT), expected)
    assert net_se(copy.deepcopy(Pickled())) == net_se(Plain())


def test_a_subclass_renders_and_makes_a_vector_of_envs():
    env = MatchedFilter(render_mode="ansi")
    rewards = net_se(env)
    assert f"{rewards[-1]:.1f} bps/Hz" in env.render()
    envs = pytest.importorskip("uav_beam_env.sb3").SB3VecEnv(MatchedFilter, 2)
    envs.seed(0)
    envs.reset()
    assert_allclose([envs.step(np.ones(2, int))[1][0] for _ in range(3)], rewards, rtol=1e-6)


def test_the_constructor_and_reset_of_a_subclass_run_with_the_runs_settings():
    class Faded(ReferenceEnv):
        def __init__(self, depth=0.5):
            super().__init__(snr_db=20)
            self.depths = np.full((self.config.num_users, 1), depth)

        def reset(self, **options):
            self.fade = self.depths * self.np_random.random()
            return super().reset(**options)

        def paths(self, t):
            paths = super().paths(t)
            return paths._replace(gains=self.fade * paths.gains)

    policies = {"gs": "gs", "agent": lambda observation: 0}
    result = evaluate(policies, 2, env=Faded, num_users=4, **SHORT)
    assert (result.config.snr_db, result.config.num_users) == (20, 4)
    assert result["gs"]["net_se"] == pytest.approx(result["agent"]["net_se"])
    deep, shallow = (evaluate("gs", 2, env=Faded(depth), jobs=1)["gs"] for depth in (0.01, 1))
    assert deep["net_se"] < shallow["net_se"]


def test_a_changed_step_is_said_not_to_count():
    with pytest.warns(UserWarning, match="does not count"):
        evaluate("gs", 1, env=changed("step", tuple), **SHORT)


def test_the_number_of_jobs_changes_no_score(monkeypatch):
    class Noisy(ReferenceEnv):
        def precoder(self, estimate, analog):
            return super().precoder(estimate + np.random.normal(size=estimate.shape), analog)  # noqa: NPY002

    monkeypatch.setattr("uav_beam_env.eval.running.workers._REFERENCE_EFFORT", 10**9)
    options = {"env": Noisy, "frames_per_episode": 1}
    one, two = (evaluate(["gs", "mlr-tg"], 12, jobs=jobs, **options) for jobs in (1, 2))
    assert_same_scores(one, two)


def test_a_class_that_cannot_be_pickled_runs_in_this_process():
    locked = type("Locked", (MatchedFilter,), {"lock": threading.Lock()})
    options = {"topologies": 12, "frames_per_episode": 1}
    expected = evaluate("gs", env=MatchedFilter, jobs=1, **options)
    assert_same_scores(evaluate("gs", env=locked, jobs=2, **options), expected)


def test_stable_baselines_trains_on_a_subclass_and_is_scored_there():
    sb3 = pytest.importorskip("stable_baselines3")
    env = MatchedFilter(frames_per_episode=3)
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    result = evaluate({"ppo": model}, 1, env=env, jobs=1)
    observation, _ = env.reset(options={"topology": 0})
    rewards = []
    for _ in range(3):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    assert result["ppo"]["net_se"] == pytest.approx(np.mean(rewards))


def test_the_rules_move_aims_even_if_the_agent_names_beams():
    policies = {"agent": lambda observation: np.arange(9) % 4, "adaptive": "adaptive"}
    policies |= {name: name for name in ("random", "oracle-drift", "learned-steering")}
    options = {"action": "beams", **SHORT}
    plain = evaluate(policies, 1, env=ReferenceEnv(task="steering"), **options)
    compiled = evaluate(policies, 1, env="UAVBeamSteer-v0", **options)
    assert_same_scores(compiled, plain)
    assert compiled["adaptive"]["sweep_shares"] == plain["adaptive"]["sweep_shares"] is not None


SCALED = """
from uav_beam_env.reference import ReferenceEnv

class Scaled(ReferenceEnv):
    def __init__(self, snr_db=5.0):
        super().__init__(snr_db=snr_db)
        self.scale = 10 ** (-snr_db / 20)

    def paths(self, t):
        paths = super().paths(t)
        return paths._replace(gains=self.scale * paths.gains)
"""


def test_what_a_constructor_computes_follows_the_settings_of_the_run(cli, tmp_path):
    (file := tmp_path / "mine.py").write_text(SCALED)
    scaled = runpy.run_path(str(file))["Scaled"]
    made = scaled(-20.0)
    made.frames_per_episode = 3
    expected = evaluate("gs", 1, env=made, jobs=1)["gs"]["net_se"]
    assert evaluate("gs", 1, env=scaled, snr_db=-20, **SHORT)["gs"]["net_se"] == expected

    words = "--policies gs --topologies 1 --set snr_db=-20 --set frames_per_episode=3 --json"
    printed = json.loads(cli("benchmark", "--env", f"{file}:Scaled", *words.split())[1])
    assert (printed["policies"]["gs"]["net_se"], printed["env_class"]) == (expected, "mine.Scaled")

    with pytest.warns(UserWarning, match="__init__ does not run again for the new snr_db"):
        evaluate("gs", 1, env=made, snr_db=0, jobs=1)


class AlwaysGreedy(UAVBeamEnv):
    def step(self, action):
        return super().step(0)


def test_an_env_whose_class_a_run_would_ignore_is_refused():
    with pytest.raises(InputError, match=r"never calls .* of AlwaysGreedy"):
        evaluate("ag3", 1, env=AlwaysGreedy(), **SHORT)
    with pytest.raises(InputError, match="different classes: ReferenceEnv, MatchedFilter"):
        evaluate("gs", 1, env=SyncVectorEnv([ReferenceEnv, MatchedFilter]), **SHORT)
    only_settings = type("Quiet", (UAVBeamEnv,), {})(snr_db=0)
    assert evaluate("gs", 1, env=only_settings, **SHORT).config.snr_db == 0


def test_a_model_that_was_trained_on_a_changed_compiled_env_is_told_so():
    sb3 = pytest.importorskip("stable_baselines3")
    with pytest.warns(UserWarning, match=r"with the model .*AlwaysGreedy"):
        evaluate(sb3.PPO("MlpPolicy", AlwaysGreedy()), 1, jobs=1)
