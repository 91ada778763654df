"""The tables of docs/configuration.md, as the settings declare them. Run it to print them."""

import re
from typing import Literal, get_args, get_origin

from annotated_types import Ge, Le

from uav_beam_env import Config
from uav_beam_env.config.fields import USER_FUNCTION_FIELDS
from uav_beam_env.config.groups import GROUPS, RANGE_SETTINGS
from uav_beam_env.config.ids import TASKS
from uav_beam_env.config.rules import SchemeSettings
from uav_beam_env.policies.selector_setting import COMPILED_SELECTORS, PYTHON_SELECTORS


def shown(value):
    if isinstance(value, str):
        return f"`{value}`"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def allowed(name, field):
    kinds = [field.annotation, *get_args(field.annotation)]
    words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
    if name == "task":
        words = list(TASKS)
    elif name in ("observation", "action", "reward"):
        words = list(dict.fromkeys(word for task in TASKS.values() for word in getattr(task, name)))
    if name == "selector":
        return ", ".join([*map(shown, [*COMPILED_SELECTORS, *PYTHON_SELECTORS]), "an object"])
    if words:
        return ", ".join([*map(shown, words), *["a function"] * (name in USER_FUNCTION_FIELDS)])
    if name in RANGE_SETTINGS:
        return "{} to {}†".format(*map(shown, RANGE_SETTINGS[name]))
    limits = {type(limit): limit for limit in field.metadata}
    if Ge in limits:
        return f"{shown(limits[Ge].ge)} to {shown(limits[Le].le)}"
    return "true, false" if field.annotation is bool else "a file"


def rows(group):
    """Constants that mean the same in several rules share a row."""
    usual, names = Config(), {}
    for name, field in group.model_fields.items():
        default = shown(getattr(usual, name)) + ", follows" * (name in usual.following)
        meaning = field.description
        if group is SchemeSettings and not name.startswith(("conflict", "aging", "kalman")):
            meaning = re.sub(r"Growth of `\w+`", "Growth of that constant", meaning)
            meaning = re.sub(r"`[a-z-]+`", "the rule", meaning)
            meaning = meaning[0].upper() + meaning[1:]
        names.setdefault((default, allowed(name, field), meaning), []).append(f"`{name}`")
    return [f"| {' | '.join((', '.join(same), *cells))} |" for cells, same in names.items()]


def tables():
    lines = []
    for group in sorted(GROUPS, key=lambda group: group is SchemeSettings):  # Few change those.
        lines += [f"### {group.__doc__}", "", "| Name | Default | Allowed | Meaning |"]
        lines += ["| --- | --- | --- | --- |", *rows(group), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(tables(), end="")
