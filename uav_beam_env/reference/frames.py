"""The records of one frame: what was decided, what the pilots showed, and what was delivered."""

from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.config.model import Config


class Decision(NamedTuple):
    """The beams for a frame, and what choosing them has cost."""

    beams: tuple[int, ...]  # N_RF codewords, ascending
    instant: float  # t_tx, in seconds from the frame's start
    flops: float
    feedback_bits: float
    probes: int  # codewords swept in this frame
    level: int = -1  # in the paper's task
    candidates: int = 0  # combinations that its search has scored
    action: int = -1  # the kind of sweep, in the other tasks


class Pilots(NamedTuple):
    """An estimate of the effective channel: that of a frame's last block and middle subband."""

    estimate: np.ndarray  # (S, N_RF)
    users: np.ndarray  # (S,) the UEs of its rows
    beams: np.ndarray  # (N_RF,) the codewords of its columns
    time_s: float  # when the channel was measured, from the start of the episode


class Outcome(NamedTuple):
    """What a frame delivered. UEs that were not scheduled have zeros."""

    decision: Decision
    scheduled: np.ndarray  # (K,) bool
    sinr: np.ndarray  # (K,) linear
    rates: np.ndarray  # (K,) net, bps/Hz
    received_power: np.ndarray  # (K,) the pilots' power, summed over the serving beams
    raw_se: float  # the sum spectral efficiency while the payload is sent, bps/Hz
    payload_fraction: float
    outage: bool
    overrun: bool  # whether the decision was not ready before the frame's end

    @classmethod
    def blank(cls, config: Config) -> "Outcome":
        """Return the outcome of no frame at all, which the info holds after a reset."""
        decision = Decision((0,) * config.num_rf_chains, 0.0, 0.0, 0.0, 0)
        sinr, rates, power = np.zeros((3, config.num_users))
        scheduled = np.zeros(config.num_users, bool)
        return cls(decision, scheduled, sinr, rates, power, 0.0, 0.0, False, False)

    @property
    def net_se(self) -> float:
        """The sum of the net rates in bps/Hz (15)."""
        return self.payload_fraction * self.raw_se

    def as_dict(self) -> dict[str, Any]:
        """Return everything that is known of the frame, by the keys that an env's info has."""
        values = self.decision._asdict() | self._asdict()
        values |= {"net_se": self.net_se, "sweep": values["action"]}
        for key in ("beams", "scheduled", "sinr", "rates", "received_power"):
            values[key] = np.array(values[key])
        return values
