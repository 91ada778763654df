"""The manual's snippets run, its links lead somewhere, and it names every setting and policy."""

import re
from pathlib import Path

import pytest

from tests.settings_tables import tables
from uav_beam_env.policies import policy_names

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
SNIPPETS = {path: re.findall(r"```python\n(.*?)```", text, re.S) for path, text in PAGES.items()}


def anchors(text):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text, flags=re.S), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(filter(SNIPPETS.get, PAGES)), ids=lambda path: path.name)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for snippet in SNIPPETS[page]:
        exec(compile(snippet, page.name, "exec"), names)


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.name)
def test_every_link_within_the_project_resolves(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target.read_text("utf-8")), f"{file}#{anchor}"


def test_the_tables_of_settings_are_those_that_the_code_declares():
    assert PAGES[ROOT / "docs/configuration.md"].endswith(tables()), (
        "python -m tests.settings_tables"
    )


def test_every_policy_is_listed():
    page = PAGES[ROOT / "docs/benchmarking.md"]
    assert [name for name in policy_names() if f"`{name}`" not in page] == []
