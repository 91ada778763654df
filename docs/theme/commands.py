"""The reference of the commands, as Markdown, made from the commands themselves.

`python docs/theme/commands.py` prints it.
"""

import inspect
import re
from typing import Any

import typer.main

from uav_beam_env.cli import app

_INTRODUCTION = """# Commands

`uav-beam COMMAND --help` prints the same as this page, and `python -m uav_beam_env` is the same as
`uav-beam`. A mistake in the input gives a short message and the exit status 2.
"""


def commands_page() -> str:
    """Return the page: an index of the commands, and then a table of options for each."""
    commands = dict(_commands(typer.main.get_command(app)))
    index = ["| Command | What it does |", "| --- | --- |"]
    for name, command in commands.items():
        summary = inspect.cleandoc(command.help).partition("\n\n")[0]
        index.append(f"| [`{name}`](#{name.replace(' ', '-')}) | {_text(summary)} |")
    sections = (_section(name, command) for name, command in commands.items())
    return "\n".join([_INTRODUCTION, *index, "", *sections])


def _commands(group: Any, prefix: str = "") -> Any:
    """Yield each command with its full name, those of a group too."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def _section(name: str, command: Any) -> str:
    usage, rows = ["uav-beam", name], []
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        written = parameter.metavar or parameter.name.upper()
        if choices := getattr(parameter.type, "choices", None):
            written = ", ".join(choices)
        if is_option:
            flag = parameter.opts[0]
            written = flag if parameter.is_flag else f"{flag} {written}"
        if parameter.required:
            usage.append(written)
        elif not is_option:
            usage.append(f"[{parameter.name.upper()}]")
        # Where the default is no plain value, the help states it in the way that Click does.
        meaning, _, stated = (parameter.help or "").partition("[default: ")
        default = _text(stated.removesuffix("]"))
        if parameter.required:
            default = "required"
        elif parameter.default is not None and parameter.default is not False:
            default = f"`{parameter.default}`"
        rows.append(f"| `{written}` | {_text(meaning)} | {default} |")
    paragraphs = inspect.cleandoc(command.help).split("\n\n")
    return "\n".join(
        [
            f"## {name}\n",
            *(f"{_text(paragraph)}\n" for paragraph in paragraphs),
            f"```text\n{' '.join(usage)} [OPTIONS]\n```\n",
            "| Option | Meaning | Default |",
            "| --- | --- | --- |",
            *rows,
            "",
        ]
    )


def _text(help_text: str) -> str:
    """Return a help text on one line, with Markdown's marks escaped and options set as code."""
    escaped = re.sub(r"[*|<\[\]]", r"\\\g<0>", " ".join(help_text.split())).replace(r"\<", "&lt;")
    return re.sub(r"(?<![\w`])--[a-z-]+", r"`\g<0>`", escaped)


if __name__ == "__main__":
    print(commands_page())
