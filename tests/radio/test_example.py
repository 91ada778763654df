"""examples/realistic.toml and examples/radio_survey.py."""

import runpy
import warnings
from pathlib import Path

import gymnasium
import pytest

from uav_beam_env.config.groups import RadioSettings
from uav_beam_env.config.ids import ENV_PRESETS
from uav_beam_env.storage.resolving import resolve_config

FILE = Path(__file__).parents[2] / "examples" / "realistic.toml"
MORE = {"array_rows": 8, "element_pattern": "3gpp", "bandwidth_mhz": 400, "num_subcarriers": 4}


def test_it_is_the_hard_ids_radio_with_a_planar_array_the_3gpp_element_and_a_band():
    ours, hard = resolve_config(FILE), resolve_config(None, MORE, "UAVBeamTrackHard-v0")
    assert RadioSettings.model_fields.keys() & ours.differences(hard) <= {"max_block_ms"}


@pytest.mark.parametrize("env_id", [name for name in ENV_PRESETS if "Trajectory" not in name])
def test_every_id_with_moving_users_runs_it_without_a_warning(env_id):
    with warnings.catch_warnings(action="error"):
        env = gymnasium.make(env_id, config=FILE)
    env.reset(seed=0)
    assert env.unwrapped.config.array_rows == 8
    env.action_space.seed(0)
    assert min(env.step(env.action_space.sample())[1] for _ in range(4)) > 0


def test_the_commands_in_its_heading_run(cli):
    lines = [line.split()[2:] for line in FILE.read_text().splitlines() if "uav-beam " in line]
    assert len(lines) == 2
    for words in lines:
        words[words.index("examples/realistic.toml")] = FILE
        small = ("--topologies", 2, "--jobs", 1, "--set", "frames_per_episode=3")
        status, out, err = cli(*words, *small)
        assert (status, "array_rows=8" in out, "Warning" in err) == (0, True, False), err


@pytest.mark.parametrize("words", [["paper"], ["tracking", "--policies", "triggered,full"]])
def test_the_survey_prints_a_row_for_each_radio(words, capsys):
    survey = runpy.run_path(str(FILE.with_name("radio_survey.py")))
    del survey["RADIOS"][1:-1], survey["ASSUMPTIONS"][:]
    survey["main"]([*words, "--topologies", "3", "--jobs", "1"])
    heading, _, plain, realistic = (
        row.split(" | ") for row in capsys.readouterr().out.splitlines()
    )
    assert len(heading) == len(plain) == len(realistic)
    assert (plain[0], realistic[0]) == ("| None", "| `realistic.toml`")
    assert float(plain[1].split()[0]) > float(realistic[1].split()[0]) > 0


def test_the_survey_shows_that_an_older_precoder_loses_rate(capsys):
    survey = runpy.run_path(str(FILE.with_name("radio_survey.py")))
    survey["HEADLINES"].clear()
    survey["HEADLINES"]["UAVBeam-v0"] = ["gs"]
    survey["main"](["csi-age", "--topologies", "3", "--jobs", "1"])
    cells = capsys.readouterr().out.splitlines()[2].split(" | ")
    fresh, older, oldest = (float(cell.split()[0]) for cell in cells[2:5])
    assert fresh > older > oldest > 0
