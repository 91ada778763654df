"""The rules that `calibrate` tunes and that policy files name."""

from uav_beam_env.policies.pilot_kalman import PilotKalman
from uav_beam_env.policies.steering import Extrapolate, FixedAim, GyroKalman, OracleDrift
from uav_beam_env.policies.tracking import Adaptive, Periodic, PilotTracking, Triggered, TunedRule

TUNED_RULES: dict[str, type[TunedRule]] = {
    "periodic": Periodic,
    "triggered": Triggered,
    "adaptive": Adaptive,
    "pilot-tracker": PilotTracking,
    "fixed-aim": FixedAim,
    "extrapolate": Extrapolate,
    "gyro-kalman": GyroKalman,
    "pilot-kalman": PilotKalman,
    "oracle-drift": OracleDrift,
}
