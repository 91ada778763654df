"""From an env id, a TOML, YAML or JSON file, a mapping and `KEY=VALUE` words to one `Config`."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from uav_beam_env.config.effects import cautions, without_effect
from uav_beam_env.config.errors import InputError, blamed, warn
from uav_beam_env.config.fields import FILE_SETTINGS
from uav_beam_env.config.ids import (
    DEFAULT_ENV,
    DEFAULT_TASK,
    ENV_PRESETS,
    TASKS,
    env_name,
    task_env,
)
from uav_beam_env.config.model import Config, canonical_fields, canonical_name, laid_over
from uav_beam_env.storage.files import (
    known_version,
    read_text,
)

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
_LOOK_ALIKES = re.compile("[\xa0\u2007-\u200b\u2013\u2018\u2019\u201c-\u201e\u202f\u2212]")
"""Spaces, quotes and dashes that come with text copied from a page."""


def read_config_file(path: Path) -> dict[str, Any]:
    """Read the fields that a configuration file sets. Its file names are relative to itself."""
    document = read_versioned_mapping(path, FORMAT_VERSION)
    with blamed(str(path)):
        fields = canonical_fields(document)
    for name in FILE_SETTINGS:
        if isinstance(fields.get(name), str) and (path.parent / fields[name]).is_file():
            fields[name] = str(path.parent / fields[name])
    return fields


def read_versioned_mapping(path: Path, known: int) -> dict[str, Any]:
    """Read a file that users write by hand. Without a `format_version` it is version 1."""
    document = _read_mapping(path)
    known_version(path, document.pop("format_version", 1), known)
    return document


def _read_mapping(path: Path) -> dict[str, Any]:
    """Read a TOML, YAML or JSON file of keys and values, with its top-level keys in lower case."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".yaml", ".yml", ".json"):
        raise InputError(f"{path}: the name must end in .toml, .yaml, .yml or .json.")
    text = read_text(path, MAX_FILE_BYTES)
    try:
        if suffix == ".toml":
            document = tomllib.loads(text)
        elif suffix == ".json":
            document = json.loads(text, object_pairs_hook=_unique)
        else:
            document = yaml.load(text, _Loader)
        if not isinstance(document, dict | None):
            raise InputError("expected keys with values")
        return _unique((canonical_name(key), value) for key, value in (document or {}).items())
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        found = _LOOK_ALIKES.search(re.sub("#.*", "", text))
        hint = f". It holds a {unicodedata.name(found[0]).lower()}; retype that." if found else ""
        raise InputError(f"{path}: {' '.join(str(error).split())}{hint}") from None


def parse_value(text: str) -> Any:
    """Read a value from the command line: JSON where it is JSON, and otherwise plain text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text.strip()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` words. A later one replaces an earlier one."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"Expected KEY=VALUE; got {assignment!r}.")
        values[canonical_name(key)] = parse_value(text)
    return values


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"{key} is set twice.")
        result[key] = value
    return result


class _Loader(yaml.SafeLoader):
    """Safe YAML that refuses a repeated key, and leaves numbers with a leading zero decimal."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _unique((str(key.value), None) for key, _ in node.value)
        return super().construct_mapping(node, deep)

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):  # A few lines of aliases can stand for gigabytes.
            raise InputError(f"line {self.line + 1}: YAML aliases are not supported.")
        return super().compose_node(parent, index)

    def construct_decimal(self, node: yaml.ScalarNode) -> int | str:
        return int(node.value) if node.value.lstrip("+-").isdigit() else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)


ConfigLike: TypeAlias = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def resolve_config(
    config: ConfigLike = None, fields: Mapping[str, Any] | None = None, env: str = DEFAULT_ENV
) -> Config:
    """Do `resolve_quietly`, and warn of settings that have no effect or would mislead."""
    resolved = resolve_quietly(config, fields, env)
    idle = without_effect(resolved, canonical_fields(fields or {}))
    for text in (*idle.values(), *cautions(resolved)):
        warn(text)
    return resolved


def resolve_quietly(config: ConfigLike, fields: Mapping[str, Any] | None, env: str) -> Config:
    """Lay `config` over the env's defaults, and `fields` over both."""
    preset, given = ENV_PRESETS[env_name(env)], given_fields(config, fields)
    task = preset.get("task", DEFAULT_TASK)
    asked = canonical_name(given.get("task", task))
    if asked != task and asked in TASKS:
        raise InputError(
            f"These settings are for the {asked} task, and {env_name(env)} is the {task} task. "
            f"Use an id such as {task_env(asked)}."
        )
    return Config(**laid_over(preset, given))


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
    return laid_over(canonical_fields(given), fields or {})
