"""Sources of topologies, and the built-in one: UEs, hotspots, scatterers, gains and fading.

The link layer cannot tell one source from another.
"""

import math
from typing import Any, Protocol

import numpy as np

from uav_beam_env.channel.motion import MotionModel, draw_motion
from uav_beam_env.channel.topology import EpisodeModel, Topologies, X, Y
from uav_beam_env.compiled.draws import HOTSPOTS, PATHS, USERS, normal, stream, uniform
from uav_beam_env.compiled.jit import fixed_entry, inline, kernel
from uav_beam_env.config.groups import MAX_PATHS
from uav_beam_env.config.model import Config

LOS_CONSTANTS = {
    "suburban": (4.88, 0.43),
    "urban": (9.61, 0.16),
    "dense_urban": (12.08, 0.11),
    "high_rise": (27.23, 0.08),
}


class SceneModel(EpisodeModel):
    """The parameters of the built-in scene. Lengths are in metres."""

    @staticmethod
    def formulas(settings: Any) -> dict[str, Any]:
        rician = 10 ** (settings.rician_factor_db / 10)
        los_a, los_b = LOS_CONSTANTS[settings.los_environment]
        return {
            "min_radius": settings.min_radius_m,
            "cell_radius": settings.cell_radius_m,
            "hotspot_users": np.rint(settings.hotspot_fraction * settings.num_users),
            "num_hotspots": settings.num_hotspots,
            "hotspot_radius": settings.hotspot_radius_m,
            "scatterer_radius": settings.scatterer_radius_m,
            "num_paths": settings.num_paths,
            "first_path_power": rician / (rician + 1) if settings.num_paths > 1 else 1.0,
            "los_a": los_a,
            "los_b": los_b,
            "los_exponent": settings.los_exponent,
            "nlos_exponent": settings.nlos_exponent,
            "nlos_excess_loss_db": settings.nlos_excess_loss_db,
            "los_shadowing_db": settings.los_shadowing_db,
            "nlos_shadowing_db": settings.nlos_shadowing_db,
            "reference_gain": reference_gain(settings),
        }

    @property
    def reference_gain(self) -> float:
        """`reference_gain` of a configuration in which it does not vary."""
        return float(reference_gain(self.config))


def reference_gain(settings: Any) -> Any:
    """Return the path gain at the cell's edge with a line of sight, where `snr_db` holds."""
    return np.hypot(settings.cell_radius_m, settings.altitude_m) ** -settings.los_exponent


@kernel
def in_annulus(draws: np.uint64, inner: float, outer: float) -> tuple[float, float]:
    """Return a uniformly random point of a ring, from draws 0 and 1."""
    radius = math.sqrt(inner * inner + uniform(draws, 0) * (outer * outer - inner * inner))
    angle = 2 * math.pi * uniform(draws, 1)
    return radius * math.cos(angle), radius * math.sin(angle)


@inline
def _user_offset(key: np.uint64, k: int, model: Any) -> tuple[float, float]:
    """Return a UE's place. The first UEs go to the hotspots in turn, the others on the ring."""
    draws = stream(key, USERS, k)
    if k >= model.hotspot_users:
        return in_annulus(draws, model.min_radius, model.cell_radius)
    hotspot = stream(key, HOTSPOTS, k % int(model.num_hotspots))
    centre_x, centre_y = in_annulus(hotspot, model.min_radius, model.cell_radius)
    x, y = in_annulus(draws, 0.0, model.hotspot_radius)
    return centre_x + x, centre_y + y


@inline
def _large_scale(draws: np.uint64, ground: float, height: float, model: Any) -> tuple[bool, float]:
    """Draw line of sight from the elevation, then the gain relative to the cell edge's."""
    elevation = math.atan2(height, ground) * 180 / math.pi
    probability = 1 / (1 + model.los_a * math.exp(-model.los_b * (elevation - model.los_a)))
    clear, distance = uniform(draws, 2) < probability, math.sqrt(ground * ground + height * height)
    return clear, large_scale_gain(clear, distance, normal(draws, 3), model)


@inline
def large_scale_gain(clear: bool, distance: float, shadow: float, model: Any) -> float:
    """Return the gain relative to the cell edge's. `shadow` is a standard normal draw."""
    if clear:
        exponent, offset_db = model.los_exponent, model.los_shadowing_db * shadow
    else:
        exponent = model.nlos_exponent
        offset_db = model.nlos_shadowing_db * shadow - model.nlos_excess_loss_db
    return distance**-exponent * 10.0 ** (offset_db / 10) / model.reference_gain


@inline
def _oscillators(
    draws: np.uint64, specular: bool, doppler: np.ndarray, phase: np.ndarray, path: int
) -> float:
    """Draw Clarke's sinusoids, and return the factor that gives their sum unit mean power."""
    count = len(doppler)
    for i in range(count):
        if specular:
            doppler[i, path], phase[i, path] = 0.0, uniform(draws, 2)
        else:
            doppler[i, path] = math.cos(2 * math.pi * uniform(draws, 3 + 2 * i))
            phase[i, path] = uniform(draws, 4 + 2 * i)
    return 1 / count if specular else 1 / math.sqrt(count)


@inline
def draw_fading(draws: np.uint64, model: Any, scenes: Topologies, b: int, k: int, n: int) -> None:
    """Draw the fading of UE `k`'s path `n`, and give the path its share of the UE's gain."""
    path, specular = k * int(model.num_paths) + n, scenes.line_of_sight[b, k] and n == 0
    scale = _oscillators(draws, specular, scenes.doppler[b], scenes.phase[b], path)
    power = (1 - model.first_path_power) / (model.num_paths - 1) if n else model.first_path_power
    scenes.amplitude[b, path] = scale * math.sqrt(scenes.gain[b, k] * power)


@kernel
def _deploy(key: np.uint64, flight: Any, model: Any, scenes: Topologies, b: int) -> None:
    num_paths = int(model.num_paths)
    for k in range(scenes.gain.shape[1]):
        x, y = _user_offset(key, k, model)
        ground = math.sqrt(x * x + y * y)
        clear, gain = _large_scale(stream(key, USERS, k), ground, flight["z"], model)
        x, y = x + flight["x"], y + flight["y"]
        scenes.users[b, k, X], scenes.users[b, k, Y] = x, y
        scenes.line_of_sight[b, k], scenes.gain[b, k] = clear, gain
        for n in range(num_paths):
            path, draws = k * num_paths + n, stream(key, PATHS, k * MAX_PATHS + n)
            dx, dy = in_annulus(draws, 0.0, model.scatterer_radius) if n else (0.0, 0.0)
            scenes.points[b, X, path], scenes.points[b, Y, path] = x + dx, y + dy
            draw_fading(draws, model, scenes, b, k, n)


@fixed_entry
def _deploy_all(rows: np.ndarray, keys: np.ndarray, models: np.ndarray, scenes: Topologies) -> None:
    for n in range(len(rows)):
        b = rows[n]
        _deploy(keys[b], scenes.motion[b], models[min(n, len(models) - 1)], scenes, b)


def draw_scenes(rows: np.ndarray, keys: np.ndarray, model: SceneModel, scenes: Topologies) -> None:
    """Drop UEs and scatterers on the ground around the place where each UAV starts."""
    _deploy_all(rows, keys, model.records(keys, rows), scenes)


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
