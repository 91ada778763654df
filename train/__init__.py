"""Training agents and tuning rules. `train` and `fit_ceiling` need the extra `train`."""

from uav_beam_env.train.assumptions import compare_assumptions
from uav_beam_env.train.calibration import calibrate, fit_ceiling
from uav_beam_env.train.training import train

__all__ = ["calibrate", "compare_assumptions", "fit_ceiling", "train"]
