"""The geometry of the steering task. An *aim* is a direction in beam steps, as a real number.

Codeword m lies at the aim m. The last axis of every array here has the length A, which is 1 for a
linear array and 2 (along the nose, then across it) for a planar one.
"""

import numpy as np

from uav_beam_env.config.model import Config
from uav_beam_env.reference.antennas import beam_indices, codebook_shape
from uav_beam_env.reference.matching import optimal_assignment

PATTERN_FLOOR = 0.001  # It keeps logarithms and ratios finite in the pattern's nulls.
_HALF = 0.5 + 1e-9  # An aim midway between two codewords goes to the upper, whatever the rounding.


def axis_count(config: Config) -> int:
    """Return A."""
    return 1 if config.array_rows == 1 else 2


def codewords_per_axis(config: Config) -> np.ndarray:
    """Return how many codewords each axis has, shape (A,)."""
    return codebook_shape(config)[: axis_count(config)]


def elements_per_axis(config: Config) -> np.ndarray:
    """Return how many antennas each axis has, shape (A,)."""
    elements = [config.num_antennas // config.array_rows, config.array_rows]
    return np.array(elements[: axis_count(config)])


def aims_of_beams(config: Config, beams: np.ndarray) -> np.ndarray:
    """Return the aims (..., A) at which codewords (...) point."""
    return beam_indices(config, beams)[..., : axis_count(config)]


def aim_cosines(config: Config, aims: np.ndarray) -> np.ndarray:
    """Return aims as direction cosines."""
    return -1 + (2 * aims + 1) / codewords_per_axis(config)


def cosine_aims(config: Config, cosines: np.ndarray) -> np.ndarray:
    """Return the aims (..., A) of direction cosines (..., 3)."""
    return ((cosines[..., : axis_count(config)] + 1) * codewords_per_axis(config) - 1) / 2


def wrap_difference(config: Config, steps: np.ndarray) -> np.ndarray:
    """Return a difference of aims the short way round, since the cosines -1 and 1 are one beam."""
    count = codewords_per_axis(config)
    return steps - count * np.floor(steps / count + _HALF)


def wrap_aims(config: Config, aims: np.ndarray) -> np.ndarray:
    """Return aims within half a step of the codebook's ends."""
    count = codewords_per_axis(config)
    return aims - count * np.floor((aims + _HALF) / count)


def nearest_beams(config: Config, aims: np.ndarray) -> np.ndarray:
    """Return the codeword (...) that is nearest to each aim (..., A)."""
    count = codewords_per_axis(config)
    indices = np.floor(aims + _HALF).astype(int) % count
    return np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), tuple(count))


def axis_patterns(config: Config, offsets: np.ndarray) -> np.ndarray:
    """Return the power pattern of each axis at offsets from a beam's centre. Its peak is 1.

    G(d) = (sin(pi N d / C) / (N sin(pi d / C)))^2, with N elements and C codewords
    """
    turns = offsets / codewords_per_axis(config)
    return (np.sinc(elements_per_axis(config) * turns) / np.sinc(turns)) ** 2


def beam_pattern(config: Config, offsets: np.ndarray) -> np.ndarray:
    """Return the array's power pattern (...) at offsets (..., A), plus `PATTERN_FLOOR`."""
    return axis_patterns(config, offsets).prod(axis=-1) + PATTERN_FLOOR


def offset_between(config: Config, strongest: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    """Return how many steps the peak lies from the strongest beam towards its neighbour.

    The arguments are the two amplitudes, a_0 and a_n. The offset x is a_n / (a_n + a_0). On an
    oversampled axis it solves a_0^2 G(1 - x) = a_n^2 G(x) instead, here by bisection.
    """
    offsets = neighbour / np.maximum(neighbour + strongest, 1e-300)
    oversampled = codewords_per_axis(config) > elements_per_axis(config)
    if not oversampled.any():
        return offsets
    low, high = np.zeros_like(offsets), np.full_like(offsets, 0.5)
    for _ in range(45):
        x = (low + high) / 2
        beyond = strongest**2 * axis_patterns(config, 1 - x) < neighbour**2 * axis_patterns(
            config, x
        )
        low, high = np.where(beyond, x, low), np.where(beyond, high, x)
    return np.where(oversampled & (neighbour != strongest), low, offsets)


def measured_peaks(
    config: Config, beams: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each UE's aim (K, A) and its power there (K,), from its report's (K, L_r) entries.

    On each axis the strongest beam is moved towards the strongest of its reported neighbours.
    """
    count, places = codewords_per_axis(config), aims_of_beams(config, beams)
    steps = (places - places[:, :1]) % count
    neighbours, sides = np.zeros((2, len(beams), len(count)))
    for user, axis in np.ndindex(neighbours.shape):
        for step, amplitude in zip(steps[user], amplitudes[user], strict=True):
            is_adjacent = np.count_nonzero(step) == 1 and step[axis] in (1, count[axis] - 1)
            if is_adjacent and step[axis] != 0 and amplitude > 0:
                neighbours[user, axis], sides[user, axis] = amplitude, 1 if step[axis] == 1 else -1
                break
    offsets = offset_between(config, amplitudes[:, :1], neighbours)
    return places[:, 0] + sides * offsets, amplitudes[:, 0] ** 2 / beam_pattern(config, offsets)


def assign_beams(config: Config, aims: np.ndarray) -> list[int]:
    """Return a distinct codeword for each of S aims, with the largest sum of log pattern gains."""
    codewords = aims_of_beams(config, np.arange(config.num_beams))
    offsets = wrap_difference(config, codewords - aims[:, None])  # (S, M, A)
    costs = -np.log(beam_pattern(config, offsets))

    # A tiny cost that differs among UEs and directions, so that rounding never decides a tie.
    axes = axis_count(config)
    tilt = np.abs(offsets - [0.1, 0.13][:axes]) @ [1, 0.7][:axes]
    costs += 1e-7 * tilt / np.sqrt(np.arange(len(aims)) + 1)[:, None]

    cheapest = np.argsort(costs)[:, : len(aims)].tolist()  # No UE needs more than its best S.
    options = [[(beam, costs[user, beam]) for beam in row] for user, row in enumerate(cheapest)]
    return optimal_assignment(options)[0]
