"""The constants of the built-in rules on each env id, as tuned on training topologies.

Each has a value for the task's main, mixed and hard id. `uav-beam calibrate --env ID` found them,
on 1,000 topologies for `periodic`, `triggered` and the mixed steering id, and otherwise on 300. The
steering ids take the tracking rules from the tracking id of the same scenario.
"""

from typing import Any

_TRACKING_RULES = {
    "periodic_frames": (1, 2, 2),
    "periodic_sweep": ("narrow", "wide", "wide"),
    "trigger_turn": (0.45, 1.4, 1.4),
    "trigger_se_ratio": (0.98, 0.95, 0.93),
    "trigger_sweep": ("narrow", "wide", "wide"),
    "adaptive_turn": (0.4, 0.3, 0.1),
    "adaptive_turn_slope": (0.3, 0.8, 1.0),
    "adaptive_se_ratio": (0.98, 1.0, 0.97),
    "adaptive_se_ratio_slope": (0.02, 0.03, 0.04),
    "adaptive_narrow_turn": (2.2, 1.0, 0.7),
    "adaptive_narrow_se_ratio": (0.85, 0.9, 0.85),
    "pilot_tracker_alpha": (0.5, 0.5, 0.85),
    "pilot_tracker_beta": (0.6, 0.6, 0.4),
    "pilot_tracker_prior": (0.4, 4.0, 1.0),
    "pilot_tracker_power_ratio": (0.05, 0.025, 0.01),
    "pilot_tracker_memory": (0.0, 0.95, 0.0),
    "pilot_tracker_frames": (100, 100, 100),
}
_STEERING_RULES = {
    "fixed_aim_drop_db": (1.0, 1.0, 4.5),
    "fixed_aim_drop_slope_db": (0.0, 6.0, 6.0),
    "fixed_aim_drop_sweep": ("narrow", "wide", "wide"),
    "fixed_aim_frames": (3, 14, 6),
    "fixed_aim_frames_slope": (0.5, 8.0, 8.0),
    "fixed_aim_sweep": ("narrow", "full", "full"),
    "extrapolate_drop_db": (11.0, 2.0, 4.5),
    "extrapolate_drop_slope_db": (0.0, 4.0, 6.0),
    "extrapolate_drop_sweep": ("wide", "wide", "wide"),
    "extrapolate_frames": (1, 6, 4),
    "extrapolate_frames_slope": (2.0, 0.5, 0.0),
    "extrapolate_sweep": ("narrow", "narrow", "wide"),
    "extrapolate_gain": (0.85, 0.85, 0.85),
    "gyro_kalman_drop_db": (4.5, 3.0, 11.0),
    "gyro_kalman_drop_slope_db": (6.0, 6.0, 4.0),
    "gyro_kalman_drop_sweep": ("wide", "wide", "wide"),
    "gyro_kalman_uncertainty": (0.45, 0.22, 0.1),
    "gyro_kalman_uncertainty_slope": (0.0, 0.15, 0.1),
    "gyro_kalman_sweep": ("narrow", "wide", "wide"),
    "gyro_kalman_noise": (0.35, 0.2, 0.2),
    "gyro_kalman_prior": (1.5, 1.0, 0.7),
    "gyro_kalman_wander": (0.0, 0.01, 0.02),
    "oracle_drift_drop_db": (8.0, 8.0, 20.0),
    "oracle_drift_drop_slope_db": (6.0, 4.0, 10.0),
    "oracle_drift_drop_sweep": ("narrow", "narrow", "wide"),
    "oracle_drift_frames": (100, 100, 25),
    "oracle_drift_frames_slope": (0.5, 8.0, 4.0),
    "oracle_drift_sweep": ("narrow", "full", "wide"),
}


def _by_id(family: str, rules: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        f"{family}{scenario}-v0": {name: values[column] for name, values in rules.items()}
        for column, scenario in enumerate(("", "Mixed", "Hard"))
    }


TUNED_RULES = _by_id("UAVBeamTrack", _TRACKING_RULES)
TUNED_RULES |= _by_id("UAVBeamSteer", _TRACKING_RULES | _STEERING_RULES)
