"""Buildings as a height map, the UEs' places among them, and who has a line of sight.

A map's cells need not be equal. A city from a file has cells of 2 m. A generated one has a cell for
each building and each piece of street, which makes it exact, small and quick to cross.

A place on the ground is a complex number: east + 1j * north, in metres.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from uav_beam_env.channel.topology import X, Y, Z
from uav_beam_env.compiled.draws import uniform
from uav_beam_env.compiled.jit import entry, inline, kernel
from uav_beam_env.config.errors import InputError

UE_HEIGHT_M = 1.5
_MAX_TRIES = 10_000


class HeightMap(NamedTuple):
    """A city's roofs, in metres. Beyond the map the ground is open.

    `matplotlib.pyplot.pcolormesh(*height_map)` draws it.
    """

    east_m: np.ndarray  # (N + 1,) where the columns meet
    north_m: np.ndarray  # (N + 1,) where the rows meet
    heights_m: np.ndarray  # (N, N) 0 outdoors


class Scene(NamedTuple):
    """What the UAV knows of one episode. The env has each of these names as an attribute."""

    height_map: HeightMap
    highest_roof_m: float  # in a generated city, where the roofs are cut off
    user_positions_m: np.ndarray  # (K, 3) on the ground
    uav_position_m: np.ndarray  # (3,)

    def line_of_sight(self, points: Any) -> np.ndarray:
        """Return which UEs could see a UAV at each of some points (P, 3), shape (P, K)."""
        points = np.array(points, np.float64, order="C")
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise InputError(
                "points must be finite metres east, north and up, of shape (P, 3); got shape "
                f"{points.shape}."
            )
        clear = np.empty((len(points), len(self.user_positions_m)), np.bool_)
        trace_rays(self.height_map, self.highest_roof_m, self.user_positions_m, points, clear)
        return clear


@inline
def _cell(city: HeightMap, east: float, north: float) -> tuple[Any, Any]:
    """Return the row and the column of a place on the map."""
    return np.searchsorted(city.north_m, north) - 1, np.searchsorted(city.east_m, east) - 1


@entry
def trace_rays(
    city: HeightMap, top: float, users: np.ndarray, points: np.ndarray, clear: np.ndarray
) -> None:
    """Write whether the ray from each UE to each point meets no building, shape (P, K).

    A ray goes from cell to cell, with `t` running from 0 at the UE to 1 at the point. It rises, so
    it is lowest where it enters a cell, and it is clear once it is above `top`, the highest roof.
    """
    size = len(city.heights_m)
    for k in range(len(users)):
        x, y = users[k, X], users[k, Y]
        start = _cell(city, x, y)
        for p in range(len(points)):
            dx, dy, rise = points[p, X] - x, points[p, Y] - y, points[p, Z] - UE_HEIGHT_M
            per_east, per_north = 1 / dx, 1 / dy
            eastwards, northwards = int(per_east > 0), int(per_north > 0)
            (row, column), end = start, min(top / abs(rise), 1.0)
            clear[p, k] = True
            while True:
                t_east = (city.east_m[column + eastwards] - x) * per_east
                t_north = (city.north_m[row + northwards] - y) * per_north
                t, crosses_east = min(t_east, t_north), t_east < t_north
                column += crosses_east * (2 * eastwards - 1)
                row += (not crosses_east) * (2 * northwards - 1)
                if not (t < end and 0 <= row < size and 0 <= column < size):
                    break
                if city.heights_m[row, column] > UE_HEIGHT_M + t * rise:
                    clear[p, k] = False
                    break


@kernel
def generate(draws: np.uint64, model: Any, top: float, city: HeightMap) -> None:
    """Draw a city of ITU-R P.1410: square buildings on a square grid, with Rayleigh heights.

    Odd rows and columns hold the buildings. The grid has a uniform offset.
    """
    size = len(city.heights_m)
    for axis, edges in enumerate((city.east_m, city.north_m)):
        first = uniform(draws, axis) - size / 4
        for n in range(size + 1):
            edges[n] = (first + n // 2) * model.spacing + n % 2 * model.street
    for row in range(1, size, 2):
        for column in range(1, size, 2):
            share = uniform(draws, row * size + column)
            city.heights_m[row, column] = min(model.scale * math.sqrt(-2 * math.log(share)), top)


@kernel
def outdoor_place(
    draws: np.uint64, city: HeightMap, side: float, centre: complex, radius: float
) -> complex:
    """Draw a uniform place of a disc, among those that are outdoors and in the UEs' square."""
    for n in range(_MAX_TRIES):
        distance = radius * math.sqrt(uniform(draws, 2 * n))
        place = centre + cmath.rect(distance, math.tau * uniform(draws, 2 * n + 1))
        in_square = max(abs(place.real), abs(place.imag)) < side / 2
        if in_square and city.heights_m[_cell(city, place.real, place.imag)] == 0:
            return place
    return centre
