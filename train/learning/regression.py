"""Least squares with a small network, for the ceiling."""

import numpy as np
import torch
from torch import nn

from uav_beam_env.policies.network import NetworkPolicy
from uav_beam_env.train.network import export, moments, one_thread, standardise

_WIDTH, _EPOCHS, _BATCH, _HELD_OUT = 64, 24, 512, 0.1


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
        sizes = ((observations.shape[1], _WIDTH), (_WIDTH, _WIDTH), (_WIDTH, gains.shape[1]))
        first, second, last = (nn.Linear(*size) for size in sizes)
        network = nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last)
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
            epochs.append((error, export(kind, mean, scale, network)))
    return min(epochs, key=lambda epoch: epoch[0])[1]
