"""`ReferenceEnv` as a Gymnasium env: its interface, its settings and users' functions."""

import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env as gymnasium_check
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

from tests.radio.conftest import sources  # noqa: F401
from tests.reference.checks import TASKS, assert_same, both_envs, check_env, random_action
from uav_beam_env import InputError
from uav_beam_env.importers import traces
from uav_beam_env.reference import ReferenceEnv
from uav_beam_env.reference.matching import optimal_assignment

NO_COMPILER = {"NUMBA_DISABLE_JIT": "1"}
CROWDED = {"num_users": 11, "report_loss": 0.3}


@pytest.mark.filterwarnings("ignore:.*(spec|render)")
@pytest.mark.parametrize("task", TASKS)
def test_gymnasium_accepts_it(task):
    env_id, form = TASKS[task]
    gymnasium_check(ReferenceEnv(env_id=env_id, **form))


def test_it_plays_every_task_without_the_compiler(sources):  # noqa: F811
    program = f"""
from uav_beam_env.eval import evaluate
from uav_beam_env.reference import ReferenceEnv
files = [{{}}, {{"flight": {str(sources["flight"]["flight"])!r}}}, {{"trace": "munich"}}]
for task, file in zip(("refinement", "tracking", "steering"), files):
    file |= {{"snr_db": (0, 9), "num_users": 9, "observation": lambda report: report.gains[0]}}
    env = ReferenceEnv(task=task, **file)
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
evaluate(["oracle-c", "fd-rzf", "omp-rzf", "kf-bt"], 1, env=ReferenceEnv, frames_per_episode=2)
"""
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | NO_COMPILER)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    "reward", ["proportional_fair", "reliability", lambda info: info["raw_se"]]
)
def test_rewards_match_the_fast_env(reward, task):
    env_id, form = TASKS[task]
    check_env(env_id, form | CROWDED | {"reward": reward, "subtract_gs_reward": True}, frames=4)


def everything_known(report):
    """An observation function that extends the built-in ones with every number of its argument."""
    parts = [*report.observations.values(), report.coefficients.real, report.coefficients.imag]
    for name, value in vars(report).items():
        if name.startswith("pilot"):
            parts.append(0 if value is None else np.abs(value).sum())
        elif name == "probed":
            parts.append([len(value), value.sum()])
        elif name not in ("config", "observations", "coefficients"):
            parts.append(value)
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("delay_ms", [1, 14])
def test_an_observation_function_is_told_the_same(delay_ms, task):
    env_id, form = TASKS[task]
    fields = CROWDED | {"attitude_error_deg": 1, "gyro_noise_deg_s": 2, "sensor_lag_ms": 4}
    fields |= {"observation": everything_known, "feedback_delay_ms": delay_ms}
    check_env(env_id, form | fields, frames=6)


@pytest.mark.parametrize("task", TASKS)
def test_a_scheduler_function_serves_the_same_users(task):
    def strongest_first(report):
        return np.argsort(-report.gains[:, 0] / (1 + report.average_rates))[:8]

    env_id, form = TASKS[task]
    check_env(env_id, form | CROWDED | {"scheduler": strongest_first}, frames=5)


def test_a_selector_with_memory_gives_the_same_frames_and_peeks():
    check_env("UAVBeamTrack-v0", {"selector": "geometric"}, frames=4, peek=True)


@pytest.mark.parametrize("fields", [{}, {"array_rows": 8, "element_pattern": "3gpp"}])
def test_the_noncausal_truth_matches_the_fast_env(fields):
    fast, plain = check_env("UAVBeamSteerHard-v0", fields, frames=3)
    assert_same(fast.true_drift_noncausal(), plain.true_drift_noncausal())
    for instant_s in (0.0, 0.004):
        channel = plain.true_channel_noncausal(instant_s)
        assert_allclose(fast.true_channel_noncausal(instant_s), channel, rtol=1e-7, atol=1e-7)


def test_the_assignment_is_optimal():
    for costs in np.random.default_rng(0).random((50, 6, 8)):
        beams, _ = optimal_assignment([list(enumerate(row)) for row in costs])
        assert beams == linear_sum_assignment(costs)[1].tolist()


@pytest.mark.parametrize("task", TASKS)
def test_a_copy_goes_on_alike_and_a_bad_action_changes_nothing(task):
    env_id, form = TASKS[task]
    env, generator = ReferenceEnv(env_id=env_id, **form), np.random.default_rng(0)
    env.reset(seed=3)
    env.step(random_action(env.action_space, generator))
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for bad in (None, "1", 4, -1, 0.5, True, [0, 1], np.full(9, np.nan)):
        with pytest.raises(InputError, match="action"):
            env.step(bad)
    action = random_action(env.action_space, generator)
    info = env.step(action)[4]
    for twin in twins:
        assert_same(info, twin.step(action)[4])


def test_settings_change_from_the_next_episode_on():
    fast, plain = both_envs("UAVBeam-v0", observation="report")
    for env in (fast, plain):
        env.reset(seed=0)
        env.snr_db = -5
        with pytest.raises(InputError, match="num_users would change the observation space"):
            env.configure(num_users=3)
    assert_same(fast.step(1)[4], plain.step(1)[4])
    fast.reset(seed=0), plain.reset(seed=0)
    assert_same(fast.step(1)[4], plain.step(1)[4])
    assert plain.snr_db == plain.scenario.snr_db == -5


def test_it_takes_the_configuration_of_a_fast_env():
    config = gymnasium.make("UAVBeamSteerHard-v0", snr_db=3).unwrapped.config
    assert ReferenceEnv(config).config == config


def test_it_must_be_reset_before_and_after_an_episode():
    env = ReferenceEnv(frames_per_episode=1)
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset()
    assert env.step(0)[3]
    with pytest.raises(ResetNeeded):
        env.true_channel_noncausal()


@pytest.mark.parametrize("env_id", ["UAVBeamTrack-v0", "UAVBeamSteer-v0"])
@pytest.mark.parametrize("delay_ms", [9, 14])
def test_the_subtracted_reward_is_that_of_the_papers_gs_in_any_frame(env_id, delay_ms):
    """GS overruns at these delays. It is pipelined all the same, as in the paper's task."""
    fields = {"feedback_delay_ms": delay_ms, "sweep_noise": True, "frames_per_episode": 4}
    greedy = gymnasium.make("UAVBeam-v0", **fields)
    for env in both_envs(env_id, subtract_gs_reward=True, **fields):
        env.reset(seed=0), greedy.reset(seed=0)
        for _ in range(4):
            _, reward, *_, info = env.step(np.zeros_like(env.action_space.sample()))
            assert info["net_se"] - reward == pytest.approx(greedy.step(0)[1], rel=1e-7)


def test_the_rewards_of_a_hold_less_those_of_gs():
    env = gymnasium.make("UAVBeamTrack-v0", subtract_gs_reward=True, feedback_delay_ms=9)
    env.reset(seed=0)
    assert_allclose([env.step(0)[1] for _ in range(4)], [-23.39, 24.03, 15.17, 9.88], atol=0.005)


@pytest.mark.parametrize("task", ["drift", "beams"])
@pytest.mark.parametrize("quantise", [False, True])
def test_a_user_without_any_path_is_observed_alike(task, quantise, tmp_path):
    with np.load(Path(traces.__file__).with_name("data") / "munich.npz") as file:
        arrays = dict(file)
    arrays["gain"][:, ::2] = 0
    np.savez(tmp_path / "dark.npz", **arrays)
    env_id, form = TASKS[task]
    fields = {"trace": str(tmp_path / "dark.npz"), "quantise_pilots": quantise}
    fast, _ = check_env(env_id, form | fields, frames=4)
    assert not fast.true_channel_noncausal().any(axis=1).all()
