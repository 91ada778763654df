"""The contracts of the single env."""

import copy
import itertools
import pickle
import random

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from uav_beam_env import InputError, UAVBeamEnv

IDS = ["UAVBeam-v0", "UAVBeamMixed-v0"]
OBSERVATIONS = ["compact", "components", "report"]
REWARDS = ["net_se", "proportional_fair", "reliability"]
EXTREMES = [
    {"speed_mps": 340, "feedback_delay_ms": 100, "snr_db": 80},
    {"speed_mps": 0, "feedback_delay_ms": 0, "snr_db": -60, "latency_scale": 0},
    {"num_antennas": 1, "num_rf_chains": 1, "num_beams": 2, "num_sectors": 1, "report_size": 2},
    {"hotspot_fraction": 1, "num_hotspots": 1, "hotspot_radius_m": 0, "ambiguity_gap_db": 200},
    {"los_environment": "high_rise", "nlos_exponent": 6, "nlos_excess_loss_db": 100},
    {"altitude_m": 1, "min_radius_m": 0, "cell_radius_m": 100_000, "los_exponent": 6},
    {"num_users": 64, "pf_forgetting": 1, "amplitude_bits": 1, "phase_bits": 1},
    {"reference_speed_mps": 0.1, "aging_speed_weight": 1000, "speed_mps": 340},
]


def rollout(env, steps=20):
    return [env.step(frame % 4) for frame in range(steps)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "observation", "reward"), [*itertools.product(IDS, OBSERVATIONS, REWARDS)]
)
def test_both_checkers_pass_without_a_warning(name, observation, reward):
    env = gymnasium.make(f"uav_beam_env:{name}", observation=observation, reward=reward)
    check_env(env.unwrapped, skip_render_check=(observation, reward) != ("compact", "net_se"))
    check_for_sb3(env)
    assert env.observation_space.dtype == np.float32


def test_seeds_decide_episodes_and_leave_the_global_generators_alone():
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    envs = [gymnasium.make("UAVBeamMixed-v0") for _ in range(3)]
    runs = [
        [env.reset(seed=seed), rollout(env), env.reset(), rollout(env)]
        for env, seed in zip(envs, (1, 1, 2), strict=True)
    ]
    assert data_equivalence(runs[0], runs[1], exact=True)
    assert len({part[0][1] for run in runs[1:] for part in run[1::2]}) == 4
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


def test_an_action_never_changes_the_draws():
    first, second = UAVBeamEnv(), UAVBeamEnv()
    first.reset(seed=0), second.reset(seed=0)
    for _ in range(5):
        np.testing.assert_array_equal(first.step(0)[0], second.step(3)[0])
    assert first.step(2)[1] == second.step(2)[1]


@pytest.mark.parametrize("action", [np.int64(2), np.uint8(2), np.array(2), np.array([2], np.int32)])
def test_every_form_of_an_action_does_the_same(action):
    first, second = gymnasium.make("UAVBeam-v0"), gymnasium.make("UAVBeam-v0")
    first.reset(seed=0), second.reset(seed=0)
    assert data_equivalence(first.step(action), second.step(2), exact=True)


@pytest.mark.parametrize("action", [-1, 4, 1.0, 1.5, "1", None, True, [1, 2], np.int64(7), 2**70])
def test_an_invalid_action_is_refused_and_costs_no_frame(action):
    env, untouched = UAVBeamEnv(), UAVBeamEnv()
    env.reset(seed=0), untouched.reset(seed=0)
    with pytest.raises(InputError, match="Invalid action"):
        env.step(action)
    assert env.step(1)[1] == untouched.step(1)[1]


def test_an_episode_needs_a_reset_and_ends_by_truncation():
    env, longer = UAVBeamEnv(frames_per_episode=3), UAVBeamEnv()
    with pytest.raises(ResetNeeded, match="reset"):
        env.step(0)
    env.reset(seed=4), longer.reset(seed=4)
    steps = rollout(env, 3)
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (False, True)]
    np.testing.assert_array_equal(steps[-1][0], rollout(longer, 3)[-1][0])
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(0)


def test_infos_have_one_form_and_share_nothing():
    env = UAVBeamEnv(num_users=12)
    calls = [env.reset(seed=0), *((step[0], step[4]) for step in rollout(env)), env.reset()]
    forms = {
        tuple(
            (key, type(value), np.shape(value), np.asarray(value).dtype)
            for key, value in info.items()
        )
        for _, info in calls
    }
    assert len(forms) == 1
    assert len({id(info) for _, info in calls}) == len(calls)
    values = [value for observation, info in calls for value in (observation, *info.values())]
    arrays = [value for value in values if isinstance(value, np.ndarray)]
    assert not any(np.shares_memory(a, b) for a, b in itertools.combinations(arrays, 2))


def test_a_caller_may_overwrite_what_it_gets():
    env, untouched = UAVBeamEnv(num_users=12), UAVBeamEnv(num_users=12)
    env.reset(seed=0), untouched.reset(seed=0)
    for _ in range(5):
        observation, reward, _, _, info = env.step(1)
        assert reward == untouched.step(1)[1]
        for array in (observation, info["rates"], info["sinr"], info["scheduled"], info["beams"]):
            array[:] = 0


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("fields", EXTREMES)
def test_extreme_configurations_stay_in_bounds(observation, fields):
    env = UAVBeamEnv(fields, observation=observation, reward="proportional_fair")
    for seed in range(5):
        assert env.reset(seed=seed)[0] in env.observation_space
        for seen, reward, _, _, info in rollout(env):
            assert seen in env.observation_space
            assert np.isfinite([reward, info["net_se"], *info["sinr"]]).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("render_mode", [None, "ansi"])
def test_a_copy_made_mid_episode_continues_identically(clone, render_mode):
    env = gymnasium.make("UAVBeamMixed-v0", num_users=12, render_mode=render_mode)
    env.reset(seed=0), rollout(env, 7)
    runs = [[rollout(each, 13), each.reset(), rollout(each)] for each in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


def test_rewards_are_what_they_say():
    def episode(**fields):
        env = UAVBeamEnv(num_users=12, **fields)
        env.reset(seed=3)
        steps = rollout(env)
        return np.array([step[1] for step in steps]), [step[4] for step in steps]

    paid, infos = episode()
    np.testing.assert_allclose(paid, [info["rates"].sum() for info in infos])
    outages = np.array([info["outage"] for info in infos])
    assert 0 < outages.sum() < 20
    np.testing.assert_allclose(episode(reward="reliability")[0], paid - 10 * outages)
    averages = np.ones(12)
    for info in infos:
        averages = 0.95 * averages + 0.05 * info["rates"]
    assert episode(reward="proportional_fair")[0].sum() == pytest.approx(np.log(averages).sum())


@pytest.mark.parametrize("reward", REWARDS)
def test_a_peek_foretells_the_step_and_changes_nothing(reward):
    env, plain = (UAVBeamEnv(num_users=12, reward=reward) for _ in range(2))
    centred = UAVBeamEnv(num_users=12, reward=reward, subtract_gs_reward=True)
    for each in (env, plain, centred):
        each.reset(seed=0)
    for frame in range(20):
        level, look = frame % 4, env.peek_noncausal()
        step = env.step(level)
        assert data_equivalence(step, plain.step(level), exact=True)
        assert look["reward"][level] == step[1]
        _, paid, _, _, info = centred.step(level)
        assert paid == step[1] - look["reward"][0]
        assert info["net_se"] == step[4]["net_se"]


def test_gymnasiums_wrappers_work_as_they_are():
    wrappers = gymnasium.wrappers
    env = wrappers.RecordEpisodeStatistics(gymnasium.make("UAVBeam-v0"))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(env))
    env.reset(seed=0)
    steps = rollout(env)
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[4]["net_se"] for step in steps))
    assert np.isfinite([[*step[0], step[1]] for step in steps]).all()
