"""What one frame delivered."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.config.model import Config

NO_LEVEL = NO_ACTION = -1

SUMMARY = np.dtype(
    [
        ("net_se", np.float64),
        ("raw_se", np.float64),
        ("payload_fraction", np.float64),
        ("flops", np.float64),
        ("feedback_bits", np.float64),
        ("level", np.int64),
        ("candidates", np.int64),
        ("action", np.int64),  # of the tracking task
        ("sweep", np.int64),  # of the steering task
        ("probes", np.int64),
        ("instant", np.float64),  # when the payload starts, in seconds of the frame
        ("outage", np.bool_),
        ("overrun", np.bool_),  # whether that is after the frame's end
    ],
    align=True,
)
SCALARS: tuple[str, ...] = SUMMARY.names or ()
ARRAYS = ("rates", "sinr", "scheduled", "beams")
"""The arrays that the info of every task holds."""
_RAW = np.dtype((np.void, SUMMARY.itemsize))  # NumPy copies a record field by field.


def row_format(scalars: Sequence[str]) -> str:
    """Return the `struct` format that reads some scalars, in SUMMARY's order, from a row's bytes.

    That is several times as fast as NumPy's `item`, which the single env would feel.
    """
    codes = {"f": "d", "i": "q", "b": "?"}
    return "".join(
        codes[SUMMARY[name].kind] if name in scalars else f"{SUMMARY[name].itemsize}x"
        for name in SCALARS
    )


def no_receive_beams(batch: int, config: Config) -> np.ndarray:
    """Allocate a receive beam for each UE, or none at all if UEs have one antenna."""
    return np.zeros((batch, config.num_users * (config.ue_antennas > 1)), np.int64)


class Outcome(NamedTuple):
    """One frame of each of B topologies. Unscheduled UEs have zero SINR and rate."""

    summary: np.ndarray  # (B,) SUMMARY
    rates: np.ndarray  # (B, K) net, bps/Hz
    sinr: np.ndarray  # (B, K) linear
    scheduled: np.ndarray  # (B, K) bool
    beams: np.ndarray  # (B, N_RF) ascending
    received_power: np.ndarray  # (B, K) of the pilots, summed over the beams; 0 if none are kept
    aims: np.ndarray  # (B, K, axes) when steering by drift, at transmit time; otherwise NaN
    receive_beams: np.ndarray  # (B, K) on which the UEs heard the payload

    @classmethod
    def blank(cls, batch: int, config: Config) -> Self:
        """Allocate the outcome of not transmitting."""
        summary, per_user = np.zeros(batch, SUMMARY), (batch, config.num_users)
        summary["level"], summary["action"], summary["sweep"] = NO_LEVEL, NO_ACTION, NO_ACTION
        return cls(
            summary,
            np.zeros(per_user),
            np.zeros(per_user),
            np.zeros(per_user, np.bool_),
            np.zeros((batch, config.num_rf_chains), np.int64),
            np.zeros(per_user),
            np.full((*per_user, min(config.array_rows, 2)), np.nan),
            no_receive_beams(batch, config),
        )

    def copy(self) -> "Outcome":
        """Return an outcome with arrays of its own."""
        summary = self.summary.view(_RAW).copy().view(SUMMARY)
        return Outcome(summary, *(array.copy() for array in self[1:]))

    def columns(
        self, scalars: Sequence[str] = SCALARS, arrays: Sequence[str] = ARRAYS
    ) -> dict[str, np.ndarray]:
        """Return a copy as a vector env's info: one array per key, one row per topology."""
        columns = {key: self.summary[key].copy() for key in scalars}
        return columns | {key: getattr(self, key).copy() for key in arrays}

    def row(self, row: int) -> "Outcome":
        """Return one topology's outcome, whose arrays have no first axis."""
        return Outcome(*(array[row] for array in self))

    def put(self, rows: np.ndarray, other: "Outcome") -> None:
        """Copy some rows of another outcome into this one."""
        for target, source in zip(self, other, strict=True):
            target[rows] = source[rows]
