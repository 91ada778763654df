"""The map under the UAV: how far it reaches, and where the beams meet the ground."""

import numpy as np

from uav_beam_env.channel.codebook import beam_directions
from uav_beam_env.channel.topology import AXIS, SIDE
from uav_beam_env.envs.rendering.view import FrameView

_REACH_STEP_M = 50


def offsets(view: FrameView) -> np.ndarray:
    """Return the UEs' metres east and north of the UAV, shape (K, 2)."""
    return view.users[:, :2] - view.pose[:2]


def reach(view: FrameView) -> float:
    """Return the metres from the UAV to the map's edge, in steps so that a film keeps its scale."""
    cell = view.config.cell_radius_m if view.config.trace is None else 0.0
    furthest = max(1.2 * cell, 1.05 * np.abs(offsets(view)).max(), 1)
    return _REACH_STEP_M * float(np.ceil(furthest / _REACH_STEP_M))


def footprints(view: FrameView, rows: int, columns: int) -> np.ndarray:
    """Mark the cells of the map that a chosen beam touches. Row 0 is the northernmost.

    A beam of N elements spans 2 / N in the direction cosine of each axis, which ends at about
    -4 dB. A line of elements therefore draws a hyperbola, and a plane a patch.
    """
    config, edge = view.config, reach(view)
    east, north = np.linspace(-edge, edge, columns + 1), np.linspace(edge, -edge, rows + 1)[:, None]
    distances = np.maximum(np.sqrt(east**2 + north**2 + view.height**2), 1e-9)
    sizes = (config.num_antennas // config.array_rows, config.array_rows)
    spans = []
    for (x, y, z), elements in zip((view.pose[AXIS], view.pose[SIDE]), sizes, strict=True):
        cosines = (x * east + y * north - z * view.height) / distances
        corners = np.stack((cosines[1:, 1:], cosines[1:, :-1], cosines[:-1, 1:], cosines[:-1, :-1]))
        spans.append((corners.min(axis=0) - 1 / elements, corners.max(axis=0) + 1 / elements))
    touched = np.zeros((rows, columns), np.bool_)
    (back, front), (left, right) = spans
    for along, across in beam_directions(config.num_beams, config.array_rows)[view.chosen]:
        touched |= (back <= along) & (along <= front) & (left <= across) & (across <= right)
    return touched
