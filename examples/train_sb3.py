"""Train PPO with Stable-Baselines3, and compare it with MLR-TG. Needs the extra `train`."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from uav_beam_env.eval import evaluate
from uav_beam_env.sb3 import SB3VecEnv

# Subtracting level 0's reward removes nearly all of the noise. No action affects the next frame,
# so there is nothing to discount.
envs = SB3VecEnv("UAVBeam-v0", 64, observation="components", subtract_gs_reward=True)
model = PPO("MlpPolicy", VecMonitor(envs), gamma=0.0, n_steps=64, batch_size=256, seed=0)
model.learn(200_000)
print(evaluate({"ppo": model, "mlr-tg": "mlr-tg"}, topologies=500))
