"""Nothing is lost, mixed or left unsaid."""

import errno
import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate, load_result, sweep
from uav_beam_env.eval.benchmark import default_policies
from uav_beam_env.eval.reports import figures
from uav_beam_env.storage import files
from uav_beam_env.storage.files import locked

FEW = ("--topologies", 2)
COMMANDS = {
    "benchmark": ("benchmark", "--policies", "gs", *FEW),
    "sweep": ("sweep", "--over", "snr_db=1", "--policies", "gs", *FEW),
    "online": ("online", *FEW),
    "calibrate": ("calibrate", *FEW),
    "ceiling": ("ceiling",),
    "train": ("train", "ppo"),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_folder_that_another_run_holds_is_refused(cli, name):
    with locked("out"), ThreadPoolExecutor() as other:
        status, _, error = other.submit(cli, *COMMANDS[name], "--out", "out").result()
    assert (status, "Another run is writing to out" in error) == (2, True)


@pytest.mark.filterwarnings("ignore:Cannot save pieces")
@pytest.mark.parametrize(
    ("name", "shown"), [("benchmark", "Net SE"), ("sweep", "Net SE"), ("calibrate", "Agreement")]
)
def test_a_result_is_printed_when_the_disk_is_full(cli, monkeypatch, name, shown):
    def full(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full)
    status, out, error = cli(*COMMANDS[name], "--out", "out")
    assert (status, shown in out, "saving it failed" in error) == (2, True, True)
    with pytest.raises(InputError, match="No space") as failure:
        sweep({"snr_db": [1]}, "gs", 2, out="out")
    assert failure.value.result == sweep({"snr_db": [1]}, "gs", 2)


def test_the_heading_names_what_differs_from_the_env():
    text = str(evaluate("gs", 2, env="UAVBeamMixed-v0", snr_db=-2.5, speed_mps=(0, 9), num_users=8))
    assert text.splitlines()[1] == "with snr_db=-2.5, speed_mps=[0,9]"
    assert str(evaluate("gs", 2, env="UAVBeamMixed-v0")).splitlines()[2] == ""


def test_a_result_shows_the_power_the_edge_snr_and_the_throughput():
    """8 streams of 26.38 dBm are 35.41 dBm, and twice the band has 3.01 dB more noise."""
    result = evaluate("gs", 2, bandwidth_mhz=200)
    assert "Transmit power: 35.4 dBm. Edge SNR: 2.0 dB." in str(result)
    assert "Transmit power: 35.4 dBm" in result.to_latex()
    for shown in (result.to_dict(), result.to_dataframe().loc["gs"]):
        assert shown["total_power_dbm"] == pytest.approx(35.41, abs=0.01)
        assert shown["edge_snr_db"] == pytest.approx(1.99, abs=0.01)
    assert result["gs"]["throughput_mbps"] == pytest.approx(200 * result["gs"]["net_se"])
    assert f"{result['gs']['throughput_mbps']:.0f} ±" in str(result)
    ranged = str(evaluate("gs", 2, snr_db=(-5, 15)))
    assert "Transmit power: 25.4 to 45.4 dBm. Edge SNR: -5.0 to 15.0 dB." in ranged


def test_a_sweep_has_a_column_for_the_snr_that_it_moves(cli, blank_figures):
    out = cli("sweep", "--over", "carrier_ghz=28,140", "--policies", "gs", *FEW, "--out", "out")[1]
    assert "Transmit power: 35.4 dBm.\n" in out
    assert re.search(r"(?m)^140, gs .* -9.0$", out)


def test_a_changed_threshold_leaves_the_reference(tmp_path):
    usual = evaluate(["gs", "mlr-tg"], 20)
    changed = evaluate(["gs", "mlr-tg"], 20, conflict_threshold_1=0.15)
    assert changed["gs"] == usual["gs"]
    gap = changed["mlr-tg"]["net_se"] - usual["mlr-tg"]["net_se"]
    assert changed["mlr-tg"]["vs_mlr_tg"]["net_se"]["difference"] == gap != 0
    assert "with the settings of UAVBeam-v0" in str(changed)


def test_frames_that_overrun_are_counted_and_warned_of(cli, monkeypatch):
    """GS transmits at 9.85 ms of the 10, and AG3 after them."""
    result = evaluate(["gs", "ag3"], 2, feedback_delay_ms=8.5)
    assert (result["gs"]["overrun"], result["ag3"]["overrun"]) == (0, 1)
    for text in (str(result), figures.benchmark_figure(result).get_supxlabel()):
        assert "overrun the frame for ag3 (100%)" in text
    assert "overrun" not in str(evaluate("ag3", 2))
    drawn = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: drawn.append(figure))
    over = ("--over", "feedback_delay_ms=1,8.5", "--set", "snr_db=3")
    out = cli("sweep", *over, "--policies", "ag3", *FEW, "--out", "out")[1]
    assert all(text in out for text in ("with snr_db=3\n", "8.5, ag3 (!)", "ag3 (up to 100%)"))
    assert {"ag3 (up to 100%)" in figure.get_supxlabel() for figure in drawn} == {True}


def test_a_result_is_a_container_and_a_dataframe_even_without_overruns():
    for result in (evaluate("gs", 1), load_result(Path(__file__).parents[1] / "stored/v1")):
        assert ("gs" in result, "absent" in result) == (True, False)
        frame = result.to_dataframe()
        assert list(frame.index) == list(result)
        assert frame.loc["gs", "net_se"] == result["gs"]["net_se"]
        assert frame["level_0"].dtype == frame["net_se_low"].dtype == float


@pytest.mark.parametrize("release", ["v1", "v0.3.0"])
def test_a_stored_sweep_is_shown_and_saved_again_whole(cli, blank_figures, release):
    path = Path(__file__).parents[1] / "stored" / release / "sweep.json"
    stored = json.loads(path.read_text())
    status, out, _ = cli("show", path, "--out", "again")
    assert status == 0
    assert all(f"{row['net_se']:.2f} ±" in out for row in stored["rows"])
    again = json.loads(Path("again/sweep.json").read_text())
    assert again["format_version"] == 3
    for key in stored.keys() - {"format_version", "config", "files"}:
        assert again[key] == stored[key]


def test_show_prints_what_the_sweep_printed(cli, blank_figures):
    over = ("--over", "speed_mps=[0,9],20", "--over", "num_users=8,12", "--reference", "ag3")
    printed = cli("sweep", *over, "--policies", "gs", *FEW, "--out", "out")[1]
    assert "vs AG3" in printed
    assert cli("show", "out")[:2] == (0, printed)
    assert len(json.loads(cli("show", "out", "--json")[1])["rows"]) == 8
    assert "cannot be paired again" in cli("show", "out", "--reference", "gs")[2]
    assert "already exists" in cli("show", "out", "--out", "out")[2]


@pytest.mark.parametrize("name", ["benchmark", "sweep", "online"])
def test_an_interrupt_while_drawing_loses_nothing_and_a_rerun_finishes(
    cli, blank_figures, monkeypatch, name
):
    def interrupted(*words):
        with monkeypatch.context() as patch:
            patch.setattr(figures, "save_figure", Mock(side_effect=KeyboardInterrupt))
            return cli(*COMMANDS[name], "--out", "out", *words)[0]

    def contents():
        return {path: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}

    assert interrupted() != 0
    assert cli(*COMMANDS[name], "--out", "out")[0] == 0
    finished = contents()
    assert interrupted("--overwrite", "--seed", 1) != 0
    assert contents() == finished != {}


def test_a_result_that_lacks_a_figure_is_refused_when_it_is_loaded(tmp_path):
    document = json.loads((Path(__file__).parents[1] / "stored/v1/results.json").read_text())
    del document["policies"]["gs"]["ci95"]
    (tmp_path / "results.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="not a whole result"):
        load_result(tmp_path)


def test_the_default_table_leaves_out_what_the_settings_rule_out():
    with pytest.warns(UserWarning, match="leaves out (fd|omp)-rzf, which needs the phases"):
        names = default_policies([Config(), Config(phase_bits=0)])
    assert set(default_policies([Config()])) - set(names) == {"fd-rzf", "omp-rzf"}


MATCHED_FILTER = """
from uav_beam_env.reference import ReferenceEnv
class Mine(ReferenceEnv):
    def precoder(self, estimate, analog):
        return estimate.conj().T
"""


def test_a_result_records_the_env_class_that_was_played(cli, blank_figures):
    Path("mine.py").write_text(MATCHED_FILTER)
    short = ("--env", "mine.py:Mine", "--set", "frames_per_episode=2", "--out", "out")
    status, out, _ = cli(*COMMANDS["benchmark"], *short)
    result = load_result("out")
    assert (status, "Mine" in out, "Mine" in result.to_latex()) == (0, True, True)
    assert result.env_class.endswith("Mine")
    assert result["gs"]["net_se"] < evaluate("gs", 2, frames_per_episode=2)["gs"]["net_se"] - 1
