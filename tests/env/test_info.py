"""What the info says of ranges and overruns, on every task."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from uav_beam_env.sb3 import SB3VecEnv

IDS = ["UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamSteer-v0"]
RANGES = {
    "snr_db": (-10, 15),
    "altitude_m": (60, 120),
    "speed_mps": (0, 80),
    "feedback_delay_ms": (0, 5),
}


def episode(env):
    env.action_space.seed(0)
    return [env.reset(seed=4), *(env.step(env.action_space.sample()) for _ in range(3))]


@pytest.mark.parametrize("env_id", IDS)
def test_the_info_has_the_draws_that_the_episode_was_played_with(env_id):
    ranged = episode(gymnasium.make(env_id, **RANGES))
    draws = {name: ranged[0][-1][name] for name in RANGES}
    fixed = episode(gymnasium.make(env_id, **draws))
    for (observation, *_, info), (expected, *_, expected_info) in zip(ranged, fixed, strict=True):
        assert info.keys() - expected_info.keys() == RANGES.keys()
        assert {name: info[name] for name in RANGES} == draws
        np.testing.assert_allclose(observation, expected, atol=1e-5)
        np.testing.assert_allclose(info["sinr"], expected_info["sinr"], rtol=1e-7)


def test_each_env_of_a_vector_draws_anew_and_its_last_step_has_the_old_draw():
    fields = {"frames_per_episode": 2, "user_speed_mps": (1, 9), **RANGES}
    envs = SB3VecEnv(IDS[0], 50, **fields)
    envs.seed(0), envs.reset()
    first = [*envs.reset_infos]
    steps = [envs.step(np.zeros(50, int))[3] for _ in range(3)]
    for name, (low, high) in (RANGES | {"user_speed_mps": (1, 9)}).items():
        drawn, *played, following = ([info[name] for info in infos] for infos in (first, *steps))
        assert data_equivalence(played, [drawn] * 2, exact=True)
        assert np.not_equal(drawn, following).all()
        assert low <= np.min(drawn) < low + 0.2 * (high - low)
        assert high >= np.max(drawn) > high - 0.2 * (high - low)
    assert first[0]["user_speed_mps"].shape == (8,)


@pytest.mark.filterwarnings("ignore:.*payload")
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("delay_ms", [1, 37])
def test_overrun_marks_the_frames_that_wait(env_id, delay_ms):
    env = gymnasium.make(env_id, feedback_delay_ms=delay_ms)
    reset_info = env.reset(seed=0)[1]
    infos = [env.step(env.action_space.sample())[4] for _ in range(4)]
    # The paper's task sweeps in every frame, so each of its decisions is late.
    expected = [False] * 4 if delay_ms == 1 else [True, True, True, env_id == IDS[0]]
    assert reset_info["overrun"] is False
    assert [info["overrun"] for info in infos] == expected
    if env_id != IDS[0]:
        assert [info["net_se"] == 0 for info in infos] == expected
