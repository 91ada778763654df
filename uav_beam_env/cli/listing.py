"""`uav-beam list`: the env ids, the built-in policies and the settings, each explained."""

from typing import Any

import gymnasium
from click import Choice, argument, option
from gymnasium.envs.registration import load_env_creator
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from uav_beam_env.cli.options import command
from uav_beam_env.config.groups import GROUPS
from uav_beam_env.config.ids import DEFAULT_ENV, ENV_PRESETS, env_name, task_env

_LEARNERS = {
    "linucb": "A contextual bandit that fits each action's reward by linear regression",
    "online-thresholds": "Adapts the thresholds of mlr-tg from the rewards alone",
}

Sections = dict[str, dict[str, Any]]
"""For each heading, the names under it and their descriptions."""


@command
@argument(
    "topic", type=Choice(["ids", "policies", "settings"], case_sensitive=False), required=False
)
@option("--env", metavar="ID", help="List the policies and the defaults of this id.")
def list_command(topic: str | None, env: str | None) -> str:
    """List the env ids, the built-in policies and the settings, or only one of these."""
    from uav_beam_env.eval.reports.tables import to_text

    env, parts = env and env_name(env), []
    listers = {"ids": _ids, "policies": _policies, "settings": _settings}
    for chosen in [topic] if topic else listers:
        for heading, rows in listers[chosen](env).items():
            table = Table.grid(padding=(0, 2))
            table.add_column(no_wrap=True)
            for row in rows.items():
                table.add_row(*map(Text, row))
            parts.append(to_text(Text(heading), Padding.indent(table, 2)))
    return "\n\n".join(parts)


def _ids(env: str | None) -> Sections:
    """An id is described by the first line of its class's docstring."""
    rows = {}
    for name in [env] if env else ENV_PRESETS:
        made = load_env_creator(str(gymnasium.spec(name).entry_point))
        rows[name] = str(made.__doc__).splitlines()[0].replace("`", "")
    return {"Env ids (--env)": rows}


def _policies(env: str | None) -> Sections:
    """Group the policies by the tasks on which they run."""
    from uav_beam_env.policies import policy_names
    from uav_beam_env.policies.built_in import BUILT_IN
    from uav_beam_env.tasks.registry import TASKS

    ids = {env: env} if env else {task: task_env(task) for task in TASKS}
    runs_on = {label: policy_names(env_id) for label, env_id in ids.items()}
    sections: Sections = {}
    for name, policy in BUILT_IN.items():
        if where := ", ".join(label for label, names in runs_on.items() if name in names):
            sections.setdefault(f"Policies for {where} (--policies)", {})[name] = policy.description
    if env is None:
        sections["Online learners (uav-beam online --policies)"] = _LEARNERS
    return sections


def _settings(env: str | None) -> Sections:
    """Show each setting as `--set` takes it, or its name alone if it has no value."""
    from uav_beam_env.eval.reports.notes import show_settings
    from uav_beam_env.policies.registry import id_config

    shown = {
        name: name if value is None else show_settings({name: value})
        for name, value in id_config(env or DEFAULT_ENV)
    }
    return {
        f"Settings (--set): {group.__doc__}": {
            shown[name]: field.description for name, field in group.model_fields.items()
        }
        for group in GROUPS
    }
