"""The compiled stages of a flight: its start, a move and its power, the scene, and the score.

Horizontal vectors are complex numbers: east + 1j * north.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.channel.deployment import draw_fading, large_scale_gain
from uav_beam_env.channel.motion import draw_jitter
from uav_beam_env.channel.topology import X, Y, Z
from uav_beam_env.compiled.draws import normal, stream
from uav_beam_env.compiled.jit import inline, shared, stage
from uav_beam_env.link.state import Link
from uav_beam_env.tasks.trajectory.city import HeightMap, generate, outdoor_place, trace_rays

CITY, USER_PLACES, HOTSPOT_PLACES, SHADOWING, JITTER, FADING = range(32, 38)
"""The purposes of this task's random streams; see `compiled/draws.py`."""

GRAVITY = 9.81
RATE_FLOOR, FUTURE_RATE, FUTURE_POWER_W = 0.1, 0.5, 150.0
"""The score adds the first to each UE's mean rate. The reward expects the others of later steps."""

DIRECTIONS = np.exp(2j * np.pi * np.arange(8) / 8)  # East first, then counterclockwise.
LOOKOUTS = np.array([0, *40 * DIRECTIONS, *120 * DIRECTIONS])
"""The places from which the line of sight is observed, relative to the UAV's own."""

SHARED_SIZE, OWN_SIZE = 9, 9
"""The observation's shared entries, and those of a UE before its look-ahead entries."""
LENGTH_UNIT_M, MID_ALTITUDE_M, ALTITUDE_UNIT_M, SPEED_UNIT_MPS, CLIMB_UNIT_MPS = 300, 100, 50, 20, 5
"""What the observation's entries are scaled by. No setting changes them, so agents carry over."""

_REAL_FIELDS = (
    "altitude",
    "climb",
    "heading",
    "power",
    "total_power",
    "utility",
    "reward",
    "steps",
)
UAV = np.dtype([("place", complex), ("velocity", complex), *((f, float) for f in _REAL_FIELDS)])
"""One UAV. `heading` is the nose's, in radians from east. `power` and `reward` are of a step."""


class Limits(NamedTuple):
    """The settings that the stages read."""

    area_side_m: float
    step_s: float
    frames_per_step: int
    frames_per_episode: int
    max_altitude_m: float
    max_speed_mps: float
    max_acceleration_mps2: float
    max_climb_mps: float
    max_turn_deg_s: float


class Grid(NamedTuple):
    """A generated city, in metres."""

    spacing: float = 0.0  # between buildings' centres; 0 for a city from a file
    street: float = 0.0
    scale: float = 0.0  # of the Rayleigh heights


class Flights(NamedTuple):
    """The state of a batch. All rows share the one map of a city from a file."""

    limits: Limits
    grid: Grid
    top: float  # no roof is higher
    floor: float  # the lowest altitude, which clears that
    follows_course: bool  # whether the nose does
    edges: np.ndarray  # (maps, 2, N + 1)
    heights: np.ndarray  # (maps, N, N)
    scene_models: np.ndarray  # (B,) records of `SceneModel`
    motion_models: np.ndarray  # (B,) records of `MotionModel`
    commands: np.ndarray  # (B, 4) the step's action, as under `action="velocity"`
    uavs: np.ndarray  # (B,) UAV
    lookouts: np.ndarray  # (B, LOOKOUTS, 3)
    in_sight: np.ndarray  # (B, LOOKOUTS, K) bool
    rates: np.ndarray  # (B, K) the mean net rates of the last step's frames
    totals: np.ndarray  # (B, K) the sum of those over the steps so far
    observations: np.ndarray  # (B, SHARED_SIZE + K * width)


@shared
def power_w(speed: Any, climb: Any, acceleration: Any, upward_acceleration: Any) -> Any:
    """Return the power of a rotary-wing UAV, after Zeng, Xu and Zhang (IEEE TWC, 2019).

    `speed` and `acceleration` are horizontal. The terms are the blades' drag, the lift, the body's
    drag, climbing (which is ours) and the radio.
    """
    thrust = np.hypot(acceleration, GRAVITY + upward_acceleration) / GRAVITY
    x = speed**2 / (2 * 4.03**2)
    return (
        79.86 * (1 + 3 * speed**2 / 120**2)
        + 88.63 * thrust * np.sqrt(np.hypot(thrust, x) - x)
        + 0.5 * 0.6 * 1.225 * 0.05 * 0.503 * speed**3
        + 20 * np.maximum(climb, 0)
        + 5
    )


@shared
def height_map(flights: Flights, b: int) -> HeightMap:
    """Return a row's city."""
    b = min(b, len(flights.heights) - 1)
    return HeightMap(flights.edges[b, X], flights.edges[b, Y], flights.heights[b])


@stage
def start_flight(link: Link, b: int, flights: Flights) -> None:
    """Build the city, and move the UEs of the paper's scene into it, each with its scatterers."""
    scenes, key, model = link.world.scenes, link.clocks.keys[b], flights.scene_models[b]
    city, side, uav = height_map(flights, b), flights.limits.area_side_m, flights.uavs[b]
    if flights.grid.spacing:
        generate(stream(key, CITY, 0), flights.grid, flights.top, city)
    for k in range(scenes.gain.shape[1]):
        centre, radius = 0j, side  # That disc holds the whole square.
        if k < model.hotspot_users:
            hotspot = stream(key, HOTSPOT_PLACES, k % int(model.num_hotspots))
            centre = outdoor_place(hotspot, city, side, centre, radius)
            radius = min(model.hotspot_radius, 2 * side)
        place = outdoor_place(stream(key, USER_PLACES, k), city, side, centre, radius)
        for axis, metres in enumerate((place.real, place.imag)):
            for path in range(k * link.world.num_paths, (k + 1) * link.world.num_paths):
                scenes.points[b, axis, path] += metres - scenes.users[b, k, axis]
            scenes.users[b, k, axis] = metres
    uav.altitude, uav.heading = max(scenes.motion[b].z, flights.floor), scenes.motion[b].heading


@inline
def _at_most(vector: complex, length: float) -> complex:
    return vector if abs(vector) <= length else vector * (length / abs(vector))


@stage
def fly(link: Link, b: int, flights: Flights) -> None:
    """Accelerate towards the wanted velocity, move by the step's mean velocity, and turn.

    The UAV slows its climb or descent in time to stop at the highest or lowest altitude.
    """
    limits, uav, command = flights.limits, flights.uavs[b], flights.commands[b]
    seconds, most = limits.step_s, limits.max_acceleration_mps2 * limits.step_s
    change = _at_most(complex(command[X], command[Y]), 1.0) * limits.max_speed_mps - uav.velocity
    upward = command[Z] * limits.max_climb_mps - uav.climb
    upward *= most / max(math.hypot(abs(change), upward), most)
    coasting = uav.altitude + 1.5 * uav.climb * seconds  # where braking in the next step would end
    upward = min(upward, (limits.max_altitude_m - coasting) / seconds)
    upward = max(upward, (flights.floor - coasting) / seconds)
    change = _at_most(change, math.sqrt(max(most**2 - upward**2, 0.0)))

    velocity, climb = uav.velocity + change / 2, uav.climb + upward / 2
    uav.place += velocity * seconds
    uav.altitude = min(max(uav.altitude + climb * seconds, flights.floor), limits.max_altitude_m)
    uav.velocity += change
    uav.climb += upward
    uav.heading = (
        uav.heading + command[3] * math.radians(limits.max_turn_deg_s) * seconds
    ) % math.tau
    if flights.follows_course and abs(uav.velocity) > 1e-6:
        uav.heading = cmath.phase(uav.velocity) % math.tau
    uav.power = power_w(abs(velocity), climb, abs(change) / seconds, upward / seconds)
    uav.total_power += uav.power
    uav.steps += 1


@inline
def _offset(link: Link, b: int, k: int, uav: Any) -> tuple[complex, float]:
    """Return where a UE stands from the point below the UAV, and its distance from the UAV."""
    users = link.world.scenes.users
    offset = complex(users[b, k, X], users[b, k, Y]) - uav.place
    return offset, math.sqrt(offset.real**2 + offset.imag**2 + uav.altitude**2)


@stage
def look(link: Link, b: int, flights: Flights) -> None:
    """Find the lines of sight and the gains at the UAV's new place, where nothing was sent yet."""
    scenes, uav, points = link.world.scenes, flights.uavs[b], flights.lookouts[b]
    for p in range(len(points)):
        place = uav.place + LOOKOUTS[p]
        points[p, X], points[p, Y], points[p, Z] = place.real, place.imag, uav.altitude
    trace_rays(height_map(flights, b), flights.top, scenes.users[b], points, flights.in_sight[b])
    for k in range(scenes.gain.shape[1]):
        clear = scenes.line_of_sight[b, k] = flights.in_sight[b, 0, k]
        shadow, distance = (
            normal(stream(link.clocks.keys[b], SHADOWING, k), 0),
            _offset(link, b, k, uav)[1],
        )
        scenes.gain[b, k] = large_scale_gain(clear, distance, shadow, flights.scene_models[b])
        flights.rates[b, k] = 0.0


@stage
def pose_scene(link: Link, b: int, flights: Flights) -> None:
    """Begin the paper's straight flight anew at the UAV's pose, with fresh jitter and fading.

    Before the episode's start, the frame is -1.
    """
    scenes, key, frame = link.world.scenes, link.clocks.keys[b], link.clocks.frames[b]
    uav, motion, paths = flights.uavs[b], scenes.motion[b], link.world.num_paths
    motion.x, motion.y, motion.z = uav.place.real, uav.place.imag, uav.altitude
    motion.speed, motion.heading = cmath.polar(uav.velocity)
    motion.nose_offset = uav.heading - motion.heading
    motion.start_s = max(frame, 0) * link.timeline.frame
    draw_jitter(stream(key, JITTER, frame + 1), flights.motion_models[b], motion)
    this_frame = stream(key, FADING, frame + 1)
    # The link's clock runs only while frames are played. The UEs' arrays turn all the time.
    arrays, limits = link.world.arrays, flights.limits
    skipped = limits.step_s / limits.frames_per_step - link.timeline.frame
    for k in range(arrays.facing.shape[1]):
        arrays.facing[b, k] += arrays.turning[b, k] * skipped
    for k in range(scenes.gain.shape[1]):
        for n in range(paths):
            draws = stream(this_frame, FADING, k * paths + n)
            draw_fading(draws, flights.scene_models[b], scenes, b, k, n)


@stage
def add_frame(link: Link, b: int, flights: Flights) -> None:
    """Count a frame's net rates towards the step's mean, and the episode's totals."""
    for k in range(link.out.rates.shape[1]):
        share = link.out.rates[b, k] / flights.limits.frames_per_step
        flights.rates[b, k] += share
        flights.totals[b, k] += share


@stage
def close_step(link: Link, b: int, flights: Flights) -> None:
    """Pay the change in the utility U, and write the observation.

    With n of T steps left, U is the mean over UEs of `ln(0.1 + (total rate + 0.5 n) / T)`, less
    `ln((total power + 150 n) / T)`. At the end, that is the score's logarithm less a constant.
    """
    uav, totals, seen = flights.uavs[b], flights.totals[b], flights.observations[b]
    steps, users = flights.limits.frames_per_episode, len(totals)
    left, nose, mean_data = steps - uav.steps, cmath.rect(1.0, uav.heading), 0.0
    utility = -math.log((uav.total_power + FUTURE_POWER_W * left) / steps)
    for total in totals:
        utility += math.log(RATE_FLOOR + (total + FUTURE_RATE * left) / steps) / users
        mean_data += math.log(RATE_FLOOR + total / steps) / users
    uav.reward, uav.utility = utility - uav.utility, utility

    place, velocity = uav.place / LENGTH_UNIT_M, uav.velocity / SPEED_UNIT_MPS
    n = 0
    for value in (
        place.real,
        place.imag,
        (uav.altitude - MID_ALTITUDE_M) / ALTITUDE_UNIT_M,
        velocity.real,
        velocity.imag,
        uav.climb / CLIMB_UNIT_MPS,
        nose.real,
        nose.imag,
        uav.steps / steps,
    ):
        seen[n], n = value, n + 1
    for k in range(users):
        offset, distance = _offset(link, b, k, uav)
        data = math.log(RATE_FLOOR + totals[k] / steps)
        for value in (
            offset.real / LENGTH_UNIT_M,
            offset.imag / LENGTH_UNIT_M,
            distance / LENGTH_UNIT_M,
            1.0 * flights.in_sight[b, 0, k],
            math.log10(link.world.scenes.gain[b, k] / link.constants[b].noise) / 4,
            data / 2,
            data - mean_data,
            flights.rates[b, k] / 5,
            (offset / nose).real / distance,
        ):
            seen[n], n = value, n + 1
        for p in range(1, len(LOOKOUTS)):
            seen[n], n = flights.in_sight[b, p, k], n + 1
