"""The constants of the built-in rules on each env id, as tuned on training topologies.

`uav-beam calibrate --env ID --topologies 1000` finds them. Each has a value for the task's main,
mixed and hard id. The steering ids take the tracking rules from the tracking id of their scenario.
"""

from typing import Any

_TRACKING_RULES = {
    "periodic_frames": (1, 2, 2),
    "periodic_sweep": ("narrow", "wide", "wide"),
    "trigger_turn": (0.45, 1.4, 1.4),
    "trigger_se_ratio": (0.98, 0.95, 0.93),
    "trigger_sweep": ("narrow", "wide", "wide"),
}
_STEERING_RULES = {
    "fixed_aim_drop_db": (1.0,) * 3,
    "fixed_aim_drop_slope_db": (6.0,) * 3,
    "fixed_aim_frames": (14,) * 3,
    "extrapolate_drop_db": (2.0,) * 3,
    "extrapolate_drop_slope_db": (4.0,) * 3,
    "extrapolate_frames": (6,) * 3,
    "extrapolate_sweep": ("narrow",) * 3,
    "extrapolate_gain": (0.85,) * 3,
    "gyro_kalman_drop_db": (8.0,) * 3,
    "gyro_kalman_drop_slope_db": (2.0,) * 3,
    "gyro_kalman_uncertainty": (0.1,) * 3,
    "gyro_kalman_uncertainty_slope": (0.15,) * 3,
    "gyro_kalman_sweep": ("narrow",) * 3,
    "gyro_kalman_noise": (0.2,) * 3,
    "gyro_kalman_prior": (0.7,) * 3,
    "gyro_kalman_wander": (0.01,) * 3,
    "oracle_drift_drop_db": (11.0,) * 3,
    "oracle_drift_drop_slope_db": (4.0,) * 3,
    "oracle_drift_frames": (100,) * 3,
}


def _by_id(family: str, rules: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        f"{family}{scenario}-v0": {name: values[column] for name, values in rules.items()}
        for column, scenario in enumerate(("", "Mixed", "Hard"))
    }


TUNED_RULES = _by_id("UAVBeamTrack", _TRACKING_RULES)
TUNED_RULES |= _by_id("UAVBeamSteer", _TRACKING_RULES | _STEERING_RULES)
