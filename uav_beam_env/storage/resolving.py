"""From an env id, a file, a mapping and keywords to one `Config`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, get_args

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import DEFAULT_ENV as DEFAULT_ENV
from uav_beam_env.config.ids import ENV_PRESETS, task_env
from uav_beam_env.config.ids import MIXED_ENV as MIXED_ENV
from uav_beam_env.config.ids import env_name as env_name
from uav_beam_env.config.model import Config, canonical_fields
from uav_beam_env.config.unused_settings import check_effects
from uav_beam_env.storage.loading import read_config_file

ConfigLike: TypeAlias = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def resolve_config(
    config: ConfigLike = None, fields: Mapping[str, Any] | None = None, env: str = DEFAULT_ENV
) -> Config:
    """Lay `config` over the env's defaults, and `fields` over both."""
    preset, given = ENV_PRESETS[env_name(env)], given_fields(config, fields)
    task = Config(**preset).task
    asked = str(given.get("task", task)).strip().lower()
    if asked != task and asked in get_args(Config.model_fields["task"].annotation):
        raise InputError(
            f"These settings are for the {asked} task, and {env_name(env)} is the {task} task. "
            f"Use an id such as {task_env(asked)}."
        )
    resolved = Config(**preset | given)
    check_effects(resolved, canonical_fields(fields or {}))
    return resolved


def given_fields(config: ConfigLike, fields: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the fields that `config` sets, with `fields` laid over them."""
    if config is None:
        given: Mapping[str, Any] = {}
    elif isinstance(config, Config):
        given = config.given()
    elif isinstance(config, Mapping):
        given = config
    elif isinstance(config, str | os.PathLike):
        given = read_config_file(Path(config))
    else:
        raise InputError(f"config must be a Config, a mapping or a file name; got {config!r:.60}.")
    return canonical_fields(given) | canonical_fields(fields or {})
