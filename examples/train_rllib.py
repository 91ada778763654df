"""Train PPO with RLlib, and compare it with the task's rule. Needs `pip install "ray[rllib]"`."""

import argparse
import os

# Ray reads these as it is imported: listen on loopback only, and report no usage.
os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")

import gymnasium
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig

from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Agent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("env", nargs="?", default="UAVBeam-v0", help="an env id")
parser.add_argument("--steps", type=int, default=100_000, help="frames to train on")
parser.add_argument("--topologies", type=int, default=500, help="topologies to score on")
args = parser.parse_args()

env = gymnasium.make(args.env).unwrapped
if env.config.task not in ("refinement", "tracking"):
    parser.error("This example picks one of four actions. For other ids, use uav-beam train.")
if env.config.task == "tracking":
    observation, gamma, rule = "tracking", 0.8, "triggered"
else:
    observation, gamma, rule = "components", 0.0, "mlr-tg"

ray.init(num_cpus=1, include_dashboard=False)
options = {"train_batch_size_per_learner": 4000, "minibatch_size": 500, "num_epochs": 4}
algorithm = (
    PPOConfig()
    .environment(type(env), env_config={"observation": observation, "subtract_gs_reward": True})
    .env_runners(num_env_runners=0, num_envs_per_env_runner=20)
    .rl_module(model_config={"fcnet_hiddens": [64, 64]})
    .training(gamma=gamma, lambda_=0.5, lr=3e-3, vf_clip_param=float("inf"), **options)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(0, args.steps, 4000):
    algorithm.train()
module = algorithm.get_module()
algorithm.stop()
ray.shutdown()


def greedy(observations):
    outputs = module.forward_inference({"obs": torch.as_tensor(observations)})
    return outputs["action_dist_inputs"].argmax(-1).numpy()


agent = Agent(greedy, observation=observation, batched=True)
print(evaluate({"rllib": agent, rule: rule}, args.topologies, env=args.env))
