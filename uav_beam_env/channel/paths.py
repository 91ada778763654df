"""The channel as the link layer gets it: each path's complex gain, direction and length."""

from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.element import element_amplitude
from uav_beam_env.channel.motion import pose_at
from uav_beam_env.channel.ranges import EpisodeModel
from uav_beam_env.channel.topology import (
    AXIS_X,
    AXIS_Y,
    AXIS_Z,
    DISTANCE,
    SIDE_X,
    SIDE_Y,
    SIDE_Z,
    Topologies,
    X,
    Y,
    Z,
)
from uav_beam_env.channel.users import Users, flown_past
from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import WIDTH, Lanes, load, maximum, minimum, splat, sqrt, store
from uav_beam_env.compiled.vectorised import IMAG, REAL, phasor
from uav_beam_env.config.model import LIGHT_M_PER_NS, Config

PATH_ROWS = 7
COSINE, ACROSS, DOWN, WAVES, _FLOWN = range(2, PATH_ROWS)
"""The rows of a `paths` array, after the gain's `REAL` and `IMAG`: the direction's cosines with the
nose, the right wing and the underside, and the length in wavelengths. Only a radio that needs them
gets the last three. `h_k = sqrt(N_t) * sum over its paths of gain * a(direction)`."""


class PropagationModel(EpisodeModel):
    """The parameters of how an episode's paths change over time."""

    @staticmethod
    def formulas(settings: Any) -> dict[str, Any]:
        transition_rate = settings.blockage_rate_hz + 1 / settings.blockage_duration_s
        return {
            "wavelength": LIGHT_M_PER_NS / settings.carrier_ghz,
            "los_exponent": settings.los_exponent,
            "nlos_exponent": settings.nlos_exponent,
            "blocked_share": settings.blockage_rate_hz / transition_rate,  # of all frames
            # The probability in each frame that the blockage is drawn anew.
            "redraw": -np.expm1(-transition_rate * settings.frame_ms * 1e-3),
            "blocked_amplitude": 10 ** (-settings.blockage_loss_db / 20),
        }


class World(NamedTuple):
    """A batch of scenes, with what is needed to compute their paths at any instant."""

    scenes: Topologies
    users: Users
    num_paths: int
    propagation: np.ndarray  # (B,) records of `PropagationModel`
    planar: bool  # whether the array has several rows
    patterned: bool  # whether its elements have a radiation pattern

    @classmethod
    def of(
        cls, config: Config, scenes: Topologies, num_paths: int, propagation: np.ndarray
    ) -> Self:
        """Put a batch of scenes under a configuration's radio."""
        planar, patterned = config.array_rows > 1, config.element_pattern == "3gpp"
        return cls(scenes, Users.of(config, scenes), num_paths, propagation, planar, patterned)


@inline
def _cosine(dx: Lanes, dy: Lanes, dz: Lanes, x: float, y: float, z: float, length: Lanes) -> Lanes:
    """Return the cosine of the angle between a vector of this `length` and a unit vector."""
    return minimum(maximum((dx * x + dy * y + dz * z) / length, -1.0), 1.0)


@kernel
def paths_at(world: World, b: int, t: float, pose: np.ndarray, paths: np.ndarray) -> None:
    """Write the pose and the paths of scene `b`, `t` seconds into its episode.

    `gain = amplitude * sum_i exp(j 2 pi (doppler_i * flown / lambda + phase_i - d / lambda))`
    and `cosine = axis . (point - position) / d`, where `d` is the distance to the path's point.
    The Doppler shift is the change of `d`.
    """
    scenes, users, wavelength = world.scenes, world.users, world.propagation[b].wavelength
    pose_at(scenes.motion[b], scenes.track[b], t, pose)
    flown = splat(pose[DISTANCE] / wavelength)
    if users.moving:
        for k in range(scenes.gain.shape[1]):
            waves = flown_past(users.flown[b, k], t) / wavelength
            for path in range(k * world.num_paths, (k + 1) * world.num_paths):
                paths[_FLOWN, path] = waves
    for p in range(0, paths.shape[1], WIDTH):
        dx = load(scenes.points, (b, X, p)) - pose[X]
        dy = load(scenes.points, (b, Y, p)) - pose[Y]
        dz = load(scenes.points, (b, Z, p)) - pose[Z]
        if users.moving:
            dx += load(users.velocity, (b, X, p)) * t
            dy += load(users.velocity, (b, Y, p)) * t
            flown = load(paths, (_FLOWN, p))
        distance = maximum(sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
        propagation = distance / wavelength
        real, imag = splat(0.0), splat(0.0)
        for i in range(scenes.phase.shape[1]):
            fading = load(scenes.doppler, (b, i, p)) * flown + load(scenes.phase, (b, i, p))
            cos, sin = phasor(fading - propagation)
            real, imag = real + cos, imag + sin
        amplitude = load(scenes.amplitude, (b, p))
        store(paths, (REAL, p), amplitude * real)
        store(paths, (IMAG, p), amplitude * imag)
        ax, ay, az = pose[AXIS_X], pose[AXIS_Y], pose[AXIS_Z]
        store(paths, (COSINE, p), _cosine(dx, dy, dz, ax, ay, az, distance))
        if world.planar | world.patterned:
            sx, sy, sz = pose[SIDE_X], pose[SIDE_Y], pose[SIDE_Z]
            store(paths, (ACROSS, p), _cosine(dx, dy, dz, sx, sy, sz, distance))
            ux, uy, uz = ay * sz - az * sy, az * sx - ax * sz, ax * sy - ay * sx
            store(paths, (DOWN, p), _cosine(dx, dy, dz, ux, uy, uz, distance))
        if len(users.detour):
            store(paths, (WAVES, p), propagation + load(users.detour, (b, p)) / wavelength)
    if not world.patterned:
        return
    for p in range(scenes.gain.shape[1] * world.num_paths):
        size = element_amplitude(paths[DOWN, p], paths[COSINE, p], paths[ACROSS, p])
        paths[REAL, p] *= size
        paths[IMAG, p] *= size
