"""Policy files: a trained network or a calibrated rule, as JSON that runs no code."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.files import read_versioned, write_text
from uav_beam_env.config.model import THRESHOLDS, Config, canonical_name
from uav_beam_env.policies.base import ActionPolicy, Scheme
from uav_beam_env.policies.paper.rules import MultiLevelRule
from uav_beam_env.policies.tunable import TunedRule
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.tasks.registry import TASKS
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-policy", 1
POLICY_FILE = "policy.json"
MAX_FILE_BYTES = 256 * 2**20
INPUT_LIMIT = 10.0
"""Standardised inputs are clipped to this size."""

ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda x: np.maximum(x, 0)}


class NetworkPolicy(ActionPolicy):
    """Standardise, apply dense layers, and take the action with the largest output."""

    def __init__(
        self,
        observation: str,
        mean: Any,
        scale: Any,
        activation: str,
        layers: Sequence[Mapping[str, Any]],
    ) -> None:
        self.observation, self.activation = canonical_name(observation), activation
        kinds = [kind for task in TASKS.values() for kind in task.observations]
        if self.observation not in kinds:
            hint = suggestion(self.observation, kinds)
            raise InputError(f"observation cannot be {observation!r:.60}. {hint}")
        self.mean, self.scale = _numbers(mean), _numbers(scale)
        self.layers = [(_numbers(layer["weight"]), _numbers(layer["bias"])) for layer in layers]
        self.observation_size = width = self.mean.size
        if activation not in ACTIVATIONS:
            raise InputError(f"activation must be one of {list(ACTIVATIONS)}")
        if not self.mean.shape == self.scale.shape == (width,) or (self.scale <= 0).any():
            raise InputError("scale must hold one positive number for each mean")
        for number, (weight, bias) in enumerate(self.layers):
            if bias.ndim != 1 or weight.shape != (len(bias), width):
                raise InputError(f"layer {number} does not fit the one before it")
            width = len(bias)
        if width != len(self.task.action_names) or not self.layers:
            raise InputError(f"the last layer must have {len(self.task.action_names)} outputs")

    def actions(self, observations: np.ndarray) -> np.ndarray:
        values = np.clip((observations - self.mean) / self.scale, -INPUT_LIMIT, INPUT_LIMIT)
        for weight, bias in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ weight.T + bias)
        weight, bias = self.layers[-1]
        return (values @ weight.T + bias).argmax(axis=1)

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments as plain data."""
        return {
            "observation": self.observation,
            "mean": _listed(self.mean),
            "scale": _listed(self.scale),
            "activation": self.activation,
            "layers": [{"weight": _listed(w), "bias": _listed(b)} for w, b in self.layers],
        }


def check_storable(config: Config) -> None:
    """Refuse, before any training, an observation that a policy file could not compute."""
    if not isinstance(config.observation, str):
        raise InputError(
            f"A policy file holds no code, so it cannot read observation={config.observation}. "
            "Train on SB3VecEnv yourself, and give the model to evaluate()."
        )


def write_policy(
    path: Path, policy: NetworkPolicy | MultiLevelRule | TunedRule, origin: Any
) -> None:
    """Write a policy file. `origin` says how it was made; nothing reads it."""
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
    if isinstance(policy, NetworkPolicy):
        body = {"origin": origin, "network": policy.to_dict()}
    elif isinstance(policy, TunedRule):
        name = next(name for name, kind in TUNED_RULES.items() if isinstance(policy, kind))
        body = {"origin": origin, "rule": name, "settings": policy.settings}
    else:
        body = {"origin": origin, "thresholds": policy.thresholds}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (document | body).items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_policy(path: Path) -> Scheme:
    """Read a policy file, or the one in a folder."""
    if path.is_dir():
        if not (path / POLICY_FILE).exists():
            raise InputError(f"{path} holds no {POLICY_FILE}: it is no run, or has no checkpoint.")
        path /= POLICY_FILE
    document = read_versioned(path, FORMAT, FORMAT_VERSION, MAX_FILE_BYTES)
    try:
        if "thresholds" in document:
            return MultiLevelRule(
                Config(**{key: document["thresholds"][key] for key in THRESHOLDS})
            )
        if "rule" in document:
            return _tuned_rule(document["rule"], document["settings"])
        return NetworkPolicy(**document["network"])
    except KeyError as error:
        raise InputError(f"{path} is not a whole policy: {error} is missing.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a whole policy: {str(error).rstrip('.')}.") from None


def _tuned_rule(name: Any, settings: Any) -> TunedRule:
    if name not in list(TUNED_RULES):
        raise InputError(f"rule must be one of {list(TUNED_RULES)}")
    kind = TUNED_RULES[name]
    if not isinstance(settings, dict) or set(settings) != set(kind.setting_names):
        raise InputError(f"the settings of {name} must be {', '.join(kind.setting_names)}")
    return kind(Config(**settings))


def _numbers(values: Any) -> np.ndarray:
    """Numbers are stored in single precision. Double precision keeps batch sizes from mattering."""
    with np.errstate(over="ignore"):
        array = np.array(values, np.float32).astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError("a number of the network is not finite")
    return array


def _listed(array: np.ndarray) -> Any:
    """The shortest decimals that read back as the same single-precision numbers."""
    return array.astype(np.float32).astype(str).astype(float).tolist()
