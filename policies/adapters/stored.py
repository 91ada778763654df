"""Policies in files: a network or a rule as JSON that runs no code, and `file.py:object`."""

import hashlib
import inspect
import json
import re
import sys
import types
from pathlib import Path
from typing import Any

import gymnasium

from uav_beam_env.config.errors import InputError, blamed, on_failure, one_of, suggestion
from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.learned_steering import SteeringNetwork
from uav_beam_env.policies.network import NetworkPolicy
from uav_beam_env.policies.paper.rules import MultiLevelRule
from uav_beam_env.policies.tracking import TunedRule
from uav_beam_env.policies.trajectory import RouteNetwork
from uav_beam_env.policies.tuned_rules import TUNED_RULES
from uav_beam_env.storage.files import read_bytes, read_versioned, write_text
from uav_beam_env.version import __version__

FORMAT, FORMAT_VERSION = "uav-beam-policy", 1
POLICY_FILE = "policy.json"
MAX_FILE_BYTES = 256 * 2**20

_MODULE_PREFIX = re.compile(r"^uav_beam_user_[0-9a-f]{16}_")
_NETWORKS: dict[str, Any] = {
    "network": NetworkPolicy,
    "steering_network": SteeringNetwork,
    "route_network": RouteNetwork,
}


def check_storable(config: Config) -> None:
    """Refuse, before any training, an observation that a policy file could not compute."""
    if not isinstance(config.observation, str):
        raise InputError(
            f"A policy file holds no code, so it cannot read observation={config.observation}. "
            "Train on SB3VecEnv yourself, and give the model to evaluate()."
        )


def write_policy(path: Path, policy: Any, origin: Any) -> None:
    """Write a network, a tuned rule or MLR-TG into a policy file.

    `origin` says how it was made, with the `env` and the `config`.
    """
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
    name = {kind: key for key, kind in (_NETWORKS | TUNED_RULES).items()}.get(type(policy))
    if name in _NETWORKS:
        body = {name: policy.to_dict()}
    elif name:
        body = {"rule": name, "settings": policy.settings}
    else:
        body = {"thresholds": policy.thresholds}
    write_text(path, json.dumps(document | {"origin": origin} | body) + "\n")


def read_policy(path: Path) -> Scheme:
    """Read a policy file, or the one in a folder.

    A network's `trained_on` is `{"env": id, "config": settings}`, or None if the file does not say.
    """
    if path.is_dir():
        if not (path / POLICY_FILE).exists():
            raise InputError(f"{path} holds no {POLICY_FILE}: it is no run, or has no checkpoint.")
        path /= POLICY_FILE
    document = read_versioned(path, FORMAT, FORMAT_VERSION, MAX_FILE_BYTES)
    with on_failure(f"{path} is not a whole policy"):
        if "thresholds" in document:
            return MultiLevelRule(
                Config(**{key: document["thresholds"][key] for key in THRESHOLDS})
            )
        if "rule" in document:
            return _tuned_rule(document["rule"], document["settings"])
        key = next((key for key in _NETWORKS if key in document), "network")
        network = _NETWORKS[key](**document[key])
        origin = document.get("origin")
        if isinstance(origin, dict) and isinstance(origin.get("config"), dict):
            network.trained_on = {key: origin.get(key) for key in ("env", "config", "env_class")}
        return network


def _tuned_rule(name: Any, settings: Any) -> TunedRule:
    kind = TUNED_RULES[one_of("rule", name, TUNED_RULES)]
    if not isinstance(settings, dict) or set(settings) != set(kind.setting_names):
        raise InputError(f"the settings of {name} must be {', '.join(kind.setting_names)}")
    return kind(Config(**settings))


def load_object(path: Path, name: str) -> Any:
    """Run a file, and return its object `name`.

    A class gives an instance, and a function without parameters gives `Agent(factory=function)`.
    An env's class is returned as it is, since its constructor must see the settings of the run.
    The module has a made-up name and does not stay in `sys.modules`, so it shadows nothing.
    """
    source, folder = read_bytes(path, MAX_FILE_BYTES), path.resolve().parent
    digest, stem = hashlib.sha256(source).hexdigest()[:16], re.sub(r"\W", "_", path.stem)
    module = types.ModuleType(f"uav_beam_user_{digest}_{stem}")
    module.__file__ = str(path.resolve())
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    sys.modules[module.__name__] = module
    try:
        with blamed(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
            if not hasattr(module, name):
                names = [key for key in vars(module) if not key.startswith("__")]
                raise InputError(f"it defines no {name!r}. {suggestion(name, names)}")
            found = getattr(module, name)
            if inspect.isfunction(found) and not inspect.signature(found).parameters:
                return Agent(factory=found)
            if isinstance(found, type) and not issubclass(found, gymnasium.Env):
                return found()
            return found
    finally:
        del sys.modules[module.__name__]


def class_name(kind: type) -> str:
    """Return `module.Class`, which is the same whether its file was imported or named."""
    return f"{_MODULE_PREFIX.sub('', kind.__module__)}.{kind.__qualname__}"
