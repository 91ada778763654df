"""Train PPO with RLlib, which passes `env_config` to the env. Needs `pip install "ray[rllib]"`."""

import ray
from ray.rllib.algorithms.ppo import PPOConfig

from uav_beam_env import UAVBeamMixedEnv

ray.init(num_cpus=2, include_dashboard=False)
settings = {"observation": "components", "subtract_gs_reward": True, "snr_db": 10}
algorithm = (
    PPOConfig()
    .environment(UAVBeamMixedEnv, env_config=settings)
    .env_runners(num_env_runners=1)
    .training(gamma=0.0, lr=1e-3, num_epochs=5)
    .build_algo()
)
for iteration in range(8):
    gain = algorithm.train()["env_runners"]["episode_return_mean"] / 20
    print(f"Iteration {iteration}: {gain:+.2f} bps/Hz against GS")
algorithm.stop()
