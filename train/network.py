"""The dense networks in torch, their export to NumPy, and the ceiling's regression."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from uav_beam_env.policies.network import INPUT_LIMIT, NetworkPolicy

_WIDTH, _EPOCHS, _BATCH, _HELD_OUT = 64, 24, 512, 0.1  # Of `regress`.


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


class SharedByUsers(BaseFeaturesExtractor):
    """The same layers for each UE. Their mean output follows the observation's shared part.

    Args:
        observation_space: a shared part, and then a block for each UE.
        shared: the length of the shared part.
        sizes: the length of a block, and then each layer's number of outputs.
        activation: follows each layer.
    """

    def __init__(
        self, observation_space: Box, shared: int, sizes: list[int], activation: Any
    ) -> None:
        super().__init__(observation_space, shared + sizes[-1])
        self.shared, self.width = shared, sizes[0]
        self.layers = _dense_layers([shared + sizes[0], *sizes[1:]], activation)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        values = observations.clamp(-INPUT_LIMIT, INPUT_LIMIT)
        shared = values[:, : self.shared]
        users = values[:, self.shared :].unflatten(1, (-1, self.width))
        users = torch.cat([shared[:, None].expand(-1, users.shape[1], -1), users], dim=2)
        return torch.hstack([shared, self.layers(users).mean(dim=1)])


def _dense_layers(sizes: list[int], activation: Any) -> nn.Sequential:
    """Return layers from each size to the next, each followed by the activation."""
    pairs = ((nn.Linear(*shape), activation()) for shape in pairwise(sizes))
    return nn.Sequential(*(module for pair in pairs for module in pair))


def export(modules: Iterable[nn.Module]) -> list[dict[str, np.ndarray]]:
    """Return the dense layers among some modules, as `NetworkPolicy` takes them."""
    return [
        {"weight": module.weight.detach().numpy(), "bias": module.bias.detach().numpy()}
        for module in modules
        if isinstance(module, nn.Linear)
    ]


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread repeats exactly."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def regress(kind: str, observations: np.ndarray, gains: np.ndarray, seed: int) -> NetworkPolicy:
    """Return a network fitted to each level's gain over level 0.

    It keeps the epoch that predicts the last tenth of the frames best.
    """
    mean, scale = moments(observations)
    inputs = standardise(torch.from_numpy(observations), torch.tensor(mean), torch.tensor(scale))
    targets = torch.from_numpy(gains / (gains.std() or 1.0)).float()
    split = int(len(observations) * (1 - _HELD_OUT))
    with one_thread(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        hidden = _dense_layers([observations.shape[1], _WIDTH, _WIDTH], nn.ReLU)
        network = hidden.append(nn.Linear(_WIDTH, gains.shape[1]))
        optimiser = torch.optim.Adam(network.parameters(), 3e-3)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _EPOCHS)
        epochs = []
        for _ in range(_EPOCHS):
            for rows in torch.randperm(split).split(_BATCH):
                optimiser.zero_grad()
                nn.functional.mse_loss(network(inputs[rows]), targets[rows]).backward()
                optimiser.step()
            schedule.step()
            with torch.no_grad():
                error = nn.functional.mse_loss(network(inputs[split:]), targets[split:]).item()
            epochs.append((error, NetworkPolicy(kind, mean, scale, "relu", export(network))))
    return min(epochs, key=lambda epoch: epoch[0])[1]
