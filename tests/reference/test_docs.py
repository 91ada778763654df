"""The manual's table leads from each of the paper's equations to a function that exists."""

import pkgutil
import re

from tests.project.layout import ROOT

WITHOUT_A_FUNCTION = {11, 25, 30}


def test_each_equation_has_a_function_whose_docstring_cites_it():
    page, found = (ROOT / "docs/model.md").read_text("utf-8"), set()
    for source, links in re.findall(r"^\| ([^|]*) \| [^|]* \| (\[`.*) \|$", page, re.M):
        linked = re.findall(r"\[`\w+\.([\w.]+)`\]\(\.\./(?:uav_beam_env/)?([\w/]+)\.py\)", links)
        names = [f"uav_beam_env.{path.replace('/', '.')}:{name}" for name, path in linked]
        texts = [pkgutil.resolve_name(name).__doc__ for name in names]
        for number in re.findall(r"\((\d+)\)", source):
            assert all(f"({number})" in text for text in texts), names
            found.add(int(number))
    assert found == set(range(1, 58)) - WITHOUT_A_FUNCTION
