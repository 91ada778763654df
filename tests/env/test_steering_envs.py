"""The steering ids in each form of env, under both kinds of action."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from stable_baselines3.common.vec_env import DummyVecEnv

from tests.helpers import seed_alike
from tests.radio.cases import EVERYTHING, SOURCES, on
from tests.radio.conftest import sources as sources
from uav_beam_env import InputError, split_observation
from uav_beam_env.sb3 import SB3VecEnv

STEER, MIXED, HARD = "UAVBeamSteer-v0", "UAVBeamSteerMixed-v0", "UAVBeamSteerHard-v0"
CROWD = {"num_users": 10, "frames_per_episode": 6}
PAID = {"reward": "proportional_fair", "subtract_gs_reward": True}
OVERRUNS = {"feedback_delay_ms": (0, 30), "snr_db": (-5, 15)}

pytestmark = pytest.mark.filterwarnings("ignore:.*(payload|overrun)")
both_actions = pytest.mark.parametrize("action", ["drift", "beams"])


def random_actions(space, count):
    space.seed(0)
    return [space.sample() for _ in range(count)]


@pytest.mark.filterwarnings("error")
@both_actions
@pytest.mark.parametrize("env_id", [STEER, MIXED, HARD])
def test_both_checkers_pass_without_a_warning(env_id, action):
    env = gymnasium.make(env_id, action=action).unwrapped
    check_env(env, skip_render_check=True)
    check_for_sb3(env)


@pytest.mark.parametrize(
    ("fields", "space"),
    [
        ({}, Box(-1, 1, (9,))),
        ({"num_users": 12, "array_rows": 8}, Box(-1, 1, (25,))),
        ({"action": "beams", "num_users": 12}, MultiDiscrete([128] * 8 + [4])),
        ({"action": "beams", "num_users": 1, "num_rf_chains": 1}, MultiDiscrete([128, 4])),
    ],
)
def test_an_episode_starts_with_a_full_sweep_and_stays_in_its_spaces(fields, space):
    env = gymnasium.make(STEER, **fields)
    assert env.action_space == space
    env.reset(seed=0)
    first = env.step(np.zeros(space.shape, space.dtype))
    assert (first[4]["sweep"], first[4]["probes"]) == (3, 128)
    steps = [first, *map(env.step, random_actions(space, 99))]
    assert [step[3] for step in steps] == [False] * 99 + [True]
    assert all(step[0] in env.observation_space for step in steps)


@both_actions
@pytest.mark.parametrize("more", [{}, PAID, OVERRUNS], ids=str)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_env_equals_single_envs(mode, more, action):
    def run(envs):
        first, *rest = random_actions(envs.action_space, 15)
        results = [envs.reset(seed=[3, 4, 5]), envs.step(first)]
        results.append(envs.reset(options={"reset_mask": np.array([True, False, False])}))
        return results + [envs.step(actions) for actions in rest]

    fields = CROWD | more | {"action": action}
    native = gymnasium.make_vec(HARD, 3, autoreset_mode=mode, num_threads=2, **fields)
    singles = SyncVectorEnv([lambda: gymnasium.make(HARD, **fields)] * 3, autoreset_mode=mode)
    assert data_equivalence(run(native), run(singles), exact=True)


@both_actions
def test_the_sb3_adapter_equals_a_dummy_vec_env(action):
    def run(envs):
        seed_alike(envs, 3)
        actions = np.reshape(random_actions(envs.action_space, 24), (8, 3, -1))
        return [envs.reset(), *map(envs.step, actions)]

    fields = CROWD | {"action": action}
    singles = DummyVecEnv([lambda: gymnasium.make(HARD, **fields)] * 3)
    assert data_equivalence(run(SB3VecEnv(HARD, 3, **fields)), run(singles), exact=True)


@both_actions
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically(clone, action):
    env = gymnasium.make(HARD, action=action, num_users=10)
    actions = random_actions(env.action_space, 12)
    env.reset(seed=0), env.step(actions[0]), env.step(actions[1])
    runs = [[*map(each.step, actions), each.reset()] for each in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


@both_actions
def test_an_episode_does_not_depend_on_the_one_before(action):
    used, new = (gymnasium.make(HARD, action=action, **CROWD, **OVERRUNS) for _ in range(2))
    actions = random_actions(used.action_space, 5)
    for seed in range(6):
        runs = [
            [env.reset(seed=seed), *map(env.step, actions)] for env in (used, copy.deepcopy(new))
        ]
        assert data_equivalence(*runs, exact=True)


@both_actions
@pytest.mark.parametrize("source", SOURCES)
def test_rewards_and_rendering_change_no_frame_on_any_source(source, action, sources):
    fields = {"action": action, "num_users": 10, **on(sources[source], EVERYTHING)}
    plain = gymnasium.make(STEER, **fields)
    paid = gymnasium.make(STEER, **fields, reward="reliability", render_mode="ansi")
    less_gs = gymnasium.make(STEER, **fields, subtract_gs_reward=True)
    for env in (plain, paid, less_gs):
        env.reset(seed=0)
    for action_taken in random_actions(plain.action_space, 6):
        (seen, reward, *_, info), *others = (e.step(action_taken) for e in (plain, paid, less_gs))
        assert all(data_equivalence((step[0], step[4]), (seen, info), True) for step in others)
        assert reward == info["net_se"] > 0
        assert others[0][1] == reward - 10 * info["outage"]
        assert others[1][1] < reward
        assert max(map(len, paid.render().splitlines())) <= 80


@pytest.mark.parametrize(
    ("action", "bad", "cause"),
    [
        ("drift", 0, r"real numbers of shape \("),
        ("drift", np.zeros(8), r"real numbers of shape \("),
        ("drift", [0.0] * 8 + [np.nan], "entry 8 is nan"),
        ("drift", [np.inf] + [0.0] * 8, "entry 0 is inf"),
        ("drift", np.zeros(9, complex), "type complex128"),
        ("drift", ["0"] * 9, "real numbers"),
        ("drift", None, "real numbers"),
        ("beams", np.zeros(9), r"integers of shape \("),
        ("beams", [0] * 8 + [4], "entry 8 is 4, but must be an integer from 0 to 3"),
        ("beams", [128] + [0] * 8, "entry 0 is 128, but must be an integer from 0 to 127"),
        ("beams", [0, -1] + [0] * 7, "entry 1 is -1"),
    ],
)
@pytest.mark.parametrize("form", ["single", "vector", "sb3"])
def test_a_bad_action_is_named_and_leaves_the_env_as_it_was(form, action, bad, cause):
    """The vector env's episodes end on the way, and must not restart either."""

    def run(with_errors):
        fields = {"action": action, "frames_per_episode": 2 if form != "single" else 4}
        if form == "sb3":
            env = SB3VecEnv(STEER, 2, **fields)
            env.seed(0), env.reset()
            good = np.reshape(random_actions(env.action_space, 8), (4, 2, -1))
        else:
            make = gymnasium.make if form == "single" else gymnasium.make_vec
            env = make(STEER, **fields, **({} if form == "single" else {"num_envs": 2}))
            env.reset(seed=0)
            good = random_actions(env.action_space, 4)
        for actions in good:
            yield env.step(actions)
            if with_errors and actions is not good[-1]:
                with pytest.raises(InputError, match=cause):
                    env.step(bad if form == "single" else [bad, bad])

    assert data_equivalence(list(run(True)), list(run(False)), exact=True)


def test_a_finite_action_outside_the_box_is_clipped():
    def run(scale):
        env = gymnasium.make(STEER)
        return [env.reset(seed=0), *(env.step(scale * sign * np.ones(9)) for sign in (1, -1, 1))]

    assert data_equivalence(run(1e300), run(1), exact=True)


def test_the_observation_splits_for_any_batch_and_for_torch():
    torch = pytest.importorskip("torch")
    envs = gymnasium.make_vec(STEER, 3, num_users=5)
    observations, _ = envs.reset(seed=0)
    shared, users = split_observation(observations, envs.config)
    assert (shared.shape, users.shape) == ((3, 8), (3, 5, 18))
    np.testing.assert_array_equal(np.hstack((shared, users.reshape(3, -1))), observations)
    np.testing.assert_array_equal(split_observation(observations[1], envs.config)[1], users[1])
    tensors = split_observation(torch.from_numpy(observations), envs.config)
    np.testing.assert_array_equal(tensors[1].numpy(), users)
    with pytest.raises(InputError, match="8 shared entries and 18 for each UE"):
        split_observation(observations[:, 1:], envs.config)
    with pytest.raises(InputError, match="a part for each UE"):
        split_observation(observations, gymnasium.make_vec("UAVBeam-v0").config)


def test_what_the_task_cannot_do_is_refused_by_name():
    env = gymnasium.make(STEER, action="beams").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="too many actions"):
        env.peek_noncausal()
    with pytest.raises(InputError, match='action="drift"'):
        env.true_drift_noncausal()
    with pytest.raises(InputError, match="would change the action space"):
        env.configure(num_rf_chains=4)
    with pytest.raises(InputError, match="action is for the steering and trajectory ids"):
        gymnasium.make("UAVBeamTrack-v0", action="beams")
