"""A small recurrent network for the steering task. All UEs share it, so it serves any number.

For each UE, a dense layer and a long short-term memory (LSTM) turn the UE's inputs into:

- the weights of its drift, which is a weighted sum of the rates of turn and the speed;
- a correction of its aim, which is added to the drift unless a sweep measures the aim anyway;
- a summary. The summaries' mean and maximum over the UEs decide the sweep.

`uav-beam train` fits it with torch (`train/steering.py`). Here it runs in NumPy.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.policies.base import RecurrentPolicy, State
from uav_beam_env.policies.network import (
    FLOPS_PER_ACTIVATION,
    layer_as_dict,
    layer_flops,
    read_layer,
)
from uav_beam_env.policies.steering import SWEEP_ACTIONS, Observed, steering_actions
from uav_beam_env.tasks.steering.layout import MAX_DRIFT, Layout, num_axes

SUMMARY_SIZE, SWEEP_HIDDEN_SIZE = 6, 16

_MAIN_LOBE_OFFSETS = np.linspace(1, 0, 65)
_MAIN_LOBE_AMPLITUDES = np.sinc(_MAIN_LOBE_OFFSETS)
_FLOPS_PER_INPUT = 8  # An allowance for `network_inputs`.


class Inputs(NamedTuple):
    """The network's inputs for B episodes of K UEs, on an array with A axes."""

    users: Any  # (B, K, inputs)
    shared: Any  # (B, 5) for the choice of the sweep
    motion: Any  # (B, A + 2) the rates of turn and the speed, which the drift's weights multiply


def rates_of_turn(observations: np.ndarray, axes: int) -> np.ndarray:
    """Return the yaw and pitch rates, and on a planar array the roll rate too."""
    return observations[:, : axes + 1].astype(np.float64)


def network_inputs(observations: np.ndarray, last_rates: np.ndarray, axes: int) -> Inputs:
    """Rescale and combine the entries of a batch of observations. Nothing else is used.

    `last_rates` are the `rates_of_turn` of the observations before.
    """
    seen = Observed(Layout.for_drift(axes), observations.astype(np.float64))
    # The gyro is read at the frame's start, and the drift is to hold for the frame's middle.
    rates = 1.5 * rates_of_turn(observations, axes) - 0.5 * last_rates
    motion = np.column_stack([rates, seen["speed"]])
    context = np.column_stack([seen["speed"], seen["delay"], seen["frame"] - 1])

    # The pilot power tells how far the UE is from its serving beam, but not on which side. If it
    # is on the aim's side, the aim is off by `error`.
    offset = np.linalg.norm(seen["offset"], axis=-1, keepdims=True)
    amplitude = np.sqrt(10 ** seen["pilot_power"] * (np.sinc(offset) ** 2 + 0.001))
    distance = np.interp(amplitude, _MAIN_LOBE_AMPLITUDES, _MAIN_LOBE_OFFSETS) * seen["served"]
    error = np.tanh(3 * (distance - offset)) * seen["offset"] / (offset + 0.05)

    just_measured = seen["since_report"] < 0.15
    correction = np.tanh(seen["correction"]) * just_measured
    # The weights that would explain the last measured drift by the rates of turn alone.
    mean_rates = seen["mean_rates"][..., : axes + 1]
    normalised_rates = mean_rates / (0.1 + (mean_rates**2).sum(axis=-1, keepdims=True))
    measured_drift = np.clip(seen["measured_drift"], -MAX_DRIFT, MAX_DRIFT)

    for_all = np.hstack([rates, context])[:, None].repeat(offset.shape[1], axis=1)
    users = [
        for_all,
        2 * seen["aim"],
        2 * np.clip(seen["offset"], -1.5, 1.5),
        2 * np.tanh(seen["pilot_power"]),
        2 * distance,
        2 * error,
        _products(2 * error, np.tanh(rates)[:, None]),
        2 * correction,
        _products(2 * correction, np.tanh(mean_rates)),
        _products(2 * measured_drift * just_measured, normalised_rates),
        measured_drift * just_measured,
        seen["drift"],
        just_measured,
        np.tanh(seen["since_report"]),
        np.tanh(seen["interval"]),
        seen["served"],
    ]
    recent = [np.tanh(seen["since_sweep"]), np.tanh(5 * (seen["se_ratio"] - 1))]
    return Inputs(np.concatenate(users, axis=-1), np.column_stack([context, *recent]), motion)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each entry of `first` times each entry of `second`, along the last axis."""
    return (first[..., :, None] * second[..., None, :]).reshape(*first.shape[:-1], -1)


def layer_shapes(axes: int, hidden_size: int) -> dict[str, tuple[int, int]]:
    """Return the number of outputs and of inputs of each of the network's dense layers."""
    layout = Layout.for_drift(axes)
    blank = np.zeros((1, len(layout.shared) + layout.width))
    inputs = network_inputs(blank, rates_of_turn(blank, axes), axes)
    return {
        "encoder": (hidden_size, inputs.users.shape[-1]),
        "lstm": (4 * hidden_size, 2 * hidden_size),
        "drift_weights": (axes * inputs.motion.shape[-1], hidden_size),
        "correction": (axes, hidden_size),
        "summary": (SUMMARY_SIZE, hidden_size),
        "sweep_hidden": (SWEEP_HIDDEN_SIZE, 2 * SUMMARY_SIZE + inputs.shared.shape[-1]),
        "sweep": (len(SWEEP_ACTIONS), SWEEP_HIDDEN_SIZE),
    }


class SteeringNetwork(RecurrentPolicy):
    """The trained network. `layers` holds a `weight` and a `bias` for each of `layer_shapes`."""

    observation, observation_size, effort = "steering", None, 3
    trained_on: dict[str, Any] | None = None

    def __init__(self, axes: int, hidden_size: int, layers: Mapping[str, Any]) -> None:
        self.axes = whole_number("axes", axes, 1, 2)
        self.hidden_size = whole_number("hidden_size", hidden_size, 1, 1024)
        self.layers = {}
        for name, shape in layer_shapes(axes, hidden_size).items():
            self.layers[name] = read_layer(layers[name])
            if self.layers[name][0].shape != shape:
                raise InputError(f"layer {name} must have {shape[0]} outputs of {shape[1]} inputs")

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain data."""
        layers = {name: layer_as_dict(layer) for name, layer in self.layers.items()}
        return {"axes": self.axes, "hidden_size": self.hidden_size, "layers": layers}

    def refusal(self, config: Config) -> str | None:
        """Return why it cannot run under a configuration, or None if it can."""
        if num_axes(config) == self.axes:
            return None
        array = "linear" if self.axes == 1 else "planar"
        return (
            f"was trained for a {array} array, so it cannot steer one with "
            f"array_rows={config.array_rows}. Train a network for that with `uav-beam train`."
        )

    def flops(self, config: Config) -> float:
        once, per_user = 0, _FLOPS_PER_INPUT * self.layers["encoder"][0].shape[1]
        per_user += (4 + FLOPS_PER_ACTIVATION) * self.hidden_size  # The LSTM's cell.
        for name, layer in self.layers.items():
            if name.startswith("sweep"):
                once += layer_flops(layer)
            else:
                per_user += layer_flops(layer)
        return float(once + config.num_users * per_user)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        super().check_shape(shape)
        Layout.for_drift(self.axes).split(np.empty(shape))

    def first_frames(self, observations: np.ndarray) -> np.ndarray:
        return observations[:, Layout.for_drift(self.axes).shared["frame"].start] == 0

    def initial_state(self, observations: np.ndarray) -> State:
        _, users = Layout.for_drift(self.axes).split(observations)
        blank = np.zeros((*users.shape[:2], self.hidden_size))
        return {"hidden": blank, "cell": blank, "rates": rates_of_turn(observations, self.axes)}

    def step(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        inputs = network_inputs(observations, state["rates"], self.axes)
        encoded = np.tanh(self._dense("encoder", inputs.users))
        gates = self._dense("lstm", np.concatenate([encoded, state["hidden"]], axis=-1))
        input_gate, forget_gate, candidate, output_gate = np.split(gates, 4, axis=-1)
        cell = _sigmoid(forget_gate) * state["cell"] + _sigmoid(input_gate) * np.tanh(candidate)
        hidden = _sigmoid(output_gate) * np.tanh(cell)

        summary = np.tanh(self._dense("summary", hidden))
        pooled = np.hstack([summary.mean(axis=1), summary.max(axis=1), inputs.shared])
        sweeps = self._dense("sweep", np.tanh(self._dense("sweep_hidden", pooled))).argmax(axis=1)

        weights = self._dense("drift_weights", hidden).reshape(*hidden.shape[:2], self.axes, -1)
        drifts = np.einsum("bkam,bm->bka", weights, inputs.motion)
        holding = sweeps == 0
        drifts[holding] += self._dense("correction", hidden)[holding]
        state = {"hidden": hidden, "cell": cell, "rates": rates_of_turn(observations, self.axes)}
        return steering_actions(drifts, sweeps), state

    def _dense(self, name: str, values: np.ndarray) -> np.ndarray:
        weight, bias = self.layers[name]
        outputs = values.reshape(-1, values.shape[-1]) @ weight.T + bias
        return outputs.reshape(*values.shape[:-1], -1)


def _sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * values)
