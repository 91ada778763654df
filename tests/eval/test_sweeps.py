import csv
import json
from pathlib import Path

import numpy as np
import pytest

from uav_beam_env import InputError
from uav_beam_env.eval import benchmark, evaluate, sweep
from uav_beam_env.eval.reports import figures
from uav_beam_env.eval.running import workers
from uav_beam_env.eval.sweeps import parse_axes
from uav_beam_env.policies import make_policy

COUNTING = """
from pathlib import Path
import numpy as np
class Fixed:
    def predict(self, observations):
        return np.full(len(observations), {level})
"""


def test_the_command_writes_one_tidy_row_per_point_and_policy(cli, blank_figures):
    axes = ("--over", "snr_db=0:10:10", "--over", "num_antennas+num_beams=32,64")
    words = ("sweep", *axes, "--policies", "gs,matching", "--topologies", 4, "--out", "out")
    assert cli(*words)[0] == 0
    rows = list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))
    assert len(rows) == 8
    expected = evaluate("matching", 4, snr_db=10, num_antennas=64, num_beams=64)["matching"]
    assert float(rows[-1]["net_se"]) == expected["net_se"]
    assert float(rows[-1]["outage_high"]) == expected["ci95"]["outage"][1]
    assert json.loads(Path("out/sweep.json").read_text())["format"] == "uav-beam-sweep"
    assert Path("out/outage.pdf").exists()
    assert not Path("out/pieces").exists()
    assert "already exists" in cli(*words)[2]


@pytest.fixture
def interrupted(monkeypatch, tmp_path):
    """Run a sweep that is stopped while it draws its plots; return the labels it played."""
    played, play = [], workers.play_shard

    def counting(shard, label, *rest):
        if shard.stop == 3:  # It is a whole piece, and not the check of a stored one.
            played.append(label)
        return play(shard, label, *rest)

    def stop(*arguments):
        raise KeyboardInterrupt

    def run(policies, **arguments):
        played.clear()
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(workers, "play_shard", counting)
            patch.setattr(figures, "save_figure", stop)
            sweep({"snr_db": [0, 5]}, policies, 3, out=tmp_path / "out", jobs=1, **arguments)
        return played

    return run


def test_a_sweep_resumes_and_gives_the_same_rows(interrupted, tmp_path, blank_figures):
    assert len(interrupted("gs")) == 4
    lost, damaged, *_ = sorted((tmp_path / "out/pieces").iterdir())
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert len(interrupted("gs")) == 2
    resumed = sweep({"snr_db": [0, 5]}, "gs", 3, out=tmp_path / "out")
    assert resumed == sweep({"snr_db": [0, 5]}, "gs", 3)


def test_a_piece_of_other_settings_policy_or_code_is_never_reused(
    interrupted, tmp_path, monkeypatch
):
    file, mine = tmp_path / "mine.py", f"{tmp_path / 'mine.py'}:Fixed"
    file.write_text(COUNTING.format(level=1))
    assert len(interrupted(mine)) == 4
    assert interrupted(mine) == []
    file.write_text(COUNTING.format(level=2))
    assert interrupted(mine) == [mine, mine]
    assert len(interrupted(mine, seed=1)) == len(interrupted(mine, speed_mps=3)) == 4
    monkeypatch.setattr(workers, "code_digest", lambda: "another release")
    assert len(interrupted(mine)) == 4


@pytest.mark.parametrize("role", ["policy", "reward"])
def test_a_piece_is_not_reused_once_a_file_that_the_code_reads_has_changed(
    interrupted, tmp_path, blank_figures, role
):
    (level := tmp_path / "level").write_text("0")
    (tmp_path / "p.py").write_text(
        f"def act(_):\n with open({str(level)!r}) as f: return int(f.read())"
    )
    named = f"{tmp_path / 'p.py'}:act"
    policy, fields = (named, {}) if role == "policy" else ("gs", {"reward": make_policy(named)})
    interrupted(policy, **fields)
    assert interrupted(policy, **fields) == []
    for piece in sorted((tmp_path / "out/pieces").iterdir())[::3]:
        piece.unlink()
    level.write_text("3")
    resumed = sweep({"snr_db": [0, 5]}, policy, 3, out=tmp_path / "out", **fields)
    assert resumed == sweep({"snr_db": [0, 5]}, policy, 3, **fields)


WEIGHT = 1


def weighted(info):
    return WEIGHT * info["net_se"]


def test_a_piece_of_another_function_of_the_same_name_is_never_reused(interrupted, monkeypatch):
    counts = [len(interrupted("mlr-tg", reward=lambda _, pay=pay: pay)) for pay in (1, 1, 2)]
    assert counts == [2, 0, 2]
    assert [len(interrupted("mlr-tg", reward=weighted)) for _ in range(2)] == [2, 0]
    monkeypatch.setitem(globals(), "WEIGHT", 2)
    assert len(interrupted("mlr-tg", reward=weighted)) == 2
    monkeypatch.setattr(weighted, "__code__", (lambda info: WEIGHT).__code__)
    assert len(interrupted("mlr-tg", reward=weighted)) == 2


def test_processes_give_the_results_of_one_core(monkeypatch, tmp_path):
    (tmp_path / "mine.py").write_text(COUNTING.format(level=2))
    policies = ["random", "omp-rzf", "predictive", f"{tmp_path / 'mine.py'}:Fixed"]
    alone = sweep({"num_users": [4, 12]}, policies, 5, jobs=1)
    monkeypatch.setattr(workers, "_FRAMES_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers.Job, "play_here", None)  # Nothing may run in this process.
    assert sweep({"num_users": [4, 12]}, policies, 5, jobs=2) == alone


def test_full_csi_schemes_do_not_depend_on_the_threads_of_blas(monkeypatch):
    # joblib gives its workers fewer BLAS threads, and products of this size get split among them.
    large = {"num_antennas": 1024, "num_rf_chains": 32, "num_users": 32, "frames_per_episode": 2}
    schemes = ["fd-rzf", "omp-rzf", "phased-zf"]
    alone = sweep({"snr_db": [5]}, schemes, 4, jobs=1, **large)
    monkeypatch.setattr(workers, "_FRAMES_WORTH_PROCESSES", 0)
    assert sweep({"snr_db": [5]}, schemes, 4, jobs=2, **large) == alone


def test_ranges_include_their_end_without_rounding_errors():
    assert parse_axes(["a=0.1:0.3:0.1", "b=urban,suburban", "c=[0,80],5"]) == {
        "a": [0.1, 0.2, 0.3],
        "b": ["urban", "suburban"],
        "c": [[0, 80], 5],
    }


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "at least one field"),
        ({"snr": [1]}, "Did you mean 'snr_db'"),
        ({"snr_db": []}, "at least one"),
        ({"snr_db": [1, 1.0]}, "stands twice"),
        ({"num_users": [4, -1]}, "num_users"),
        ({"snr_db": np.linspace(0, 1, 101), "speed_mps": range(100)}, "limit of 10,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(over, message, monkeypatch):
    monkeypatch.setattr(benchmark.Case, "of", None)
    with pytest.raises(InputError, match=message):
        sweep(over)


def test_a_setting_cannot_be_both_swept_and_set(cli):
    status, _, error = cli("sweep", "--over", "snr_db=0,5", "--set", "SNR_dB=3", "--out", "out")
    assert (status, "both swept and set" in error, Path("out").exists()) == (2, True, False)


def test_an_overwrite_removes_the_earlier_plots_and_nothing_else(blank_figures, tmp_path):
    sweep({"num_users": [12]}, "gs", 2, out=tmp_path)
    mine = {tmp_path / "probes.png", tmp_path / "notes.txt"}
    for path in mine:
        path.touch()
    before = set(tmp_path.iterdir())
    sweep({"snr_db": [0]}, "gs", 2, out=tmp_path, overwrite=True)
    assert {path.name for path in before - set(tmp_path.iterdir())} == {
        "unserved.png",
        "unserved.pdf",
    }
