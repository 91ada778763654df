"""The values that `calibrate` tries for each setting of a rule.

A grid that decides the sweeps runs from frequent and narrow ones to rare and wide ones, so that the
search's starting points are three different ways to play.
"""

from typing import Any, get_args

from uav_beam_env.config.scheme_settings import Sweep

_TURNS = (
    *(0.0, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 1.0),
    *(1.2, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0, 4.0, 20.0),
)
_SE_RATIOS = (1.0, 0.99, 0.98, 0.97, 0.95, 0.93, 0.9, 0.85, 0.8, 0.7, 0.6, 0.0)
_STEERING_RULES = ("fixed_aim", "extrapolate", "gyro_kalman", "oracle_drift")
_POWER_DROP = {
    "drop_db": (1.0, 2.0, 3.0, 4.5, 6.0, 8.0, 11.0, 15.0, 20.0, 100.0),
    "drop_slope_db": (0.0, 1.0, 2.0, 4.0, 6.0, 10.0),
    "drop_sweep": get_args(Sweep),
    "sweep": get_args(Sweep),
}
_PERIOD = {
    "frames": (1, 2, 3, 4, 6, 9, 14, 25, 100),
    "frames_slope": (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0),
}

GRIDS: dict[str, tuple[Any, ...]] = {
    "periodic_frames": (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 34, 50, 100),
    "periodic_sweep": get_args(Sweep),
    "trigger_turn": _TURNS,
    "trigger_se_ratio": _SE_RATIOS,
    "trigger_sweep": get_args(Sweep),
    "adaptive_turn": (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.3, 1.7, 2.5, 20.0),
    "adaptive_turn_slope": (0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.4, 2.0),
    "adaptive_se_ratio": _SE_RATIOS,
    "adaptive_se_ratio_slope": (0.0, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08, 0.12),
    "adaptive_narrow_turn": (20.0, 3.0, 2.2, 1.8, 1.5, 1.2, 1.0, 0.7, 0.0),
    "adaptive_narrow_se_ratio": (0.0, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98),
    "pilot_tracker_alpha": (0.1, 0.3, 0.5, 0.7, 0.85, 1.0),
    "pilot_tracker_beta": (0.0, 0.1, 0.25, 0.4, 0.6, 0.9),
    "pilot_tracker_prior": (0.06, 0.15, 0.4, 1.0, 4.0),
    "pilot_tracker_power_ratio": (0.4, 0.2, 0.1, 0.05, 0.025, 0.01, 0.003),
    "pilot_tracker_memory": (0.95, 0.8, 0.5, 0.0),
    "pilot_tracker_frames": (1, 3, 8, 17, 34, 100),
    **{f"{rule}_{name}": grid for rule in _STEERING_RULES for name, grid in _POWER_DROP.items()},
    **{
        f"{rule}_{name}": grid
        for rule in ("fixed_aim", "extrapolate", "oracle_drift")
        for name, grid in _PERIOD.items()
    },
    "extrapolate_gain": (0.4, 0.55, 0.7, 0.85, 1.0),
    "gyro_kalman_uncertainty": (0.0, 0.05, 0.1, 0.15, 0.22, 0.3, 0.45, 0.7, 1.2),
    "gyro_kalman_uncertainty_slope": (0.0, 0.05, 0.1, 0.15, 0.25, 0.4, 0.7),
    "gyro_kalman_noise": (0.05, 0.1, 0.2, 0.35, 0.6),
    "gyro_kalman_prior": (0.35, 0.5, 0.7, 1.0, 1.5),
    "gyro_kalman_wander": (0.0, 0.01, 0.02, 0.04, 0.08, 0.16),
}
