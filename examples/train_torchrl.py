"""A policy gradient in TorchRL on the native vector env. Needs `pip install torchrl`."""

import gymnasium
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor

from uav_beam_env.eval import evaluate

torch.manual_seed(0)
settings = {"observation": "components", "subtract_gs_reward": True}
native = gymnasium.make_vec("uav_beam_env:UAVBeam-v0", 64, autoreset_mode="SameStep", **settings)
envs = GymWrapper(native, categorical_action_encoding=True)
envs.set_seed(0)

network = MLP(in_features=6, out_features=4, num_cells=[64])
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type="random",
)
optimiser = torch.optim.Adam(network.parameters(), 1e-2)
for _ in range(200):
    with torch.no_grad():
        batch = envs.rollout(20, actor)
    choice, reward = actor.get_dist(batch), batch["next", "reward"].squeeze(-1)
    gain = choice.log_prob(batch["action"]) * reward + 0.3 * choice.entropy()
    optimiser.zero_grad()
    (-gain.mean()).backward()
    optimiser.step()


class Greedy:
    observation = "components"

    def predict(self, observation):
        return network(torch.as_tensor(observation)).argmax(-1).numpy()


print(evaluate({"torchrl": Greedy(), "mlr-tg": "mlr-tg"}, topologies=500))
