"""The reference of the commands, as Markdown, made from the commands themselves.

`python docs/theme/commands.py` prints it.
"""

import inspect

from typer.testing import CliRunner

from uav_beam_env.cli import app

_INTRODUCTION = """# Commands

`python -m uav_beam_env` is the same as `uav-beam`. A mistake in the input gives a short message and
the exit status 2. Each section below is what `uav-beam COMMAND --help` prints.

| Command | What it does |
| --- | --- |"""


def commands_page() -> str:
    """Return the page: an index of the commands, and then each one's help."""
    index, sections = [], []
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        summary = " ".join(inspect.getdoc(command.callback).partition("\n\n")[0].split())
        index.append(f"| [`{name}`](#{name}) | {summary} |")
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="uav-beam")
        sections.append(f"\n## {name}\n\n```text\n{shown.output}```")
    return "\n".join([_INTRODUCTION, *index, *sections, ""])


if __name__ == "__main__":
    print(commands_page())
