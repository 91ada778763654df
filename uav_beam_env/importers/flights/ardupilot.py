"""The status flags of ArduPilot's estimator, which DataFlash logs and telemetry share."""

import numpy as np

from uav_beam_env.importers.flights.log import Dropped, Series, blank_velocities, keep_valid

ALL_VALID = 0b111111
_ATTITUDE, _VELOCITY, _HORIZONTAL, _VERTICAL = 0b1, 0b110, 0b11000, 0b100000


def valid_position(position: Series, status: np.ndarray, dropped: Dropped) -> Series:
    """Return the samples with a height, and a horizontal position that is relative or absolute."""
    flags = status.astype(int)
    valid = (flags & _HORIZONTAL != 0) & (flags & _VERTICAL != 0)
    blank_velocities(position, valid & (flags & _VELOCITY != _VELOCITY), dropped)
    return keep_valid(position, valid, "position", dropped)


def valid_attitude(attitude: Series, status: np.ndarray, dropped: Dropped) -> Series:
    """Return the samples whose attitude the estimator calls valid."""
    return keep_valid(attitude, status.astype(int) & _ATTITUDE != 0, "attitude", dropped)
