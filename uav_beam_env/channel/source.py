"""Sources of topologies. The link layer cannot tell one from another."""

import math
from typing import Protocol

import numpy as np

from uav_beam_env.channel.deployment import SceneModel, draw_scenes
from uav_beam_env.channel.motion import MotionModel, draw_motion
from uav_beam_env.channel.topology import Topologies
from uav_beam_env.config.model import Config


class Source(Protocol):
    """Turns keys into topologies. It never changes, and pickles whole, with any file it read."""

    num_paths: int
    """Paths per UE."""
    horizon_s: float
    """How far into an episode the channel is known."""
    fingerprint: str
    """A digest of what was read; empty without one."""
    summary: str
    """What was read, for the user; empty without a file."""

    def allocate(self, batch: int) -> Topologies:
        """Make room for a batch."""

    def draw(self, rows: np.ndarray, keys: np.ndarray, scenes: Topologies) -> None:
        """For each `b` of `rows`, write the topology of `keys[b]` into row `b` of `scenes`."""


class BuiltInSource:
    """The paper's straight flight over a random scene."""

    horizon_s = math.inf
    fingerprint = summary = ""

    def __init__(self, config: Config) -> None:
        self.num_paths = config.num_paths
        self._sizes = (config.num_users, config.num_paths, config.num_oscillators)
        self._motion, self._scene = MotionModel.of(config), SceneModel.of(config)

    def allocate(self, batch: int) -> Topologies:
        return Topologies.empty(batch, *self._sizes)

    def draw(self, rows: np.ndarray, keys: np.ndarray, scenes: Topologies) -> None:
        draw_motion(rows, keys, self._motion, scenes.motion)
        draw_scenes(rows, keys, self._scene, scenes)
