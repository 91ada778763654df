"""The vector env and the SB3 adapter against as many single envs."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from tests.helpers import seed_alike
from uav_beam_env import InputError, UAVBeamVectorEnv
from uav_beam_env.policies import make_policy
from uav_beam_env.sb3 import SB3VecEnv

ENV = "UAVBeamMixed-v0"
FIELDS = {"num_users": 10, "frames_per_episode": 4, "observation": "report"}
FIELDS |= {"reward": "proportional_fair", "subtract_gs_reward": True}
SINGLES = [lambda: gymnasium.make(ENV, **FIELDS)] * 5
ACTIONS = np.random.default_rng(0).integers(4, size=(14, 5))


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_single_envs(mode, threads):
    def run(envs):
        results = [envs.reset(seed=[3, 4, 5, 6, 7])]
        for frame, actions in enumerate(ACTIONS):
            results.append(envs.step(actions))
            over = results[-1][3] if mode == AutoresetMode.DISABLED else np.zeros(5, bool)
            mask = over | (np.arange(5) < 2 * (frame == 1))  # Puts the envs out of step.
            if mask.any():
                results.append(envs.reset(options={"reset_mask": mask}))
        return results

    native = gymnasium.make_vec(ENV, 5, autoreset_mode=mode, num_threads=threads, **FIELDS)
    assert isinstance(native, UAVBeamVectorEnv)
    expected = run(SyncVectorEnv(SINGLES, autoreset_mode=mode))
    for ours, theirs in zip(run(native), expected, strict=True):
        assert data_equivalence(ours, theirs, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(clone):
    envs = gymnasium.make_vec(ENV, 5, num_threads=2, **FIELDS)
    envs.reset(seed=0), envs.step(ACTIONS[0])
    runs = [[each.step(actions) for actions in ACTIONS] for each in (clone(envs), envs)]
    assert data_equivalence(*runs, exact=True)


def test_misuse_is_named():
    envs = gymnasium.make_vec(ENV, 3)
    with pytest.raises(ResetNeeded):
        envs.step([0, 0, 0])
    envs.reset()
    with pytest.raises(InputError, match="expected 3 integers"):
        envs.step([0, 0])
    with pytest.raises(InputError, match="Invalid action 4"):
        envs.step([0, 4, 0])


def test_gymnasiums_vector_wrappers_work_as_they_are():
    wrappers = gymnasium.wrappers.vector
    envs = wrappers.RecordEpisodeStatistics(gymnasium.make_vec(ENV, 5, frames_per_episode=4))
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(envs))
    envs.reset(seed=0)
    infos = [envs.step(actions)[4] for actions in ACTIONS[:9]]
    assert infos[8]["episode"]["r"] == pytest.approx(sum(info["net_se"] for info in infos[5:]))

    # Older releases of Gymnasium cannot put this wrapper around RecordEpisodeStatistics.
    envs = wrappers.DictInfoToList(gymnasium.make_vec(ENV, 5, frames_per_episode=4))
    envs.reset(seed=0)
    listed = [envs.step(actions)[4] for actions in ACTIONS[:9]]
    assert [info["net_se"] for info in listed[8]] == infos[8]["net_se"].tolist()


def test_the_sb3_adapter_equals_a_dummy_vec_env():
    def run(envs):
        seed_alike(envs, 30)
        return [envs.reset(), *((envs.step(each), [*envs.reset_infos]) for each in ACTIONS)]

    ours, theirs = run(SB3VecEnv(ENV, 5, **FIELDS)), run(DummyVecEnv(SINGLES))
    assert data_equivalence(ours, theirs, exact=True)


@pytest.mark.parametrize(
    "options",
    [
        {"topology": 7},
        [{"topology": 2, "benchmark_seed": 1}, {}, {"topology": 2}, {}, {"topology": 9}],
    ],
)
def test_sb3s_set_options_holds_for_one_reset_as_in_a_dummy_vec_env(options):
    def run(envs):
        seed_alike(envs, 30), envs.set_options(options)
        first = [envs.reset(), [*envs.reset_infos], *map(envs.step, ACTIONS[:5])]
        return [*first, envs.reset(), envs.get_attr("np_random_seed")]

    ours = run(SB3VecEnv(ENV, 5, **FIELDS))
    assert data_equivalence(ours, run(DummyVecEnv(SINGLES)), exact=True)
    assert ours[-1][0] == 30


def first_speeds(infos):
    """Each episode draws its own speed, which so tells episodes apart."""
    return [info["speed_mps"] for info in infos]


def test_runs_with_different_seeds_share_no_episode_and_env_0_keeps_the_seed():
    envs, adapter, seen = gymnasium.make_vec(ENV, 256), SB3VecEnv(ENV, 256), []
    for seed in (0, 1, 42, 43):
        speeds = envs.reset(seed=seed)[1]["speed_mps"].tolist()
        adapter.seed(seed), adapter.reset()
        assert first_speeds(adapter.reset_infos) == speeds
        assert speeds[0] == gymnasium.make(ENV).reset(seed=seed)[1]["speed_mps"]
        seen += [*speeds, *envs.reset()[1]["speed_mps"]]
    assert len(set(seen)) == 4 * 2 * 256


@pytest.mark.parametrize("values", [-5, [0, -5, 0]])
def test_attributes_and_time_limits_work_as_in_gymnasiums_own_vector_envs(values):
    def run(mode):
        envs = gymnasium.make_vec(ENV, 3, mode, max_episode_steps=3)
        envs.set_attr("snr_db", values), envs.set_attr("note", ["a", "b", "c"])
        envs.call("configure", num_users=6)
        asked = [envs.get_attr(name) for name in ("snr_db", "num_users", "note", "action_space")]
        steps = [envs.reset(seed=[1, 2, 3]), *(envs.step(each[:3]) for each in ACTIONS[:6])]
        return asked, [step[:4] for step in steps], envs.call("true_channel_noncausal", 0.001)

    ours, theirs = run("vector_entry_point"), run("sync")
    assert ours[0] == theirs[0]
    assert data_equivalence(ours[1:], theirs[1:], exact=True)
    assert ours[1][3][3].all()


def test_the_info_of_a_partial_reset_is_of_the_envs_that_were_reset():
    envs, mask = gymnasium.make_vec(ENV, 3), np.array([False, True, False])
    envs.reset(seed=0), envs.step([1, 1, 1])
    info = envs.reset(options={"reset_mask": mask})[1]
    assert (list(info["level"]), list(info["_level"])) == ([0, -1, 0], list(mask))
    assert list(info["speed_mps"] > 0) == list(mask)


@pytest.mark.parametrize(
    "make",
    [lambda: make_vec_env(f"uav_beam_env:{ENV}", 4), lambda: VecMonitor(SB3VecEnv(ENV, 4))],
)
def test_sb3s_own_tools_work_as_they_are(make):
    envs = make()
    envs.seed(0)
    rule = evaluate_policy(make_policy("mlr-tg"), envs, 40)[0]
    envs.seed(0)
    assert evaluate_policy(make_policy("oracle-l", env=envs), envs, 40)[0] > rule > 400
    model = PPO("MlpPolicy", VecNormalize(envs), n_steps=32, seed=0).learn(128)
    assert [episode["l"] for episode in model.ep_info_buffer] == [20] * 4
