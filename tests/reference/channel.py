"""The channel vectors of one drawn topology. Arrays of paths have the shape (K, L)."""

import numpy as np
from scipy.linalg import expm

from tests.reference import antennas
from tests.reference.flying import RecordedFlight, StraightFlight
from uav_beam_env.compiled import draws
from uav_beam_env.importers.sources import open_source

LIGHT_MPS = 299_792_458


def uniform(key, purpose, item, *shape):
    return draws.uniforms([key], purpose, item, np.prod(shape)).reshape(shape)


def noise(key, purpose, item, *shape):
    """Circular normal values of unit variance."""
    size, angle = np.moveaxis(uniform(key, purpose, item, *shape, 2), -1, 0)
    return np.sqrt(-np.log(size)) * np.exp(2j * np.pi * angle)


class Scene:
    """A subclass gives `gain` (K,), `direct` (K, L) and `paths`."""

    def __init__(self, config, key, drawn):
        self.config, self.key, self._blocked = config, key, []
        self.wavelength = LIGHT_MPS / (config.carrier_ghz * 1e9)
        recorded = config.flight is not None
        self.uav = (
            RecordedFlight(drawn.track[0]) if recorded else StraightFlight(config, drawn.motion[0])
        )

    def blocked(self, frame):
        """The continuous chain from clear to blocked and back, seen once a frame."""
        c = self.config
        onset, recovery = c.blockage_rate_hz, 1 / c.blockage_duration_s
        while len(self._blocked) <= frame:
            chance = onset / (onset + recovery)
            if self._blocked:
                step = expm(np.array([[-onset, onset], [recovery, -recovery]]) * c.frame_ms * 1e-3)
                chance = step[self._blocked[-1].astype(int), 1]
            drawn = uniform(self.key, draws.BLOCKAGE, len(self._blocked), c.num_users)
            self._blocked.append(drawn < chance)
        return self._blocked[frame]

    def channels(self, frame, instant, offset_hz=0.0):
        """One row per UE, at a frequency that far from the carrier."""
        c = self.config
        t = frame * c.frame_ms * 1e-3 + instant
        gains, towards, lengths = self.paths(t)
        if c.blockage_rate_hz:
            hit = self.direct & self.blocked(frame)[:, None]
            gains = gains * 10 ** (-c.blockage_loss_db * hit / 20)
        directions = towards @ self.uav.attitude(t).T
        gains = gains * np.sqrt(antennas.element_gain(c, directions))
        gains = gains * np.exp(-2j * np.pi * offset_hz * lengths / LIGHT_MPS)
        waves = antennas.steering(c, directions, 1 + offset_hz / (c.carrier_ghz * 1e9))
        return (gains[..., None] * waves).sum(axis=1)

    def _seen(self, points, t):
        offsets = points - self.uav.position(t)
        distances = np.linalg.norm(offsets, axis=2)
        return offsets / distances[..., None], distances


class Deployment(Scene):
    """UEs with scatterers around them. A UE's first path is its direct one."""

    def __init__(self, config, key, drawn):
        super().__init__(config, key, drawn)
        users, paths = config.num_users, config.num_paths

        def by_path(array):
            return array[0, ..., : users * paths].reshape(*array.shape[1:-1], users, paths)

        self.gain, self.direct = drawn.gain[0], np.arange(paths) == np.zeros((users, 1))
        self._points = np.moveaxis(by_path(drawn.points), 0, -1)
        self._detours = np.linalg.norm(self._points - drawn.users[0, :, None], axis=2)
        self._amplitude, self._arrival_cosines = by_path(drawn.amplitude), by_path(drawn.doppler)
        self._phases = 2 * np.pi * by_path(drawn.phase)
        share, turn = np.array([uniform(key, draws.USER_MOTION, k, 2) for k in range(users)]).T
        low, high = np.broadcast_to(config.user_speed_mps, 2)
        way = np.column_stack((np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn), 0 * turn))
        self.velocities = (low + share * (high - low))[:, None] * way

    def paths(self, t):
        """Each path's gain at the carrier, direction of departure and whole length."""
        towards, distances = self._seen(self._points + self.velocities[:, None] * t, t)
        flown = self.uav.flown(t, self.velocities)[:, None]
        clarke = 2 * np.pi * flown / self.wavelength * self._arrival_cosines + self._phases
        gains = self._amplitude * np.exp(1j * clarke).sum(axis=0)
        gains = gains * np.exp(-2j * np.pi * distances / self.wavelength)
        return gains, towards, distances + self._detours


class Traced(Scene):
    """The file's own paths. Each ends at a fixed point, its length away from the UAV's start."""

    def __init__(self, config, key, drawn, source):
        super().__init__(config, key, drawn)
        trace, ((place,), (users,)) = source._trace, source.picks(np.array([key], np.uint64))
        gain, delay, zenith, azimuth = (
            own[place, users]
            for own in (trace.gain, trace.delay_s, trace.zenith_rad, trace.azimuth_rad)
        )
        edge = np.hypot(config.cell_radius_m, config.altitude_m) ** (config.los_exponent / 2)
        self._gains = gain.astype(complex) * 4 * np.pi / self.wavelength * edge
        self.gain = (np.abs(self._gains) ** 2).sum(axis=1)
        self._lengths = np.where(gain != 0, delay * LIGHT_MPS, 1e6)
        sine = np.sin(zenith)
        towards = np.stack((sine * np.cos(azimuth), sine * np.sin(azimuth), np.cos(zenith)), -1)
        self._points = trace.uav_m[place] + np.nan_to_num(towards) * self._lengths[..., None]
        shortest = self._lengths.argmin(axis=1)[:, None] == np.arange(gain.shape[1])
        self.direct = shortest & drawn.line_of_sight[0, :, None]

    def paths(self, t):
        towards, lengths = self._seen(self._points, t)
        turn = np.exp(-2j * np.pi * (lengths - self._lengths) / self.wavelength)
        return self._gains * turn, towards, lengths


def draw_scene(config, key, source=None):
    source = source or open_source(config)
    drawn = source.allocate(1)
    source.draw(np.arange(1), np.array([key], np.uint64), drawn)
    if config.trace is None:
        return Deployment(config, key, drawn)
    return Traced(config, key, drawn, source)
