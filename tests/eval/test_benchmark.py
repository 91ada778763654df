import csv

import gymnasium
import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.channel.topology import Branch, branch_of, training_key
from uav_beam_env.eval import evaluate, load_dataset, load_result, sweep, write_dataset
from uav_beam_env.eval.reports.notes import paper_data
from uav_beam_env.policies import make_policy, policy_names
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.tasks.refinement import PAPER_SCHEMES


@pytest.fixture(scope="module")
def result():
    return evaluate(PAPER_SCHEMES, 1000)


@pytest.mark.parametrize("metric", ["net_se", "raw_se", "outage"])
@pytest.mark.parametrize("name", PAPER_SCHEMES)
def test_the_published_table_is_within_three_standard_errors(result, name, metric):
    """The error is that of the difference between the paper's 250 topologies and our 1,000."""
    error = result.per_topology[name][metric].std() * np.sqrt(1 / 250 + 1 / 1000)
    assert result[name][metric] == pytest.approx(paper_data()["main"][name][metric], abs=3 * error)


def test_every_scheme_pays_for_itself(result):
    bits = [result[name]["feedback_bits"] for name in PAPER_SCHEMES]
    assert bits == [10240, 10240, 696, 696, 1344, 1344, 1344, None, None]
    shares = result["mlr-tg"]["level_shares"]
    assert result["mlr-tg"]["candidates"] == pytest.approx(np.dot(shares, [0, 256, 256, 1024]))


def test_intervals_are_over_topologies_and_differences_are_paired(result):
    gs, rule = (result.per_topology[name]["net_se"] for name in ("gs", "mlr-tg"))
    gap = result["gs"]["vs_mlr_tg"]["net_se"]
    assert gap["difference"] == pytest.approx((gs - rule).mean())
    for ends, sample in ((result["gs"]["ci95"]["net_se"], gs), (gap["ci95"], gs - rule)):
        assert np.ptp(ends) == pytest.approx(2 * 1.96 * sample.std() / np.sqrt(1000), rel=0.1)


def test_the_tables_fit_80_columns_and_quote_the_paper_only_at_its_point(result):
    assert "44.89" in str(result)
    assert "…" not in str(result)
    assert max(map(len, str(result).splitlines())) <= 80
    assert "paper" not in str(evaluate("gs", 2, snr_db=6))


def test_a_benchmark_topology_replays_in_the_env():
    means = evaluate("mlr-tg", 9, env="UAVBeamMixed-v0", seed=5, num_users=12).per_topology
    env, policy, rewards = (
        gymnasium.make("UAVBeamMixed-v0", num_users=12),
        make_policy("mlr-tg"),
        [],
    )
    seen, _ = env.reset(options={"topology": 7, "benchmark_seed": 5})
    for _ in range(20):
        seen, reward, *_ = env.step(policy.predict(seen)[0])
        rewards.append(reward)
    assert np.mean(rewards) == pytest.approx(means["mlr-tg"]["net_se"][7], rel=1e-12)


def test_training_cannot_reach_a_benchmark_topology():
    generator = np.random.default_rng(0)
    keys = np.array([training_key(generator) for _ in range(1000)], np.uint64)
    assert set(branch_of(keys)) == {Branch.TRAINING}


def test_results_depend_on_neither_cores_nor_company_nor_the_reward():
    alone = evaluate("random", 260, jobs=1)["random"]
    centred = {"reward": "reliability", "subtract_gs_reward": True}
    assert evaluate(["kf-bt", "random"], 260, jobs=2, config=centred)["random"] == alone


class OneAtATime:
    def predict(self, observation):
        return 1 if observation[0] >= 0.1 else 0


class Batched:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return (observation[:, 0] >= 0.1).astype(int), None


class Alternating:
    def predict(self, observation, state=None, episode_start=None):
        state = 0 if episode_start.all() else 1 - state
        return np.full(len(episode_start), state), state


@pytest.mark.parametrize("topologies", [1, 2, 3, 10])
def test_any_object_with_predict_is_a_policy(topologies):
    result = evaluate({"one": OneAtATime(), "all": Batched(), "state": Alternating()}, topologies)
    assert result["one"] == result["all"]
    assert result["state"]["level_shares"] == [0.5, 0.5, 0, 0]


def test_a_wrong_action_names_the_policy_and_the_frame():
    wrong = type("Wrong", (), {"predict": lambda self, observation: 7})()
    with pytest.raises(InputError, match="Policy 'mine', frame 0: Invalid action 7"):
        evaluate({"mine": wrong}, 3)


def test_a_saved_result_opens_whole_and_is_not_overwritten(tmp_path):
    result = evaluate({"=1+$x_$ <b>": "gs", "oracle": "oracle-l"}, 5, speed_mps=(0, 9))
    result.save(tmp_path)
    loaded = load_result(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    np.testing.assert_equal(loaded.per_topology, result.per_topology)
    np.testing.assert_equal(loaded.rate_quantiles, result.rate_quantiles)
    first = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert first["policy"] == "'=1+$x_$ <b>"
    assert float(first["net_se"]) == result["=1+$x_$ <b>"]["net_se"]
    with pytest.raises(InputError, match="already exists"):
        result.save(tmp_path)


@pytest.fixture
def register(monkeypatch):
    def add(entry_point, **settings):
        spec = gymnasium.envs.registration.EnvSpec("Mine-v0", entry_point, kwargs=settings)
        monkeypatch.setitem(gymnasium.registry, spec.id, spec)

    return add


def test_an_id_that_a_user_registered_serves_every_tool(register, tmp_path):
    settings = {"speed_mps": 7, "frames_per_episode": 4}
    register("uav_beam_env:UAVBeamTrackMixedEnv", **settings)
    expected = evaluate("triggered", 2, env="UAVBeamTrackMixed-v0", snr_db=0, **settings)
    rule = make_policy("triggered", env="Mine-v0")
    assert evaluate({"triggered": rule}, 2, env="Mine-v0", snr_db=0).to_dict() == expected.to_dict()
    assert policy_names("Mine-v0") == policy_names("UAVBeamTrack-v0")
    (row,) = sweep({"snr_db": [0]}, "triggered", 2, env="Mine-v0")
    path = write_dataset(tmp_path / "a.npz", None, 2, env="Mine-v0", split="benchmark", snr_db=0)
    found = [row["net_se"], load_dataset(path)["net_se"].mean()]
    assert found == pytest.approx([expected["triggered"]["net_se"]] * 2)
    with pytest.raises(InputError, match="an env of this package"):
        evaluate("gs", 2, env="CartPole-v1")


class Fogged(ReferenceEnv):
    def paths(self, t):
        paths = super().paths(t)
        return paths._replace(gains=0.1 * paths.gains)


def test_a_model_of_a_users_own_serves_every_tool(register, cli):
    def bold(observation):
        return int(observation[0] > 0.1)

    short = {"frames_per_episode": 3}
    env, means = Fogged(**short), np.zeros(2)
    for topology in range(2):
        seen, _ = env.reset(options={"topology": topology})
        for _ in range(3):
            seen, reward, *_ = env.step(bold(seen))
            means[topology] += reward / 3
    assert means.mean() < 0.8 * evaluate(bold, 2, **short)["bold"]["net_se"]
    register(Fogged, **short)
    for given in (Fogged, env, "Mine-v0"):
        result = evaluate(bold, 2, env=given, **short)
        assert result.per_topology["bold"]["net_se"] == pytest.approx(means, rel=1e-9)
    (row,) = sweep({"frames_per_episode": [3]}, bold, 2, env=Fogged)
    assert row["net_se"] == pytest.approx(means.mean())
    data = load_dataset(write_dataset("a.npz", bold, 2, env=env, split="benchmark"))
    assert data["rewards"].mean(axis=1) == pytest.approx(means, rel=1e-9)
    assert data["env_class"] == result.env_class == f"{__name__}.Fogged"
