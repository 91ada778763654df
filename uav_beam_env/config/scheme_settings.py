"""The constants of the built-in schemes."""

from typing import Literal

from pydantic import BaseModel, Field

from uav_beam_env.config.fields import number

Sweep = Literal["narrow", "wide", "full"]


class SchemeSettings(BaseModel):
    """Schemes"""

    # A benchmark builds schemes by name from these. The env itself does not read them.
    kalman_acceleration_density: float = number(0.01, 0, 1e9, "KF-BT's process noise, 1/s^3")
    conflict_threshold_1: float = number(0.04, 0, 10, "tau_1 of MLR-TG")
    conflict_threshold_2: float = number(0.16, 0, 10, "tau_2, and TG3-TR's trigger")
    conflict_threshold_3: float = number(0.23, 0, 10, "tau_3")
    aging_threshold_1: float = number(0.90, 0, 1e9, "A_1")
    aging_threshold_2: float = number(2.30, 0, 1e9, "A_2")
    periodic_frames: int = number(2, 1, 100, "`periodic` sweeps once in so many frames")
    periodic_sweep: Sweep = Field("wide", description="How widely")
    trigger_turn: float = number(0.5, 0, 20, "`triggered` sweeps after so many beamwidths' turn")
    trigger_se_ratio: float = number(0.9, 0, 2, "Or below this share of the last sweep's raw SE")
    trigger_sweep: Sweep = Field("wide", description="How widely")

    adaptive_turn: float = number(0.5, 0, 20, "`adaptive` sweeps after a turn of so many beams")
    adaptive_turn_slope: float = number(0.6, 0, 20, "That turn's growth per `reference_delay_ms`")
    adaptive_se_ratio: float = number(0.98, 0, 2, "Or below this share of the last sweep's raw SE")
    adaptive_se_ratio_slope: float = number(0.04, 0, 2, "That share's fall per reference delay")
    adaptive_narrow_turn: float = number(1.2, 0, 20, "The sweep is narrow below this turn")
    adaptive_narrow_se_ratio: float = number(0.9, 0, 2, "And from this share of the raw SE")

    pilot_tracker_alpha: float = number(0.5, 0, 1, "`pilot-tracker`'s filter gain for a direction")
    pilot_tracker_beta: float = number(0.6, 0, 2, "Its filter gain for the direction's rate")
    pilot_tracker_prior: float = number(1.0, 0.01, 10, "Expected prediction error, beamwidths")
    pilot_tracker_power_ratio: float = number(0.03, 0, 2, "It sweeps below this share of the power")
    pilot_tracker_memory: float = number(0.8, 0, 1, "Share of the power that a weak sweep leaves")
    pilot_tracker_frames: int = number(100, 1, 10_000, "And at least once in so many frames")
