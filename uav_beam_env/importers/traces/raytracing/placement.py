"""Puts the UAV above a scene, and UEs outdoors around it, as in the built-in scene."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config

USER_HEIGHT_M = 1.5
_COVER_M = 0.5  # Anything higher above the ground is a roof.
_TRIES, _CANDIDATES = 100, 256

Surfaces = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""The heights of the lowest and the highest surface at (N, 2) points; NaN where there is none."""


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
