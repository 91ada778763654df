"""The element of 3GPP TR 38.901, table 7.3-1, with its boresight straight down from the airframe.

The table's horizontal cut runs along the nose, and its vertical cut towards the wings.
"""

import math

from uav_beam_env.compiled.jit import kernel
from uav_beam_env.config.model import Config

PEAK_DBI = 8.0
_BEAMWIDTH = math.radians(65)
_FLOOR_DB = 30.0


def peak_gain(config: Config) -> float:
    """Return an element's largest power gain."""
    return 10 ** (PEAK_DBI / 10) if config.element_pattern == "3gpp" else 1.0


@kernel
def element_amplitude(down: float, along: float, across: float) -> float:
    """Return `10^(A / 20)`, with the gain `A = 8 - min(12 (phi^2 + theta^2) / 65^2, 30)` dBi."""
    sideways, forwards = math.asin(across) / _BEAMWIDTH, math.atan2(along, down) / _BEAMWIDTH
    loss_db = min(12 * (sideways * sideways + forwards * forwards), _FLOOR_DB)
    return math.exp((PEAK_DBI - loss_db) * (math.log(10) / 20))
