"""Train PPO with Stable-Baselines3, and compare it with a rule. Needs the extra `train`."""

import argparse

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from uav_beam_env.eval import evaluate
from uav_beam_env.sb3 import SB3VecEnv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("env", nargs="?", default="UAVBeam-v0", help="an env id")
parser.add_argument("--steps", type=int, default=200_000, help="frames to train on")
parser.add_argument("--topologies", type=int, default=500, help="topologies to score on")
args = parser.parse_args()

task = SB3VecEnv(args.env).config.task
if task == "trajectory":
    parser.error("A plain network flies poorly. Use uav-beam train ppo for this id.")
if task == "steering":
    # One network sees all UEs at once here. ppo_steering.py shares one among them, and does better.
    settings, gamma, rule = {}, 0.8, "extrapolate"
elif task == "tracking":
    # A sweep pays off over the next few frames.
    settings, gamma, rule = {}, 0.8, "triggered"
else:
    # Subtracting level 0's reward removes nearly all of the noise. No action affects the next
    # frame, so there is nothing to discount.
    settings, gamma, rule = {"observation": "components", "subtract_gs_reward": True}, 0.0, "mlr-tg"

envs = VecNormalize(VecMonitor(SB3VecEnv(args.env, 64, **settings)), gamma=gamma)
options = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "learning_rate": 2e-3}
if task == "steering":
    options["policy_kwargs"] = {"log_std_init": -2.3}  # SB3's default noise would lose every UE.
model = PPO("MlpPolicy", envs, gamma=gamma, gae_lambda=0.5, ent_coef=0.003, seed=0, **options)
if task == "steering":
    model.policy.log_std.data[-1] = -0.7  # The last entry picks the sweep, and must try them all.
model.learn(args.steps)
print(evaluate({"ppo": model, rule: rule}, args.topologies, env=args.env))
