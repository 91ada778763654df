"""The direction of the one path that explains a UE's pilots best, by weighted least squares.

The pilots give a UE's coefficient on every serving beam. Its own beam has the main lobe and the
others have sidelobes, whose ratio to the main lobe tells on which side of the beam the UE lies.
"""

import math

import numpy as np

from uav_beam_env.compiled.jit import entry
from uav_beam_env.config.model import Config
from uav_beam_env.link.payload.precoding import PrecodingModel
from uav_beam_env.policies.trackers.grid import SCATTERED_POWER, Grid, wrapped

_POINTS_PER_BEAMWIDTH = 16
_SEARCH_POINTS = 12  # To either side of the predicted direction.


class PilotFit:
    """Searches a grid around each predicted direction, one axis of the array after the other.

    Attributes:
        flops: the cost of one UE's fit, with the beam pattern read from a table.
    """

    def __init__(self, config: Config, prior_width: float) -> None:
        self._grid = grid = Grid(config)
        link = PrecodingModel.of(config)
        self._noise = link.pilot_noise
        self._squint = 1 + link.shifts[len(link.shifts) // 2]  # Of the subband that has the pilots.
        self._resolution = grid.widths / _POINTS_PER_BEAMWIDTH
        reach = int((1 + self._squint) / self._resolution.min()) + _SEARCH_POINTS + 2
        angles = np.pi / 2 * np.arange(-reach, reach + 1) * self._resolution[:, None] + 1e-9
        elements = grid.elements[:, None]
        self._pattern = np.sin(elements * angles) / (elements * np.sin(angles))
        beamwidths = np.sin(angles) * elements / np.pi
        self._sidelobes = 1 / (np.pi * (grid.angular_spread[:, None] ** 2 + beamwidths**2))
        steps = np.arange(-_SEARCH_POINTS, _SEARCH_POINTS + 1) / _POINTS_PER_BEAMWIDTH
        self._log_prior = -((steps / prior_width) ** 2) / 2
        chains = config.num_rf_chains
        self.flops = 14 * chains + grid.axes * (9 * chains + len(steps) * (8 * chains + 7))

    def __call__(
        self, beams: np.ndarray, pilots: np.ndarray, predicted: np.ndarray, power: np.ndarray
    ) -> np.ndarray:
        """Return each path's (B, S, axes) direction cosines less the `predicted` ones.

        `pilots` (B, S, N_RF) were measured on `beams` (B, N_RF). `power` (B, S) is the path's.
        """
        offsets = (
            self._grid.directions[beams][:, None] - self._squint * wrapped(predicted)[:, :, None]
        )
        places = np.rint(offsets / self._resolution).astype(np.int64) + len(self._pattern[0]) // 2
        moves, work = np.empty(predicted.shape), np.empty((2, beams.shape[1]))
        pilots = pilots * self._grid.phase_correction[beams][:, None]
        tables = self._pattern, self._sidelobes, self._log_prior
        _search(places, pilots, SCATTERED_POWER * power, self._noise, *tables, work, moves)
        return moves * self._resolution / self._squint


@entry
def _search(
    places: np.ndarray,
    pilots: np.ndarray,
    scattered: np.ndarray,
    noise: float,
    pattern: np.ndarray,
    sidelobes: np.ndarray,
    log_prior: np.ndarray,
    work: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Maximise `|sum w r y|^2 / sum w r^2 + log prior`, for pilots `y` and the pattern `r`.

    A weight `w` is one over the noise and the power that the UE's other paths put into that beam.
    """
    batch, streams, chains, axes = places.shape
    weights, other_axis = work[0], work[1]
    for b in range(batch):
        for s in range(streams):
            place, measured = places[b, s], pilots[b, s]
            for n in range(chains):
                interference = scattered[b, s]
                for axis in range(axes):
                    interference *= sidelobes[axis, place[n, axis]]
                weights[n] = 1 / (noise + interference)
            for axis in range(axes):
                for n in range(chains):
                    other_axis[n] = pattern[1 - axis, place[n, 1 - axis]] if axes > 1 else 1.0
                best, best_move = -math.inf, 0
                for point in range(len(log_prior)):
                    move, real, imag, energy = point - len(log_prior) // 2, 0.0, 0.0, 1e-300
                    for n in range(chains):
                        response = pattern[axis, np.uint64(place[n, axis] - move)] * other_axis[n]
                        weighted = weights[n] * response
                        real += weighted * measured[n].real
                        imag += weighted * measured[n].imag
                        energy += weighted * response
                    score = (real * real + imag * imag) / energy + log_prior[point]
                    if score > best:
                        best, best_move = score, move
                moves[b, s, axis] = best_move
                for n in range(chains):
                    place[n, axis] -= best_move
