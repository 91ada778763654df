"""What release 0.3.0 added. With that release installed, running this wrote `v0.3.0/`."""

import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np

from uav_beam_env import Config
from uav_beam_env.eval import evaluate, write_dataset
from uav_beam_env.policies import Agent, make_policy, policy_names

FRAMES = 12
STEERING = "UAVBeamSteerMixed-v0"
POLICIES = ("adaptive", "pilot-tracker", "extrapolate", "gyro-kalman", "learned-steering")
ENVS = {
    "drift": (STEERING, {}),
    "beams": (STEERING, {"action": "beams"}),
    "hard": ("UAVBeamSteerHard-v0", {"snr_db": (-10, 15), "csi_age_us": 25}),
}


def trajectory(name):
    """Play one episode with each sweep in turn; return a row of numbers for each frame."""
    env_id, settings = ENVS[name]
    env = gymnasium.make(env_id, frames_per_episode=FRAMES, **settings)
    env.reset(seed=7)
    rows = []
    for frame in range(FRAMES):
        if name == "beams":
            action = np.append(np.arange(8) * 16 + frame, frame % 4)
        else:
            action = np.append(np.sin(np.arange(8) + frame) / 10, frame % 4 * 0.3)
        observation, reward, _, _, info = env.step(action)
        rows.append([reward, *observation.tolist(), *info["rates"].tolist()])
    return rows


def score(policies):
    seeds = {"seeds": [policies["extrapolate"], policies["learned-steering"]]}
    options = {"reference": "adaptive", "split": "validation", "frames_per_episode": FRAMES}
    return evaluate(policies | seeds, 3, env=STEERING, jobs=1, **options)


def objects():
    """Return the other kinds of object whose pickles are promised to open."""
    env = "UAVBeamTrackMixed-v0"
    policies = {name: make_policy(name, env=env) for name in policy_names(env)}
    policies["Agent"] = Agent(policies["triggered"], observation="tracking")
    del policies["learned-components"], policies["learned-tracking"]  # `learned` is of their class.
    result = evaluate(policies, 2, env=env, jobs=1, frames_per_episode=3)
    return policies, result, Config(snr_db=(0, 10), num_antennas=64, reward=len)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects(), protocol=4))
    policies = {name: make_policy(name, env=STEERING) for name in POLICIES}
    (folder / "policies.pickle").write_bytes(pickle.dumps(policies, protocol=4))
    score(policies).save(folder)
    for path in [*folder.glob("*.pdf"), *folder.glob("results.[cpt]*")]:  # Made from the JSON.
        path.unlink()
    np.savez_compressed(folder / "trajectories.npz", **{name: trajectory(name) for name in ENVS})
    write_dataset(folder / "dataset.npz", "extrapolate", 1, env=STEERING, frames_per_episode=2)
