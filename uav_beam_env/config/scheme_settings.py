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
