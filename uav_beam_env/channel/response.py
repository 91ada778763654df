"""A UE's response to a codeword, in closed form.

For N elements in a line, a path at cosine `w`, a codeword at `u` and `x = pi (u - w) / 2`,

    a(w)^H a(u) = exp(j (N - 1) x) * sin(N x) / (N sin(x)).

A plane's response is the product of two lines'. Every factor splits into a part of the path and a
part of the codeword, so a sweep needs neither the antenna-domain channel nor a sine per pair.

A user's codebook, or one with rounded phases, has no such form. Its *factors* are the antennas'
weights, a UE's are its channel, and the response is their inner product.
"""

import math

import numpy as np

from uav_beam_env.channel.codebook import (
    ACROSS_FACTORS,
    COS,
    COS_N,
    SIN,
    SIN_N,
    WEIGHT_IMAG,
    WEIGHT_REAL,
    Codebook,
)
from uav_beam_env.channel.paths import ACROSS, COSINE, WAVES
from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import WIDTH, Lanes, if_less, load, rint, splat, store
from uav_beam_env.compiled.vectorised import IMAG, REAL, phasor

_ALONG = 2  # The row of `lines` after the real and the imaginary one.


@inline
def _antenna_waves(
    codebook: Codebook,
    paths: np.ndarray,
    p: int,
    spacing: float,
    real: Lanes,
    imag: Lanes,
    factors: np.ndarray,
) -> None:
    """Write the conjugate wave of eight paths at each antenna. `spacing` is in wavelengths."""
    cos, sin = phasor(load(paths, (COSINE, p)) * spacing)
    cos_across, sin_across = phasor(load(paths, (ACROSS, p)) * spacing)
    for column in range(codebook.along):
        x, y = real, imag
        for antenna in range(column * codebook.rows, (column + 1) * codebook.rows):
            store(factors, (2 * antenna, p), x)
            store(factors, (2 * antenna + 1, p), -1.0 * y)
            x, y = x * cos_across - y * sin_across, x * sin_across + y * cos_across
        real, imag = real * cos - imag * sin, real * sin + imag * cos


@kernel
def path_factors(codebook: Codebook, paths: np.ndarray, shift: float, factors: np.ndarray) -> None:
    """Write the paths' side of the closed form, at `1 + shift` times the carrier's frequency.

    There each path's cosines are that much larger (beam squint), and so is its length in waves.
    """
    scale = 1.0 if codebook.tabulated else 1 / math.sqrt(codebook.along * codebook.rows)
    for p in range(0, paths.shape[1], WIDTH):
        real, imag = load(paths, (REAL, p)) * scale, load(paths, (IMAG, p)) * scale
        if shift != 0:
            cos, sin = phasor(load(paths, (WAVES, p)) * -shift)
            real, imag = real * cos - imag * sin, real * sin + imag * cos
        if codebook.tabulated:
            _antenna_waves(codebook, paths, p, 0.5 + 0.5 * shift, real, imag, factors)
            continue
        cosines, first, elements = COSINE, 0, codebook.along
        for _ in range(2 if codebook.rows > 1 else 1):
            periods = load(paths, (cosines, p)) * (0.5 + 0.5 * shift)  # of the array's pattern
            turns = (periods - rint(periods)) * 0.5
            cos, sin = phasor(turns)
            cos_n, sin_n = phasor(turns * elements)
            store(factors, (first + COS, p), cos)
            store(factors, (first + SIN, p), sin)
            store(factors, (first + COS_N, p), cos_n)
            store(factors, (first + SIN_N, p), sin_n)
            turn_real, turn_imag = cos_n * cos + sin_n * sin, sin_n * cos - cos_n * sin
            real, imag = real * turn_real - imag * turn_imag, real * turn_imag + imag * turn_real
            cosines, first, elements = ACROSS, ACROSS_FACTORS, codebook.rows
        store(factors, (WEIGHT_REAL, p), real)
        store(factors, (WEIGHT_IMAG, p), -1.0 * imag)
    for row in range(len(factors) if codebook.tabulated else 0):
        for first in range(0, paths.shape[1] - codebook.num_paths + 1, codebook.num_paths):
            for p in range(
                first + 1, first + codebook.num_paths
            ):  # A UE's first path gets the sum.
                factors[row, first] += factors[row, p]


@kernel
def gather_codewords(codebook: Codebook, beams: np.ndarray, count: int, chosen: np.ndarray) -> None:
    """Copy the factors of the first `count` of `beams`, for `respond`."""
    for factor in range(len(chosen) if codebook.rows > 1 or codebook.tabulated else ACROSS_FACTORS):
        for n in range(count):
            chosen[factor, n] = codebook.factors[factor, np.uint64(beams[n])]


@inline
def _array_factor(
    beams: np.ndarray, m: int, paths: np.ndarray, p: int, first: int, elements: int
) -> Lanes:
    """Return `sin(N x) / sin(x)` on one axis, for one path and eight codewords."""
    cos, sin, cos_n, sin_n = first + COS, first + SIN, first + COS_N, first + SIN_N
    denominator = load(beams, (sin, m)) * paths[cos, p] - load(beams, (cos, m)) * paths[sin, p]
    numerator = (
        load(beams, (sin_n, m)) * paths[cos_n, p] - load(beams, (cos_n, m)) * paths[sin_n, p]
    )
    return if_less(denominator * denominator, 1e-15, elements, numerator / denominator)


@inline
def _apply_codeword_phase(
    real: Lanes, imag: Lanes, beams: np.ndarray, m: int
) -> tuple[Lanes, Lanes]:
    """Apply the codewords' side of the phase."""
    turn_real, turn_imag = load(beams, (WEIGHT_REAL, m)), load(beams, (WEIGHT_IMAG, m))
    return real * turn_real - imag * turn_imag, real * turn_imag + imag * turn_real


@inline
def respond(
    codebook: Codebook, paths: np.ndarray, first: int, last: int, beams: np.ndarray, m: int
) -> tuple[Lanes, Lanes]:
    """Return `h^H c` for the eight codewords from `m`, as real and imaginary parts.

    `paths` and `beams` hold factors. The UE's paths are `first` to `last - 1`.
    """
    real, imag = splat(0.0), splat(0.0)
    if codebook.tabulated:
        for row in range(0, len(beams), 2):
            x, y = load(beams, (row, m)), load(beams, (row + 1, m))
            real += x * paths[row, first] - y * paths[row + 1, first]
            imag += y * paths[row, first] + x * paths[row + 1, first]
        return real, imag
    for p in range(np.uint64(first), np.uint64(last)):
        size = _array_factor(beams, m, paths, p, 0, codebook.along)
        if codebook.rows > 1:
            size *= _array_factor(beams, m, paths, p, ACROSS_FACTORS, codebook.rows)
        real += size * paths[WEIGHT_REAL, p]
        imag += size * paths[WEIGHT_IMAG, p]
    return _apply_codeword_phase(real, imag, beams, m)


@inline
def respond_all(
    codebook: Codebook,
    paths: np.ndarray,
    first: int,
    last: int,
    beams: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    """Write `respond` of the first `count` codewords into a real and an imaginary row."""
    for m in range(0, count, WIDTH):
        real, imag = respond(codebook, paths, first, last, beams, m)
        store(out, (REAL, m), real)
        store(out, (IMAG, m), imag)


@kernel
def respond_plane(
    codebook: Codebook, paths: np.ndarray, first: int, last: int, lines: np.ndarray, out: np.ndarray
) -> None:
    """Do `respond_all` for a planar array's whole codebook, from one line on each axis.

    `lines` is scratch. `out` has room for eight values after the last codeword.
    """
    rows, columns, axes = codebook.rows, codebook.num_beams // codebook.rows, codebook.axes
    for index in range(np.uint64(first), np.uint64(last)):
        p = index - np.uint64(first)
        for m in range(0, columns, WIDTH):
            store(lines, (p, _ALONG, m), _array_factor(axes, m, paths, index, 0, codebook.along))
        for m in range(0, rows, WIDTH):
            across = _array_factor(axes, m, paths, index, ACROSS_FACTORS, rows)
            store(lines, (p, REAL, m), across * paths[WEIGHT_REAL, index])
            store(lines, (p, IMAG, m), across * paths[WEIGHT_IMAG, index])
    for column in range(np.uint64(columns)):
        for m in range(0, rows, WIDTH):
            real, imag = splat(0.0), splat(0.0)
            for path in range(np.uint64(last - first)):
                real += load(lines, (path, REAL, m)) * lines[path, _ALONG, column]
                imag += load(lines, (path, IMAG, m)) * lines[path, _ALONG, column]
            store(out, (REAL, np.int64(column) * rows + m), real)
            store(out, (IMAG, np.int64(column) * rows + m), imag)
    for m in range(0, codebook.num_beams, WIDTH):
        real, imag = _apply_codeword_phase(
            load(out, (REAL, m)), load(out, (IMAG, m)), codebook.factors, m
        )
        store(out, (REAL, m), real)
        store(out, (IMAG, m), imag)


@inline
def bound_outside_window(
    codebook: Codebook, paths: np.ndarray, first: int, last: int, low: int, high: int
) -> float:
    """Bound `|h^H c|` for a line's codewords outside `low` to `high - 1`, where no path may point.

    `|sin x|` is concave between its zeros, so it is least at one of the two nearest codewords.
    `|sin(N x)|` is the same for all codewords of an orthogonal codebook.
    """
    beams, bound = codebook.factors, 0.0
    left = np.uint64(low - 1 if low else codebook.num_beams - 1)
    right = np.uint64(high if high < codebook.num_beams else 0)
    for p in range(np.uint64(first), np.uint64(last)):
        denominator = min(
            abs(beams[SIN, left] * paths[COS, p] - beams[COS, left] * paths[SIN, p]),
            abs(beams[SIN, right] * paths[COS, p] - beams[COS, right] * paths[SIN, p]),
        )
        numerator = abs(beams[SIN_N, left] * paths[COS_N, p] - beams[COS_N, left] * paths[SIN_N, p])
        real, imag = paths[WEIGHT_REAL, p], paths[WEIGHT_IMAG, p]
        size = math.sqrt(real * real + imag * imag)
        bound += size * (numerator + 1e-9 if codebook.orthogonal else 1.0) / denominator
    return bound * (1 + 1e-9)
