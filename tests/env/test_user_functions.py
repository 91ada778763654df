"""Users' own reward, observation and scheduler, in the envs."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from uav_beam_env import InputError

IDS = ["UAVBeam-v0", "UAVBeamTrack-v0"]
STEER = "UAVBeamSteer-v0"
CROWD = {"num_users": 12, "frames_per_episode": 4}


def weakest_rate(info):
    return info["rates"][info["scheduled"]].min()


def strongest_beams(report):
    return report.beams[:, 0]


def round_robin(report):
    return (report.frame + np.arange(8)) % 12


FUNCTIONS = {"reward": weakest_rate, "observation": strongest_beams, "scheduler": round_robin}


@pytest.mark.parametrize("env_id", IDS)
def test_each_function_decides_its_part(env_id):
    env = gymnasium.make(env_id, **CROWD, **FUNCTIONS)
    seen, _ = env.reset(seed=0)
    assert env.observation_space.shape == (12,)
    for frame in range(4):
        before, (seen, reward, _, _, info) = seen, env.step(0 if env_id == IDS[0] else 3)
        assert reward == weakest_rate(info) > 0
        assert set(np.flatnonzero(info["scheduled"])) == set((frame + np.arange(8)) % 12)
        if env_id == IDS[0]:  # Level 0 serves the strongest beams of the report that was shown.
            assert set(before[info["scheduled"]]) <= set(info["beams"])


@pytest.mark.parametrize("env_id", IDS)
def test_the_vector_env_equals_single_envs(env_id):
    def run(mode):
        envs = gymnasium.make_vec(env_id, 3, mode, **CROWD, **FUNCTIONS)
        return [envs.reset(seed=[0, 1, 2])[0], *(envs.step([0, 1, 3])[:4] for _ in range(7))]

    assert data_equivalence(run("vector_entry_point"), run("sync"), exact=True)


@pytest.mark.filterwarnings("ignore:.*infinity")
def test_gymnasiums_checker_passes():
    check_env(gymnasium.make(IDS[0], **CROWD, **FUNCTIONS).unwrapped, skip_render_check=True)


def test_a_function_that_restates_a_built_in_part_changes_nothing():
    def run(**fields):
        env = gymnasium.make(IDS[0], subtract_gs_reward=True, **fields)
        return [env.reset(seed=0), *map(env.step, range(4))]

    restated = run(reward=lambda info: info["net_se"] - 10 * info["outage"])
    assert data_equivalence(restated, run(reward="reliability"), exact=True)


@pytest.mark.parametrize(
    ("part", "answer", "cause"),
    [
        ("reward", float("nan"), "one finite number"),
        ("reward", None, "one finite number"),
        ("reward", [1.0, 2.0], "one finite number"),
        ("observation", [1.0], r"shape \(1,\)"),
        ("observation", ["a"] * 12, "real numbers"),
        ("observation", [np.inf] * 12, "not finite"),
        ("scheduler", [0] * 8, "8 distinct UEs"),
        ("scheduler", range(5, 13), "from 0 to 11"),
        ("scheduler", np.arange(8.0), "integers"),
    ],
)
def test_a_bad_answer_names_the_function_and_the_frame(part, answer, cause):
    frames = iter(range(9))

    def fickle(argument):
        frame = next(frames) if part == "reward" else argument.frame
        return answer if frame == 2 else FUNCTIONS[part](argument)

    env = gymnasium.make(IDS[0], **CROWD, **{part: fickle})
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"{part} function fickle, frame 2: .*{cause}"):
        list(map(env.step, range(3)))


@pytest.mark.parametrize(
    ("env_id", "built_in"),
    [*zip(IDS, ("components", "tracking"), strict=True), (STEER, "steering")],
)
def test_an_observation_function_extends_a_built_in_one_by_the_last_sinrs(env_id, built_in):
    def extended(report):
        return np.concatenate((report.observations[built_in], report.sinr))

    plain = gymnasium.make(env_id, **CROWD, observation=built_in)
    env = gymnasium.make(env_id, **CROWD, observation=extended)
    env.action_space.seed(0)
    steps = [(env.reset(seed=0), plain.reset(seed=0))]
    for action in [env.action_space.sample() for _ in range(4)]:
        steps.append((env.step(action), plain.step(action)))
    for (observation, *_), (expected, *_, info) in steps:
        np.testing.assert_array_equal(observation[:-12], expected)
        np.testing.assert_array_equal(observation[-12:], info["sinr"].astype(np.float32))


@pytest.mark.parametrize("env_id", [*IDS, STEER])
def test_an_observation_function_gets_the_motion_as_sensed(env_id):
    def turn_rates(**fields):
        envs = gymnasium.make_vec(
            env_id, 50, observation=lambda report: report.turn_rates, **fields
        )
        actions = np.zeros(envs.action_space.shape, envs.action_space.dtype)
        envs.reset(seed=0)
        return np.degrees([envs.step(actions)[0] for _ in range(4)])

    exact = turn_rates(gyro_noise_deg_s=0)
    assert (turn_rates(gyro_noise_deg_s=2) - exact).std() == pytest.approx(2, rel=0.1)
    late = turn_rates(gyro_noise_deg_s=0, sensor_lag_ms=20)
    np.testing.assert_allclose(late[2:], exact[:2], atol=1e-4)
    assert np.abs(late - exact).max() > 1


def test_steering_takes_a_reward_and_a_scheduler_in_every_frame():
    env = gymnasium.make(STEER, **CROWD, reward=weakest_rate, scheduler=round_robin)
    env.reset(seed=0)
    for frame in range(4):
        _, reward, _, _, info = env.step(np.zeros(13))
        assert reward == weakest_rate(info) > 0
        assert set(np.flatnonzero(info["scheduled"])) == set((frame + np.arange(8)) % 12)


@pytest.mark.filterwarnings("ignore:.*payload")
@pytest.mark.parametrize("env_id", [IDS[1], STEER])
def test_an_observation_function_is_not_given_a_report_that_is_under_way(env_id):
    env = gymnasium.make(env_id, feedback_delay_ms=25, observation=lambda report: [report.frame])
    frames = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(3))]
    assert np.ravel(frames).tolist() == [0, 0, 0, 3]
