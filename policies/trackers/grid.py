"""What all trackers share: the codebook as a grid of directions, a report's direction on it, the
instant to aim at, and the assignment of distinct beams.
"""

from typing import Any

import numpy as np

from uav_beam_env.channel.codebook import array_response, beam_directions
from uav_beam_env.compiled.jit import entry, shared
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import Timeline, block_instant
from uav_beam_env.link.search.assignment import AssignmentScratch, assign_optimally
from uav_beam_env.link.sounding.report import ReportBuffers

# What trackers assume of a UE's other paths. Chosen on training topologies.
SCATTERED_POWER = 0.25  # Their power over that of the tracked path.
_ANGULAR_SPREAD = 0.05  # How far they lie from it, in direction cosines.
MIN_SNR = 0.3  # A UE that never had this SNR is not worth a sweep.
_LONGEST_WAIT = 0.25  # For the scheduler to run, as a share of its averages' memory.
_GRID_POINTS = 9  # Of `DirectionFit`, on each axis.


def scheduler_is_due(config: Config, age: Any) -> Any:
    """Return whether UEs have waited too long to be scheduled, which takes a sweep."""
    return (config.num_users > config.num_streams) & (age * config.pf_forgetting >= _LONGEST_WAIT)


def aimed_instant(timeline: Timeline, start: Any) -> Any:
    """Return the mean instant at which a payload's blocks are scored; `start` if it has one."""
    return (start + block_instant(timeline, start, timeline.blocks - 1)) / 2


def wrapped(cosines: np.ndarray) -> np.ndarray:
    """Return direction cosines, or differences of them, in [-1, 1). The pattern has period 2."""
    return (cosines + 1) % 2 - 1


@shared
def line_pattern(offsets: Any, elements: Any) -> Any:
    """Return a line's pattern `sin(N x) / (N sin x)` at `x = pi offsets / 2`, kept off 0 / 0."""
    x = offsets * (np.pi / 2) + 1e-9
    return np.sin(elements * x) / (elements * np.sin(x))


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

    def near(self, cosines: np.ndarray, window: Any) -> np.ndarray:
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


class DirectionFit:
    """Finds the direction of the single path that explains a UE's reported coefficients best.

    Under `phase_bits=0` it matches the amplitudes alone.

    Attributes:
        flops: the cost of one UE's fit.
    """

    def __init__(self, config: Config) -> None:
        self._grid = grid = Grid(config)
        self._shifts = np.linspace(-0.65, 0.65, _GRID_POINTS) * grid.steps[:, None]
        self._patterns = [
            array_response(np.arange(1 - count, count)[:, None] * step - shifts, elements).conj()
            for count, step, shifts, elements in zip(
                grid.counts, grid.steps, self._shifts, grid.elements, strict=True
            )
        ]
        if config.phase_bits == 0:
            self._patterns = [np.abs(pattern) for pattern in self._patterns]
        self._powers = [np.abs(pattern) ** 2 for pattern in self._patterns]
        sides = np.eye(grid.axes, dtype=np.int64)[grid.counts > 1]
        self._neighbours = np.concatenate([-sides, sides]) + grid.counts - 1
        size, planar = config.report_size, grid.axes - 1
        per_point = (9 + planar) * size + 5 + 2 * grid.axes**2
        self.flops = _GRID_POINTS**grid.axes * per_point + grid.axes * (3 * size + 12)
        self.flops += planar * 6 * _GRID_POINTS * size

    def __call__(self, beams: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Match on a grid around the strongest beam, then put a parabola through the peak.

        The result has the shape (..., axes).
        """
        grid = self._grid
        apart = grid.places[beams] - grid.places[beams[..., :1]] + grid.counts - 1
        matched = _summed(self._patterns, apart, coefficients)
        power = _summed(self._powers, apart, np.ones(beams.shape))
        for neighbour in self._neighbours:  # One that was not reported counts as measured at zero.
            missing = (apart != neighbour).any(axis=-1).all(axis=-1, keepdims=True)
            power += _summed(self._powers, neighbour[None], missing)
        fits = np.abs(matched) ** 2 / power
        cosines = grid.directions[beams[..., 0]]
        for axis, shifts in enumerate(self._shifts):
            ridge = fits.max(axis=-1 - axis)
            peak = np.clip(ridge.argmax(axis=-1), 1, _GRID_POINTS - 2)
            left, top, right = (
                np.take_along_axis(ridge, peak[..., None] + i, -1)[..., 0] for i in (-1, 0, 1)
            )
            vertex = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-300)
            cosines[..., axis] += shifts[peak]
            cosines[..., axis] += np.clip(vertex, -1, 1) * (shifts[1] - shifts[0])
        return cosines


def _summed(tables: list[np.ndarray], apart: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Add up the entries' weighted patterns on the (..., along, across) grid of shifts."""
    along = tables[0][apart[..., 0]]
    if len(tables) == 1:
        return np.einsum("...rg,...r->...g", along, weights)[..., None]
    return (along * weights[..., None]).swapaxes(-1, -2) @ tables[1][apart[..., 1]]


@entry
def match_all(
    reports: ReportBuffers, work: AssignmentScratch, wanted: np.ndarray, flops: np.ndarray
) -> None:
    """Write the beams with the largest sum of log gains into `wanted`, and their cost in FLOPs."""
    for b in range(len(wanted)):
        beams, gains, scheduled = reports.beams[b], reports.gains[b], reports.scheduled[b]
        flops[b] = assign_optimally(beams, gains, scheduled, work, wanted[b])
