"""The codebook, and a UE's response to a codeword in closed form.

For a path at direction cosine `w` and a codeword at `u`, with `x = pi (u - w) / 2`,

    a(w)^H a(u) = exp(j (N_t - 1) x) * sin(N_t x) / (N_t sin(x)).

Every factor splits into a part of the path and a part of the codeword, so a sweep needs neither
the antenna-domain channel nor a sine per pair.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.paths import COSINE, IMAG, REAL
from uav_beam_env.compiled.jit import kernel
from uav_beam_env.compiled.lanes import WIDTH, if_less, load, padded, splat, store
from uav_beam_env.compiled.vectorised import phasor

NUM_FACTORS = 6
_COS, _SIN, _COS_N, _SIN_N, _WEIGHT_REAL, _WEIGHT_IMAG = range(NUM_FACTORS)


def beam_cosines(num_beams: int) -> np.ndarray:
    """Return the direction cosine at which each codeword points, `-1 + (2 m + 1) / M`."""
    return -1 + (2 * np.arange(num_beams) + 1) / num_beams


def codewords(num_antennas: int, num_beams: int) -> np.ndarray:
    """Return the codewords as the columns of an (N_t, M) matrix."""
    phases = np.pi * np.outer(np.arange(num_antennas), beam_cosines(num_beams))
    return np.exp(1j * phases) / math.sqrt(num_antennas)


def array_response(offset: np.ndarray, num_antennas: int) -> np.ndarray:
    """Return `a(w)^H a(w + offset)`, for offsets strictly between -2 and 2."""
    size = np.sinc(num_antennas * offset / 2) / np.sinc(offset / 2)
    return size * np.exp(0.5j * np.pi * (num_antennas - 1) * offset)


class Codebook(NamedTuple):
    """M constant-modulus codewords of a half-wavelength linear array."""

    num_antennas: int
    orthogonal: bool
    factors: np.ndarray  # (NUM_FACTORS, padded M); padding has zero weight
    overlap: np.ndarray  # (2 M - 1,) c_m^H c_n at index n - m + M - 1

    @classmethod
    def of(cls, num_antennas: int, num_beams: int) -> Self:
        """Build the codebook. It is oversampled when there are more beams than antennas."""
        half = np.pi * beam_cosines(num_beams) / 2
        factors = np.zeros((NUM_FACTORS, padded(num_beams)))
        for row, multiple in ((_COS, 1), (_COS_N, num_antennas), (_WEIGHT_REAL, num_antennas - 1)):
            factors[row : row + 2, :num_beams] = np.cos(multiple * half), np.sin(multiple * half)
        overlap = array_response(2 * np.arange(1 - num_beams, num_beams) / num_beams, num_antennas)
        return cls(num_antennas, num_antennas % num_beams == 0, factors, overlap)


@kernel
def path_factors(paths: np.ndarray, num_antennas: int, factors: np.ndarray) -> None:
    """Write the paths' side of the closed form."""
    scale = 1 / math.sqrt(num_antennas)
    for p in range(0, paths.shape[1], WIDTH):
        turns = load(paths, (COSINE, p)) * 0.25
        cos, sin = phasor(turns)
        cos_n, sin_n = phasor(turns * num_antennas)
        turn_real, turn_imag = cos_n * cos + sin_n * sin, sin_n * cos - cos_n * sin
        real, imag = load(paths, (REAL, p)) * scale, load(paths, (IMAG, p)) * scale
        store(factors, (_COS, p), cos)
        store(factors, (_SIN, p), sin)
        store(factors, (_COS_N, p), cos_n)
        store(factors, (_SIN_N, p), sin_n)
        store(factors, (_WEIGHT_REAL, p), real * turn_real - imag * turn_imag)
        store(factors, (_WEIGHT_IMAG, p), -1.0 * (real * turn_imag + imag * turn_real))


@kernel
def respond(
    paths: np.ndarray, first: int, last: int, beams: np.ndarray, num_antennas: int, out: np.ndarray
) -> None:
    """Write `h^H c` for every codeword of `beams` into `out` (real row, imaginary row).

    `paths` and `beams` hold factors. The UE's paths are `first` to `last - 1`.
    """
    for m in range(0, beams.shape[1], WIDTH):
        cos, sin = load(beams, (_COS, m)), load(beams, (_SIN, m))
        cos_n, sin_n = load(beams, (_COS_N, m)), load(beams, (_SIN_N, m))
        real, imag = splat(0.0), splat(0.0)
        for p in range(first, last):
            below = sin * paths[_COS, p] - cos * paths[_SIN, p]
            above = sin_n * paths[_COS_N, p] - cos_n * paths[_SIN_N, p]
            size = if_less(below * below, 1e-15, num_antennas, above / below)
            real += size * paths[_WEIGHT_REAL, p]
            imag += size * paths[_WEIGHT_IMAG, p]
        turn_real, turn_imag = load(beams, (_WEIGHT_REAL, m)), load(beams, (_WEIGHT_IMAG, m))
        store(out, (0, m), real * turn_real - imag * turn_imag)
        store(out, (1, m), real * turn_imag + imag * turn_real)
