"""Episodes in windows of a recorded flight, over the built-in scene."""

import hashlib

import numpy as np

from uav_beam_env.channel.deployment import SceneModel, draw_scenes
from uav_beam_env.channel.topology import (
    DISTANCE,
    SIDE_X,
    Branch,
    Topologies,
    X,
    Y,
    Z,
    branch_of,
)
from uav_beam_env.compiled.draws import SOURCE, uniforms
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.model import Config
from uav_beam_env.importers.flights.advice import cautions, findings, needs_roll, remedy
from uav_beam_env.importers.flights.track import Track
from uav_beam_env.importers.flights.windows import find_windows, horizon_s


class FlightSource:
    """Draws each episode's window of the track. Validation uses the training windows."""

    def __init__(self, config: Config, track: Track) -> None:
        self.num_paths, self._scene = config.num_paths, SceneModel.of(config)
        self._sizes = (config.num_users, config.num_paths, config.num_oscillators)
        self.horizon_s, self.poses = horizon_s(config), track.poses
        self.windows = windows = find_windows(config, track)
        found = findings(config, track, windows)
        if not windows.suffice:
            what = "too few usable windows" if len(windows.starts) else "no usable window"
            raise InputError(f"{config.flight} has {what}. Read: {found}\n{remedy(config, track)}")
        digest = hashlib.sha256(track.knots.astype("<i8").tobytes())
        # Stored runs hold this digest, so the wing is in it only where it matters.
        used = track.poses if needs_roll(config) else track.poses[:, :SIDE_X]
        digest.update((np.round(used, 5) + 0.0).astype("<f8").tobytes())
        self.fingerprint = digest.hexdigest()
        doubts = cautions(config, track, windows)
        replaced = "The log replaces the settings of speed and attitude."
        self.summary = "\n".join([f"Read {config.flight}: {found}", replaced, *doubts])
        for doubt in doubts:
            warn(f"{config.flight}: {doubt}")

    def allocate(self, batch: int) -> Topologies:
        return Topologies.empty(batch, *self._sizes, self.windows.knots)

    def draw(self, rows: np.ndarray, keys: np.ndarray, scenes: Topologies) -> None:
        starts = self.window_starts(keys[rows])
        track = self.poses[starts[:, None] + np.arange(self.windows.knots)]
        track[:, :, [X, Y, DISTANCE]] -= track[:, 1:2, [X, Y, DISTANCE]]
        scenes.track[rows], scenes.motion["z"][rows] = track, track[:, 1, Z]
        draw_scenes(rows, keys, self._scene, scenes)

    def window_starts(self, keys: np.ndarray) -> np.ndarray:
        """Return the row of the track at which each key's window begins."""
        share = uniforms(keys, SOURCE, 0, 1)[:, 0]
        training, benchmark = (rows[(share * len(rows)).astype(int)] for rows in self.windows[:2])
        return np.where(branch_of(keys) == Branch.BENCHMARK, benchmark, training)
