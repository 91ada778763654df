"""Building blocks on SIMD vectors (`lanes.py`): phasors, logarithms, angles and ranking."""

import math

import numpy as np

from uav_beam_env.compiled.jit import inline, kernel
from uav_beam_env.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    if_less,
    largest,
    load,
    maximum,
    minimum,
    polynomial,
    rint,
    splat,
    split_exponent,
    sqrt,
    store,
    tag,
    untag,
)

REAL, IMAG = SIZE, ANGLE = range(2)
"""The two rows of complex numbers, in Cartesian and in polar form."""

GROUP = 8 * WIDTH
"""Long lists of scores are ranked in groups of this size, each with its own maximum."""

_LOG_2, _TAN_22_5 = math.log(2), math.sqrt(2) - 1
_TWICE_ATANH = tuple(2 / (2 * n + 1) for n in reversed(range(10)))
_ATAN_TURNS = tuple((-1) ** n / (2 * n + 1) / math.tau for n in reversed(range(16)))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(10)))


@inline
def phasor(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of `2 pi turns`, to within 1e-14.

    Taylor series of the half angle, which is at most pi / 2, then the double-angle formulas.
    """
    half = (turns - rint(turns)) * math.pi
    square = half * half
    sine, cosine = polynomial(square, _SINE) * half, polynomial(square, _COSINE)
    return (cosine - sine) * (cosine + sine), 2.0 * sine * cosine


@inline
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm of positive normal numbers, to within 1e-15."""
    mantissa, exponent = split_exponent(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_2 + ratio * polynomial(ratio * ratio, _TWICE_ATANH)


@inline
def angle(real: Lanes, imag: Lanes) -> Lanes:
    """Return a complex number's angle in turns, from 0 to 1, to within 1e-14. Zero has none."""
    x, y = absolute(real), absolute(imag)
    small, large = minimum(x, y), maximum(maximum(x, y), 1e-300)
    edge = large * _TAN_22_5
    ratio = if_less(small, edge, small, small - large) / if_less(small, edge, large, small + large)
    turns = ratio * polynomial(ratio * ratio, _ATAN_TURNS) + if_less(small, edge, 0.0, 0.125)
    turns = if_less(x, y, 0.25 - turns, turns)
    turns = if_less(real, 0.0, 0.5 - turns, turns)
    return if_less(imag, 0.0, 1.0 - turns, turns)


@kernel
def add_noise(uniforms: np.ndarray, count: int, variance: float, values: np.ndarray) -> None:
    """Add complex Gaussian noise to a real and an imaginary row, by Box and Muller's method.

    The two rows of `uniforms` are draws for the magnitudes and for the angles. A first draw of 1
    adds no noise.
    """
    for n in range(0, count, WIDTH):
        size = sqrt(log(load(uniforms, (SIZE, n))) * -variance)
        cos, sin = phasor(load(uniforms, (ANGLE, n)))
        store(values, (REAL, n), load(values, (REAL, n)) + size * cos)
        store(values, (IMAG, n), load(values, (IMAG, n)) + size * sin)


@inline
def prepare_ranking(scores: np.ndarray, count: int) -> None:
    """Tag the first `count` non-negative scores with their indices, for `next_best`."""
    for i in range(0, count, WIDTH):
        store(scores, i, tag(minimum(maximum(load(scores, i), 1e-300), 1e300), i))
    for i in range(count, (count + WIDTH - 1) // WIDTH * WIDTH):
        scores[i] = 0.0


@inline
def next_best(scores: np.ndarray, count: int, previous: float) -> float:
    """Return the largest tagged score below `previous` (infinity at first); `untag` names it."""
    best = splat(0.0)
    for i in range(0, count, WIDTH):
        value = load(scores, i)
        best = maximum(if_less(value, previous, value, 0.0), best)
    return largest(best)


@inline
def prepare_group_maxima(scores: np.ndarray, count: int, group_maxima: np.ndarray) -> None:
    """Note the best of each `GROUP` of tagged scores, for `pop_best`."""
    for i in range(0, len(group_maxima), WIDTH):
        store(group_maxima, i, splat(0.0))
    for first in range(0, count, GROUP):
        group_maxima[first // GROUP] = next_best(
            scores[first:], min(count - first, GROUP), math.inf
        )


@inline
def pop_best(scores: np.ndarray, count: int, group_maxima: np.ndarray) -> float:
    """Return the best tagged score that has not been returned yet.

    This is quicker than `next_best` on many scores, as it searches only the winner's group again.
    """
    best = next_best(group_maxima, (count + GROUP - 1) // GROUP, math.inf)
    group = untag(best) // GROUP
    first = group * GROUP
    group_maxima[np.uint64(group)] = next_best(scores[first:], min(count - first, GROUP), best)
    return best
