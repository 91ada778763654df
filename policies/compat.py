"""Where policies that were pickled under 0.1.0 look for their classes."""

import sys

from uav_beam_env.policies import interface
from uav_beam_env.policies.adapters import stored
from uav_beam_env.policies.paper import full_csi, kalman, oracles, rules
from uav_beam_env.policies.selectors import matching, predictive


def alias_moved_modules() -> None:
    """Make the modules that have moved into folders importable as they once were."""
    moved = (stored, full_csi, kalman, oracles, rules, matching, predictive)
    names = {module.__name__.rpartition(".")[2]: module for module in moved}
    for name, module in (names | {"selector": interface}).items():
        sys.modules[f"{__package__}.{name}"] = module
