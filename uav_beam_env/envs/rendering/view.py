"""All that a rendering shows of one frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uav_beam_env.channel.topology import AXIS, SIDE, SPEED, Z
from uav_beam_env.config.model import Config


@dataclass
class FrameView:
    """A frame's report and, once it is served, its outcome."""

    config: Config
    frame: int
    pose: np.ndarray  # TRACK_COLUMNS, at the payload's start; before the decision, at the sweep
    users: np.ndarray  # (K, 3) at that instant
    velocities: np.ndarray  # (K, 2) m/s
    blocked: np.ndarray  # (K,) bool
    lost: np.ndarray  # (K,) whether the UE's report of the last sweep was lost
    reported: np.ndarray  # (K, L_r) beams
    scheduled: np.ndarray  # (S,) UEs
    probed: np.ndarray | None  # the beams swept in this frame; None in a task that sweeps all
    age: int  # frames since the last sweep
    summary: str  # what the agent saw, in a few words
    choice: str  # what it chose
    info: dict[str, Any] | None = None
    aims: np.ndarray | None = None  # (K, axes) in beam steps at the payload's start, if it has aims

    @property
    def colliding(self) -> np.ndarray:
        """The beams that are the strongest of more than one scheduled UE."""
        beams, counts = np.unique(self.reported[self.scheduled, 0], return_counts=True)
        return beams[counts > 1]

    @property
    def chosen(self) -> np.ndarray:
        """The beams of the RF chains; none before the decision, or with no analog stage."""
        return self.info["beams"][self.info["beams"] >= 0] if self.info else np.zeros(0, np.int64)

    @property
    def aimed_beams(self) -> np.ndarray | None:
        """The codeword nearest to each UE's aim."""
        if self.aims is None:
            return None
        shape = (self.config.num_beams // self.config.array_rows, self.config.array_rows)
        nearest = np.floor(self.aims + 0.5).astype(np.int64)
        return np.ravel_multi_index(tuple(nearest.T), shape[: nearest.shape[1]], mode="wrap")

    @property
    def sinr_db(self) -> np.ndarray:
        """Each UE's SINR; NaN for one that was not served."""
        if self.info is None:
            return np.full(len(self.users), np.nan)
        decibels = 10 * np.log10(np.maximum(self.info["sinr"], 1e-10))
        return np.where(self.info["scheduled"], decibels, np.nan)

    @property
    def height(self) -> float:
        """Metres above the median UE, whose height stands for the ground's."""
        return float(self.pose[Z] - np.median(self.users[:, Z]))

    @property
    def situation(self) -> str:
        """The frame and what the agent saw before it, in a line."""
        return f"Frame {self.frame}: {self.summary}" if self.summary else f"Frame {self.frame}"

    @property
    def decision(self) -> str:
        """The choice and what it delivered, in a line."""
        if self.info is None:
            return self.choice
        line = f"{self.choice}: {self.info['net_se']:.1f} bps/Hz"
        if self.info["overrun"]:
            return f"{line}, OVERRUN"
        return f"{line}, OUTAGE" if self.info["outage"] else line

    @property
    def flying(self) -> str:
        """The UAV's state, in a line. Nose up and right wing down are positive."""
        nose, wing = self.pose[AXIS], self.pose[SIDE]
        pitch = np.arctan2(nose[Z], np.hypot(*nose[:2]))
        roll = np.arctan2(-wing[Z], np.cross(wing, nose)[Z])
        return (
            f"{self.pose[SPEED]:.0f} m/s, {self.height:z.0f} m up, "
            f"pitch {np.degrees(pitch):z.1f} deg, roll {np.degrees(roll):z.1f} deg"
        )

    @property
    def sweep(self) -> str:
        """What was probed, in a few words; none in a task that sweeps all."""
        if self.probed is None:
            return ""
        if self.age:
            frames = "1 frame" if self.age == 1 else f"{self.age} frames"
            return f"none probed, last sweep {frames} ago"
        return f"{len(self.probed)} of {self.config.num_beams} probed"

    def grid(self, beams: np.ndarray) -> np.ndarray:
        """Mark some beams in the codebook, shape (across, along)."""
        marks = np.zeros(self.config.num_beams, np.bool_)
        marks[beams] = True
        return marks.reshape(-1, self.config.array_rows).T
