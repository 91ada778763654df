"""The tutorial runs, shows its pictures, and says nothing that its own figures contradict."""

import json
import os
import re

import matplotlib.pyplot as plt
import pytest

from tests.project.layout import ROOT
from tests.project.tutorial import NOTEBOOK, run_in_jupyter

CELLS = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
PICTURES = 5

CLAIMS = """
assert table["ag3"]["raw_se"] > table["gs"]["raw_se"]
assert 1 < table["oracle-l"]["net_se"] / table["mlr-tg"]["net_se"] < 1.05
assert 0.75 < table["gs"]["net_se"] / table["gs"]["raw_se"] < 0.8
assert scores["PPO"]["net_se"] > scores["triggered"]["net_se"] > scores["full"]["net_se"]
assert abs(scores["PPO"]["net_se"] / scores["adaptive"]["net_se"] - 1) < 0.01
assert max(selectors, key=lambda name: selectors[name]["net_se"]) == "geometric"
net_se = {(row["speed_mps"], row["policy"]): row["net_se"] for row in rows}
assert net_se[40, "reach 1"] > net_se[40, "reach 3"]
assert net_se[120, "reach 1"] < net_se[120, "reach 3"]
ladder = [steering[name]["net_se"] for name in ("fixed-aim", "mine", "gyro-kalman", "oracle-drift")]
assert ladder == sorted(ladder)
assert matched["gs"]["net_se"] < zero_forcing["gs"]["net_se"]
"""


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", ())]


def pictures(cells):
    return sum("image/png" in output.get("data", {}) for output in outputs(cells))


def test_a_shortened_run_replays_the_agent_that_it_scored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for cell in CELLS:
        if "parameters" in cell["metadata"].get("tags", ()):
            names |= {"TOPOLOGIES": 2, "SEEDS": 2, "STEPS": 1}
        elif cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    plt.close(names["figure"])

    assert names["rewards"].mean() == pytest.approx(names["scored"], abs=1e-9)
    selectors = names["selectors"]
    assert selectors["reach 1"]["probes"] < selectors["reach 3"]["probes"] < 128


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
