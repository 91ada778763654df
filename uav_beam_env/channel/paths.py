"""The channel as the link layer gets it: each path's complex gain, direction and length.

The gain includes the element's pattern and the UE's receive beam, and with `update_path_loss` it
follows the distance.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from uav_beam_env.channel.motion import Users, flown_past, pose_at
from uav_beam_env.channel.topology import (
    AXIS_X,
    AXIS_Y,
    AXIS_Z,
    DISTANCE,
    SIDE_X,
    SIDE_Y,
    SIDE_Z,
    EpisodeModel,
    Topologies,
    X,
    Y,
    Z,
)
from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import WIDTH, Lanes, load, maximum, minimum, splat, sqrt, store
from uav_beam_env.compiled.vectorised import IMAG, REAL, phasor
from uav_beam_env.config.budget import LIGHT_M_PER_NS
from uav_beam_env.config.model import Config

PEAK_DBI = 8.0
_BEAMWIDTH = math.radians(65)
_FLOOR_DB = 30.0


def peak_gain(config: Config) -> float:
    """Return the largest power gain of an element and a UE's array together."""
    return config.ue_antennas * (10 ** (PEAK_DBI / 10) if config.element_pattern == "3gpp" else 1.0)


@kernel
def element_amplitude(down: float, along: float, across: float) -> float:
    """Return `10^(A / 20)`, with the gain `A = 8 - min(12 (phi^2 + theta^2) / 65^2, 30)` dBi.

    That is the element of 3GPP TR 38.901, table 7.3-1, with its boresight straight down from the
    airframe. The table's horizontal cut runs along the nose, and its vertical one to the wings.
    """
    sideways, forwards = math.asin(across) / _BEAMWIDTH, math.atan2(along, down) / _BEAMWIDTH
    loss_db = min(12 * (sideways * sideways + forwards * forwards), _FLOOR_DB)
    return math.exp((PEAK_DBI - loss_db) * (math.log(10) / 20))


PATH_ROWS = 11
COSINE, ACROSS, DOWN, WAVES, _FLOWN, _ARRIVAL, _OFFSET, _SENT_REAL, _SENT_IMAG = range(2, PATH_ROWS)
"""The rows of a `paths` array, after the gain's `REAL` and `IMAG`: the direction's cosines with the
nose, the right wing and the underside, and the length in wavelengths. Only a radio that needs them
gets those after the first.
`h_k = sqrt(N_t) * sum over its paths of gain * a(direction)`."""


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
            "ue_rotation": np.radians(settings.ue_rotation_deg_s),
            "blocked_amplitude": 10 ** (-settings.blockage_loss_db / 20),
        }


class UserArrays(NamedTuple):
    """The UEs' level lines of antennas. With one antenna, the arrays have no columns."""

    antennas: int
    beams: int
    facing: np.ndarray  # (B, K) the line's direction at the start, in radians from the east
    turning: np.ndarray  # (B, K) rad/s


class World(NamedTuple):
    """A batch of scenes, with what is needed to compute their paths at any instant."""

    scenes: Topologies
    users: Users
    arrays: UserArrays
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
        angles = np.zeros((2, len(scenes.gain), config.num_users * (config.ue_antennas > 1)))
        arrays = UserArrays(config.ue_antennas, config.ue_beams, *map(np.copy, angles))
        return cls(
            scenes, Users.of(config, scenes), arrays, num_paths, propagation, planar, patterned
        )


@inline
def _cosine(dx: Lanes, dy: Lanes, dz: Lanes, x: float, y: float, z: float, length: Lanes) -> Lanes:
    """Return the cosine of the angle between a vector of this `length` and a unit vector."""
    return minimum(maximum((dx * x + dy * y + dz * z) / length, -1.0), 1.0)


@kernel
def listen(world: World, paths: np.ndarray, beams: np.ndarray) -> None:
    """Set each path's gain to what its UE receives on that UE's entry of `beams`.

    The factor is `sum_n exp(j pi n (arrival - u)) / sqrt(N)`, for a beam that points at cosine `u`.
    """
    antennas, scale = world.arrays.antennas, 1 / math.sqrt(world.arrays.antennas)
    for k in range(len(beams)):
        pointing = (2 * beams[k] + 1) / world.arrays.beams - 1
        for p in range(k * world.num_paths, (k + 1) * world.num_paths):
            paths[_OFFSET, p] = paths[_ARRIVAL, p] - pointing
    for p in range(0, paths.shape[1], WIDTH):
        cos, sin = phasor(load(paths, (_OFFSET, p)) * 0.5)
        x, y = load(paths, (_SENT_REAL, p)) * scale, load(paths, (_SENT_IMAG, p)) * scale
        real, imag = x, y
        for _ in range(1, antennas):
            real, imag = x + real * cos - imag * sin, y + real * sin + imag * cos
        store(paths, (REAL, p), real)
        store(paths, (IMAG, p), imag)


@inline
def _arrive(world: World, b: int, t: float, pose: np.ndarray, paths: np.ndarray) -> None:
    """Write the cosine with its UE's array at which each path arrives, and the gain before it."""
    scenes, arrays = world.scenes, world.arrays
    for k in range(arrays.facing.shape[1]):
        direct, angle = k * world.num_paths, arrays.facing[b, k] + arrays.turning[b, k] * t
        east, north = math.cos(angle), math.sin(angle)
        for p in range(direct, direct + world.num_paths):
            dx, dy, dz = _towards(world, b, direct, t, pose)
            if p > direct:  # It comes from its scatterer, which moves with the UE.
                dx = scenes.points[b, X, direct] - scenes.points[b, X, p]
                dy, dz = scenes.points[b, Y, direct] - scenes.points[b, Y, p], 0.0
            length = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
            paths[_ARRIVAL, p] = -(dx * east + dy * north) / length
            paths[_SENT_REAL, p], paths[_SENT_IMAG, p] = paths[REAL, p], paths[IMAG, p]


@kernel
def paths_at(
    world: World, b: int, t: float, pose: np.ndarray, paths: np.ndarray, receive_beams: np.ndarray
) -> None:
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
    for p in range(scenes.gain.shape[1] * world.num_paths if world.patterned else 0):
        size = element_amplitude(paths[DOWN, p], paths[COSINE, p], paths[ACROSS, p])
        paths[REAL, p] *= size
        paths[IMAG, p] *= size
    if len(receive_beams):
        _arrive(world, b, t, pose, paths)
        listen(world, paths, receive_beams)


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
def _towards(world: World, b: int, path: int, t: float, pose: np.ndarray) -> tuple[float, ...]:
    """Return the vector from the UAV to the point at which a path is aimed, in metres."""
    points = world.scenes.points[b]
    dx, dy, dz = points[X, path] - pose[X], points[Y, path] - pose[Y], points[Z, path] - pose[Z]
    if world.users.moving:
        dx += world.users.velocity[b, X, path] * t
        dy += world.users.velocity[b, Y, path] * t
    return dx, dy, dz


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
            dx, dy, dz = _towards(world, b, path if users.traced else direct, t, pose)
            distance = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
            if t == 0:
                first.distance[b, path], first.gain[b, k] = distance, scenes.gain[b, k]
                first.amplitude[b, path] = scenes.amplitude[b, path]
            scale = (first.distance[b, path] / distance) ** (exponent / 2)
            amplitude = scenes.amplitude[b, path] = first.amplitude[b, path] * scale
            power += amplitude * amplitude
        scenes.gain[b, k] = power if users.traced else first.gain[b, k] * scale * scale
        if len(users.direct):  # Blockage is applied after this, to the new amplitude.
            users.clear_amplitude[b, k] = scenes.amplitude[b, users.direct[b, k]]
