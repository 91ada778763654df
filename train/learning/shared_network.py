"""The network of `policies/learned_steering.py` in torch, with the critics that training needs."""

from typing import Any, NamedTuple

import torch
from torch import nn

from uav_beam_env.policies.learned_steering import Inputs, SteeringNetwork, layer_shapes

_CRITIC_SIZE = 32


class Outputs(NamedTuple):
    """What the network gives for T frames of B episodes, with K UEs and A axes."""

    drifts: torch.Tensor  # (T, B, K, A) beam steps a frame
    corrections: torch.Tensor  # (T, B, K, A) beam steps
    sweep_logits: torch.Tensor  # (T, B, 4)
    user_values: torch.Tensor  # (T, B, K) the expected return of each UE's own reward
    values: torch.Tensor  # (T, B) that of the env's reward


class SharedNetwork(nn.Module):
    """One recurrent actor-critic for all UEs."""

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
