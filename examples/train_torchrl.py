"""A policy gradient in TorchRL on the native vector env. Needs `pip install torchrl`."""

import argparse

import gymnasium
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor

from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Agent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("env", nargs="?", default="UAVBeam-v0", help="an env id")
parser.add_argument("--steps", type=int, default=256_000, help="frames to train on")
parser.add_argument("--topologies", type=int, default=500, help="topologies to score on")
args = parser.parse_args()

config = gymnasium.make(args.env).unwrapped.config
if config.task not in ("refinement", "tracking"):
    parser.error("This example picks one of four actions. For other ids, use uav-beam train.")
if config.task == "tracking":
    observation, gamma, rule = "tracking", 0.8, "triggered"
else:
    observation, gamma, rule = "components", 0.0, "mlr-tg"

torch.manual_seed(0)
settings = {"observation": observation, "subtract_gs_reward": True}
native = gymnasium.make_vec(args.env, 64, autoreset_mode="SameStep", **settings)
envs = GymWrapper(native, categorical_action_encoding=True)
envs.set_seed(0)

# Observations are standardised by what random actions see.
seen = envs.rollout(config.frames_per_episode)["observation"].flatten(0, 1)
mean, deviation = seen.mean(0), seen.std(0).clamp(min=0.05)
network = MLP(in_features=len(mean), out_features=4, num_cells=[64])


def scores(observation):
    return network((observation - mean) / deviation)


actor = ProbabilisticActor(
    TensorDictModule(scores, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type="random",
)
optimiser = torch.optim.Adam(network.parameters(), 1e-2)
for _ in range(0, args.steps, 64 * config.frames_per_episode):
    with torch.no_grad():
        batch = envs.rollout(config.frames_per_episode, actor)
    returns = batch["next", "reward"].squeeze(-1).clone()  # One whole episode a row.
    for frame in reversed(range(config.frames_per_episode - 1)):
        returns[:, frame] += gamma * returns[:, frame + 1]
    advantage = (returns - returns.mean(0)) / returns.std()
    choice = actor.get_dist(batch)
    gain = choice.log_prob(batch["action"]) * advantage + 0.03 * choice.entropy()
    optimiser.zero_grad()
    (-gain.mean()).backward()
    optimiser.step()


def greedy(observations):
    return scores(torch.as_tensor(observations)).argmax(-1).numpy()


agent = Agent(greedy, observation=observation, batched=True)
print(evaluate({"torchrl": agent, rule: rule}, args.topologies, env=args.env))
