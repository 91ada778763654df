"""The values that the paper publishes."""

import tomllib
from functools import cache
from importlib import resources
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import TASK_FIELDS, Config, canonical_name


@cache
def paper_data(name: str = "paper") -> dict[str, Any]:
    """Return the contents of `data/paper.toml`, or of another file there."""
    return tomllib.loads(
        (resources.files("uav_beam_env.eval") / f"data/{name}.toml").read_text("utf-8")
    )


def paper_study(name: str) -> dict[str, Any]:
    """Return one of the paper's sweeps: its `over`, and its `policies`."""
    studies = paper_data("studies")
    if (key := canonical_name(name)) not in studies:
        raise InputError(f"Unknown study {name!r}. The studies are: shifts, {', '.join(studies)}.")
    return {"policies": list(paper_data()["main"])} | studies[key]


def stated_values(study: str) -> dict[str, str]:
    """Return the numbers that the paper states for one study, written as it writes them."""
    return {key: claim["paper"] for key, claim in paper_data()["claims"][study].items()}


def main_table(config: Config) -> dict[str, dict[str, float]]:
    """Return the paper's figures by scheme; nothing unless `config` is its main operating point."""
    task = set(TASK_FIELDS)
    same = config.model_dump(exclude=task) == Config().model_dump(exclude=task)
    return paper_data()["main"] if same else {}
