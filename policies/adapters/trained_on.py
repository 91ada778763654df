"""Compares the env on which a policy was trained with the one on which it is scored.

A policy that knows its training has the attribute `trained_on`: a dict with the id as `env`, the
dumped settings as `config`, and perhaps the name of a `ReferenceEnv` subclass as `env_class`.
"""

import json
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.config.scheme_settings import SchemeSettings
from uav_beam_env.policies.adapters.loading import class_name

_NO_PART_OF_THE_SCENARIO = {
    *("observation", "reward", "outage_penalty", "subtract_gs_reward"),
    *SchemeSettings.model_fields,
}


def trained_on(policy: Any) -> dict[str, Any] | None:
    """Return a policy's record of its training, or None if it has none."""
    record = getattr(policy, "trained_on", None)
    return record if isinstance(record, dict) and {"env", "config"} <= record.keys() else None


def check_same_task(policy: Any, config: Config) -> None:
    """Refuse a policy that is known to have been trained on another task."""
    record = trained_on(policy)
    if record and record["config"].get("task", config.task) != config.task:
        raise InputError(
            f"it was trained on {record['env']}, which is not of the {config.task} task. Pass "
            f'env="{record["env"]}" (--env on the command line), or the env of its training.'
        )


def scenario_warnings(policy: Any, config: Config, env_class: str | None) -> list[str]:
    """Return a warning that names the settings of a policy's training that differ from `config`."""
    if (record := trained_on(policy)) is None:
        return []
    trained, scored = _plain(record["config"]), _plain(config.model_dump())
    differences = [
        f"{name}={value}"
        for name, value in trained.items()
        if name not in _NO_PART_OF_THE_SCENARIO and value != scored.get(name, value)
    ]
    if record.get("env_class") not in (None, env_class):
        differences.append(f"the model {record['env_class']}")
    if not differences:
        return []
    return [
        f"it was trained on {record['env']} with {', '.join(differences)}, and is scored with "
        "other settings. To score it as it was trained, pass that env as env=, or those settings."
    ]


def model_name(env: Any) -> str | None:
    """Return the name of an env's class if that is a user's, as results record it."""
    kind = type(env)
    if env is None or kind.__module__.startswith("uav_beam_env."):
        return None
    return class_name(kind)


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as a JSON file would hold them."""
    return json.loads(json.dumps(settings, default=str))
