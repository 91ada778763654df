"""Release 0.2.0's pickles and data sets open, and its results stand. Never regenerate the files."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.stored.release_0_2_0 import ENVS, SCORED_ENVS, score, trajectory
from uav_beam_env import Config
from uav_beam_env.eval import load_dataset, load_result

STORED = Path(__file__).parent / "v0.2.0"


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


@pytest.mark.parametrize("name", ENVS)
def test_an_episode_has_the_same_observations_rewards_and_rates(name):
    with np.load(STORED / "trajectories.npz") as stored:
        np.testing.assert_allclose(trajectory(name), stored[name], rtol=1e-6, atol=1e-7)


def test_a_pickled_configuration_keeps_its_function(objects):
    assert objects["config"] == Config(snr_db=3, array_rows=8, reward=len, coarse_score="leakage")


@pytest.mark.parametrize("env_id", SCORED_ENVS)
def test_pickled_policies_score_as_they_did(objects, env_id):
    policies, before = objects["scored"][env_id]
    now = score(policies, env_id, config=before.config)
    for label, metrics in before.per_topology.items():
        for metric, values in metrics.items():
            np.testing.assert_allclose(
                now.per_topology[label][metric], values, atol=1e-7, err_msg=f"{label}: {metric}"
            )


@pytest.mark.parametrize("env_id", SCORED_ENVS)
def test_a_pickled_result_prints_and_saves(objects, env_id, tmp_path):
    _, result = objects["scored"][env_id]
    assert "Geometric" in str(result)
    result.save(tmp_path)
    assert load_result(tmp_path)["gs"] == result["gs"]


def test_a_data_set_opens_whole():
    dataset = load_dataset(STORED / "dataset.npz")
    with np.load(STORED / "dataset.npz") as plain:
        arrays = [name for name in plain if plain[name].dtype.kind in "biufc" and plain[name].ndim]
        assert len(arrays) > 10
        for name in arrays:
            np.testing.assert_array_equal(dataset[name], plain[name])
