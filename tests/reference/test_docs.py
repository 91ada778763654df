"""The manual's table leads from each of the paper's equations to a function that exists."""

import pkgutil
import re

from tests.project.layout import ROOT

WITHOUT_A_FUNCTION = {11, 25, 30}


def test_each_equation_has_a_function_whose_docstring_cites_it():
    page, found = (ROOT / "docs/model.md").read_text("utf-8"), set()
    rows = re.findall(r"^\| \[.*\]\(\.\./(uav_beam_env/[\w/]+)\.py\) \| (.*) \|$", page, re.M)
    for path, functions in rows:
        for name, source in re.findall(r"`([\w.]+)` \((.*?)\)", functions):
            text = pkgutil.resolve_name(f"{path.replace('/', '.')}:{name}").__doc__
            for number in re.findall(r"\d+", source):
                assert f"({number})" in text, name
                found.add(int(number))
    assert found == set(range(1, 58)) - WITHOUT_A_FUNCTION
