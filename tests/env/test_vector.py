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
        results = [envs.reset(seed=3)]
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
        assert data_equivalence(ours[:-1], theirs[:-1], exact=True)
        assert_same_info(ours[-1], theirs[-1])


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in [key for key in ours if not key.startswith("_")]:
        mask = theirs[f"_{key}"]
        np.testing.assert_array_equal(ours[f"_{key}"], mask)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            assert data_equivalence(list(ours[key][mask]), list(theirs[key][mask]), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(clone):
    envs = gymnasium.make_vec(ENV, 5, num_threads=2, **FIELDS)
    envs.reset(seed=0), envs.step(ACTIONS[0])
    runs = [[own.step(actions) for actions in ACTIONS] for own in (clone(envs), envs)]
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
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.NormalizeObservation(envs)))
    envs.reset(seed=0)
    infos = [envs.step(actions)[4][0] for actions in ACTIONS[:9]]
    assert infos[8]["episode"]["r"] == pytest.approx(sum(info["net_se"] for info in infos[5:]))


def test_the_sb3_adapter_equals_a_dummy_vec_env():
    def run(envs):
        envs.seed(3)
        return [envs.reset(), *(envs.step(actions) for actions in ACTIONS)]

    ours, theirs = run(SB3VecEnv(ENV, 5, **FIELDS)), run(DummyVecEnv(SINGLES))
    assert data_equivalence(ours, theirs, exact=True)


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
