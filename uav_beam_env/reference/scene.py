"""The UEs on the ground, and the propagation paths from the UAV to each of them.

The paper's scene is random. A recorded flight can replace its straight one, and ray-traced paths
its random ones. For those, the package's file readers supply the numbers, and nothing else.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from uav_beam_env.channel.topology import AXIS, DISTANCE, POSITION, SIDE, SPEED, TRACK_STEP_S, X, Y
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.reference.draws import Purpose, is_benchmark, normal, uniform, within
from uav_beam_env.reference.motion import Flight, StraightFlight

LIGHT_MPS = 299_792_458.0
LOS_CONSTANTS = {
    "suburban": (4.88, 0.43),
    "urban": (9.61, 0.16),
    "dense_urban": (12.08, 0.11),
    "high_rise": (27.23, 0.08),
}


class Paths(NamedTuple):
    """The propagation paths to all UEs at one instant.

    Attributes:
        gains: (K, L) each path's complex amplitude at the carrier, propagation phase included. A
            line of sight to the edge of the cell has a power of 1.
        directions: (K, L, 3) unit vectors (east, north, up) along which the paths leave the UAV.
        lengths_m: (K, L) their whole lengths, which set the delays across subbands.
        large_scale_gains: (K,) each UE's mean power G_k. The range of its report is set by it.
        arrivals: (K, L, 3) unit vectors from each UE to where its paths come from. Only UEs with
            several antennas need them.
    """

    gains: np.ndarray
    directions: np.ndarray
    lengths_m: np.ndarray
    large_scale_gains: np.ndarray
    arrivals: np.ndarray | None = None


class Scene(Protocol):
    """One topology: a flight, the UEs and their paths."""

    uav: Flight
    users: np.ndarray
    """(K, 3) where the UEs are at the start, in metres."""
    velocities: np.ndarray
    """(K, 3) their velocities in m/s. The paper's UEs stand still."""
    direct: np.ndarray
    """(K, L) whether a path is its UE's direct one, which blockage can hit."""

    def paths(self, t: float, path_loss_t: float) -> Paths:
        """Return the paths `t` seconds into the episode, before any blockage.

        The path loss is that of the distances at `path_loss_t`. The paper keeps those of time 0.
        """


def point_in_annulus(draws: np.ndarray, inner: float, outer: float) -> np.ndarray:
    """Return a point on the ground that is uniform in area, from two uniform draws. Shape (3,)."""
    radius = math.sqrt(inner * inner + draws[0] * (outer * outer - inner * inner))
    angle = 2 * math.pi * draws[1]
    return np.array([radius * math.cos(angle), radius * math.sin(angle), 0.0])


def drop_user(config: Config, key: int, user: int) -> np.ndarray:
    """Return where a UE stands, shape (3,). The first UEs are dealt to the hotspots in turn."""
    draws = uniform(key, Purpose.USERS, user, 2)
    if user >= round(config.hotspot_fraction * config.num_users):
        return point_in_annulus(draws, config.min_radius_m, config.cell_radius_m)
    hotspot_draws = uniform(key, Purpose.HOTSPOTS, user % config.num_hotspots, 2)
    hotspot = point_in_annulus(hotspot_draws, config.min_radius_m, config.cell_radius_m)
    return hotspot + point_in_annulus(draws, 0, config.hotspot_radius_m)


def los_probability(config: Config, elevation_deg: float) -> float:
    """Return the probability of a line of sight (LoS), 1 / (1 + a exp(-b (elevation - a)))."""
    a, b = LOS_CONSTANTS[config.los_environment]
    return 1 / (1 + a * math.exp(-b * (elevation_deg - a)))


def cell_edge_gain(config: Config) -> float:
    """Return the path gain of a line of sight to the cell's edge, where `snr_db` holds."""
    return math.hypot(config.cell_radius_m, config.altitude_m) ** -config.los_exponent


def large_scale_gain(config: Config, distance_m: float, los: bool, shadowing: float) -> float:
    """Return G_k of (9): the path gain times log-normal shadowing, relative to the cell's edge.

    `shadowing` is a standard normal draw.
    """
    if los:
        exponent = config.los_exponent
        offset_db = config.los_shadowing_db * shadowing
    else:
        exponent = config.nlos_exponent
        offset_db = config.nlos_shadowing_db * shadowing - config.nlos_excess_loss_db
    return distance_m**-exponent * 10 ** (offset_db / 10) / cell_edge_gain(config)


def path_powers(config: Config) -> np.ndarray:
    """Return the shares p_l of (9), shape (L,). The first path has kappa_R / (kappa_R + 1)."""
    if config.num_paths == 1:
        return np.ones(1)
    rician, scattered = 10 ** (config.rician_factor_db / 10), config.num_paths - 1
    return np.append(rician, np.full(scattered, 1 / scattered)) / (rician + 1)


def clarke_fading(wavelengths: np.ndarray, angles: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return g_l(t) of (9), Clarke's sum of sinusoids with unit mean power. Shape (K, L).

    g(t) = sum_i exp(j (2 pi f_D t cos(alpha_i) + phi_i)) / sqrt(N_o)

    Args:
        wavelengths: (K,) f_D t, which is the distance flown in wavelengths.
        angles: (K, L, N_o) the angles of arrival alpha_i, in radians.
        phases: (K, L, N_o) the phases phi_i, in radians.
    """
    doppler_phases = 2 * np.pi * wavelengths[:, None, None] * np.cos(angles)
    return np.exp(1j * (doppler_phases + phases)).sum(axis=2) / np.sqrt(angles.shape[2])


def departures(points: np.ndarray, uav: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit vectors (K, L, 3) and distances d (K, L) from the UAV to points q (6)."""
    distances = np.linalg.norm(points - uav, axis=2)
    return (points - uav) / distances[..., None], distances


def blocked_users(config: Config, key: int, frame: int, before: np.ndarray) -> np.ndarray:
    """Return whose direct path is blocked in a frame, given whose was in the last. Shape (K,).

    Blockage is a two-state Markov chain that starts in its stationary state. The paper has none.
    """
    rates_hz = config.blockage_rate_hz + 1 / config.blockage_duration_s
    stationary = config.blockage_rate_hz / rates_hz
    memory = math.exp(-rates_hz * config.frame_ms * 1e-3) if frame else 0.0
    probability = memory * before + (1 - memory) * stationary
    return uniform(key, Purpose.BLOCKAGE, frame, config.num_users) < probability


class RandomScene:
    """The paper's scene. A UE's first path is direct, and each other one passes a scatterer."""

    def __init__(self, config: Config, key: int, uav: Flight) -> None:
        self.config, self.uav = config, uav
        users, paths = config.num_users, config.num_paths
        self.users = np.array([drop_user(config, key, k) for k in range(users)])
        self.direct = np.tile(np.arange(paths) == 0, (users, 1))

        self.line_of_sight, self.large_scale_gains = np.zeros(users, bool), np.zeros(users)
        height = float(uav.position(0)[2])
        for k, (east, north, _) in enumerate(self.users.tolist()):
            draws = uniform(key, Purpose.USERS, k, 5)
            ground = math.sqrt(east * east + north * north)
            distance = math.sqrt(ground * ground + height * height)
            los = draws[2] < los_probability(config, math.degrees(math.atan2(height, ground)))
            self.line_of_sight[k] = los
            self.large_scale_gains[k] = large_scale_gain(config, distance, los, normal(*draws[3:]))

        self.points = np.repeat(self.users[:, None], paths, axis=1)  # q_l: (K, L, 3)
        angles = np.zeros((users, paths, 1 + 2 * config.num_oscillators))
        for k, path in np.ndindex(users, paths):
            draws = uniform(key, Purpose.PATHS, 64 * k + path, 2 + angles.shape[2])
            if path > 0:
                self.points[k, path] += point_in_annulus(draws, 0, config.scatterer_radius_m)
            angles[k, path] = 2 * np.pi * draws[2:]
        self.specular_phases = angles[..., 0]
        self.arrival_angles, self.fading_phases = angles[..., 1::2], angles[..., 2::2]

        self.velocities = np.zeros((users, 3))  # A UE's scatterers move with it.
        for k in range(users):
            speed_draw, heading_draw = uniform(key, Purpose.USER_MOTION, k, 2)
            speed, heading = within(config.user_speed_mps, speed_draw), 2 * np.pi * heading_draw
            self.velocities[k, :2] = speed * np.cos(heading), speed * np.sin(heading)

    def gains_at(self, t: float) -> np.ndarray:
        """Return G_k (K,) with the path loss of time `t`. Line of sight and shadowing stay."""
        first = np.linalg.norm(self.users - self.uav.position(0), axis=1)
        now = np.linalg.norm(self.users + self.velocities * t - self.uav.position(t), axis=1)
        exponents = np.where(
            self.line_of_sight, self.config.los_exponent, self.config.nlos_exponent
        )
        return self.large_scale_gains * (first / now) ** exponents

    def paths(self, t: float, path_loss_t: float) -> Paths:
        """Return the paths of (9): gain = sqrt(G p_l) g_l(t) exp(-j 2 pi d_l(t) / lambda).

        The Doppler shift needs no term of its own, since it is the change of the distance d.
        """
        wavelength = self.config.wavelength_m
        points = self.points + self.velocities[:, None] * t
        directions, distances = departures(points, self.uav.position(t))
        flown = self.uav.distance_flown(t, self.velocities)
        fading = clarke_fading(flown / wavelength, self.arrival_angles, self.fading_phases)
        specular = self.direct & self.line_of_sight[:, None]
        fading[specular] = np.exp(1j * self.specular_phases[specular])
        large_scale_gains = self.gains_at(path_loss_t)
        amplitudes = np.sqrt(large_scale_gains[:, None] * path_powers(self.config))
        gains = amplitudes * fading * np.exp(-2j * np.pi * distances / wavelength)
        onward = np.linalg.norm(self.points - self.users[:, None], axis=2)
        to_scatterers = (self.points - self.users[:, None]) / np.maximum(onward, 1e-9)[..., None]
        arrivals = np.where(self.direct[..., None], -directions, to_scatterers)
        return Paths(gains, directions, distances + onward, large_scale_gains, arrivals)


class RecordedFlight:
    """One window of a flight log, moved so that it starts above the centre of the cell.

    The log has one pose every 10 ms, and the first is one step before the episode's start.
    """

    def __init__(self, source: Any, key: int) -> None:
        windows = source.windows
        starts = windows.benchmark if is_benchmark(key) else windows.training
        start = starts[int(uniform(key, Purpose.SOURCE, 0, 1)[0] * len(starts))]
        self.poses = source.poses[start : start + windows.knots].copy()
        self.poses[:, [X, Y, DISTANCE]] -= self.poses[1, [X, Y, DISTANCE]]
        self.times = (np.arange(len(self.poses)) - 1) * TRACK_STEP_S

    def pose(self, t: float) -> np.ndarray:
        """Interpolate with the cubic through the four nearest poses, in Lagrange's form."""
        if t > self.times[-1]:
            raise InputError(
                f"The channel is needed {t:.3f} s into the episode, but the flight's window ends "
                f"at {self.times[-1]:.3f} s. Lower the FLOPs, the delay or latency_scale."
            )
        first = int(np.clip(t // TRACK_STEP_S, 0, len(self.poses) - 4))
        a, b, c, d = t / TRACK_STEP_S + 1 - np.arange(first, first + 4)
        weights = np.array([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
        return weights @ self.poses[first : first + 4]

    def position(self, t: float) -> np.ndarray:
        return self.pose(t)[POSITION]

    def speed(self, t: float) -> float:
        return max(float(self.pose(t)[SPEED]), 0.0)

    def axes(self, t: float) -> np.ndarray:
        pose = self.pose(t)
        return np.array([pose[AXIS], pose[SIDE], np.cross(pose[AXIS], pose[SIDE])])

    def distance_flown(self, t: float, velocities: np.ndarray) -> np.ndarray:
        """Relative to moving UEs, the UAV is taken to fly straight from one pose to the next."""
        if not velocities.any():
            return np.full(len(velocities), self.pose(t)[DISTANCE])
        steps = np.diff(self.poses[:, POSITION], axis=0) - velocities[:, None] * TRACK_STEP_S
        lengths = np.linalg.norm(steps, axis=2)
        flown = np.column_stack((np.zeros(len(lengths)), lengths.cumsum(axis=1))) - lengths[:, :1]
        first = int(np.clip(t // TRACK_STEP_S + 1, 0, len(self.poses) - 2))
        speeds = lengths[:, first] / TRACK_STEP_S
        return flown[:, first] + speeds * (t - self.times[first])


def pick_traced_users(groups: np.ndarray, count: int, key: int) -> tuple[int, np.ndarray]:
    """Return one of a file's UAV places, and `count` of its UEs in ascending order.

    Even places serve benchmarks, and odd ones training. `groups` (places, UEs) labels the UEs, and
    each label gets its proportional share of the picks.
    """
    places, users = groups.shape
    draws = uniform(key, Purpose.SOURCE, 0, 1 + 2 * users)
    allowed = range(0 if is_benchmark(key) or places == 1 else 1, places, 2)
    place = allowed[int(draws[0] * len(allowed))]
    shuffle, tie_breaks = draws[1:].reshape(2, users)
    turns = np.zeros(users)
    for group in np.unique(groups[place]):
        members = np.flatnonzero(groups[place] == group)
        shuffled = members[np.argsort(shuffle[members])]
        turns[shuffled] = (np.arange(len(members)) + 0.5) / len(members)
    return place, np.sort(np.lexsort((tie_breaks, turns))[:count])


class TracedScene:
    """Each traced path ends at a fixed point, as far from the UAV's start as the path is long."""

    def __init__(self, config: Config, key: int, source: Any) -> None:
        trace, self.wavelength = source.trace, config.wavelength_m
        place, users = pick_traced_users(trace.group, config.num_users, key)
        start = trace.uav_m[place].astype(float)
        self.uav: Flight = StraightFlight(config, key, start)
        self.users = trace.users_m[place, users]
        self.velocities = np.zeros((config.num_users, 3))

        # In free space a traced gain is lambda / (4 pi d), where the random scene has 1 / d.
        scale = 4 * np.pi / self.wavelength / np.sqrt(cell_edge_gain(config))
        traced = trace.gain[place, users].astype(complex)
        self.amplitudes, self.phases = scale * np.abs(traced), np.angle(traced)

        self.lengths = np.where(traced != 0, trace.delay_s[place, users] * LIGHT_MPS, 1e9)
        zenith, azimuth = trace.zenith_rad[place, users], trace.azimuth_rad[place, users]
        east, north = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
        directions = np.nan_to_num(np.stack((east, north, np.cos(zenith)), axis=2))
        self.points = start + directions * self.lengths[..., None]
        shortest = np.arange(traced.shape[1]) == self.lengths.argmin(axis=1)[:, None]
        self.direct = shortest & source.line_of_sight[place, users, None]

    def paths(self, t: float, path_loss_t: float) -> Paths:
        """Return the traced paths, each turned in phase by the change of its length."""
        directions, lengths = departures(self.points, self.uav.position(t))
        amplitudes = self.amplitudes
        if path_loss_t > 0:
            _, later = departures(self.points, self.uav.position(path_loss_t))
            amplitudes = amplitudes * self.lengths / later
        phases = self.phases - 2 * np.pi * (lengths - self.lengths) / self.wavelength
        gains = amplitudes * np.exp(1j * phases)
        return Paths(gains, directions, lengths, (amplitudes**2).sum(axis=1))
