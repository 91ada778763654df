"""`update_path_loss`: path loss that follows the distance as the UAV and the UEs move."""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.motion import pose_at
from uav_beam_env.channel.paths import World
from uav_beam_env.channel.topology import Topologies, X, Y, Z
from uav_beam_env.compiled.jit import inline, kernel

_FREE_SPACE_EXPONENT = 2.0


class FirstFrame(NamedTuple):
    """The values of an episode's first frame, from which the later ones are scaled."""

    distance: np.ndarray  # (B, paths) metres
    amplitude: np.ndarray  # (B, paths)
    gain: np.ndarray  # (B, K)

    @classmethod
    def of(cls, scenes: Topologies) -> Self:
        """Allocate for a batch of scenes."""
        return cls(*map(np.zeros_like, (scenes.amplitude, scenes.amplitude, scenes.gain)))


@inline
def _distance(world: World, b: int, path: int, t: float, pose: np.ndarray) -> float:
    """Return the metres from the UAV to the point at which a path is aimed."""
    points = world.scenes.points[b]
    dx, dy, dz = points[X, path] - pose[X], points[Y, path] - pose[Y], points[Z, path] - pose[Z]
    if world.users.moving:
        dx += world.users.velocity[b, X, path] * t
        dy += world.users.velocity[b, Y, path] * t
    return max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)


@kernel
def rescale_paths(world: World, first: FirstFrame, b: int, t: float, pose: np.ndarray) -> None:
    """Scale each path's power by `(d(0) / d(t)) ** exponent`, for the frame that starts at `t`.

    In the built-in scene, `d` is the distance to the UE and the exponent is that of its line of
    sight. A traced path spreads as in free space, over its own length.
    """
    scenes, users, model = world.scenes, world.users, world.propagation[b]
    pose_at(scenes.motion[b], scenes.track[b], t, pose)
    for k in range(scenes.gain.shape[1]):
        exponent = model.los_exponent if scenes.line_of_sight[b, k] else model.nlos_exponent
        if users.traced:
            exponent = _FREE_SPACE_EXPONENT
        direct, power, scale = k * world.num_paths, 0.0, 1.0
        for path in range(direct, direct + world.num_paths):
            distance = _distance(world, b, path if users.traced else direct, t, pose)
            if t == 0:
                first.distance[b, path], first.gain[b, k] = distance, scenes.gain[b, k]
                first.amplitude[b, path] = scenes.amplitude[b, path]
            scale = (first.distance[b, path] / distance) ** (exponent / 2)
            amplitude = scenes.amplitude[b, path] = first.amplitude[b, path] * scale
            power += amplitude * amplitude
        scenes.gain[b, k] = power if users.traced else first.gain[b, k] * scale * scale
        if len(users.direct):  # Blockage is applied after this, to the new amplitude.
            users.clear_amplitude[b, k] = scenes.amplitude[b, users.direct[b, k]]
