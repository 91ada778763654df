"""What release 0.2.0 computed. With that release installed, running this wrote `v0.2.0/`."""

import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np

from uav_beam_env import Config
from uav_beam_env.eval import evaluate, write_dataset
from uav_beam_env.policies import Agent, Geometric, make_policy, policy_names

FRAMES = 12
TOPOLOGIES = 3
ENVS = {
    "paper": ("UAVBeamMixed-v0", {"coarse_score": "leakage"}),
    "tracking": ("UAVBeamTrack-v0", {}),
    "mixed": ("UAVBeamTrackMixed-v0", {}),
    "hard": ("UAVBeamTrackHard-v0", {}),
    "crowded": ("UAVBeamTrackMixed-v0", {"num_users": 12, "reward": "proportional_fair"}),
    "planar": ("UAVBeamTrackMixed-v0", {"array_rows": 8}),
    "munich": ("UAVBeamTrackMixed-v0", {"trace": "munich"}),
}
SCORED_ENVS = ("UAVBeamMixed-v0", "UAVBeamTrackMixed-v0")


def trajectory(name):
    """Play one episode with every action in turn; return a row of numbers for each frame."""
    env_id, settings = ENVS[name]
    env = gymnasium.make(env_id, frames_per_episode=FRAMES, **settings)
    env.reset(seed=7)
    rows = []
    for frame in range(FRAMES):
        observation, reward, _, _, info = env.step(frame % 4)
        rows.append([reward, *observation.tolist(), *info["rates"].tolist()])
    return rows


def score(policies, env_id, **options):
    return evaluate(policies, TOPOLOGIES, env=env_id, jobs=1, frames_per_episode=FRAMES, **options)


def _objects():
    objects = {"config": Config(snr_db=3, array_rows=8, reward=len), "scored": {}}
    for env_id in SCORED_ENVS:
        policies = {name: make_policy(name, env=env_id) for name in policy_names(env_id)}
        policies["Geometric"] = Geometric(gyro_error_dps=1.0)
        policies["Agent"] = Agent("gs")
        objects["scored"][env_id] = policies, score(policies, env_id)
    return objects


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "objects.pickle").write_bytes(pickle.dumps(_objects(), protocol=4))
    np.savez_compressed(folder / "trajectories.npz", **{name: trajectory(name) for name in ENVS})
    write_dataset(folder / "dataset.npz", "triggered", 1, env=SCORED_ENVS[1], frames_per_episode=2)
