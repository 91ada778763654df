"""The reference of the commands, as Markdown, made from the commands themselves."""

from click.testing import CliRunner

from uav_beam_env.cli import app

_HEADER = ["| Command | What it does |", "| --- | --- |"]


def commands_page() -> str:
    """Return the rest of `commands.md`: an index of the commands, and then each one's help."""
    index, sections = [], []
    for name, command in app.commands.items():
        summary = " ".join(command.help.partition("\n\n")[0].split())
        index.append(f"| [`{name}`](#{name}) | {summary} |")
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="uav-beam")
        sections.append(f"\n## {name}\n\n```text\n{shown.output}```")
    return "\n".join([*_HEADER, *index, *sections, ""])
