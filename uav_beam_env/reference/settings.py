"""The settings of a `ReferenceEnv`, and those of one episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.config.scheme_settings import SchemeSettings
from uav_beam_env.config.unused_settings import LEVEL_SETTINGS, warn_if_changed
from uav_beam_env.reference.draws import drawn_setting
from uav_beam_env.reference.model import LinkModel
from uav_beam_env.storage.resolving import ConfigLike, given_fields, resolve_config

_DRAWN_WITH_THE_SCENE = ("speed_mps", "feedback_delay_ms", "user_speed_mps")


def default_id(config: ConfigLike, fields: Mapping[str, Any]) -> str:
    """Return the first env id of the task that some settings name."""
    task = str(given_fields(config, fields).get("task", "refinement")).strip().lower()
    return task_env(task if task in ("tracking", "steering") else "refinement")


def env_config(env_id: str, config: ConfigLike, fields: Mapping[str, Any]) -> Config:
    """Lay `config` and `fields` over an id's defaults, and warn of keywords that no env reads."""
    resolved, asked = resolve_config(config, fields, env_id), canonical_fields(fields).keys()
    reason = "on an env. Give it to evaluate() or make_policy()"
    warn_if_changed(resolved, asked & SchemeSettings.model_fields.keys(), reason)
    if resolved.task != "refinement":
        reason = "on an env whose actions are not refinement levels"
        warn_if_changed(resolved, asked & LEVEL_SETTINGS, reason)
    return resolved


def read_source(config: Config) -> Any:
    """Return the data of the flight log or the trace that a configuration names, or None."""
    if config.flight is None and config.trace is None:
        return None
    from uav_beam_env.importers.sources import open_source  # It imports Numba.

    return open_source(config)


def episode_config(config: Config, key: int) -> Config:
    """Return the settings of one topology. The speeds and the delay are drawn with its scene."""
    drawn = {
        name: drawn_setting(key, name, limits)
        for name, limits in config.ranges().items()
        if name not in _DRAWN_WITH_THE_SCENE
    }
    return config.model_copy(update=drawn) if drawn else config


def drawn_values(config: Config, model: LinkModel) -> dict[str, Any]:
    """Return the value that each range of a configuration has in a model's episode."""
    values = {name: getattr(model.scenario, name) for name in config.ranges()}
    if "feedback_delay_ms" in values:
        values["feedback_delay_ms"] = 1e3 * model.delay_s
    if "user_speed_mps" in values:
        values["user_speed_mps"] = np.linalg.norm(model.scene.velocities, axis=1)
    if "speed_mps" in values:
        values["speed_mps"] = model.scene.uav.speed(0)
    if config.flight is not None:  # The log gives the speed.
        values.pop("speed_mps", None)
    if not config.users_move:
        values.pop("user_speed_mps", None)
    return values
