"""A trained dense network, which runs in NumPy."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space, flatdim

from uav_beam_env.config.errors import InputError, one_of, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import TASKS
from uav_beam_env.tasks.steering.task import BeamSteering

INPUT_LIMIT = 10.0
"""Standardised inputs are clipped to this size."""

ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda x: np.maximum(x, 0)}
FLOPS_PER_ACTIVATION = 4

Layer = tuple[np.ndarray, np.ndarray]
"""A weight of shape (outputs, inputs), and a bias."""


class NetworkPolicy(ActionPolicy):
    """Standardises the observation, applies dense layers, and reads the action from the outputs.

    Args:
        observation: the name of the observation that it reads, which also names its task.
        mean: what is subtracted from each entry of the observation.
        scale: what the difference is divided by.
        activation: `tanh` or `relu`, between the layers.
        layers: a `weight` of shape (outputs, inputs) and a `bias` for each layer.
        choices: how many values a `Discrete` action has, or each entry of a `MultiDiscrete` one.
            The outputs are a score for each value. None stands for the kind of action that the task
            has by default. A `Box` action is the outputs themselves, clipped to the range -1 to 1.
        user_layers: layers that all UEs share. They run first, on the observation's shared part and
            one UE's block. `layers` then read the shared part and their mean output over the UEs.
            Such a network serves any number of UEs, and has one `mean` and `scale` for all entries.
    """

    choices: Any = None
    user_layers: Sequence[Layer] = ()
    trained_on: dict[str, Any] | None = None

    def __init__(
        self,
        observation: str,
        mean: Any,
        scale: Any,
        activation: str,
        layers: Sequence[Mapping[str, Any]],
        choices: int | Sequence[int] | None = None,
        user_layers: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        kinds = [kind for task in TASKS.values() for kind in task.observations]
        self.observation = one_of("observation", observation, kinds)
        self.activation = one_of("activation", activation, ACTIVATIONS)
        self.mean, self.scale = _stored_numbers(mean), _stored_numbers(scale)
        size = self.mean.size
        if not self.mean.shape == self.scale.shape == (size,) or (self.scale <= 0).any():
            raise InputError("scale must hold one positive number for each mean")
        if not layers:
            raise InputError("there must be at least one layer")
        self.observation_size = None if user_layers else size
        self.user_layers = _stacked(user_layers, None)
        self.layers, self.choices = _stacked(layers, self.observation_size), choices
        for count in () if choices is None else np.ravel(choices).tolist():
            whole_number("choices", count, 1, len(self.layers[-1][1]))
        if len(self.layers[-1][1]) != flatdim(self.action_space):
            raise InputError(f"the last layer must have {flatdim(self.action_space)} outputs")

    @property
    def task(self) -> type[Task]:
        return BeamSteering if np.ndim(self.choices) else super().task

    @cached_property
    def action_space(self) -> Space:
        """The actions that it picks from."""
        if self.choices is not None:
            return MultiDiscrete(self.choices) if np.ndim(self.choices) else Discrete(self.choices)
        usual = self.task.action_space(Config())
        return Box(-1, 1, self.layers[-1][1].shape, np.float32) if isinstance(usual, Box) else usual

    def actions(self, observations: np.ndarray) -> np.ndarray:
        values = np.clip((observations - self.mean) / self.scale, -INPUT_LIMIT, INPUT_LIMIT)
        if self.user_layers:
            shared, users = self._split(values)
            users = np.concatenate([shared[:, None].repeat(users.shape[1], axis=1), users], axis=2)
            values = np.hstack([shared, self._through(self.user_layers, users).mean(axis=1)])
        weight, bias = self.layers[-1]
        outputs = self._through(self.layers[:-1], values) @ weight.T + bias
        if isinstance(self.action_space, MultiDiscrete):
            groups = np.split(outputs, np.cumsum(self.choices)[:-1], axis=1)
            return np.column_stack([scores.argmax(axis=1) for scores in groups])
        if isinstance(self.action_space, Box):
            return outputs.clip(-1, 1).astype(np.float32)
        return outputs.argmax(axis=1)

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shared part and the UEs' blocks, whose lengths follow from the layers'."""
        size = self.layers[0][0].shape[1] - len(self.user_layers[-1][1])
        width = self.user_layers[0][0].shape[1] - size
        if min(size, width - 1) < 0 or (values.shape[1] - size) % width:
            raise InputError(
                f"This network reads {size} shared entries and {width} for each UE; got "
                f"{values.shape[1]} in all."
            )
        return values[:, :size], values[:, size:].reshape(len(values), -1, width)

    def _through(self, layers: Sequence[Layer], values: np.ndarray) -> np.ndarray:
        for weight, bias in layers:
            values = ACTIVATIONS[self.activation](values @ weight.T + bias)
        return values

    def refusal(self, config: Config) -> str | None:
        """Return why it cannot run under a configuration, or None if it can."""
        if self.action_space == (space := self.task.action_space(config)):
            return None
        return (
            f"was trained for the actions {self.action_space}, and these settings have {space}. "
            "Train a network for them with `uav-beam train`."
        )

    def flops(self, config: Config) -> float:
        once, per_user = (sum(map(layer_flops, each)) for each in (self.layers, self.user_layers))
        return float(once + config.num_users * per_user)

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain data, without those that it does not use."""
        arguments = {
            "observation": self.observation,
            "mean": _as_lists(self.mean),
            "scale": _as_lists(self.scale),
            "activation": self.activation,
            "layers": list(map(layer_as_dict, self.layers)),
            "choices": self.choices,
            "user_layers": list(map(layer_as_dict, self.user_layers)),
        }
        return {name: value for name, value in arguments.items() if value}


def _stacked(layers: Sequence[Mapping[str, Any]], inputs: int | None) -> list[Layer]:
    """Read layers that feed each other. The first has so many inputs, or any number for None."""
    stack = list(map(read_layer, layers))
    for number, (weight, bias) in enumerate(stack):
        if inputs not in (None, weight.shape[1]):
            raise InputError(f"layer {number} does not fit the one before it")
        inputs = len(bias)
    return stack


def read_layer(layer: Mapping[str, Any]) -> Layer:
    """Return a layer from the `weight` and the `bias` of a policy file."""
    weight, bias = _stored_numbers(layer["weight"]), _stored_numbers(layer["bias"])
    if weight.ndim != 2 or weight.shape[:1] != bias.shape:
        raise InputError("a layer must have one bias for each row of its weight")
    return weight, bias


def layer_as_dict(layer: Layer) -> dict[str, Any]:
    """Return a layer as a policy file holds it."""
    return {"weight": _as_lists(layer[0]), "bias": _as_lists(layer[1])}


def layer_flops(layer: Layer) -> int:
    """Return a dense layer's cost: 2 FLOPs for each weight, and 4 for each output's activation."""
    return 2 * layer[0].size + FLOPS_PER_ACTIVATION * layer[1].size


def _stored_numbers(values: Any) -> np.ndarray:
    """Round to single precision, as a policy file does, and return float64.

    Computing in double precision keeps the batch size from changing an action.
    """
    with np.errstate(over="ignore"):
        array = np.array(values, np.float32).astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError("a number of the network is not finite")
    return array


def _as_lists(array: np.ndarray) -> Any:
    """Return the shortest decimals that read back as the same single-precision numbers."""
    return array.astype(np.float32).astype(str).astype(float).tolist()
