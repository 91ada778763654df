"""One transmitter's paths, in the path file's units. Their phases are still the tracer's."""

from typing import NamedTuple

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.traces.deepmimo.matrices import read_matrix
from uav_beam_env.importers.traces.deepmimo.scenario import Files, Tracing
from uav_beam_env.importers.traces.geometry import LIGHT_MPS, rounding_m

_DETOUR_M = 1e-3
_SLACK_M = 1.0  # For coarse positions, and an antenna beside its array's centre.


class Links(NamedTuple):
    """L paths, strongest first, to each of U receivers. A gain of zero is padding."""

    uav: np.ndarray  # (U, 3)
    users: np.ndarray  # (U, 3)
    gain: np.ndarray  # (U, L)
    delay: np.ndarray  # (U, L)
    zenith: np.ndarray  # (U, L)
    azimuth: np.ndarray  # (U, L)
    direct: np.ndarray  # (U, L) true for at most one path of a receiver

    def corrected_delay(self) -> np.ndarray:
        """Undo rounding: a direct path is as long as the straight line, and any other is longer."""
        length = self.delay * LIGHT_MPS
        distance = np.linalg.norm(self.users - self.uav, axis=1, keepdims=True)
        near = (self.gain != 0) & (np.abs(length - distance) < rounding_m(distance) + _SLACK_M)
        corrected = np.where(self.direct, distance, np.maximum(length, distance + _DETOUR_M))
        return np.where(near, corrected / LIGHT_MPS, self.delay)


def reached(files: Files) -> tuple[np.ndarray, int]:
    """Return whether each receiver has a path, and the most paths that one has."""
    power = read_matrix(files["power"], "power")
    if power.ndim != 2:
        raise InputError(f"{files['power']} must be (receivers, paths); got {power.shape}.")
    counts = (power > -np.inf).sum(axis=1)
    return counts > 0, int(counts.max(initial=0))


def read_links(files: Files, tracing: Tracing, rows: np.ndarray, paths: int) -> Links:
    """Read the receivers `rows`, with `paths` columns. One whole array is held at a time."""
    power = read_matrix(files["power"], "power")
    shape, power = power.shape, power[rows].astype(float)
    power -= tracing.tx_power_dbw + tracing.tx_gain_db + tracing.rx_gain_db
    used = power > -np.inf
    if (power[used] > 0).any():
        raise InputError(f"{files['power']} holds a power over 0 dB, which no path can have.")

    def read(name: str, wanted: tuple[int, ...] = shape) -> np.ndarray:
        matrix = read_matrix(files[name], name)
        if name == "tx_pos" and matrix.size == 3:
            matrix = np.broadcast_to(matrix.ravel(), wanted)
        if matrix.shape != wanted:
            raise InputError(f"{files[name]} has the shape {matrix.shape}, and not {wanted}.")
        values = matrix[rows].astype(float)
        values = values if name.endswith("_pos") else np.where(used, values, 0)
        if name != "inter" and not np.isfinite(values).all():
            raise InputError(f"{files[name]} lacks a number (NaN) where power has a path.")
        return values

    uav, users = read("tx_pos", (shape[0], 3)), read("rx_pos", (shape[0], 3))
    gain = np.where(used, 10 ** (power / 20), 0) * np.exp(1j * np.radians(read("phase")))
    delay, zenith, azimuth = read("delay"), read("aod_el"), read("aod_az")
    if (used & ((delay <= 0) | (delay > 1e-2))).any():
        raise InputError(
            f"{files['delay']} must hold whole delays, over 0 and up to 0.01 s. With Sionna 0.19, "
            "set normalize_delays=False."
        )
    if tracing.tracer == "aodt" and (zenith <= 90).all():  # Its converter writes elevations.
        zenith = np.where(used, 90 - zenith, 0)
    if ((zenith < 0) | (zenith > 180.0005)).any():
        raise InputError(f"{files['aod_el']} must hold zenith angles, from 0 to 180 degrees.")

    distance = np.linalg.norm(users - uav, axis=1, keepdims=True)
    miss = np.abs(delay * LIGHT_MPS - distance) - rounding_m(distance)
    # A path through a wall is straight too, which only its interactions show.
    straight = used & ((read("inter") == 0) & (miss < _SLACK_M) if "inter" in files else miss < 0)
    order = np.argsort(-np.abs(gain), axis=1, kind="stable")
    tables = [
        np.take_along_axis(table, order, axis=1)
        for table in (gain, delay, np.radians(zenith), np.radians(azimuth % 360), straight)
    ]
    first = np.where(tables[4], tables[1], np.inf).argmin(axis=1)
    tables[4] &= np.arange(shape[1]) == first[:, None]
    padding = ((0, 0), (0, max(paths - shape[1], 0)))
    return Links(uav, users, *(np.pad(table[:, :paths], padding) for table in tables))
