"""The tracking ids in each form of env."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from stable_baselines3.common.vec_env import DummyVecEnv

from tests.helpers import seed_alike
from uav_beam_env.sb3 import SB3VecEnv

IDS = ["UAVBeamTrack-v0", "UAVBeamTrackMixed-v0", "UAVBeamTrackHard-v0"]
FIELDS = {"num_users": 10, "frames_per_episode": 5}
PAID = {"reward": "proportional_fair", "subtract_gs_reward": True}
ACTIONS = np.random.default_rng(0).integers(4, size=(13, 3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    env = gymnasium.make(env_id).unwrapped
    check_env(env, skip_render_check=True)
    check_for_sb3(env)


def test_an_episode_starts_with_a_full_sweep_and_has_100_frames():
    env = gymnasium.make(IDS[0])
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(100)]
    assert [(info["action"], info["probes"]) for *_, info in steps] == [(3, 128)] + [(0, 0)] * 99
    assert [step[3] for step in steps] == [False] * 99 + [True]
    assert all(seen in env.observation_space for seen, *_ in steps)


@pytest.mark.parametrize("more", [{}, PAID, {"selector": "geometric"}], ids=str)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_env_equals_single_envs(mode, more):
    def run(envs):
        first = [envs.reset(seed=[3, 4, 5]), envs.step(ACTIONS[0])]
        first.append(envs.reset(options={"reset_mask": np.array([True, False, False])}))
        return first + [envs.step(actions) for actions in ACTIONS]

    fields = FIELDS | more
    native = gymnasium.make_vec(IDS[2], 3, autoreset_mode=mode, num_threads=2, **fields)
    singles = SyncVectorEnv([lambda: gymnasium.make(IDS[2], **fields)] * 3, autoreset_mode=mode)
    for ours, theirs in zip(run(native), run(singles), strict=True):
        assert data_equivalence(ours, theirs, exact=True)


def test_the_sb3_adapter_equals_a_dummy_vec_env():
    def run(envs):
        seed_alike(envs, 3)
        return [envs.reset(), *map(envs.step, ACTIONS)]

    singles = DummyVecEnv([lambda: gymnasium.make(IDS[2], **FIELDS)] * 3)
    assert data_equivalence(run(SB3VecEnv(IDS[2], 3, **FIELDS)), run(singles), exact=True)


@pytest.mark.parametrize("selector", ["matching", "geometric"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically(clone, selector):
    env = gymnasium.make(IDS[2], selector=selector)
    env.reset(seed=0), env.step(1), env.step(0)
    runs = [[*map(each.step, ACTIONS[:, 0]), each.reset()] for each in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


@pytest.mark.parametrize("more", [PAID, {"selector": "geometric"}], ids=str)
def test_a_peek_foretells_the_step_and_changes_nothing(more):
    env, twin = (gymnasium.make(IDS[2], num_users=10, **more) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    for action in ACTIONS[:, 1]:
        look, step = env.unwrapped.peek_noncausal(), env.step(action)
        assert data_equivalence(step, twin.step(action), exact=True)
        for key, value in (step[4] | {"reward": step[1]}).items():
            np.testing.assert_array_equal(look[key][action], value)
