"""All that a rendering shows of one frame, and where its beams meet the ground."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from uav_beam_env.channel.codebook import beam_directions
from uav_beam_env.channel.topology import AXIS, SIDE, SPEED, Z
from uav_beam_env.config.model import Config

_REACH_STEP_M = 50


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
        nearest = np.floor(self.aims + 0.5).astype(np.int64).T
        return np.ravel_multi_index(tuple(nearest), self.codebook_shape[: len(nearest)], "wrap")

    @property
    def codebook_shape(self) -> tuple[int, int]:
        """The beams along the nose, and those across it."""
        return self.config.num_beams // self.config.array_rows, self.config.array_rows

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

    @property
    def offsets(self) -> np.ndarray:
        """The UEs' metres east and north of the UAV, shape (K, 2)."""
        return self.users[:, :2] - self.pose[:2]

    @property
    def reach(self) -> float:
        """The metres from the UAV to the map's edge, in steps so that a film keeps its scale."""
        cell = self.config.cell_radius_m if self.config.trace is None else 0.0
        furthest = max(1.2 * cell, 1.05 * np.abs(self.offsets).max(), 1)
        return _REACH_STEP_M * float(np.ceil(furthest / _REACH_STEP_M))

    def grid(self, beams: np.ndarray) -> np.ndarray:
        """Mark some beams in the codebook, shape (across, along)."""
        return np.isin(np.arange(self.config.num_beams), beams).reshape(self.codebook_shape).T

    def footprints(self, rows: int, columns: int) -> np.ndarray:
        """Mark the cells of the map that a chosen beam touches. Row 0 is the northernmost.

        A beam of N elements spans 2 / N in the direction cosine of each axis, which ends at about
        -4 dB. A line of elements therefore draws a hyperbola, and a plane a patch.
        """
        config, edge, height = self.config, self.reach, self.height
        east = np.linspace(-edge, edge, columns + 1, dtype=np.float32)
        north = np.linspace(edge, -edge, rows + 1, dtype=np.float32)[:, None]
        distances = np.sqrt(east**2 + (north**2 + height**2 + 1e-9))
        directions = beam_directions(config.num_beams, config.array_rows)[self.chosen]
        touched = np.ones((len(directions), rows, columns), np.bool_)
        sizes = (config.num_antennas // config.array_rows, config.array_rows)
        for axis, elements, centres in zip((AXIS, SIDE), sizes, directions.T, strict=True):
            if elements > 1:
                x, y, z = self.pose[axis].tolist()
                cosines = (x * east + (y * north - z * height)) / distances
                corners = [cosines[1:, 1:], cosines[1:, :-1], cosines[:-1, 1:], cosines[:-1, :-1]]
                centres = centres[:, None, None].astype(np.float32)
                touched &= reduce(np.minimum, corners) <= centres + 1 / elements
                touched &= reduce(np.maximum, corners) >= centres - 1 / elements
        return np.logical_or.reduce(touched)
