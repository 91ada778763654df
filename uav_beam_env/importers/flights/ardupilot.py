"""The validity flags of ArduPilot's estimator, which DataFlash logs and telemetry share."""

import numpy as np

from uav_beam_env.importers.flights.log import Dropped, Series, valid, valid_velocity

ALL_VALID = 0b111111
_ATTITUDE, _VELOCITY, _HORIZONTAL, _VERTICAL = 0b1, 0b110, 0b11000, 0b100000


def valid_position(position: Series, status: np.ndarray, dropped: Dropped) -> Series:
    """Keep the samples with a height, and a place that is either relative or absolute."""
    placed = (status & _HORIZONTAL != 0) & (status & _VERTICAL != 0)
    valid_velocity(position, (status & _VELOCITY == _VELOCITY) | ~placed, dropped)
    return valid(position, placed, "position", dropped)


def valid_attitude(attitude: Series, status: np.ndarray, dropped: Dropped) -> Series:
    return valid(attitude, status & _ATTITUDE != 0, "attitude", dropped)


def latest(places: np.ndarray, values: np.ndarray, at: np.ndarray, default: int) -> np.ndarray:
    """For each place `at` in the file, the value last reported before it, or else the first."""
    if not len(places):
        return np.full(len(at), default)
    return np.nan_to_num(values[np.maximum(np.searchsorted(places, at) - 1, 0)]).astype(int)
