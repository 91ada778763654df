"""Files of format version 1 keep opening. Never regenerate them; add a folder for a new version.

The checkpoint lacks SB3's pickled settings, which resuming must not need. Version 1 of the path
file and of the flight CSV is written by the tests of their readers.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from uav_beam_env import Config, InputError
from uav_beam_env.eval import evaluate, load_result
from uav_beam_env.policies import make_policy
from uav_beam_env.storage.resolving import resolve_config
from uav_beam_env.train import train
from uav_beam_env.train.run import read_state

STORED = Path(__file__).parent / "v1"


def stored(name):
    return json.loads((STORED / name).read_text())


def test_a_configuration_opens_whole():
    config = resolve_config(STORED / "run/config.json").model_dump(mode="json")
    assert stored("run/config.json").items() <= (config | {"format_version": 1}).items()


def test_a_result_opens_whole():
    result, document = load_result(STORED / "results.json"), stored("results.json")
    assert result.policies == document["policies"]
    assert result.config.speed_mps == (0, 9)
    assert result.per_topology["gs"]["outage"].tolist() == document["per_topology"]["gs"]["outage"]
    assert "gs" in repr(result)


def test_policies_open_whole():
    assert make_policy(STORED / "run").to_dict() == stored("run/policy.json")["network"]
    assert (
        make_policy(STORED / "thresholds.json").thresholds
        == stored("thresholds.json")["thresholds"]
    )


def test_a_run_resumes(tmp_path):
    shutil.copytree(STORED / "run", tmp_path / "run")
    assert train("ppo", tmp_path / "run", resume=True, steps=1024).config.num_users == 6
    assert [row["steps"] for row in read_state(tmp_path / "run/checkpoint.zip").curve] == [
        512,
        1024,
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.update(format_version=2), "Upgrade"),
        (lambda own: own.update(format="other"), "not a uav-beam-policy"),
        (lambda own: own.pop("network"), "'network' is missing"),
        (lambda own: own["network"]["layers"].pop(0), "layer 0 does not fit"),
        (lambda own: own["network"].update(mean=[np.nan, 0]), "not finite"),
    ],
)
def test_a_damaged_or_newer_policy_is_refused(tmp_path, change, message):
    document = stored("run/policy.json")
    change(document)
    (tmp_path / "policy.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        make_policy(tmp_path)


def test_pickled_settings_results_and_policies_open(tmp_path):
    old = pickle.loads((STORED / "objects.pickle").read_bytes())
    assert old["config"] == Config(snr_db=3, coarse_score="leakage")
    old["result"].save(tmp_path)
    assert load_result(tmp_path)["gs"] == old["result"]["gs"]
    again = evaluate(old["policies"], 2, jobs=1, config=old["config"], frames_per_episode=3)
    assert {name: again[name]["net_se"] for name in again} == pytest.approx(old["net_se"], abs=1e-9)
