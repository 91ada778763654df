"""What validation and calibration need of a policy: its figures on each of some topologies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.eval.running.keys import MEAN_REWARD, Keys
from uav_beam_env.eval.running.runner import Samples, Shard, play
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.policies.registry import as_scheme
from uav_beam_env.tasks.registry import task_of


def reference_of(config: Config) -> ActionPolicy:
    """Return the task's reference rule, with the configuration's settings."""
    rule: Any = as_scheme(task_of(config).reference, config)
    return rule


def score(
    shards: Sequence[Shard], policy: ActionPolicy, threads: int | None
) -> dict[str, np.ndarray]:
    """Return `objective`, `net_se`, `outage` and each action's share, all by topology.

    The objective is the metric that the configuration's reward stands for.
    """
    config = shards[0].config
    users_reward = isinstance(config.reward, UserFunction)
    samples = Samples.join(play(shard, "agent", policy, threads, users_reward) for shard in shards)
    columns = samples.columns(config)
    objectives = {
        "net_se": columns["net_se"],
        "reliability": columns["net_se"] - config.outage_penalty * columns["outage"],
        "proportional_fair": columns["pf_utility"],
    }
    objective = columns[MEAN_REWARD] if users_reward else objectives[str(config.reward)]
    kept = ("net_se", "outage", *Keys.of(config).share_columns)
    return {"objective": objective} | {key: columns[key] for key in kept}
