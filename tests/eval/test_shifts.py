"""The study of generalisation."""

import csv
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box

from uav_beam_env import InputError
from uav_beam_env.eval import evaluate, sweep, sweeps
from uav_beam_env.eval.reports.notes import paper_data
from uav_beam_env.policies.network import NetworkPolicy


def test_a_version_of_the_list_never_changes():
    assert paper_data("shifts") == {
        "version": 1,
        "shifts": {
            "nominal": {},
            "fast": {"speed_mps": 100},
            "long-delay": {"feedback_delay_ms": 6},
            "low-snr": {"snr_db": -5},
            "high-snr": {"snr_db": 15},
            "light-load": {"num_users": 4},
            "heavy-load": {"num_users": 12},
            "fast-attitude": {"attitude_frequency_hz": 5},
            "blockage": {"blockage_rate_hz": 1},
            "munich": {"trace": "munich", "user_speed_mps": 0},
        },
    }


@pytest.fixture
def few_shifts(monkeypatch):
    kept = {name: paper_data("shifts")["shifts"][name] for name in ("nominal", "low-snr")}
    kept["heavy-load"] = {"num_users": 12}
    monkeypatch.setattr(sweeps, "paper_data", lambda _: {"version": 1, "shifts": kept})


class EightUsers:
    observation = "report"

    def __init__(self, size):
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)

    def predict(self, observation):
        return 1


def test_a_shift_that_an_agent_cannot_take_is_noted(few_shifts):
    size = gymnasium.make("UAVBeam-v0", observation="report").observation_space.shape[0]
    rows = sweep("shifts", {"mine": EightUsers(size), "gs": "gs"}, 3)
    rows = {(row["shift"], row["policy"]): row for row in rows}
    assert rows["heavy-load", "mine"]["net_se"] is None
    assert "cannot take 12 UEs" in rows["heavy-load", "mine"]["note"]
    assert rows["heavy-load", "gs"]["net_se"] == evaluate("gs", 3, num_users=12)["gs"]["net_se"]
    gap = evaluate("level-1", 3, snr_db=-5)["level-1"]["vs_mlr_tg"]["net_se"]["difference"]
    assert rows["low-snr", "mine"]["net_se_vs_mlr_tg"] == gap


class Counting:
    """Its action has the size for 8 UEs, and depends on how many frames it has played."""

    frames = 0

    def predict(self, observation):
        self.frames += 1
        return np.append(np.zeros(8), 0.5 if self.frames % 3 == 0 else -1)


@pytest.mark.filterwarnings("error")
def test_a_shift_that_does_not_fit_changes_no_other_score(few_shifts):
    agent, scenario = Counting(), {"env": "UAVBeamSteer-v0", "frames_per_episode": 10}
    nominal, _, heavy = sweep("shifts", agent, 3, **scenario)
    assert nominal["net_se"] == evaluate(Counting(), 3, **scenario)["Counting"]["net_se"]
    assert (heavy["net_se"], agent.frames) == (None, 0)


def test_an_agent_that_fails_everywhere_is_still_an_error(few_shifts):
    with pytest.raises(InputError, match="ZeroDivisionError"):
        sweep("shifts", {"broken": lambda observation: 1 // 0}, 2)


def test_the_command_records_the_version_and_a_shift_that_changes_nothing(
    few_shifts, cli, blank_figures
):
    words = ("sweep", "--study", "shifts", "--policies", "gs", "--topologies", 2, "--out", "out")
    status, out, _ = cli(*words, "--set", "snr_db=-5")
    assert (status, "Not scored: low-snr" in out, "Unserved" in out) == (0, True, True)
    assert json.loads(Path("out/sweep.json").read_text())["shifts_version"] == 1
    assert len(list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))) == 3
    assert Path("out/net_se_difference.pdf").exists()
    assert "takes no --over" in cli(*words, "--over", "snr_db=1")[2]


def test_a_stored_network_for_eight_users_is_noted_too(few_shifts):
    size, scenario = 8 + 8 * 18, {"env": "UAVBeamSteer-v0", "frames_per_episode": 2}
    layers = [{"weight": np.zeros((9, size)), "bias": np.zeros(9)}]
    network = NetworkPolicy("steering", np.zeros(size), np.ones(size), "tanh", layers)
    nominal, _, heavy = sweep("shifts", network, 1, **scenario)
    assert nominal["net_se"] > 0
    assert "cannot take 12 UEs" in heavy["note"]
    with pytest.raises(InputError, match="was trained for the actions"):
        sweep({"num_users": [8, 12]}, network, 1, **scenario)
