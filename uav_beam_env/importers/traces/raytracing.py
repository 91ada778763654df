"""Traces a scene with Sionna RT, and turns its conventions into the path file's.

The UAV is put above the scene, and UEs outdoors around it, as in the built-in scene.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.progress import track  # Its refresh thread could deadlock after an error, so it is off.

from uav_beam_env.channel.topology import MAX_SEED
from uav_beam_env.config.errors import InputError, missing_extra, on_failure, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.importers.traces.path_file import MAX_FILE_BYTES, MAX_PATHS, Trace

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_TRIAL_SECONDS = 300
_TRIAL = """
import sionna.rt as rt
scene = rt.load_scene(rt.scene.simple_reflector)
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern="iso", polarization="V"
)
scene.add(rt.Transmitter("a", [0, 0, 1]))
scene.add(rt.Receiver("b", [0.1, 0, 1]))
rt.PathSolver(deterministic=True)(scene, samples_per_src=100, max_num_paths_per_src=100).tau.numpy()
"""
USER_HEIGHT_M = 1.5
_COVER_M = 0.5  # Anything higher above the ground is a roof.
_TRIES, _CANDIDATES = 100, 256

Surfaces = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""The heights of the lowest and the highest surface at (N, 2) points; NaN where there is none."""
CITIES = ("munich", "etoile", "florence", "san_francisco")
_MAP_CREDIT = "Map data © OpenStreetMap contributors, ODbL 1.0."
_USERS_AT_ONCE = 16


def start_tracer() -> Any:
    """Return the module `sionna.rt`, or say why it cannot run here.

    An old LLVM makes it abort the process, so a subprocess tries it first.
    """
    if not find_spec("sionna") or not find_spec("mitsuba"):
        raise InputError(missing_extra("Tracing", "raytracing"))
    if _VARIABLE not in os.environ:
        for library in sorted(Path("/usr/lib").glob("*-linux-gnu/libLLVM-19.so"))[:1]:
            os.environ[_VARIABLE] = str(library)
    try:
        command = [sys.executable, "-P", "-c", _TRIAL]
        trial = subprocess.run(command, capture_output=True, timeout=_TRIAL_SECONDS, check=False)
        said = trial.stderr.decode(errors="replace").strip().splitlines() or ["nothing"]
        failure = f"It said: {said[-1][:200]}" if trial.returncode else ""
    except subprocess.TimeoutExpired:
        failure = f"A trial did not end in {_TRIAL_SECONDS} s."
    if failure:
        raise InputError(
            "Sionna RT does not run here. Without a GPU it needs a recent LLVM: 15 aborts, and 19 "
            f"works. On Debian, install libllvm19; elsewhere, point {_VARIABLE} at that library "
            f"(now: {os.environ.get(_VARIABLE, 'not set')}).\n{failure}"
        )
    import sionna.rt

    return sionna.rt


class Placement(NamedTuple):
    """One place of the UAV."""

    uav: np.ndarray  # (3,)
    users: np.ndarray  # (U, 3)
    group: np.ndarray  # (U,) the hotspot, or -1


def place(
    config: Config, extent: np.ndarray, surfaces: Surfaces, generator: np.random.Generator
) -> Placement:
    """Draw a placement. `extent` holds the scene's lowest and highest (x, y)."""
    group = np.arange(config.num_users) % config.num_hotspots
    group[round(config.hotspot_fraction * config.num_users) :] = -1
    reach = np.maximum(np.ptp(extent, axis=0) / 2 - config.cell_radius_m, 0)

    def outdoors(centre: np.ndarray, inner: float, outer: float) -> np.ndarray:
        radius = np.sqrt(generator.uniform(inner**2, outer**2, _CANDIDATES))
        angle = generator.uniform(0, 2 * np.pi, _CANDIDATES)
        points = centre[:2] + radius[:, None] * np.column_stack((np.cos(angle), np.sin(angle)))
        ground, top = surfaces(points)
        return np.column_stack((points, ground + USER_HEIGHT_M))[top - ground < _COVER_M][0]

    annulus = (config.min_radius_m, config.cell_radius_m)
    for _ in range(_TRIES):
        below = extent.mean(axis=0) + generator.uniform(-reach, reach)
        try:
            hotspots = [outdoors(below, *annulus) for _ in range(group.max() + 1)]
            areas = [(centre, 0.0, config.hotspot_radius_m) for centre in hotspots]
            areas.append((below, *annulus))  # For the group -1.
            users = np.array([outdoors(*areas[hotspot]) for hotspot in group])
        except IndexError:  # No candidate was outdoors.
            continue
        height = np.median(users[:, 2]) - USER_HEIGHT_M + config.altitude_m
        if not surfaces(below[None])[1][0] >= height:
            return Placement(np.append(below, height), users, group)
    raise InputError(
        f"Found no place with open ground {annulus[0]:g} to {annulus[1]:g} m around it "
        f"(min_radius_m, cell_radius_m) and no roof above altitude_m ({config.altitude_m:g}). "
        "The scene needs a ground surface, with z up and lengths in metres."
    )


class Tracer:
    """A loaded scene. The UAV and the UEs have isotropic, vertically polarised antennas."""

    def __init__(self, scene: str, config: Config, depth: int, diffraction: bool) -> None:
        city = scene.lower().replace("-", "_")
        if city not in CITIES and not Path(scene).is_file():
            raise InputError(f"The scene {scene!r} is no file, nor one of {', '.join(CITIES)}.")
        self._config, self._diffraction = config, diffraction
        self._depth = whole_number("depth", depth, 0, 10)
        self._rt = rt = start_tracer()
        self.credit = f"Traced with Sionna RT {rt.__version__} in "
        self.credit += f"{city}. {_MAP_CREDIT}" if city in CITIES else f"{Path(scene).name}."
        with on_failure(f"Sionna RT cannot load {scene} at {config.carrier_ghz:g} GHz"):
            self.scene = rt.load_scene(getattr(rt.scene, city) if city in CITIES else scene)
            self.scene.frequency = config.carrier_ghz * 1e9
        if not self.scene.objects:
            raise InputError(f"{scene} holds no surface.")
        box = self.scene.mi_scene.bbox()
        self._box = np.array([list(box.min), list(box.max)])
        element = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self.scene.tx_array = self.scene.rx_array = element
        self._solver = rt.PathSolver(deterministic=True)

    def run(self, places: int, paths: int, seed: int) -> Trace:
        """Trace from `places` places, and keep the `paths` strongest paths of each UE."""
        placements = [self.place(np.random.default_rng([seed, n])) for n in range(places)]
        traced = [
            self.strongest(placement, paths)
            for placement in track(placements, "Tracing", auto_refresh=False)
        ]
        uav, users, group = map(np.array, zip(*placements, strict=True))
        gain, delay, zenith, azimuth = map(np.array, zip(*traced, strict=True))
        return Trace(
            carrier_ghz=self._config.carrier_ghz,
            uav_m=uav.astype(np.float32),
            users_m=users.astype(np.float32),
            gain=gain.astype(np.complex64),
            delay_s=delay.astype(np.float32),
            zenith_rad=zenith.astype(np.float32),
            azimuth_rad=azimuth.astype(np.float32),
            group=group.astype(np.int16),
            credit=self.credit,
        )

    def place(self, generator: np.random.Generator) -> Placement:
        """Draw a place for the UAV and its UEs."""
        return place(self._config, self._box[:, :2], self._surfaces, generator)

    def solve(self, uav: np.ndarray, users: np.ndarray) -> Any:
        """Return Sionna's own paths."""
        for name in [*self.scene.transmitters, *self.scene.receivers]:
            self.scene.remove(name)
        self.scene.add(self._rt.Transmitter("uav-beam-uav", uav.tolist()))
        for number, user in enumerate(users):
            self.scene.add(self._rt.Receiver(f"uav-beam-ue-{number}", user.tolist()))
        # One thin wall stands for a whole building, so no ray may pass through it.
        return self._solver(
            self.scene, max_depth=self._depth, refraction=False, diffraction=self._diffraction
        )

    def strongest(self, placement: Placement, count: int) -> tuple[np.ndarray, ...]:
        """Return gain, delay, zenith and azimuth, each (U, count) and padded with zeros."""
        kept = np.zeros((4, len(placement.users), count), complex)
        for first in range(0, len(placement.users), _USERS_AT_ONCE):
            users = placement.users[first : first + _USERS_AT_ONCE]
            found = self.solve(placement.uav, users)
            real, imag, delay, zenith, azimuth = (
                tensor.numpy().reshape(len(users), tensor.shape[-1]).astype(float)
                for tensor in (*found.a, found.tau, found.theta_t, found.phi_t)
            )
            # Sionna leaves the carrier's phase out of `a`, and pads with a delay of -1.
            gain = (real + 1j * imag) * np.exp(-2j * np.pi * self._config.carrier_ghz * 1e9 * delay)
            table = np.where(delay > 0, [gain, delay, zenith, azimuth], 0)
            order = np.argsort(-np.abs(table[:1]), axis=2, kind="stable")[:, :, :count]
            kept[:, first : first + len(users), : order.shape[2]] = np.take_along_axis(
                table, order, axis=2
            )
        return kept[0], *kept[1:].real

    def _surfaces(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        import mitsuba

        def first_hit(start: float, way: int) -> np.ndarray:
            origins = mitsuba.Point3f(np.vstack((points.T, np.full(len(points), start))))
            hit = self.scene.mi_scene.ray_intersect(mitsuba.Ray3f(origins, [0, 0, way]))
            return np.where(hit.is_valid().numpy(), start + way * hit.t.numpy(), np.nan)

        return first_hit(self._box[0, 2] - 1, 1), first_hit(self._box[1, 2] + 1, -1)


def check_size(config: Config, places: int, paths: int, seed: int) -> None:
    """Refuse a trace that no path file could hold."""
    whole_number("seed", seed, 0, MAX_SEED)
    size = whole_number("places", places, 1, 10**6) * config.num_users
    if size * (20 * whole_number("paths", paths, 1, MAX_PATHS) + 30) > MAX_FILE_BYTES:
        raise InputError(f"places x num_users x paths exceeds {MAX_FILE_BYTES >> 20} MiB.")
