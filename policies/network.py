"""A trained dense network, which runs in NumPy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space, flatdim

from uav_beam_env.config.errors import InputError, suggestion, whole_number
from uav_beam_env.config.model import Config, canonical_name
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import TASKS
from uav_beam_env.tasks.steering.task import BeamSteering

INPUT_LIMIT = 10.0
"""Standardised inputs are clipped to this size."""

ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda x: np.maximum(x, 0)}
FLOPS_PER_ACTIVATION = 4


class NetworkPolicy(ActionPolicy):
    """Standardises the observation, applies dense layers, and reads the action from the outputs.

    Args:
        observation: the name of the observation that it reads, which also names its task.
        mean: what is subtracted from each entry of the observation.
        scale: what the difference is divided by.
        activation: `tanh` or `relu`, between the layers.
        layers: a `weight` of shape (outputs, inputs) and a `bias` for each layer.
        choices: for `MultiDiscrete` actions, how many values each entry has. The outputs are one
            group of scores for each entry. A `Discrete` action is the largest output, and a `Box`
            action is the outputs themselves, clipped to the range from -1 to 1.
    """

    choices: list[int] | None = None
    trained_on: dict[str, Any] | None = None

    def __init__(
        self,
        observation: str,
        mean: Any,
        scale: Any,
        activation: str,
        layers: Sequence[Mapping[str, Any]],
        choices: Sequence[int] | None = None,
    ) -> None:
        self.observation, self.activation = canonical_name(observation), activation
        kinds = [kind for task in TASKS.values() for kind in task.observations]
        if self.observation not in kinds:
            hint = suggestion(self.observation, kinds)
            raise InputError(f"observation cannot be {observation!r:.60}. {hint}")
        self.mean, self.scale = stored_numbers(mean), stored_numbers(scale)
        self.layers = [
            (stored_numbers(layer["weight"]), stored_numbers(layer["bias"])) for layer in layers
        ]
        self.observation_size = width = self.mean.size
        if activation not in ACTIVATIONS:
            raise InputError(f"activation must be one of {list(ACTIVATIONS)}")
        if not self.mean.shape == self.scale.shape == (width,) or (self.scale <= 0).any():
            raise InputError("scale must hold one positive number for each mean")
        for number, (weight, bias) in enumerate(self.layers):
            if bias.ndim != 1 or weight.shape != (len(bias), width):
                raise InputError(f"layer {number} does not fit the one before it")
            width = len(bias)
        if not self.layers:
            raise InputError("there must be at least one layer")
        if choices is not None:
            if not self._steers:
                raise InputError("choices are only for the steering task")
            self.choices = [whole_number("choices", count, 1, width) for count in choices]
        space = self.action_space
        if width != flatdim(space):
            raise InputError(f"the last layer must have {flatdim(space)} outputs")

    @property
    def _steers(self) -> bool:
        return self.observation == "steering"

    @property
    def task(self) -> type[Task]:
        return super().task if self.choices is None else BeamSteering

    @property
    def action_space(self) -> Space:
        """The actions that it picks from."""
        if self.choices is not None:
            return MultiDiscrete(self.choices)
        if self._steers:
            return Box(-1, 1, self.layers[-1][1].shape, np.float32)
        return Discrete(len(self.task.action_names))

    def actions(self, observations: np.ndarray) -> np.ndarray:
        values = np.clip((observations - self.mean) / self.scale, -INPUT_LIMIT, INPUT_LIMIT)
        for weight, bias in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ weight.T + bias)
        weight, bias = self.layers[-1]
        outputs = values @ weight.T + bias
        if self.choices is not None:
            groups = np.split(outputs, np.cumsum(self.choices)[:-1], axis=1)
            return np.column_stack([scores.argmax(axis=1) for scores in groups])
        if self._steers:
            return outputs.clip(-1, 1).astype(np.float32)
        return outputs.argmax(axis=1)

    def refusal(self, config: Config) -> str | None:
        """Return why it cannot run under a configuration, or None if it can."""
        if not self._steers or self.action_space == (space := self.task.action_space(config)):
            return None
        return (
            f"was trained for the actions {self.action_space}, and these settings have {space}. "
            "Train a network for them with `uav-beam train`."
        )

    def flops(self, config: Config) -> float:
        """Return the layers' cost on the steering task. The other tasks charge for no policy."""
        if not self._steers:
            return 0.0
        return float(sum(layer_flops(weight) for weight, _ in self.layers))

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain data."""
        arguments = {
            "observation": self.observation,
            "mean": as_lists(self.mean),
            "scale": as_lists(self.scale),
            "activation": self.activation,
            "layers": [{"weight": as_lists(w), "bias": as_lists(b)} for w, b in self.layers],
        }
        return arguments if self.choices is None else arguments | {"choices": self.choices}


def layer_flops(weight: np.ndarray) -> int:
    """Return a dense layer's cost: 2 FLOPs for each weight, and 4 for each output's activation."""
    return 2 * weight.size + FLOPS_PER_ACTIVATION * len(weight)


def stored_numbers(values: Any) -> np.ndarray:
    """Round to single precision, as a policy file does, and return float64.

    Computing in double precision keeps the batch size from changing an action.
    """
    with np.errstate(over="ignore"):
        array = np.array(values, np.float32).astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError("a number of the network is not finite")
    return array


def as_lists(array: np.ndarray) -> Any:
    """Return the shortest decimals that read back as the same single-precision numbers."""
    return array.astype(np.float32).astype(str).astype(float).tolist()
