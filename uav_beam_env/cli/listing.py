"""`uav-beam list`: the env ids, the built-in policies and the settings, each explained."""

import shutil
import textwrap
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Option

from uav_beam_env.config.groups import GROUPS
from uav_beam_env.config.ids import ENV_PRESETS, env_name
from uav_beam_env.config.model import Config

_ID_DESCRIPTIONS = {
    "UAVBeam-v0": "The paper's task: choose how deeply to search for beams, at 40 m/s and 1 ms",
    "UAVBeamMixed-v0": "The paper's task, with a new speed and feedback delay in each episode",
    "UAVBeamTrack-v0": "Tracking: choose when and how widely to sweep, at 40 m/s and 1 ms",
    "UAVBeamTrackMixed-v0": "Tracking, with a new speed and feedback delay in each episode",
    "UAVBeamTrackHard-v0": "Mixed tracking, with moving users, blockage and lost reports",
    "UAVBeamSteer-v0": "Steering: move each user's beam and choose the sweep, at 40 m/s and 1 ms",
    "UAVBeamSteerMixed-v0": "Steering, with a new speed and feedback delay in each episode",
    "UAVBeamSteerHard-v0": "Mixed steering, with moving users, blockage and lost reports",
}
_LEARNER_DESCRIPTIONS = {
    "linucb": "A contextual bandit that fits each action's reward by linear regression",
    "online-thresholds": "Adapts the thresholds of mlr-tg from the rewards alone",
}
_TASK_IDS = {
    "the paper's task": "UAVBeam-v0",
    "tracking": "UAVBeamTrack-v0",
    "steering": "UAVBeamSteer-v0",
}
_MIN_TEXT_WIDTH = 30

Sections = dict[str, dict[str, str]]
"""For each heading, the names under it and their descriptions."""


class Topic(StrEnum):
    """What can be listed."""

    IDS = "ids"
    POLICIES = "policies"
    SETTINGS = "settings"


def list_names(
    topic: Annotated[
        Topic | None, Argument(case_sensitive=False, help="List only these.", show_default=False)
    ] = None,
    env: Annotated[
        str | None, Option(metavar="ID", help="List the policies and the defaults of this id.")
    ] = None,
) -> None:
    """List the env ids, the built-in policies and the settings."""
    env = None if env is None else env_name(env)
    listers = {Topic.IDS: _ids, Topic.POLICIES: _policies, Topic.SETTINGS: _settings}
    sections: Sections = {}
    for chosen in [topic] if topic else Topic:
        sections |= listers[chosen](env)
    print("\n\n".join(_two_columns(heading, rows) for heading, rows in sections.items()))


def _ids(env: str | None) -> Sections:
    names = [env] if env else ENV_PRESETS
    return {"Env ids (--env)": {name: _ID_DESCRIPTIONS[name] for name in names}}


def _policies(env: str | None) -> Sections:
    """Group the policies by the tasks on which they run."""
    from uav_beam_env.policies import policy_names
    from uav_beam_env.policies.built_in import BUILT_IN

    ids = {env: env} if env else _TASK_IDS
    runs_on = {label: policy_names(env_id) for label, env_id in ids.items()}
    sections: Sections = {}
    for name, policy in BUILT_IN.items():
        if labels := [label for label, names in runs_on.items() if name in names]:
            where = "every task" if len(labels) == len(_TASK_IDS) else " and ".join(labels)
            sections.setdefault(f"Policies for {where} (--policies)", {})[name] = policy.description
    if env is None:
        sections["Online learners (uav-beam online --policies)"] = _LEARNER_DESCRIPTIONS
    return sections


def _settings(env: str | None) -> Sections:
    defaults = Config(**ENV_PRESETS[env]) if env else Config()
    return {
        f"Settings (--set): {group.__doc__}": {
            _assignment(name, getattr(defaults, name)): field.description or ""
            for name, field in group.model_fields.items()
        }
        for group in GROUPS
    }


def _assignment(name: str, value: Any) -> str:
    """Return `name=value` as `--set` takes it, or the name alone if it has no value."""
    return name if value is None else f"{name}={_as_typed(value)}"


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_as_typed, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value)


def _two_columns(heading: str, rows: dict[str, str]) -> str:
    """Return a heading and its rows, with the descriptions wrapped to the terminal's width."""
    name_width = max(map(len, rows))
    text_width = max(shutil.get_terminal_size().columns - name_width - 4, _MIN_TEXT_WIDTH)
    lines = [heading]
    for name, description in rows.items():
        first, *rest = textwrap.wrap(description, text_width)
        lines.append(f"  {name:{name_width}}  {first}")
        lines += [f"  {'':{name_width}}  {line}" for line in rest]
    return "\n".join(lines)
