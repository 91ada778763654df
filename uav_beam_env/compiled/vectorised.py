"""Small building blocks on lanes: phasors and ranking."""

import math

import numpy as np

from uav_beam_env.compiled.jit import inline
from uav_beam_env.compiled.lanes import (
    WIDTH,
    Lanes,
    if_less,
    largest,
    load,
    maximum,
    minimum,
    rint,
    splat,
    store,
    tag,
)

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(10)))


@inline
def phasor(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of `2 pi turns`, to within 1e-14.

    Taylor series of the half angle, which is at most pi / 2, then the double-angle formulas.
    """
    half = (turns - rint(turns)) * math.pi
    square = half * half
    sine, cosine = splat(_SINE[0]), splat(_COSINE[0])
    for n in range(1, 10):
        sine = sine * square + _SINE[n]
        cosine = cosine * square + _COSINE[n]
    sine = sine * half
    return (cosine - sine) * (cosine + sine), 2.0 * sine * cosine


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
