"""The tutorial runs, shows its pictures, and says nothing that its own figures contradict."""

import json
import os
import re

import pytest

from tests.project.layout import ROOT
from tests.project.tutorial import NOTEBOOK, run_in_jupyter

CELLS = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
PICTURES = 3

CLAIMS = """
assert levels["outage"][0]
assert table["MLR-TG"]["net_se"] < table["Mine"]["net_se"] < table["Equal powers"]["net_se"]
for row in ("Mine", "Equal powers"):
    assert table[row]["outage"] > table["MLR-TG"]["outage"]
    assert table[row]["jain"] < table["MLR-TG"]["jain"]
weakest = {row["policy"]: row["net_se"] for row in rows if row["tx_power_dbm"] == 10}
assert weakest["Mine"] < weakest["MLR-TG"]
ladder = [flights[name]["fair_efficiency"] for name in ("orbit", "ppo", "planner")]
assert ladder == sorted(ladder)
"""


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", ())]


def pictures(cells):
    return sum("image/png" in output.get("data", {}) for output in outputs(cells))


def test_a_shortened_run_replays_the_agent_that_it_scored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for cell in CELLS:
        if "parameters" in cell["metadata"].get("tags", ()):
            names |= {"TOPOLOGIES": 4, "STEPS": 1}
        elif cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)

    assert names["info"]["fair_efficiency"] == pytest.approx(names["scored"], rel=1e-6)
    assert names["table"]["Mine"]["net_se"] > names["table"]["MLR-TG"]["net_se"]


def test_the_stored_outputs_are_those_of_one_whole_run():
    counts = [cell["execution_count"] for cell in CELLS if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1)), "python -m tests.project.tutorial"
    assert pictures(CELLS) == PICTURES


def test_every_link_resolves():
    text = "".join("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "markdown")
    links = re.findall(r"\]\(([^)]+)\)", text)
    assert links
    assert [link for link in links if not (NOTEBOOK.parent / link).is_file()] == []


@pytest.mark.slow
def test_the_whole_run_in_jupyter_bears_out_the_text(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    cells = run_in_jupyter(tmp_path, CLAIMS).cells
    assert pictures(cells) == PICTURES
    assert [output.text for output in outputs(cells) if "Warning" in output.get("text", "")] == []
