"""Examples that no page's snippets cover. Other RL libraries are not installed for the tests."""

import re
import runpy
import sys

import pytest

from tests.project.layout import ROOT


@pytest.mark.parametrize(
    ("env", "rule"), [("UAVBeam-v0", "mlr-tg"), ("UAVBeamTrack-v0", "triggered")]
)
def test_it_trains_and_scores_on_the_id_that_it_is_given(env, rule, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", env, "--steps", "1", "--topologies", "2"])
    names = runpy.run_path(str(ROOT / "examples/train_sb3.py"))
    assert names["envs"].get_attr("config")[0].task == (
        "tracking" if "Track" in env else "refinement"
    )
    heading, *rows = capsys.readouterr().out.splitlines()
    assert heading.startswith(env)
    assert {"ppo", rule} <= {row.partition(" ")[0] for row in rows}


def test_the_precoder_example_writes_its_table_and_its_figure(tmp_path, monkeypatch):
    text = (ROOT / "examples/own_precoder.py").read_text()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(re.sub(r"topologies=\d+", "topologies=4, jobs=1", text))
    result = runpy.run_path("mine.py", run_name="__main__")["result"]
    assert (
        result["FD-RZF"]["net_se"] > result["Balanced RZF"]["net_se"] > result["MLR-TG"]["net_se"]
    )
    assert "One-bit phases &" in (tmp_path / "results/own_precoder/table.tex").read_text()
    assert (tmp_path / "results/own_precoder/net_se.pdf").stat().st_size > 0
