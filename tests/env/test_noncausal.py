"""The methods that look into the coming frame."""

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

from uav_beam_env import InputError
from uav_beam_env.channel.codebook import codewords
from uav_beam_env.envs.vector import env_seeds
from uav_beam_env.sb3 import SB3VecEnv

ENV, TRACK, STEER = "UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamSteer-v0"
LOOKS = [
    (ENV, "peek_noncausal"),
    (TRACK, "peek_noncausal"),
    (ENV, "true_channel_noncausal"),
    (STEER, "true_channel_noncausal"),
    (STEER, "true_drift_noncausal"),
]


def row(seen, env):
    return {key: value[env] for key, value in seen.items()} if isinstance(seen, dict) else seen[env]


@pytest.mark.parametrize("rows", [1, 8])
@pytest.mark.parametrize("env_id", [ENV, TRACK, STEER])
def test_the_true_channel_gives_the_frames_snr(env_id, rows):
    """One UE on one beam has the SNR `snr * |h^H c|^2` when its payload starts."""
    fields = {"num_users": 1, "num_rf_chains": 1, "array_rows": rows}
    env, twin = (gymnasium.make(env_id, **fields).unwrapped for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0), env.action_space.seed(0)
    for action in [env.action_space.sample() for _ in range(4)]:
        info = twin.step(action)[4]
        instant_s = twin._core.simulator.link.out.summary["instant"][0]
        (channel,) = env.true_channel_noncausal(instant_s)
        gain = abs(channel.conj() @ codewords(128, 128, rows)[:, info["beams"][0]]) ** 2
        assert info["sinr"][0] == pytest.approx(10 ** (env.snr_db / 10) * gain, rel=1e-7)
        assert data_equivalence(env.step(action)[4], info, exact=True)


@pytest.mark.parametrize("instant_s", [-1e-3, 5, float("nan"), "0"])
def test_an_instant_outside_the_frame_is_refused(instant_s):
    env = gymnasium.make(ENV).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"from 0 to 0\.01 s"):
        env.true_channel_noncausal(instant_s)


@pytest.mark.parametrize(("env_id", "method"), LOOKS)
def test_vector_and_sb3_envs_see_what_single_envs_see(env_id, method):
    envs, adapter = gymnasium.make_vec(env_id, 2), SB3VecEnv(env_id, 2)
    envs.reset(seed=10), adapter.seed(10), adapter.reset()
    for number in range(2):
        env = gymnasium.make(env_id).unwrapped
        env.reset(seed=env_seeds(10, 2)[number])
        expected = getattr(env, method)()
        assert data_equivalence(row(getattr(envs, method)(), number), expected, exact=True)
        assert data_equivalence(adapter.env_method(method)[number], expected, exact=True)


@pytest.mark.parametrize(("env_id", "method"), LOOKS)
def test_no_env_looks_past_the_end_of_an_episode(env_id, method):
    env = gymnasium.make(env_id, frames_per_episode=1).unwrapped
    envs = gymnasium.make_vec(env_id, 2, frames_per_episode=1)
    for each in (env, envs):
        with pytest.raises(ResetNeeded, match="Call reset"):
            getattr(each, method)()
        each.reset(seed=0), each.step(each.action_space.sample())
        with pytest.raises(ResetNeeded, match="has ended"):
            getattr(each, method)()
    env.reset(seed=5), envs.reset(seed=[0, 5], options={"reset_mask": np.array([False, True])})
    seen = getattr(envs, method)(skip_ended=True)
    assert data_equivalence(row(seen, 1), getattr(env, method)(), exact=True)
    ended = row(seen, 0)
    assert not any(map(np.any, ended.values() if isinstance(ended, dict) else ended))
