"""The predicted utility of promoted subsets, one subset per lane.

With the predicted effective channel `G` and `V = (G G^H + mu I)^-1`, regularised zero-forcing gives
the stream matrix `T = I - mu V`, so only `V` is needed. Few UEs report the same beams, so `G G^H`
is mostly zeros. Bit `j` of `linked[i]` marks an entry that is not. No other is written or read.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from uav_beam_env.channel.codebook import codeword_overlap
from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import WIDTH, Lanes, load, maximum, splat, store, trailing_zeros
from uav_beam_env.config.model import Config
from uav_beam_env.link.search.coarse import rate_factor
from uav_beam_env.link.state import Link

_MAX_TRACE_CONDITION = 1e5
"""The short form of the precoder's power loses twice the digits of `gain / mu`."""


class UtilityModel(NamedTuple):
    """The constants of the predictor."""

    leakage: float
    aging_constant: float
    residual_weight: float

    @classmethod
    def of(cls, config: Config) -> Self:
        """Read the model from a configuration."""
        weight = float(config.num_streams if config.predictor_power == "total" else 1)
        return cls(config.leakage, config.aging_constant, weight)


class UtilityScratch(NamedTuple):
    """One thread's working arrays. Those by beam are zeros between uses."""

    present: np.ndarray  # (M, WIDTH) 1 where the lane's subset holds the beam
    used: np.ndarray  # (M,) whether any does
    reporters: np.ndarray  # (M,) a bit for each scheduled UE that reported a used beam
    ranks: np.ndarray  # (M, S) its place in that UE's report
    matrix: np.ndarray  # (S, S, 2 WIDTH) real lanes, then imaginary lanes
    linked: np.ndarray  # (S,)
    listed: np.ndarray  # (S L_r,) the used beams that were reported
    column: np.ndarray  # (1, S L_r, 2 WIDTH) one stream's precoder on those

    @classmethod
    def of(cls, config: Config) -> Self:
        """Allocate."""
        beams, streams = config.num_beams, config.num_streams
        return cls(
            np.zeros((beams, WIDTH)),
            np.zeros(beams, np.bool_),
            np.zeros(beams, np.int64),
            np.zeros((beams, streams), np.uint8),
            np.zeros((streams, streams, 2 * WIDTH)),
            np.zeros(streams, np.int64),
            np.zeros(streams * config.report_size + 1, np.int64),
            np.zeros((1, streams * config.report_size, 2 * WIDTH)),
        )


@inline
def predicted_correlation(link: Link, b: int, age: float) -> float:
    """Return `rho = exp(-beta f_D tau_tot)`: how well a report of this `age` should still hold."""
    decay_per_metre = link.utility.aging_constant / link.constants[b].wavelength
    return math.exp(-decay_per_metre * link.clocks.speeds[b] * age)


@inline
def _get(matrix: np.ndarray, i: int, j: int) -> tuple[Lanes, Lanes]:
    return load(matrix, (i, j, 0)), load(matrix, (i, j, WIDTH))


@inline
def _put(matrix: np.ndarray, i: int, j: int, real: Lanes, imag: Lanes) -> None:
    store(matrix, (i, j, 0), real)
    store(matrix, (i, j, WIDTH), imag)


@inline
def _pop(bits: int) -> tuple[int, int]:
    """Return the place of the lowest set bit, and the other bits."""
    return trailing_zeros(bits), bits & (bits - 1)


@inline
def _regularised_gram(link: Link, b: int, scale: float, mu: float) -> int:
    """Write `matrix = G G^H + mu I`. Entry (i, j) sums over the beams that both UEs reported.

    Returns how many beams it has `listed`.
    """
    scratch, scheduled, count = link.predictor, link.reports.scheduled[b], 0
    beams, coefficients = link.reports.beams[b], link.reports.coefficients[b]
    for i in range(len(scheduled)):
        k, others = np.uint64(scheduled[i]), 1 << i
        for rank in range(beams.shape[1]):
            beam = np.uint64(beams[k, rank])
            scratch.listed[np.uint64(count)] = beam
            count += scratch.used[beam] & (scratch.reporters[beam] == 0)
            scratch.reporters[beam] |= np.int64(scratch.used[beam]) << i
            scratch.ranks[beam, i] = rank
            others |= scratch.reporters[beam]
        scratch.linked[i] = others
        while others:
            j, others = _pop(others)
            other = np.uint64(scheduled[np.uint64(j)])
            real, imag = splat(mu if i == j else 0.0), splat(0.0)
            for rank in range(beams.shape[1]):
                beam = np.uint64(beams[other, rank])
                # A beam that UE i did not report adds zero, which costs less than a branch.
                present = load(scratch.present, (beam, 0)) * (
                    scale * (scratch.reporters[beam] >> i & 1)
                )
                product = (
                    coefficients[k, scratch.ranks[beam, i]] * coefficients[other, rank].conjugate()
                )
                real += present * product.real
                imag += present * product.imag
            _put(scratch.matrix, j, i, real, -1.0 * imag)
            _put(scratch.matrix, i, j, real, imag)
            scratch.linked[np.uint64(j)] |= 1 << i
    return count


@inline
def _invert(matrix: np.ndarray, linked: np.ndarray) -> None:
    """Invert by Gauss-Jordan elimination. A positive definite matrix needs no pivoting."""
    for p in range(len(matrix)):
        inverse = 1.0 / load(matrix, (p, p, 0))
        _put(matrix, p, p, splat(1.0), splat(0.0))
        columns = linked[p]
        while columns:
            j, columns = _pop(columns)
            real, imag = _get(matrix, p, j)
            _put(matrix, p, j, real * inverse, imag * inverse)
        rows = linked[p] & ~(1 << p)  # The pattern stays symmetric.
        while rows:
            i, rows = _pop(rows)
            times_real, times_imag = _get(matrix, i, p)
            columns, fresh = linked[p], linked[p] & ~linked[i] | 1 << p
            linked[i] |= columns
            while fresh:
                j, fresh = _pop(fresh)
                _put(matrix, i, j, splat(0.0), splat(0.0))
            while columns:
                j, columns = _pop(columns)
                pivot_real, pivot_imag = _get(matrix, p, j)
                real, imag = _get(matrix, i, j)
                real = real - times_real * pivot_real + times_imag * pivot_imag
                imag = imag - times_real * pivot_imag - times_imag * pivot_real
                _put(matrix, i, j, real, imag)


@inline
def _row_power(matrix: np.ndarray, linked: np.ndarray, i: int) -> Lanes:
    """Return the squared norm of row `i` without its diagonal entry."""
    power, columns = splat(0.0), linked[i] & ~(1 << i)
    while columns:
        j, columns = _pop(columns)
        real, imag = _get(matrix, i, j)
        power += real * real + imag * imag
    return power


@kernel
def _precoder_power(link: Link, b: int, count: int) -> Lanes:
    """Return `|F_RF G^H V|^2` over the squared correlation, from the precoder itself."""
    scratch, codebook, power = link.predictor, link.codebook, splat(0.0)
    for j in range(len(scratch.matrix)):
        for m in range(count):
            beam, real, imag = scratch.listed[m], splat(0.0), splat(0.0)
            rows = scratch.reporters[beam] & scratch.linked[j]
            while rows:
                i, rows = _pop(rows)
                entry = link.reports.coefficients[
                    b, link.reports.scheduled[b, i], scratch.ranks[beam, i]
                ]
                x, y = _get(scratch.matrix, i, j)
                real = real + x * entry.real + y * entry.imag
                imag = imag + y * entry.real - x * entry.imag
            present = load(scratch.present, (beam, 0))
            real, imag = real * present, imag * present
            _put(scratch.column, 0, m, real, imag)
            power += real * real + imag * imag
            for n in range(0 if codebook.orthogonal else m):
                shared = 2 * codeword_overlap(codebook, scratch.listed[n], beam)
                x, y = _get(scratch.column, 0, n)
                power += (x * real + y * imag) * shared.real - (x * imag - y * real) * shared.imag
    return power


@inline
def predicted_utilities(link: Link, b: int, first: int, last: int) -> Lanes:
    """Score up to eight subsets of the shortlist with a number that rises with their sum rate.

    `SINR_k = |T_kk|^2 / (1/rho + sum_j |T_kj|^2 + residual_k)`, after T is scaled to power S.
    The residual is `(1 - correlation^2) |c_1|^2 + zeta |c_Lr|^2 * (beams that k did not report)`.
    """
    model, scratch, subsets = link.utility, link.predictor, link.shortlists[b]
    beams, gains = link.reports.beams[b], link.reports.gains[b]
    scheduled = link.reports.scheduled[b]
    streams, correlation = len(scheduled), link.search.pool[0]["correlation"]
    noise = link.constants[b].noise
    coherence, mu = correlation * correlation, streams * noise
    matrix, linked = scratch.matrix, scratch.linked
    for lane in range(last - first):
        for n in range(subsets.shape[1]):
            beam = np.uint64(subsets[first + lane, n])
            scratch.present[beam, lane], scratch.used[beam] = 1.0, True
    count = _regularised_gram(link, b, coherence, mu)
    _invert(matrix, linked)
    power, strongest = splat(0.0), 0.0
    for i in range(streams):  # The short form, |F_BB|^2 = trace(V) - mu |V|^2.
        diagonal, strongest = load(matrix, (i, i, 0)), max(strongest, gains[scheduled[i], 0])
        power += diagonal * (1.0 - mu * diagonal) - mu * _row_power(matrix, linked, i)
    if strongest > _MAX_TRACE_CONDITION * mu or not link.codebook.orthogonal:
        power = _precoder_power(link, b, count) * coherence
    power_scale, score = streams / maximum(power, 1e-200), splat(1.0)
    for i in range(streams):
        k, unreported = np.uint64(scheduled[i]), splat(subsets.shape[1])
        for rank in range(beams.shape[1]):
            unreported -= load(scratch.present, (beams[k, rank], 0))
        leak = model.leakage * gains[k, gains.shape[1] - 1]
        residual = (unreported * leak + (1 - coherence) * gains[k, 0]) * model.residual_weight
        direct = 1.0 - mu * load(matrix, (i, i, 0))
        crosstalk = power_scale * (mu * mu) * _row_power(matrix, linked, i)
        sinr = power_scale * direct * direct / (noise + crosstalk + residual)
        score *= rate_factor(1.0 + sinr, streams)
    for lane in range(last - first):
        for n in range(subsets.shape[1]):
            beam = np.uint64(subsets[first + lane, n])
            scratch.present[beam, lane], scratch.used[beam], scratch.reporters[beam] = 0.0, False, 0
    return score
