"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README is the home page. A file outside `docs/` that a page links to gets a page of its own.
Equations become MathML, which browsers draw without a script or another host. The reference of the
commands is made from the commands.
"""

import html
import json
import logging
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

import griffe
from commands import commands_page
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

import uav_beam_env

ROOT = Path(__file__).parents[2]
PLACES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "examples/tutorial.ipynb": "tutorial.md",
}
"""Files outside `docs/` that are pages of the manual, and their places in the site."""

_LOG = logging.getLogger("mkdocs.hooks")
_ORIGINS = {place: origin for origin, place in PLACES.items()}
_CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:|#)([^)#\s]+)", re.S)
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(place: str, content: str | bytes) -> None:
        files.append(File.generated(config, place, content=content))

    add("theme/pygments.css", HtmlFormatter().get_style_defs(".highlight"))
    for origin, place in PLACES.items():
        if origin.endswith(".ipynb"):
            add(place, "\n\n".join(_notebook(ROOT / origin)))
        else:
            add(place, (ROOT / origin).read_text("utf-8"))
    linked = {
        _target(page.src_uri, link)
        for page in files.documentation_pages()
        for link in _CODE_OR_LINK.findall(page.content_string)
        if link
    }
    for origin in sorted(linked):
        if _place(origin).startswith("source/") and (ROOT / origin).is_file():
            language, text = Path(origin).suffix[1:] or "text", (ROOT / origin).read_text("utf-8")
            add(_place(origin), f"# `{origin}`\n\n````{language}\n{text}\n````\n")
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def moved(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        place = _place(_target(page.file.src_uri, found[1]))
        return "](" + posixpath.relpath(place, posixpath.dirname(page.file.src_uri) or ".")

    if page.file.src_uri == "commands.md":
        markdown += "\n" + commands_page()
    return _CODE_OR_LINK.sub(moved, markdown)


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def drawn(found: re.Match[str]) -> str:
        latex = html.unescape(found[2])
        mathml = convert(latex, display="block" if found[1] == "div" else "inline")
        if unknown := re.findall(r">(\\[a-zA-Z]+)<", mathml):
            _LOG.warning(f"{page.file.src_uri}: cannot draw {', '.join(unknown)} in {latex}")
        return mathml

    return _EQUATION.sub(drawn, content)


def on_post_build(config: MkDocsConfig) -> None:
    _write_search_script(config)
    _check_reference(config)


def _write_search_script(config: MkDocsConfig) -> None:
    """Make a script of the search index, since a page that is opened from disk can load no JSON."""
    index = Path(config.site_dir, "search/search_index.json")
    index.with_suffix(".js").write_text(f"startSearch({index.read_text('utf-8')});\n", "utf-8")
    index.unlink()


def _check_reference(config: MkDocsConfig) -> None:
    """Warn of a public name that the reference lacks, as one without a docstring does."""
    shown = Path(config.site_dir, "api.html").read_text("utf-8")
    package = griffe.load("uav_beam_env", search_paths=[ROOT])
    for module in (package, *(package[name] for name in uav_beam_env._PUBLIC_MODULES)):
        for name in module.exports:
            if f'id="{module.path}.{name}"' not in shown:
                _LOG.warning(f"docs/api.md lacks {module.path}.{name}")


def _target(place: str, link: str) -> str:
    """Return the path in the repository that a link on a page of the site means."""
    origin = _ORIGINS.get(place, f"docs/{place}")
    return posixpath.normpath(posixpath.join(posixpath.dirname(origin), link))


def _place(origin: str) -> str:
    if origin.startswith("docs/"):
        return origin.removeprefix("docs/")
    return PLACES.get(origin, f"source/{origin.lstrip('.')}.md")


def _notebook(path: Path) -> Iterator[str]:
    """Yield a notebook's cells and stored outputs as Markdown."""
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        for output in cell.get("outputs", ()):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                picture = "".join("".join(data["image/png"]).split())
                yield f"![The cell's picture](data:image/png;base64,{picture})"
            else:
                yield f"```text\n{''.join(data['text/plain']).rstrip()}\n```"
