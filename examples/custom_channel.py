"""Change the channel: two rays, one direct and one reflected by a wall east of the cell.

Run it: python examples/custom_channel.py
"""

import numpy as np

from uav_beam_env.eval import evaluate
from uav_beam_env.reference import Paths, ReferenceEnv

WALL_EAST_M, REFLECTION = 250.0, -0.6


class TwoRays(ReferenceEnv):
    def paths(self, t: float) -> Paths:
        """Return both paths to each of the K UEs, `t` seconds into the episode."""
        config = self.scenario
        users = self.scene.users + self.scene.velocities * t  # (K, 3): east, north and up
        images = users * [-1, 1, 1] + [2 * WALL_EAST_M, 0, 0]  # Their mirror images in the wall.
        offsets = np.stack((users, images), axis=1) - self.scene.uav.position(t)  # (K, 2, 3)
        lengths = np.linalg.norm(offsets, axis=2)

        # Free-space loss. `snr_db` holds at an amplitude of 1, which is the cell's edge.
        amplitudes = np.hypot(config.cell_radius_m, config.altitude_m) / lengths * [1, REFLECTION]
        return Paths(
            gains=amplitudes * np.exp(-2j * np.pi * lengths / config.wavelength_m),
            directions=offsets / lengths[..., None],
            lengths_m=lengths,
            large_scale_gains=(amplitudes**2).sum(axis=1),
        )


if __name__ == "__main__":
    print(evaluate(["fd-rzf", "gs", "mlr-tg", "matching"], topologies=20, env=TwoRays))
