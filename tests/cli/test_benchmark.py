import json
from pathlib import Path

import pytest

from uav_beam_env.eval import evaluate

MINE = """
print("loading")
class Deep:
    def predict(self, observation):
        print("thinking")
        return 3
"""


def test_json_is_alone_on_standard_output(cli):
    Path("mine.py").write_text(MINE)
    Path("c.toml").write_text("num_users = 4\nsnr_db = 0")
    settings = ("--config", "c.toml", "--set", "snr_db=9", "--topologies", 3, "--seed", 2)
    status, out, _ = cli("benchmark", "--policies", "mine.py:Deep, AG3", "--json", *settings)
    expected = evaluate("ag3", 3, seed=2, num_users=4, snr_db=9)["ag3"]
    assert status == 0
    assert json.loads(out)["policies"] == {"mine.py:Deep": expected, "ag3": expected}


def test_a_warning_is_one_plain_line(cli):
    error = cli("benchmark", "--policies", "gs", "--topologies", 1, "--set", "blockage_loss_db=5")[
        2
    ]
    assert [line for line in error.splitlines() if "Warning" in line or "warn" in line] == [
        "Warning: blockage_loss_db has no effect with blockage_rate_hz=0."
    ]


def test_out_is_written_once_unless_asked(cli):
    words = ("benchmark", "--policies", "gs", "--topologies", 1, "--out", "out")
    assert [cli(*words, *more)[0] for more in ([], [], ["--overwrite"])] == [0, 2, 0]
    results = {f"results.{suffix}" for suffix in ("csv", "json", "png", "tex")}
    figures = {"net_se_outage.pdf", "rate_cdf.pdf"}
    assert {path.name for path in Path("out").iterdir()} == results | figures


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--set speed=3", "speed_mps"),
        ("--set snr_db=NaN", "snr_db"),
        ("--set num_antennas=1000000000", "num_antennas"),
        ("--set snr_db", "KEY=VALUE"),
        ("--policies mlr", "mlr-tg"),
        ("--policies gs,gs", "twice"),
        ("--policies absent.py:X", "absent.py"),
        ("--env UAVBeam-v9", "UAVBeam-v0"),
        ("--topologies 0", "topologies"),
        ("--seed -1", "seed"),
        ("--jobs 0", "jobs"),
        ("--config absent.toml", "absent.toml"),
    ],
)
def test_a_mistake_gives_status_2_and_one_line(cli, words, cause):
    status, out, err = cli("benchmark", *words.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
