"""KF-BT, Kalman-filter beam tracking: follow each UE's direction from its strongest beam index."""

from collections.abc import Iterator

import numpy as np

from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.base import Scheme, charged
from uav_beam_env.policies.trackers.grid import Grid, aimed_instant

_FLOPS_PER_FILTER = 40


class KalmanTracker(Scheme):
    """A constant-velocity filter per UE. It serves the codeword nearest its prediction for t_tx.

    Beyond the paper: a planar array has a filter on each axis, a filter coasts over a lost report,
    and a payload of several blocks is predicted for their mean start.
    """

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        config, reports, timeline = simulator.config, simulator.reports, simulator.timeline
        grid, step = Grid(config), timeline.frame
        flops = simulator.common_flops + _FLOPS_PER_FILTER * config.num_users * grid.axes
        lead = aimed_instant(timeline, simulator.transmit_instants(flops)) - timeline.sweep_instant
        variance = grid.steps**2 / 12
        motion = np.array([[1, step], [0, 1]])
        drift = np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        # The covariance does not depend on what is measured, so UEs share it until one is lost.
        covariance = np.array([np.diag([of_axis, 1.0]) for of_axis in variance])
        cosines = grid.directions[reports.beams[:, :, 0]]
        rates = np.zeros_like(cosines)
        while True:
            places = np.floor((cosines + rates * lead[:, None, None] + 1) * grid.counts / 2)
            nearest = np.clip(places, 0, grid.counts - 1).astype(np.int64) @ grid.strides
            wanted = np.take_along_axis(nearest, reports.scheduled, axis=1)
            outcome = simulator.play_beams(simulator.complete(wanted), flops)
            yield charged(outcome, simulator, "index")
            covariance = motion @ covariance @ motion.T + config.kalman_acceleration_density * drift
            gain = covariance[..., 0] / (covariance[..., 0, 0] + variance)[..., None]
            if config.report_loss:
                gain = np.where(simulator.sweeps.lost[..., None, None], 0.0, gain)
            covariance = covariance - gain[..., None] * covariance[..., :1, :]
            cosines = cosines + rates * step
            innovation = grid.directions[reports.beams[:, :, 0]] - cosines
            cosines, rates = cosines + gain[..., 0] * innovation, rates + gain[..., 1] * innovation
