"""Prints `name==bound` for each lower bound in pyproject.toml, for `make test-lowest`.

It runs before anything is installed, and so uses the standard library alone.
"""

import re
import tomllib
from pathlib import Path

EXTRAS = ("train", "cluster", "ulog", "mavlink")


def lowest_versions():
    path = Path(__file__).parents[2] / "pyproject.toml"
    project = tomllib.loads(path.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = [*project["dependencies"], *(line for extra in EXTRAS for line in extras[extra])]
    bounds = (re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line) for line in listed)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    print(*lowest_versions())
