"""Where and when a tracker aims: the codebook as a grid of directions, and the payload's time."""

from typing import Any

import numpy as np

from uav_beam_env.channel.codebook import array_response, beam_directions
from uav_beam_env.config.model import Config
from uav_beam_env.link.timeline import Timeline, block_instant

# What trackers assume of a UE's other paths. Chosen on training topologies.
SCATTERED_POWER = 0.25  # Their power over that of the tracked path.
_ANGULAR_SPREAD = 0.05  # How far they lie from it, in direction cosines.


def aimed_instant(timeline: Timeline, start: Any) -> Any:
    """Return the mean instant at which a payload's blocks are scored; `start` if it has one."""
    return (start + block_instant(timeline, start, timeline.blocks - 1)) / 2


def wrapped(cosines: np.ndarray) -> np.ndarray:
    """Return direction cosines, or differences of them, in [-1, 1). The pattern has period 2."""
    return (cosines + 1) % 2 - 1


class Grid:
    """The codewords' directions. The first axis lies along the nose, a plane's second across it.

    Attributes:
        elements: (axes,) the antennas on each axis.
        counts: (axes,) the codewords on each axis.
        strides: (axes,) a codeword's index is its grid position times these.
        places: (M, axes) each codeword's position on the grid.
        directions: (M, axes) its direction cosines.
        widths: (axes,) a beamwidth, in direction cosines.
        steps: (axes,) the distance between codewords, in direction cosines.
        phase_correction: (M,) the factor that refers a codeword's phase to the array's centre.
            One path's coefficients are then a real pattern times one complex gain.
        angular_spread: (axes,) the assumed spread of a UE's other paths, in beamwidths.
    """

    def __init__(self, config: Config) -> None:
        rows = config.array_rows
        self.axes = axes = 2 if rows > 1 else 1
        self.elements = np.array([config.num_antennas // rows, rows][:axes])
        self.counts = np.array([config.num_beams // rows, rows][:axes])
        self.strides = np.array([rows, 1][:axes])
        self.places = np.arange(config.num_beams)[:, None] // self.strides % self.counts
        self.directions = beam_directions(config.num_beams, rows)[:, :axes].copy()
        self.reports_have_phases = config.phase_bits > 0
        self.widths, self.steps = 2 / self.elements, 2 / self.counts
        self.phase_correction = np.exp(-0.5j * np.pi * self.directions @ (self.elements - 1))
        self.angular_spread = np.maximum(_ANGULAR_SPREAD / self.widths, 0.7)

    def block(self, *sizes: int) -> np.ndarray:
        """Return the (n, axes) positions of a block of codewords, cut to the grid's size."""
        shape = np.minimum(sizes[: self.axes], self.counts)
        return np.indices(tuple(shape)).reshape(self.axes, -1).T

    def window(self, *sizes: int) -> np.ndarray:
        """Return the (n, axes) offsets of a block of codewords from its middle, in steps."""
        block = self.block(*sizes)
        return block - block[-1] / 2

    def near(self, cosines: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Return the (..., n) codewords of a window around (..., axes) cosines. The ends wrap."""
        places = np.floor(((cosines + 1) / self.steps)[..., None, :] + window).astype(np.int64)
        return places % self.counts @ self.strides

    def offsets(self, beams: np.ndarray, cosines: np.ndarray) -> np.ndarray:
        """Return how far (..., n) codewords point from (..., axes) cosines, as (..., n, axes)."""
        return wrapped(self.directions[beams] - cosines[..., None, :])

    def response(self, offsets: np.ndarray) -> np.ndarray:
        """Return a unit path's reported `h^H c`, for a codeword's cosines less the path's.

        Under `phase_bits=0` that is its amplitude.
        """
        lines = [array_response(offsets[..., n], size) for n, size in enumerate(self.elements)]
        response = np.prod(lines, axis=0)
        return response if self.reports_have_phases else np.abs(response)
