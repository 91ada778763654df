"""Places labels beside their points so that none covers another label or a point."""

import numpy as np

_DIRECTIONS = np.radians([45, 135, 315, 225, 90, 0, 180, 270, 22, 68, 112, 158, 202, 248, 292, 338])
_RING_PIXELS, _NUM_RINGS = 6, 30


def place_labels(
    points: np.ndarray, sizes: np.ndarray, taken: np.ndarray, frame: np.ndarray
) -> np.ndarray:
    """Return the centre of each point's label: the nearest free place, tried in rings around it.

    All arguments are in pixels. A box is (left, bottom, right, top).

    Args:
        points: (N, 2) what is labelled.
        sizes: (N, 2) each label's width and height.
        taken: (any, 4) the boxes that labels must avoid, such as the points' markers.
        frame: the box within which they must stay.
    """
    radii = _RING_PIXELS * np.arange(1, _NUM_RINGS + 1)
    around = np.column_stack((np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)))
    offsets = (radii[:, None, None] * around).reshape(-1, 2)
    centres = []
    for point, size in zip(points, sizes, strict=True):
        low, high = point + offsets - size / 2, point + offsets + size / 2
        inside = ((low >= frame[:2]) & (high <= frame[2:])).all(axis=1)
        overlaps = ((low[:, None] < taken[:, 2:]) & (high[:, None] > taken[:, :2])).all(axis=2)
        first_free = np.argmax(inside & ~overlaps.any(axis=1))
        taken = np.vstack((taken, [*low[first_free], *high[first_free]]))
        centres.append(point + offsets[first_free])
    return np.array(centres)
