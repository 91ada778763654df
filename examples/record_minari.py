"""Record the task's rule as a Minari dataset. Needs `pip install "minari[create,hdf5]"`."""

import argparse

import gymnasium
import minari

from uav_beam_env.policies import make_policy

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("env", nargs="?", default="UAVBeam-v0", help="an env id")
parser.add_argument("--episodes", type=int, default=50, help="episodes to record")
args = parser.parse_args()

env = minari.DataCollector(gymnasium.make(args.env), record_infos=True)
RULES = {"refinement": "mlr-tg", "tracking": "triggered", "steering": "pilot-kalman"}
RULES["trajectory"] = "orbit"
rule = RULES[env.unwrapped.config.task]
policy = make_policy(rule, env=env)
for seed in range(args.episodes):
    observation, _ = env.reset(seed=seed)
    state, terminated, truncated = None, False, False
    while not (terminated or truncated):
        action, state = policy.predict(observation, state)
        observation, _, terminated, truncated, _ = env.step(action)
name = f"uav-beam/{env.spec.name}/{rule}-v0"
env.create_dataset(name, algorithm_name=rule, description=f"{args.episodes} topologies")

dataset = minari.load_dataset(name)
print(f"{name}: {dataset.total_steps} steps of {dataset.recover_environment().spec.id}")
print("Mean reward of the first episode:", dataset[0].rewards.mean())
