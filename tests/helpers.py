from uav_beam_env import Config
from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.envs.vector import env_seeds
from uav_beam_env.link.simulator import Simulator


def started(batch, **fields):
    """A simulator at the first frame of validation topologies."""
    simulator = Simulator(Config(**fields), batch)
    simulator.reset(numbered_keys(Branch.VALIDATION, 0, 0, batch))
    return simulator


def seed_alike(envs, seed):
    """Give the envs of any Stable-Baselines3 `VecEnv` the seeds that `SB3VecEnv` gives its own."""
    envs.seed(seed)
    if isinstance(getattr(envs, "envs", None), list):
        envs._seeds = env_seeds(seed, envs.num_envs)
