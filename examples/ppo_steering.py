"""PPO on the steering task, in one file to copy and change. Needs the extra `train`.

One network serves all UEs. Each UE's drift is rewarded with that UE's own received power, and the
choice of the sweep with the net spectral efficiency.
"""

import argparse

import gymnasium
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical, Normal

from uav_beam_env import split_observation
from uav_beam_env.eval import evaluate
from uav_beam_env.policies import Agent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env", default="UAVBeamSteerMixed-v0", help="a steering id")
parser.add_argument("--steps", type=int, default=1_000_000, help="frames to train on")
parser.add_argument("--num-envs", type=int, default=64, help="episodes in each batch")
parser.add_argument("--topologies", type=int, default=200, help="topologies to score on")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

LEARNING_RATE, EPOCHS, MINIBATCH, CLIP = 3e-3, 3, 512, 0.2
GAMMA, GAE_LAMBDA, ENTROPY_WEIGHT = 0.7, 0.8, 0.01
DRIFT_NOISE = 0.08  # An action of 1 moves an aim by 3 beam steps a frame.
SWEEP_ACTIONS = torch.tensor([-1, 1 / 6, 1 / 2, 1])  # hold, narrow, wide, full

torch.set_num_threads(1)
torch.manual_seed(args.seed)
envs = gymnasium.make_vec(f"uav_beam_env:{args.env}", args.num_envs)
config = envs.unwrapped.config  # On a linear array, so that each UE has one drift.
envs.reset(seed=args.seed)


class ActorCritic(nn.Module):
    def __init__(self, hidden=64):
        super().__init__()
        shared, users = split_observation(envs.single_observation_space.low, config)
        inputs = shared.shape[-1] + users.shape[-1]
        self.body = nn.Sequential(
            nn.Linear(inputs, hidden), nn.Tanh(), nn.Linear(hidden, hidden), nn.Tanh()
        )
        self.drift, self.user_value = nn.Linear(hidden, 1), nn.Linear(hidden, 1)
        self.sweep, self.value = nn.Linear(hidden, 4), nn.Linear(hidden, 1)

    def forward(self, observations):
        """Return the distributions of the drifts and the sweep, and K + 1 values."""
        shared, users = split_observation(observations, config)
        shared = shared[:, None].expand(-1, users.shape[1], -1)
        hidden = self.body(torch.cat([shared, users], dim=-1))  # (batch, K, hidden)
        pooled = hidden.mean(dim=1)
        drifts = Normal(0.2 * self.drift(hidden).squeeze(-1), DRIFT_NOISE)
        values = torch.cat([self.user_value(hidden).squeeze(-1), self.value(pooled)], dim=-1)
        return drifts, Categorical(logits=self.sweep(pooled)), values


def env_actions(drifts, sweeps):
    return torch.column_stack([drifts.clamp(-1, 1), SWEEP_ACTIONS[sweeps]]).numpy()


@torch.no_grad()
def play_episodes():
    """Play one episode in each env. Rewards and values have a column for each of K + 1 actions."""
    observations, _ = envs.reset()
    frames = []
    for _ in range(config.frames_per_episode):
        inputs = torch.from_numpy(observations)
        drift_policy, sweep_policy, values = network(inputs)
        drifts, sweeps = drift_policy.sample(), sweep_policy.sample()
        log_probs = torch.column_stack(
            [drift_policy.log_prob(drifts), sweep_policy.log_prob(sweeps)]
        )
        observations, net_se, _, _, info = envs.step(env_actions(drifts, sweeps))
        earned = torch.from_numpy(np.column_stack([info["received_power"], net_se])).float()
        frames.append((inputs, drifts, sweeps, log_probs, values, earned))
    return [torch.stack(parts) for parts in zip(*frames, strict=True)]


def estimate_advantages(earned, values):
    """Generalised advantage estimation, on rewards from which the topology is taken out."""
    powers, net_se = earned[..., :-1], earned[..., -1:]
    user_rewards = (powers / powers.amax(dim=0)).nan_to_num().clamp(min=0.01).log()
    rewards = torch.cat([user_rewards, (net_se - net_se.mean(dim=0)) / 10], dim=-1)
    advantages = rewards + GAMMA * torch.cat([values[1:], values[-1:]]) - values
    for frame in range(len(advantages) - 2, -1, -1):
        advantages[frame] += GAMMA * GAE_LAMBDA * advantages[frame + 1]
    return advantages


network = ActorCritic()
optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE)
updates = max(args.steps // (args.num_envs * config.frames_per_episode), 1)
for update in range(updates):
    optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
    inputs, drifts, sweeps, old_log_probs, values, earned = play_episodes()
    advantages = estimate_advantages(earned, values)
    returns = advantages + values
    advantages = (advantages - advantages.mean(dim=(0, 1))) / (advantages.std(dim=(0, 1)) + 1e-8)
    inputs, drifts, sweeps, old_log_probs, advantages, returns = (
        part.flatten(0, 1) for part in (inputs, drifts, sweeps, old_log_probs, advantages, returns)
    )
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(inputs)).split(MINIBATCH):
            drift_policy, sweep_policy, values = network(inputs[rows])
            log_probs = torch.column_stack(
                [drift_policy.log_prob(drifts[rows]), sweep_policy.log_prob(sweeps[rows])]
            )
            ratios = (log_probs - old_log_probs[rows]).exp()
            gains = torch.minimum(
                ratios * advantages[rows], ratios.clamp(1 - CLIP, 1 + CLIP) * advantages[rows]
            )
            loss = -gains[:, :-1].mean() - gains[:, -1].mean()
            loss += 0.5 * nn.functional.smooth_l1_loss(values, returns[rows])
            loss -= ENTROPY_WEIGHT * sweep_policy.entropy().mean()
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
    if update % 10 == 0:
        print(f"Update {update} of {updates}: net SE {earned[..., -1].mean():.1f} bps/Hz")


@torch.no_grad()
def act(observations):
    drift_policy, sweep_policy, _ = network(torch.from_numpy(observations))
    return env_actions(drift_policy.mean, sweep_policy.logits.argmax(dim=-1))


policies = {"ppo": Agent(act, batched=True), "extrapolate": "extrapolate"}
print(evaluate(policies, args.topologies, env=args.env, jobs=1))
