"""Policy files: a trained network or a calibrated rule, as JSON that runs no code."""

import json
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.learned_steering import SteeringNetwork
from uav_beam_env.policies.network import NetworkPolicy
from uav_beam_env.policies.paper.rules import MultiLevelRule
from uav_beam_env.policies.tunable import TunedRule
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.storage.files import read_versioned, write_text
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-policy", 1
POLICY_FILE = "policy.json"
MAX_FILE_BYTES = 256 * 2**20

_NETWORKS = {"network": NetworkPolicy, "steering_network": SteeringNetwork}


def check_storable(config: Config) -> None:
    """Refuse, before any training, an observation that a policy file could not compute."""
    if not isinstance(config.observation, str):
        raise InputError(
            f"A policy file holds no code, so it cannot read observation={config.observation}. "
            "Train on SB3VecEnv yourself, and give the model to evaluate()."
        )


def write_policy(
    path: Path, policy: NetworkPolicy | SteeringNetwork | MultiLevelRule | TunedRule, origin: Any
) -> None:
    """Write a policy file. `origin` says how it was made, with the `env` and the `config`."""
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
    if isinstance(policy, NetworkPolicy | SteeringNetwork):
        key = next(key for key, kind in _NETWORKS.items() if isinstance(policy, kind))
        body = {"origin": origin, key: policy.to_dict()}
    elif isinstance(policy, TunedRule):
        name = next(name for name, kind in TUNED_RULES.items() if isinstance(policy, kind))
        body = {"origin": origin, "rule": name, "settings": policy.settings}
    else:
        body = {"origin": origin, "thresholds": policy.thresholds}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (document | body).items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_policy(path: Path) -> Scheme:
    """Read a policy file, or the one in a folder.

    A network's `trained_on` is `{"env": id, "config": settings}`, or None if the file does not say.
    """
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
        key = "steering_network" if "steering_network" in document else "network"
        network = _NETWORKS[key](**document[key])
        origin = document.get("origin")
        if isinstance(origin, dict) and isinstance(origin.get("config"), dict):
            network.trained_on = {"env": origin.get("env"), "config": origin["config"]}
        return network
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
