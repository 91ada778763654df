"""Level policies, beam selectors, full-CSI schemes and oracles, by name or from a file.

It may import `tasks` and what lies below it.
"""

from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.compat import keep_former_names
from uav_beam_env.policies.interface import Report, Selection
from uav_beam_env.policies.registry import make_policy, policy_names
from uav_beam_env.policies.trackers.geometric import Geometric

__all__ = ["Agent", "Geometric", "Report", "Selection", "make_policy", "policy_names"]

keep_former_names()
