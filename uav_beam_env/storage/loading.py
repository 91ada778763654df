"""Reads settings that users write: TOML, YAML and JSON files, and `KEY=VALUE` words."""

import codecs
import json
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import canonical_fields, canonical_name
from uav_beam_env.storage.files import (
    NotUnicodeError,
    detect_encoding,
    known_version,
    read_bytes,
    read_text,
)

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_LOOK_ALIKES = re.compile("[\xa0\u2007-\u200b\u2013\u2018\u2019\u201c-\u201e\u202f\u2212]")
"""Spaces, quotes and dashes that come with text copied from a page."""


def read_config_file(path: Path) -> dict[str, Any]:
    """Read the fields that a configuration file sets. Its file names are relative to itself."""
    document = read_versioned_mapping(path, FORMAT_VERSION)
    try:
        fields = canonical_fields(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for name in ("flight", "trace"):
        if isinstance(fields.get(name), str) and (path.parent / fields[name]).is_file():
            fields[name] = str(path.parent / fields[name])
    return fields


def read_versioned_mapping(path: Path, known: int) -> dict[str, Any]:
    """Read a file that users write by hand. Without a `format_version` it is version 1."""
    document = read_mapping(path)
    known_version(path, document.pop("format_version", 1), known)
    return document


def read_mapping(path: Path) -> dict[str, Any]:
    """Read a TOML, YAML or JSON file of keys and values, with its top-level keys in lower case."""
    if path.suffix.lower() not in (".toml", ".yaml", ".yml", ".json"):
        raise InputError(f"{path}: the name must end in .toml, .yaml, .yml or .json.")
    try:
        return _parse(path, read_text(path, MAX_FILE_BYTES))
    except NotUnicodeError:
        if (document := _in_a_code_page(path)) is None:
            raise
        return document


def _in_a_code_page(path: Path) -> dict[str, Any] | None:
    """Read a file that Windows saved, if it does not matter in which code page; else return None.

    They agree on ASCII, so comments do no harm. A file's name must fit exactly one that exists.
    """
    data = read_bytes(path, MAX_FILE_BYTES).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if detect_encoding(data) != "utf-8-sig" or b"\0" in data:
        return None
    data = data.removeprefix(codecs.BOM_UTF8)
    text = data.decode("ascii", "replace")
    if "\N{REPLACEMENT CHARACTER}" not in re.sub("#.*", "", text):
        document = _parse(path, text)  # A mistake that it finds is in every code page.
        if "\N{REPLACEMENT CHARACTER}" not in repr(document):
            return document
    fitting = []
    for page in _CODE_PAGES:
        with suppress(InputError, UnicodeDecodeError, OSError):
            document = _parse(path, data.decode(page))
            names = [str(value) for value in document.values() if not str(value).isascii()]
            there = all((path.parent / name).is_file() or Path(name).is_file() for name in names)
            if names and there and document not in fitting:
                fitting.append(document)
    return fitting[0] if len(fitting) == 1 else None


def _parse(path: Path, text: str) -> dict[str, Any]:
    suffix = path.suffix.lower()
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
