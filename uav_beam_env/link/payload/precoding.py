"""The built-in digital precoders, their power, and the SINRs that result.

A complex matrix is an array (rows, 2, padded columns) of real and imaginary parts.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import Codebook, codeword_overlap, factor_rows
from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import WIDTH, Lanes, load, padded, splat, store, total
from uav_beam_env.compiled.vectorised import IMAG, REAL
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.link.payload.precoders import ZF_LOADING

_NEEDED = ("snr_db", "pilot_boost", "bandwidth_mhz", "carrier_ghz")


class PrecodingModel(NamedTuple):
    """Noise levels for Python code. The SNR is per stream: the noise is `1 / rho`, the power S."""

    noise: float
    pilot_noise: float
    shifts: np.ndarray  # each subband's centre, from the carrier and as a share of it

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        for name in _NEEDED:
            if isinstance(getattr(config, name), tuple):
                raise InputError(f"This scheme needs one value of {name}, not a range.")
        noise = 10 ** (-config.snr_db / 10)
        pilot_noise = noise / (config.pilot_boost * config.num_pilots)
        shifts = subband_centres(config) * config.bandwidth_mhz / (1e3 * config.carrier_ghz)
        return cls(noise, pilot_noise, shifts)


class Precoder(NamedTuple):
    """The settings `precoder` and `power_allocation`."""

    inverts: bool  # or else it is the matched filter
    regularised: bool
    equal_power: bool

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the choices from a configuration."""
        name = config.precoder
        return cls(name != "mrt", name == "rzf", config.power_allocation == "equal")


def subband_centres(config: Config) -> np.ndarray:
    """Return each subband's distance from the carrier, as a share of the bandwidth."""
    return (np.arange(config.num_subcarriers) + 0.5) / config.num_subcarriers - 0.5


class PrecodingScratch(NamedTuple):
    """One thread's matrices."""

    channel: np.ndarray  # S x N_RF, the true effective channel
    solution: np.ndarray  # S x N_RF, its estimate and then F_BB^H
    adjoint: np.ndarray  # N_RF x S
    square: np.ndarray  # S x S
    beam_gram: np.ndarray  # N_RF x N_RF
    weighted: np.ndarray  # S x N_RF
    uniforms: np.ndarray  # S x N_RF, the draws of the pilot noise
    chosen: np.ndarray  # (NUM_FACTORS, N_RF) of the beams
    unsorted: np.ndarray  # (N_RF,) room for sorting
    sinrs: np.ndarray  # (S,) linear
    nats: np.ndarray  # (S,) the sum of ln(1 + SINR) over the blocks and subbands

    @classmethod
    def of(cls, config: Config) -> Self:
        """Allocate."""
        s, n = config.num_streams, config.num_rf_chains
        shapes = ((s, n), (s, n), (n, s), (s, s), (n, n), (s, n))
        return cls._make(
            [
                *(np.zeros((rows, 2, padded(columns))) for rows, columns in shapes),
                np.ones((s, 2, padded(n))),
                np.zeros((factor_rows(config), padded(n))),
                np.zeros(n, np.int64),
                *np.zeros((2, padded(s))),
            ]
        )


@inline
def _adjoint(matrix: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(len(out)):
            out[j, REAL, i], out[j, IMAG, i] = matrix[i, REAL, j], -matrix[i, IMAG, j]


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(left)):
        for j in range(0, right.shape[2], WIDTH):
            real, imag = splat(0.0), splat(0.0)
            for n in range(len(right)):
                right_real, right_imag = load(right, (n, REAL, j)), load(right, (n, IMAG, j))
                real += right_real * left[i, REAL, n] - right_imag * left[i, IMAG, n]
                imag += right_imag * left[i, REAL, n] + right_real * left[i, IMAG, n]
            store(out, (i, REAL, j), real)
            store(out, (i, IMAG, j), imag)


@inline
def _subtract_row(matrix: np.ndarray, row: int, pivot: int, real: float, imag: float) -> None:
    """Do `matrix[row] -= (real + j imag) * matrix[pivot]`."""
    for j in range(0, matrix.shape[2], WIDTH):
        pivot_real, pivot_imag = load(matrix, (pivot, REAL, j)), load(matrix, (pivot, IMAG, j))
        row_real, row_imag = load(matrix, (row, REAL, j)), load(matrix, (row, IMAG, j))
        store(matrix, (row, REAL, j), row_real - pivot_real * real + pivot_imag * imag)
        store(matrix, (row, IMAG, j), row_imag - pivot_imag * real - pivot_real * imag)


@kernel
def zero_force(mu: float, scratch: PrecodingScratch) -> None:
    """Compute the regularised zero-forcing precoder, `F_BB^H = (H H^H + mu I)^-1 H`.

    Gauss-Jordan elimination turns the estimate H in `scratch.solution` into `F_BB^H`.
    """
    gram, solution = scratch.square, scratch.solution
    _adjoint(solution, scratch.adjoint)
    _multiply(solution, scratch.adjoint, gram)
    for p in range(len(gram)):
        gram[p, REAL, p] += mu
    for p in range(len(gram)):
        inverse = 1 / gram[p, REAL, p]
        for i in range(len(gram)):
            if i != p:
                real, imag = gram[i, REAL, p] * inverse, gram[i, IMAG, p] * inverse
                _subtract_row(gram, i, p, real, imag)
                _subtract_row(solution, i, p, real, imag)
    for p in range(len(gram)):
        inverse = 1 / gram[p, REAL, p]
        for j in range(0, solution.shape[2], WIDTH):
            store(solution, (p, REAL, j), load(solution, (p, REAL, j)) * inverse)
            store(solution, (p, IMAG, j), load(solution, (p, IMAG, j)) * inverse)


@inline
def _row_product(left: np.ndarray, right: np.ndarray, s: int) -> Lanes:
    """Return lanes whose total is the real part of `left[s] right[s]^H`."""
    sums = splat(0.0)
    for j in range(0, left.shape[2], WIDTH):
        sums += load(left, (s, REAL, j)) * load(right, (s, REAL, j))
        sums += load(left, (s, IMAG, j)) * load(right, (s, IMAG, j))
    return sums


@inline
def precode(model: Precoder, noise: float, scratch: PrecodingScratch) -> None:
    """Turn the estimate in `scratch.solution` into `F_BB^H`. For the matched filter it is that."""
    estimate, mu = scratch.solution, len(scratch.solution) * noise
    if not model.regularised:
        mu = 1e-100
        for s in range(len(estimate)):
            mu += ZF_LOADING * total(_row_product(estimate, estimate, s))
    if model.inverts:
        zero_force(mu, scratch)


@kernel
def radiated_power(
    beams: np.ndarray, codebook: Codebook, equalise: bool, scratch: PrecodingScratch
) -> float:
    """Return the transmit power `|F_RF F_BB|^2`. Codewords that overlap need their Gram matrix.

    With `equalise`, each stream is first scaled to a power of 1.
    """
    solution = weighted = scratch.solution
    if not codebook.orthogonal:
        for i in range(len(beams)):
            for j in range(len(beams)):
                value = codeword_overlap(codebook, beams[i], beams[j])
                scratch.beam_gram[i, REAL, j] = value.real
                scratch.beam_gram[i, IMAG, j] = value.imag
        weighted = scratch.weighted
        _multiply(solution, scratch.beam_gram, weighted)
    powers = splat(0.0)
    for s in range(len(solution)):
        own = _row_product(weighted, solution, s)
        powers += own
        for j in range(0, solution.shape[2] if equalise else 0, WIDTH):
            scale = 1 / math.sqrt(max(total(own), 1e-200))
            store(solution, (s, REAL, j), load(solution, (s, REAL, j)) * scale)
            store(solution, (s, IMAG, j), load(solution, (s, IMAG, j)) * scale)
    return len(solution) if equalise else max(total(powers), 1e-200)


@kernel
def received_sinrs(noise: float, scratch: PrecodingScratch) -> None:
    """Write `SINR_k = |T_kk|^2 / (sum of other |T_kj|^2 + noise)`, for the true `T = H F_BB`."""
    streams = scratch.square  # T^H
    _adjoint(scratch.channel, scratch.adjoint)
    _multiply(scratch.solution, scratch.adjoint, streams)
    for s in range(len(streams)):
        x, y = streams[s, REAL, s], streams[s, IMAG, s]
        scratch.sinrs[s], streams[s, REAL, s], streams[s, IMAG, s] = x * x + y * y, 0.0, 0.0
    for s in range(0, len(streams), WIDTH):
        disturbance = splat(noise)
        for j in range(len(streams)):
            real, imag = load(streams, (j, REAL, s)), load(streams, (j, IMAG, s))
            disturbance += real * real + imag * imag
        store(scratch.sinrs, s, load(scratch.sinrs, s) / disturbance)
