"""PPO with `action="beams"`, through Stable-Baselines3. Needs the extra `train`.

A network that names 8 of 128 beams outright hardly learns. Here it only says how far each beam
lies from the one that `strongest-beams` names, and picks the sweep.
"""

import argparse

import numpy as np
import torch
from gymnasium.spaces import MultiDiscrete
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Agent, make_policy
from uav_beam_env.sb3 import SB3VecEnv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env", default="UAVBeamSteerMixed-v0", help="a steering id")
parser.add_argument("--steps", type=int, default=500_000, help="frames to train on")
parser.add_argument("--topologies", type=int, default=1000, help="topologies to score on")
args = parser.parse_args()

torch.set_num_threads(1)
envs = SB3VecEnv(args.env, 128, action="beams")
config, rule = envs.config, make_policy("strongest-beams", env=envs)
SHIFTS = np.array([-1, 0, 1])  # In beam steps, on a linear array.


def env_actions(observations, choices):
    """Turn a choice among `SHIFTS` for each RF chain, and a sweep, into the env's actions."""
    beams = rule.predict(observations)[0][:, :-1] + SHIFTS[choices[:, :-1]]
    return np.column_stack([beams % config.num_beams, choices[:, -1]])


class ShiftedBeams(VecEnvWrapper):
    def __init__(self, envs):
        super().__init__(
            envs, action_space=MultiDiscrete([len(SHIFTS)] * config.num_rf_chains + [4])
        )

    def reset(self):
        self.observations = self.venv.reset()
        return self.observations

    def step_async(self, choices):
        self.venv.step_async(env_actions(self.observations, choices))

    def step_wait(self):
        self.observations, *rest = self.venv.step_wait()
        return self.observations, *rest


scaled = VecNormalize(ShiftedBeams(envs), norm_obs=False, gamma=0.8)
options = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "learning_rate": 2e-3}
model = PPO("MlpPolicy", scaled, gamma=0.8, gae_lambda=0.8, seed=0, **options).learn(args.steps)


def act(observations):
    return env_actions(observations, model.predict(observations, deterministic=True)[0])


policies = {"ppo": Agent(act, batched=True), "strongest-beams": "strongest-beams"}
print(evaluate(policies, args.topologies, env=args.env, action="beams", jobs=1))
