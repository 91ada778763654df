"""The rules that `calibrate` tunes, by name."""

from uav_beam_env.policies.selectors.pilot_tracking import PilotTracking
from uav_beam_env.policies.steering import Extrapolate, FixedAim, GyroKalman, OracleDrift
from uav_beam_env.policies.tracking import Adaptive, Periodic, Triggered
from uav_beam_env.policies.tunable import TunedRule

RULES_BY_TASK: dict[str, dict[str, type[TunedRule]]] = {
    "tracking": {
        "periodic": Periodic,
        "triggered": Triggered,
        "adaptive": Adaptive,
        "pilot-tracker": PilotTracking,
    },
    "steering": {
        "fixed-aim": FixedAim,
        "extrapolate": Extrapolate,
        "gyro-kalman": GyroKalman,
        "oracle-drift": OracleDrift,
    },
}
TUNED_RULES = {name: rule for rules in RULES_BY_TASK.values() for name, rule in rules.items()}
