"""Trains the recurrent network of `policies/learned_steering.py`, from batches of whole episodes.

The sweep is learned by proximal policy optimisation (PPO) from the env's reward. Under `ppo` the
drifts are too, but each UE's drift is rewarded with that UE's own received power: the sum over all
UEs would hide which drift did well. Under `imitation` the drifts are fitted to the true ones, which
only a simulator knows. That is supervised learning, on episodes that the network plays itself.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file, save_to_zip_file
from torch import nn
from torch.distributions import Categorical, Normal

from uav_beam_env.policies.learned_steering import (
    Inputs,
    SteeringNetwork,
    layer_shapes,
    network_inputs,
    rates_of_turn,
)
from uav_beam_env.policies.steering import steering_actions
from uav_beam_env.tasks.steering.layout import num_axes
from uav_beam_env.train.run import Run

Batch = dict[str, torch.Tensor]
"""Tensors with the axes (frame, episode, ...)."""

_LOWEST_POWER = 0.01  # A UE's reward stops falling at this share of its episode's highest power.
_LARGEST_CORRECTION, _HUBER_STEPS = 1.5, 0.1
_CRITIC_SIZE = 32


class Outputs(NamedTuple):
    """What the network gives for T frames of B episodes, with K UEs and A axes."""

    drifts: torch.Tensor  # (T, B, K, A) beam steps a frame
    corrections: torch.Tensor  # (T, B, K, A) beam steps
    sweep_logits: torch.Tensor  # (T, B, 4)
    user_values: torch.Tensor  # (T, B, K) the expected return of each UE's own reward
    values: torch.Tensor  # (T, B) that of the env's reward


class SharedNetwork(nn.Module):
    """One recurrent network for all UEs, in torch, with the critics that training needs."""

    def __init__(self, axes: int, hidden_size: int) -> None:
        super().__init__()
        self.axes, self.hidden_size = axes, hidden_size
        shapes = layer_shapes(axes, hidden_size)
        del shapes["lstm"]
        self.lstm: Any = nn.LSTM(hidden_size, hidden_size)
        self.dense = nn.ModuleDict(
            {name: nn.Linear(inputs, outputs) for name, (outputs, inputs) in shapes.items()}
        )
        self.user_critic = nn.Linear(hidden_size, 1)
        self.critic = nn.Sequential(
            nn.Linear(shapes["sweep_hidden"][1], _CRITIC_SIZE),
            nn.Tanh(),
            nn.Linear(_CRITIC_SIZE, 1),
        )
        initial = self.state_dict()  # Its tensors share their memory with the parameters.
        initial["lstm.bias_hh_l0"][hidden_size : 2 * hidden_size] += 1  # It starts by remembering.
        for name in ("drift_weights", "correction", "sweep"):
            initial[f"dense.{name}.weight"].mul_(0.1)
            initial[f"dense.{name}.bias"].mul_(0.1)
        initial["dense.sweep.bias"][0] += 1.5  # It starts by holding in most frames.

    def forward(self, inputs: Inputs, memory: Any = None) -> tuple[Outputs, Any]:
        """Return the outputs for inputs with the axes (T, B, ...), and the LSTM's new memory."""
        frames, episodes, users, _ = inputs.users.shape
        encoded = self.dense["encoder"](inputs.users).tanh()
        hidden, memory = self.lstm(encoded.flatten(1, 2), memory)
        hidden = hidden.view(frames, episodes, users, -1)
        weights = self.dense["drift_weights"](hidden).unflatten(-1, (self.axes, -1))
        summary = self.dense["summary"](hidden).tanh()
        pooled = torch.cat([summary.mean(dim=2), summary.amax(dim=2), inputs.shared], dim=-1)
        outputs = Outputs(
            drifts=(weights * inputs.motion[:, :, None, None]).sum(dim=-1),
            corrections=self.dense["correction"](hidden),
            sweep_logits=self.dense["sweep"](self.dense["sweep_hidden"](pooled).tanh()),
            user_values=self.user_critic(hidden).squeeze(-1),
            values=self.critic(pooled).squeeze(-1),
        )
        return outputs, memory

    @torch.no_grad()
    def export(self) -> SteeringNetwork:
        """Return a copy of the actor that runs in NumPy."""
        lstm = self.lstm
        layers: dict[str, Any] = {name: layer.state_dict() for name, layer in self.dense.items()}
        layers["lstm"] = {
            "weight": torch.hstack([lstm.weight_ih_l0, lstm.weight_hh_l0]),
            "bias": lstm.bias_ih_l0 + lstm.bias_hh_l0,
        }
        lists = {
            name: {part: values.tolist() for part, values in layer.items()}
            for name, layer in layers.items()
        }
        return SteeringNetwork(self.axes, self.hidden_size, lists)


class SharedNetworkLearner:
    """PPO, or imitation of the true drift, on a `SharedNetwork`.

    Its methods do what those of `StableBaselinesLearner` do.
    """

    policy_class = SteeringNetwork

    def __init__(self, run: Run, seed: int) -> None:
        self._recipe, self._config = run.recipe, run.config
        self._imitating, self._seed = run.algorithm == "imitation", seed
        self.envs: Any = gymnasium.make_vec(
            run.scenario.env_id,
            run.recipe["num_envs"],
            config=run.config,
            num_threads=run.scenario.jobs,
            model=run.scenario.model,
        )
        torch.manual_seed(seed)
        self.network = SharedNetwork(num_axes(run.config), run.recipe["hidden_size"])
        self.optimiser = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99))
        self.steps = 0
        self.steps_per_update = run.recipe["num_envs"] * run.config.frames_per_episode

    def learn(self, total: int, logger: Logger, after_update: Callable[[], None]) -> None:
        self.envs.reset(seed=self._seed)
        while self.steps < total:
            remaining = 1 - self.steps / total
            self.optimiser.param_groups[0]["lr"] = self._recipe["learning_rate"] * remaining
            noise = self._drift_noise(remaining)
            batch = self._play_episodes(noise)
            self._add_advantages(batch)
            for _ in range(self._recipe["n_epochs"]):
                order = torch.randperm(self.envs.num_envs)
                for episodes in order.split(self._recipe["batch_episodes"]):
                    self._update({key: batch[key][:, episodes] for key in batch}, noise)
            self.steps += self.steps_per_update
            logger.record("rollout/ep_rew_mean", batch["rewards"].sum(dim=0).mean().item())
            logger.dump(self.steps)
            after_update()

    def _drift_noise(self, remaining: float) -> float:
        """Return the standard deviation of the exploration, which falls geometrically."""
        if self._imitating:
            return 0.0
        first, last = self._recipe["initial_drift_noise"], self._recipe["final_drift_noise"]
        return last * (first / last) ** remaining

    @torch.no_grad()
    def _play_episodes(self, noise: float) -> Batch:
        """Play a new episode in every env, with sampled actions."""
        observations, _ = self.envs.reset()
        axes, frames, memory = self.network.axes, [], None
        last_rates = rates_of_turn(observations, axes)
        for _ in range(self._config.frames_per_episode):
            arrays = network_inputs(observations, last_rates, axes)
            last_rates = rates_of_turn(observations, axes)
            inputs = Inputs(*(torch.from_numpy(array[None]).float() for array in arrays))
            outputs, memory = self.network(inputs, memory)
            sweeps = outputs.sweep_logits[0].softmax(dim=-1).multinomial(1).T
            means = mean_drifts(outputs, sweeps)
            drifts = means + noise * torch.randn_like(means)
            frame = inputs._asdict() | outputs._asdict()
            frame |= {"sweeps": sweeps, "mean_drifts": means, "played_drifts": drifts}
            from_env = {}
            if self._imitating:
                truth = self.envs.true_drift_noncausal()
                from_env = {"true_drifts": truth["drift"], "aim_errors": truth["aim_error"]}
            actions = steering_actions(drifts[0].numpy(), sweeps[0].numpy())
            observations, rewards, _, _, info = self.envs.step(actions)
            from_env |= {"rewards": rewards, "powers": info["received_power"]}
            frame |= {key: torch.tensor(array[None]).float() for key, array in from_env.items()}
            frames.append(frame)
        return {key: torch.cat([frame[key] for frame in frames]) for key in frames[0]}

    def _add_advantages(self, batch: Batch) -> None:
        """Add the advantages and returns of the env's reward, and of each UE's own."""
        recipe = self._recipe
        # An episode's level says how good its topology is, not how good its actions are.
        rewards = batch["rewards"] - batch["rewards"].mean(dim=0)
        rewards /= batch["rewards"].std(correction=0) + 1e-8
        advantages = _advantages(rewards, batch["values"], recipe["gamma"], recipe["gae_lambda"])
        batch["returns"], batch["advantages"] = advantages + batch["values"], advantages

        served = batch["powers"] > 0
        shares = batch["powers"] / batch["powers"].amax(dim=0)
        log_powers = torch.where(served, shares.clamp(min=_LOWEST_POWER).log(), torch.nan)
        rewards = (log_powers - log_powers.nanmedian(dim=0).values).nan_to_num()
        advantages = _advantages(
            rewards, batch["user_values"], recipe["drift_gamma"], recipe["gae_lambda"]
        )
        batch["user_returns"] = advantages + batch["user_values"]
        batch["user_advantages"] = advantages

    def _update(self, batch: Batch, noise: float) -> None:
        """Take one gradient step on some episodes."""
        recipe, sweeps = self._recipe, batch["sweeps"]
        outputs, _ = self.network(Inputs(*(batch[key] for key in Inputs._fields)))
        new, old = (
            Categorical(logits=logits, validate_args=False)
            for logits in (outputs.sweep_logits, batch["sweep_logits"])
        )
        loss = self._clipped_loss(new.log_prob(sweeps) - old.log_prob(sweeps), batch["advantages"])
        loss -= recipe["ent_coef"] * new.entropy().mean()
        value_loss = nn.functional.smooth_l1_loss(outputs.values, batch["returns"])
        value_loss += nn.functional.smooth_l1_loss(outputs.user_values, batch["user_returns"])
        loss += recipe["vf_coef"] * value_loss
        if self._imitating:
            drift_loss = _imitation_loss(outputs, batch)
        else:
            new_density, old_density = (
                Normal(means, noise, validate_args=False).log_prob(batch["played_drifts"])
                for means in (mean_drifts(outputs, sweeps), batch["mean_drifts"])
            )
            log_ratios = (new_density - old_density).sum(dim=-1)
            drift_loss = self._clipped_loss(log_ratios, batch["user_advantages"])
        self.optimiser.zero_grad()
        (loss + recipe["drift_coef"] * drift_loss).backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), recipe["max_grad_norm"])
        self.optimiser.step()

    def _clipped_loss(self, log_ratios: torch.Tensor, advantages: torch.Tensor) -> torch.Tensor:
        """Return PPO's loss. `log_ratios` compare the actions' new and old probabilities."""
        advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
        ratios, limit = log_ratios.clamp(max=10).exp(), self._recipe["clip_range"]
        clipped = ratios.clamp(1 - limit, 1 + limit)
        return -torch.minimum(ratios * advantages, clipped * advantages).mean()

    def policy(self) -> SteeringNetwork:
        return self.network.export()

    def save(self, path: Path) -> None:
        parts = {"network": self.network.state_dict(), "optimiser": self.optimiser.state_dict()}
        save_to_zip_file(path, params=parts)

    def load(self, path: Path, steps: int) -> None:
        parts: Any = load_from_zip_file(path, load_data=False, device="cpu")[1]
        self.network.load_state_dict(parts["network"])
        self.optimiser.load_state_dict(parts["optimiser"])
        self.steps = steps


def mean_drifts(outputs: Outputs, sweeps: torch.Tensor) -> torch.Tensor:
    """Return the drifts, with the corrections added in the frames that hold."""
    holding = (sweeps == 0)[..., None, None]
    return torch.where(holding, outputs.drifts + outputs.corrections, outputs.drifts)


def _imitation_loss(outputs: Outputs, batch: Batch) -> torch.Tensor:
    """Return the Huber loss of the drifts and the corrections against the true ones."""
    errors = batch["aim_errors"].clamp(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    loss = nn.functional.smooth_l1_loss(outputs.drifts, batch["true_drifts"], beta=_HUBER_STEPS)
    return loss + nn.functional.smooth_l1_loss(outputs.corrections, errors, beta=_HUBER_STEPS)


def _advantages(
    rewards: torch.Tensor, values: torch.Tensor, gamma: float, gae_lambda: float
) -> torch.Tensor:
    """Return the generalised advantage estimates of whole episodes, frames first."""
    # A time limit ends an episode, so the last frame's value stands in for the one that follows.
    advantages = rewards + gamma * torch.cat([values[1:], values[-1:]]) - values
    for frame in reversed(range(len(rewards) - 1)):
        advantages[frame] += gamma * gae_lambda * advantages[frame + 1]
    return advantages
