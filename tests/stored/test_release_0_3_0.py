"""Release 0.3.0's files open, and its steering results stand. Never regenerate the files."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.stored.release_0_3_0 import ENVS, FRAMES, STEERING, trajectory
from uav_beam_env.eval import evaluate, load_dataset, load_result
from uav_beam_env.policies import Agent

STORED = Path(__file__).parent / "v0.3.0"


@pytest.mark.parametrize("name", ENVS)
def test_an_episode_has_the_same_observations_rewards_and_rates(name):
    with np.load(STORED / "trajectories.npz") as stored:
        np.testing.assert_allclose(trajectory(name), stored[name], rtol=1e-6, atol=1e-6)


def test_pickled_policies_score_as_the_saved_result_says():
    before = load_result(STORED)
    policies = pickle.loads((STORED / "policies.pickle").read_bytes())
    for name in ("extrapolate", "gyro-kalman", "learned-steering"):  # That release charged these.
        flops = policies[name].flops(before.config)
        policies[name] = Agent(policies[name], settings={"policy_flops": flops})
    now = evaluate(policies, 3, env=STEERING, split="validation", jobs=1, frames_per_episode=FRAMES)
    assert (before.split, before.reference) == ("validation", "adaptive")
    for label in policies:
        scores = [result.per_topology[label]["net_se"] for result in (now, before)]
        np.testing.assert_allclose(*scores, rtol=1e-5)
    seeds = [now.per_topology[label]["net_se"] for label in ("extrapolate", "learned-steering")]
    np.testing.assert_allclose(before.per_seed["seeds"]["net_se"], seeds, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_other_pickled_policies_score_as_their_pickled_result_says():
    policies, before, config = pickle.loads((STORED / "objects.pickle").read_bytes())
    now = evaluate(policies, 2, env="UAVBeamTrackMixed-v0", config=before.config, jobs=1)
    for label in policies:
        assert now[label]["net_se"] == pytest.approx(before[label]["net_se"], rel=1e-6), label
    assert (config.snr_db, config.num_beams, config.reward.load()) == ((0, 10), 128, len)


def test_a_data_set_opens_with_its_true_channel():
    dataset = load_dataset(STORED / "dataset.npz")
    with np.load(STORED / "dataset.npz") as plain:
        for name in ("actions", "noncausal_channels", "noncausal_drift", "drawn_speed_mps"):
            np.testing.assert_array_equal(dataset[name], plain[name])
