"""The array's codebook: where each codeword points, and which are neighbours.

The array has `num_antennas / rows` elements along the nose and `rows` across it, half a wavelength
apart. Antennas and codewords are both numbered `along * rows + across`. One row is the paper's.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import padded
from uav_beam_env.config.errors import warn
from uav_beam_env.config.model import Config

NUM_FACTORS = 10
COS, SIN, COS_N, SIN_N, WEIGHT_REAL, WEIGHT_IMAG = range(6)
ACROSS_FACTORS = 6
"""The rows of `factors`; see `response.py`. The first four stand again from `ACROSS_FACTORS`."""


def beam_cosines(num_beams: int) -> np.ndarray:
    """Return the direction cosine at which each codeword of a line points, `-1 + (2 m + 1) / M`."""
    return -1 + (2 * np.arange(num_beams) + 1) / num_beams


def beam_directions(num_beams: int, rows: int) -> np.ndarray:
    """Return each codeword's cosines along the nose and towards the right wing, shape (M, 2)."""
    along, across = np.divmod(np.arange(num_beams), rows)
    return np.column_stack((beam_cosines(num_beams // rows)[along], beam_cosines(rows)[across]))


def codewords(num_antennas: int, num_beams: int, rows: int = 1) -> np.ndarray:
    """Return the codewords as the columns of an (N_t, M) matrix."""
    places = np.column_stack(np.divmod(np.arange(num_antennas), rows))
    along, across = (
        np.outer(place, cosines)
        for place, cosines in zip(places.T, beam_directions(num_beams, rows).T, strict=True)
    )
    return np.exp(1j * (np.pi * (along + across))) / math.sqrt(num_antennas)


def round_phases(weights: np.ndarray, bits: int | None) -> np.ndarray:
    """Round analog weights (..., N_t, n) to `2^bits` phases, counted from the first antenna's."""
    if bits is None:
        return weights
    step, first = 2 * np.pi / 2**bits, np.angle(weights[..., :1, :])
    # A phase midway between two goes to the upper, whatever its rounding error.
    steps = np.floor((np.angle(weights) - first) / step + 0.5 + 1e-6)
    return np.abs(weights) * np.exp(1j * (first + step * steps))


def codewords_in_use(config: Config) -> np.ndarray:
    """Return the codewords (N_t, M) of the settings `codebook` and `phase_shifter_bits`."""
    weights = codewords(config.num_antennas, config.num_beams, config.array_rows)
    if config.codebook != "dft":
        warn_of_beam_order(weights := config.codebook.load(), config, "the setting codebook")
    return round_phases(weights, config.phase_shifter_bits)


def warn_of_beam_order(weights: np.ndarray, config: Config, name: str) -> None:
    """Warn of codewords that point elsewhere than the DFT codewords of the same numbers."""
    built_in = codewords(config.num_antennas, config.num_beams, config.array_rows)
    overlap = np.abs(built_in.conj().T @ weights)
    if (np.diag(overlap) < 0.5 * overlap.max(axis=0)).any():
        warn(
            f"Codeword m of {name} does not point where codeword m of the built-in codebook does. "
            "Sectors, narrow and wide sweeps, aims, and the policies that track a direction all "
            "assume that it does."
        )


def factor_rows(config: Config) -> int:
    """Return how many rows `factors` has. A table has each antenna's real and imaginary weight."""
    return 2 * config.num_antennas if config.has_own_codewords else NUM_FACTORS


def array_response(offset: np.ndarray, num_antennas: int) -> np.ndarray:
    """Return `a(w)^H a(w + offset)` of a line, for offsets strictly between -2 and 2."""
    size = np.sinc(num_antennas * offset / 2) / np.sinc(offset / 2)
    return size * np.exp(0.5j * np.pi * (num_antennas - 1) * offset)


def beam_sectors(num_beams: int, rows: int, num_sectors: int) -> np.ndarray:
    """Return each codeword's sector. Sectors are equal tiles, as square in cosines as they fit."""
    columns = num_beams // rows
    splits = [
        (num_sectors // across, across)
        for across in range(1, rows + 1)
        if rows % across == num_sectors % across == 0 and columns % (num_sectors // across) == 0
    ]
    tiles_along, tiles_across = min(splits, key=sum)
    along, across = np.divmod(np.arange(num_beams, dtype=np.int64), rows)
    return along // (columns // tiles_along) * tiles_across + across // (rows // tiles_across)


class Codebook(NamedTuple):
    """M codewords. The DFT codebook is oversampled along the nose when M exceeds N_t."""

    num_beams: int
    along: int  # elements along the nose
    rows: int  # elements, and codewords, across it
    orthogonal: bool
    tabulated: bool  # whether `factors` holds any weights, for which there is no closed form
    num_paths: int  # of each UE
    factors: np.ndarray  # (NUM_FACTORS, padded M); padding has zero weight
    axes: np.ndarray  # (NUM_FACTORS, padded longer side) those of one line along, and one across
    overlap: np.ndarray  # see `codeword_overlap`
    sectors: np.ndarray  # (M,)

    @classmethod
    def of(cls, config: Config, num_paths: int) -> Self:
        """Build the codebook."""
        beams, rows = config.num_beams, config.array_rows
        along, columns = config.num_antennas // rows, beams // rows
        half, half_across = (np.pi * beam_directions(beams, rows) / 2).T
        factors = np.zeros((NUM_FACTORS, padded(beams)))
        for row, angle in (
            (COS, half),
            (COS_N, along * half),
            (WEIGHT_REAL, (along - 1) * half + (rows - 1) * half_across),
            (ACROSS_FACTORS + COS, half_across),
            (ACROSS_FACTORS + COS_N, rows * half_across),
        ):
            factors[row : row + 2, :beams] = np.cos(angle), np.sin(angle)
        axes = np.zeros((NUM_FACTORS, padded(max(columns, rows))))
        axes[:ACROSS_FACTORS, :columns] = factors[:ACROSS_FACTORS, :beams:rows]
        axes[ACROSS_FACTORS:, :rows] = factors[ACROSS_FACTORS:, :rows]
        overlap = np.zeros(2 * beams - 1, np.complex128)  # Different rows are orthogonal.
        offsets = 2 * np.arange(1 - columns, columns) / columns
        overlap[rows - 1 :: rows] = array_response(offsets, along)
        sectors = beam_sectors(beams, rows, config.num_sectors)
        if tabulated := config.has_own_codewords:
            weights = codewords_in_use(config)
            factors = np.zeros((factor_rows(config), padded(beams)))
            factors[0::2, :beams], factors[1::2, :beams] = weights.real, weights.imag
            overlap = (weights.conj().T @ weights).ravel()
        orthogonal = along % columns == 0 and not tabulated
        shape = (beams, along, rows)
        return cls(*shape, orthogonal, tabulated, num_paths, factors, axes, overlap, sectors)


@inline
def codeword_overlap(codebook: Codebook, m: int, n: int) -> complex:
    """Return `c_m^H c_n`. In the DFT codebook it depends on `n - m` alone."""
    beams = codebook.num_beams
    return codebook.overlap[m * beams + n if codebook.tabulated else beams - 1 + n - m]


@kernel
def mark_neighbours(codebook: Codebook, beam: int, reach: int, marks: np.ndarray) -> None:
    """Mark the codewords up to `reach` steps from `beam` on both axes. The ends wrap around."""
    rows, beams = codebook.rows, codebook.num_beams
    across = beam % rows
    for step_across in range(min(2 * reach + 1, rows)):
        neighbour = (beam - across - reach * rows + (across - reach + step_across) % rows) % beams
        for _ in range(2 * reach + 1):
            marks[neighbour] = True
            neighbour += rows
            if neighbour >= beams:
                neighbour -= beams


@kernel
def steps_apart(codebook: Codebook, first: int, second: int) -> int:
    """Count the steps between two codewords, on the axis where they are further apart."""
    rows, columns = codebook.rows, codebook.num_beams // codebook.rows
    along, across = abs(first // rows - second // rows), abs(first % rows - second % rows)
    return max(min(along, columns - along), min(across, rows - across))
