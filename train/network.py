"""Torch networks on standardised observations, and their export to NumPy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from gymnasium.spaces import Box, MultiDiscrete, Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from uav_beam_env.policies.network import INPUT_LIMIT, NetworkPolicy


def moments(observations: np.ndarray) -> tuple[list[float], list[float]]:
    """Return each column's mean and standard deviation. A constant column gets a scale of 1."""
    deviation = observations.std(axis=0, dtype=np.float64)
    return observations.mean(axis=0, dtype=np.float64).tolist(), np.where(
        deviation > 1e-6, deviation, 1
    ).tolist()


def standardise(
    observations: torch.Tensor, mean: torch.Tensor, scale: torch.Tensor
) -> torch.Tensor:
    """Centre, scale and clip, as a policy file does."""
    return ((observations - mean) / scale).clamp(-INPUT_LIMIT, INPUT_LIMIT)


class Standardised(BaseFeaturesExtractor):
    """Keeps the normalisation inside an SB3 model, which then takes raw observations.

    Users' checkpoints name this class by its import path, so it stays here.
    """

    def __init__(self, observation_space: Box, mean: list[float], scale: list[float]) -> None:
        super().__init__(observation_space, len(mean))
        self.mean, self.scale = torch.tensor(mean), torch.tensor(scale)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return standardise(
            observations, self.mean.to(observations.device), self.scale.to(observations.device)
        )


def export(
    kind: str,
    mean: list[float],
    scale: list[float],
    modules: Iterable[nn.Module],
    action_space: Space | None = None,
) -> NetworkPolicy:
    """Return a NumPy copy of dense layers with tanh or ReLU between them, as a policy."""
    modules = list(modules)
    layers = [
        {"weight": module.weight.detach().numpy(), "bias": module.bias.detach().numpy()}
        for module in modules
        if isinstance(module, nn.Linear)
    ]
    activation = "relu" if any(isinstance(module, nn.ReLU) for module in modules) else "tanh"
    choices = action_space.nvec.tolist() if isinstance(action_space, MultiDiscrete) else None
    return NetworkPolicy(kind, mean, scale, activation, layers, choices)


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread repeats exactly."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
