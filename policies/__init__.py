"""The built-in policies, and the interfaces for your own: `Agent`, `Report` and `Selection`.

It may import `tasks` and what lies below it.
"""

from uav_beam_env.policies.adapters.agent import Agent
from uav_beam_env.policies.interface import Report, Selection
from uav_beam_env.policies.online import LinUCB, OnlineThresholds
from uav_beam_env.policies.registry import make_policy, policy_names
from uav_beam_env.policies.trackers.geometric import Geometric

__all__ = [
    "Agent",
    "Geometric",
    "LinUCB",
    "OnlineThresholds",
    "Report",
    "Selection",
    "make_policy",
    "policy_names",
]
