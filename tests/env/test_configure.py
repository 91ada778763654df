"""Settings that change between episodes, by every route that users take."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from uav_beam_env import InputError
from uav_beam_env.sb3 import SB3VecEnv

IDS = ["UAVBeam-v0", "UAVBeamTrack-v0"]
SHORT = {"frames_per_episode": 3}
ROUTES = {
    "configure": lambda env: env.unwrapped.configure(snr_db=-10),
    "attribute": lambda env: setattr(env.unwrapped, "snr_db", -10),
    "wrapper": lambda env: env.set_wrapper_attr("snr_db", -10),
    "config": lambda env: setattr(env.unwrapped, "config", SHORT | {"snr_db": -10}),
}
SB3_ROUTES = {
    "set_attr": lambda envs: envs.set_attr("snr_db", -10),
    "configure": lambda envs: envs.env_method("configure", snr_db=-10),
    "wrapper": lambda envs: envs.env_method("set_wrapper_attr", "snr_db", -10),
}


def episode(env, midway=None):
    steps = [env.reset(seed=1), env.step(2)]
    if midway:
        midway(env)
    return [*steps, env.step(1), env.step(1)]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("route", ROUTES)
def test_a_change_holds_wholly_from_the_next_episode(env_id, route):
    env, old, new = (gymnasium.make(env_id, **SHORT, snr_db=snr) for snr in (5, 5, -10))
    assert data_equivalence(episode(env, ROUTES[route]), episode(old), exact=True)
    assert data_equivalence(episode(env), episode(new), exact=True)
    assert env.unwrapped.snr_db == -10


@pytest.mark.parametrize("env_id", IDS)
def test_each_env_of_a_vector_changes_at_its_own_reset(env_id):
    native = gymnasium.make_vec(env_id, 3, **SHORT)
    singles = gymnasium.make_vec(env_id, 3, "sync", **SHORT)
    changes, runs = {"snr_db": -10, "frames_per_episode": 2, "array_rows": 2}, []
    for envs, change in ((native, native.configure), (singles, None)):
        envs.reset(seed=[0, 1, 2]), envs.step([1, 2, 3])
        envs.reset(options={"reset_mask": np.array([True, False, False])})
        change(**changes) if change else envs.call("configure", **changes)
        runs.append([envs.step([3, 1, 2])[:4] for _ in range(8)])
    assert data_equivalence(*runs, exact=True)


@pytest.mark.parametrize("route", SB3_ROUTES)
def test_sb3s_routes_lead_there_too(route):
    envs, wanted = (SB3VecEnv(IDS[0], 2, snr_db=snr) for snr in (5, -10))
    SB3_ROUTES[route](envs)
    runs = [(each.seed(0), each.reset(), each.step(np.array([1, 2]))) for each in (envs, wanted)]
    assert data_equivalence(*runs, exact=True)


@pytest.mark.parametrize("native", [True, False])
def test_a_curriculum_callback_changes_the_snr(native):
    rewards = []

    class Curriculum(BaseCallback):
        def _on_step(self):
            rewards.append(np.mean([info["net_se"] for info in self.locals["infos"]]))
            if self.n_calls == 10:
                self.training_env.env_method("configure", snr_db=-10)
            return True

    envs = SB3VecEnv(IDS[0], 8) if native else make_vec_env(IDS[0], 8)
    model = PPO("MlpPolicy", VecNormalize(envs), n_steps=40, n_epochs=1, seed=0)
    model.learn(320, callback=Curriculum())
    assert min(rewards[:20]) > 30 > max(rewards[20:])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda envs: envs.configure(observation="report", snr_db=0), "observation space"),
        (lambda envs: envs.configure(task="tracking"), "UAVBeamTrack-v0"),
        (lambda envs: envs.set_attr("snr_db", 1000), "snr_db"),
        (lambda envs: envs.set_attr("snr", 0), "Did you mean 'snr_db'"),
    ],
)
def test_a_refused_change_leaves_all_as_it_was(change, cause):
    envs = SB3VecEnv(IDS[0], 2)
    before = envs.config
    with pytest.raises(InputError, match=cause):
        change(envs)
    assert envs.config == before


def test_sb3_can_change_a_setting_of_some_envs():
    envs = SB3VecEnv(IDS[0], 3)
    envs.set_attr("snr_db", -10, indices=[0])
    envs.env_method("configure", speed_mps=1, indices=[0, 2])
    assert (envs.get_attr("snr_db"), envs.get_attr("speed_mps")) == ([-10, 5, 5], [1, 40, 1])
