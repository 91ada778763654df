"""Compares a track with the circle that was flown."""

import numpy as np
from scipy.spatial.transform import Rotation

from tests.importers.flights import logs
from uav_beam_env.channel.topology import AXIS, SIDE, SPEED, Z

TRUE_SPEED = np.hypot(logs.SPEED, 0.5)


def errors(track, start=0.0):
    """The worst errors: relative of the speed, of the height in m, of nose and wing in degrees."""
    true = logs.circle(start + track.knots * 0.01)
    angles = np.column_stack([true[name] for name in ("heading", "pitch", "roll")])
    turned = Rotation.from_euler("ZYX", angles, degrees=True)
    off = [
        np.linalg.norm(turned.apply(body)[:, [1, 0, 2]] * (1, 1, -1) - track.poses[:, own], axis=1)
        for own, body in ((AXIS, (1, 0, 0)), (SIDE, (0, 1, 0)))
    ]
    return (
        np.abs(track.poses[:, SPEED] / TRUE_SPEED - 1).max(),
        np.abs(track.poses[:, Z] - true["height"]).max(),
        np.degrees(np.max(off)),
    )


def assert_true(track, seconds=12.0, speed=0.01):
    """At least `seconds` of the flight are there, and all that is there is right."""
    assert len(track.knots) > round(100 * seconds), track.summary
    np.testing.assert_array_less(errors(track), (speed, 0.05, 0.1), track.summary)
