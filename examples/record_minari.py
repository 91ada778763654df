"""Record MLR-TG as a Minari dataset. Needs `pip install "minari[create,hdf5]"`."""

import gymnasium
import minari

from uav_beam_env.policies import make_policy

env = minari.DataCollector(gymnasium.make("UAVBeamMixed-v0"), record_infos=True)
policy = make_policy("mlr-tg")
for seed in range(50):
    observation, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        observation, _, _, truncated, _ = env.step(policy.predict(observation)[0])
env.create_dataset("uav-beam/mlr-tg-v0", algorithm_name="MLR-TG", description="50 topologies")

dataset = minari.load_dataset("uav-beam/mlr-tg-v0")
print(f"{dataset.total_steps} frames of {dataset.recover_environment().spec.id}")
print("Net SE of the first episode:", dataset[0].rewards.mean())
