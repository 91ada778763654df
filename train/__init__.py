"""Training, calibration and ceilings. `train` and `fit_ceiling` need the extra `train`.

It may import `eval` and what lies below it.
"""

from uav_beam_env.train.ceiling import fit_ceiling
from uav_beam_env.train.training import train
from uav_beam_env.train.tuning.calibration import calibrate

__all__ = ["calibrate", "fit_ceiling", "train"]
