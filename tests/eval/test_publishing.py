"""From training seeds to a paper: methods, references, splits, LaTeX and figures."""

import contextlib
import csv
import io
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate, load_result, write_dataset
from uav_beam_env.eval.reports.figures import (
    learning_curve_figure,
    result_figures,
    scheme_styles,
    setting_label,
)
from uav_beam_env.eval.reports.tables import escape_latex, rounded, with_interval
from uav_beam_env.policies import policy_names
from uav_beam_env.tasks.metrics import METRICS, Metric
from uav_beam_env.tasks.registry import task_of

SEEDS = ["gs", "level-2", "ag3"]  # They stand for three agents that differ.
ODD_LABEL = "[a_b] 5% & $x^2$ #1 {~} \\end <λ>\r=1+1"
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def result():
    return evaluate({"mine": SEEDS, ODD_LABEL: "level-1", "matching": "matching"}, 12)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("saved"))
    return folder


def test_a_list_under_one_label_is_one_method_that_keeps_its_seeds(result):
    apart = evaluate(SEEDS, 12)
    values = [apart[name]["net_se"] for name in SEEDS]
    assert [seed["net_se"] for seed in result["mine"]["seeds"]] == values
    assert result["mine"]["net_se"] == pytest.approx(np.mean(values))
    assert (result.per_seed["mine"]["net_se"][2] == apart.per_topology["ag3"]["net_se"]).all()
    low, high = result["mine"]["vs_mlr_tg"]["net_se"]["ci95"]
    assert (high - low) / 2 > 4.3 * np.std(values, ddof=1) / np.sqrt(3)
    assert "mine (3 seeds)" in str(result)


def test_the_folder_of_several_seeds_is_one_method(cli):
    shipped = Path(__file__).parents[2] / "policies/data"
    for seed, name in ((4, "learned"), (5, "learned-components")):
        Path(f"run/seed-{seed}").mkdir(parents=True)
        shutil.copy(shipped / f"{name}.json", f"run/seed-{seed}/policy.json")
    run = {"format": "uav-beam-run", "format_version": 1, "seed": 4, "seeds": 2}
    Path("run/run.json").write_text(json.dumps(run))
    policies = "run,two=learned,two=learned-components"
    out = json.loads(cli("benchmark", "--policies", policies, "--topologies", 3, "--json")[1])
    assert out["policies"]["run"] == out["policies"]["two"]
    assert len(out["policies"]["run"]["seeds"]) == 2
    shutil.copy("run/seed-5/policy.json", "run")
    with pytest.warns(UserWarning, match="2 training seeds, and only one is played"):
        write_dataset("one.npz", "run", 1)
    Path("run/seed-5/policy.json").unlink()
    with pytest.raises(InputError, match=r"run of 2 seeds, but .* is missing"):
        evaluate("run", 3)


def test_any_reference_is_the_same_when_scored_and_when_loaded(result, saved, cli):
    direct = evaluate({"mine": SEEDS}, 12, reference="Matching")
    assert list(direct) == ["mine", "matching"]
    gaps = direct["mine"]["vs_reference"]
    assert gaps == load_result(saved, reference="matching")["mine"]["vs_reference"]
    assert gaps["net_se"]["difference"] == pytest.approx(
        result["mine"]["net_se"] - result["matching"]["net_se"]
    )
    assert gaps["p5_rate"]["ci95"] is not None
    assert direct["mine"]["vs_mlr_tg"] == result["mine"]["vs_reference"]
    assert "vs mine" in cli("show", saved, "--reference", "mine")[1]
    assert "Did you mean 'matching'" in cli("show", saved, "--reference", "matchin")[2]


def test_a_result_of_format_1_takes_a_reference_and_is_saved_again(tmp_path, blank_figures):
    old = load_result(STORED / "v1")
    paired = old.with_reference("gs")
    assert paired["gs"]["vs_reference"]["net_se"]["difference"] == 0
    paired.save(tmp_path)
    assert (load_result(tmp_path).policies, old.split) == (paired.policies, "benchmark")


def test_the_validation_split_has_other_topologies_and_says_so():
    benchmark, validation = (evaluate("gs", 5, split=name) for name in ("benchmark", "Validation"))
    scores = [set(result.per_topology["gs"]["net_se"]) for result in (benchmark, validation)]
    assert not scores[0] & scores[1]
    assert validation.to_dict()["split"] == "validation"
    assert all("validation topologies" in text for text in (str(validation), validation.to_latex()))
    with pytest.raises(InputError, match="Unknown split"):
        evaluate("gs", 5, split="training")


@pytest.mark.parametrize(
    ("value", "half", "text"),
    [
        (45.1234, 0.43, r"$45.1 \pm 0.4$"),
        (45.1234, 0.123, r"$45.12 \pm 0.12$"),
        (45.1234, 0.096, r"$45.12 \pm 0.10$"),
        (231456.0, 4321, r"$231000 \pm 4000$"),
        (-0.0001, 0.05, r"$0.00 \pm 0.05$"),
        (1344.0, 0, "$1344.00$"),
    ],
)
def test_a_value_is_rounded_to_what_its_interval_supports(value, half, text):
    assert rounded(value, [value - half, value + half], 2) == text


def test_a_lopsided_interval_shows_both_sides():
    assert rounded(0.004, [0.001, 0.0184], 3) == "$0.004^{+0.014}_{-0.003}$"
    assert with_interval(0.004, [0.001, 0.0184], 3) == "0.004 +0.014/-0.003"
    assert with_interval(0.3, [0.27, 0.334], 3) == "0.300 ±0.034"


def test_an_axis_names_its_setting_in_words_with_its_unit():
    assert setting_label("feedback_delay_ms") == "Feedback delay (ms)"
    assert setting_label("gyro_noise_deg_s") == "Gyro noise (deg/s)"
    assert setting_label("snr_db+num_users") == "SNR (dB) and number of UEs"
    assert not any("_" in setting_label(name) for name in Config.model_fields)


def test_a_label_stays_text_in_latex_and_in_one_cell_of_the_csv(result, saved):
    assert escape_latex("a_b & 5%--\\") == r"a\_b \& 5\%-{}-\textbackslash{}"
    table = (saved / "results.tex").read_text("utf-8")
    rows = table[table.index(r"\midrule") : table.index(r"\bottomrule")].splitlines()[1:]
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [3, 3, 3]
    with (saved / "results.csv").open(newline="", encoding="utf-8") as file:
        assert [row["policy"] for row in csv.DictReader(file)] == list(result)
    with pytest.raises(InputError, match="Did you mean 'outage'"):
        result.to_latex(["outages"])


def test_a_pdf_is_one_column_wide_and_embeds_truetype_fonts(saved):
    assert {path.name for path in saved.glob("*.pdf")} == {"net_se_outage.pdf", "rate_cdf.pdf"}
    for path in saved.glob("*.pdf"):
        pdf = path.read_bytes()
        assert (b"/Type3" in pdf, b"/FontFile2" in pdf) == (False, True)
        assert b"/MediaBox [ 0 0 250.56 " in pdf


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX with IEEEtran")
def test_the_table_and_the_figures_compile_in_ieeetran(saved, tmp_path):
    shutil.copytree(saved, tmp_path / "out")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[conference]{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}"
        r"\begin{table}\input{out/results}\end{table}"
        r"\begin{figure}\includegraphics{out/rate_cdf}\end{figure}Text.\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout[-800:]
    assert b"Overfull" not in run.stdout.partition(b"results.tex)")[2]


@pytest.mark.parametrize("env", ["UAVBeam-v0", "UAVBeamTrack-v0", "UAVBeamSteer-v0"])
def test_no_two_lines_look_the_same_in_grey(env):
    styles = scheme_styles([*policy_names(env)[-12:], "a", "b", "c", "d"]).values()
    assert len({style["marker"] for style in styles}) == len(styles)


def test_a_learning_curve_has_a_band_over_the_seeds_and_a_line_for_each_rule():
    seeds = [[{"steps": 10 * n, "net_se": n + shift} for n in range(3)] for shift in (0, 1, 5)]
    (axes,) = learning_curve_figure({"ppo": seeds}, {"mlr-tg": {"net_se": 9}}).axes
    assert [list(line.get_ydata()) for line in axes.lines] == [[2, 3, 4], [9, 9]]
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (0, 7)


def test_unserved_is_printed_only_with_more_ues_than_rf_chains(result):
    crowded = evaluate("gs", 2, num_users=12, frames_per_episode=1)
    assert crowded["gs"]["unserved"] == pytest.approx(1 / 3)
    assert all("Unserved" in text for text in (str(crowded), crowded.to_latex()))
    assert ("Unserved" in str(result), "UE outage" in str(result)) == (False, True)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_result_prints_in_a_legacy_code_page(result, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(stream):
        print(result, flush=True)
    assert f"{result['matching']['net_se']:.2f}".encode() in stream.buffer.getvalue()


def test_tables_use_the_terminals_width(result, monkeypatch):
    tables = {}
    for width in (70, 220):
        monkeypatch.setenv("COLUMNS", str(width))
        assert max(map(len, str(result).splitlines())) <= width
        tables[width] = str(result).count("Scheme")
    assert tables[70] > tables[220] == 1


def test_an_env_gives_its_id_and_settings():
    from_env = evaluate("gs", 2, env=gymnasium.make("UAVBeamMixed-v0", snr_db=-5))
    assert from_env.to_dict() == evaluate("gs", 2, env="UAVBeamMixed-v0", snr_db=-5).to_dict()


@pytest.mark.parametrize("seeds", [["learned", "Learned"], [len, len]])
def test_one_agent_is_not_two_training_seeds(seeds):
    with pytest.raises(InputError, match="the same agent twice"):
        evaluate({"mine": seeds}, 1)


def test_settings_that_are_newer_than_a_result_do_not_show_as_changed(tmp_path, blank_figures):
    result = evaluate("full", 1, env="UAVBeamTrackMixed-v0", frames_per_episode=2)
    result.save(tmp_path)
    document = json.loads((tmp_path / "results.json").read_text())
    document["config"] = {k: v for k, v in document["config"].items() if "adaptive" not in k}
    (tmp_path / "results.json").write_text(json.dumps(document))
    assert load_result(tmp_path).config.model_dump() == result.config.model_dump()
    assert "adaptive" not in replace(result, config=Config(**document["config"])).heading()


def test_a_row_with_settings_of_its_own_says_so_everywhere(tmp_path, blank_figures):
    own = {"gs": {"scheduler": "python:mine", "tx_power_dbm": 30.0}}
    replace(evaluate(["gs", "ag3"], 2), policy_settings=own).save(tmp_path)
    result, text = load_result(tmp_path), "scheduler=mine, tx_power_dbm=30"
    assert result.policy_settings == own
    assert f"GS has {text}." in str(result)
    assert escape_latex(text) in result.to_latex()
    frame = result.to_dataframe()
    assert frame["policy_settings"].tolist() == [text, ""]
    assert frame["total_power_dbm"].tolist() == pytest.approx([30, 35.41], abs=0.01)
    cells = {line.split()[0]: line.count(".") for line in str(result).splitlines()[5:8] if line}
    assert cells["gs"] < cells["ag3"]  # The paper's figure is not one for these settings.


def test_tables_and_figures_follow_what_a_task_declares(monkeypatch):
    task = task_of(Config())
    monkeypatch.setitem(METRICS, "flops", Metric("Efficiency", "Mbit/J", decimals=1))
    monkeypatch.setattr(task, "score", "flops")
    monkeypatch.setattr(task, "table", ("net_se", "jain"))
    result = evaluate(["gs", "ag3"], 3)
    monkeypatch.setattr(task, "action_names", ())
    for summary in result.policies.values():
        summary["level_shares"] = None
    text = str(result)
    assert text.index("Efficiency") < text.index("vs MLR-TG") < text.index("Jain")
    assert not any(word in text for word in ("Outage", "Levels", "kFLOP"))
    assert "Method & Efficiency & Difference & Net SE & Jain" in result.to_latex()
    assert result_figures(result)["flops_jain.pdf"]().axes[0].get_ylabel() == "Efficiency (Mbit/J)"
