"""From expected channels to the beams on which zero-forcing needs the least power."""

import numpy as np

from uav_beam_env.compiled.jit import entry, kernel

_MAX_SWAPS = 4
_WORTHWHILE = 0.01  # The share of the power that a swap must save.


def least_power_columns(
    channels: np.ndarray, loading: np.ndarray, chains: int
) -> tuple[np.ndarray, float]:
    """Return `chains` distinct columns of a real (S, C) matrix, and the FLOPs of finding them.

    Each UE in turn takes its strongest free column. Then the swap that most lowers
    `trace((H H^T + diag(loading))^-1)` is made, while one helps. All streams share one power
    budget, so that trace sets every SINR.
    """
    (users, columns), chosen = channels.shape, np.empty(chains, np.int64)
    scratch = np.zeros(columns, np.bool_), np.empty((users, users)), np.empty((columns, users + 2))
    rounds = _choose(channels, loading, chosen, *scratch)
    inverting = users * users * (2 * chains + 2 * users)
    trying = columns * users * (2 * users + 4) + (columns - chains) * chains * (4 * users + 12)
    return chosen, 2.0 * chains * columns + rounds * (inverting + trying)


@kernel
def _invert(channels: np.ndarray, loading: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    """Write the inverse of `A = H H^T + diag(loading)`, by Gauss-Jordan without pivoting."""
    size = len(out)
    for i in range(size):
        for j in range(size):
            out[i, j] = loading[i] if i == j else 0.0
            for column in chosen:
                out[i, j] += channels[i, column] * channels[j, column]
    for p in range(size):
        pivot, out[p, p] = 1 / out[p, p], 1.0
        for j in range(size):
            out[p, j] *= pivot
        for i in range(size):
            if i != p:
                factor, out[i, p] = out[i, p], 0.0
                for j in range(size):
                    out[i, j] -= factor * out[p, j]


@entry
def _choose(
    channels: np.ndarray,
    loading: np.ndarray,
    chosen: np.ndarray,
    taken: np.ndarray,
    inverse: np.ndarray,
    solved: np.ndarray,
) -> int:
    """Write the columns into `chosen`, and return the number of rounds of trying all swaps.

    For each column `h`, a row of `solved` holds `A^-1 h`, then `h . A^-1 h` and `|A^-1 h|^2`.
    """
    users, columns = channels.shape
    for turn in range(len(chosen)):
        strongest = -1.0
        for c in range(columns):
            if not taken[c] and not abs(channels[turn % users, c]) <= strongest:
                chosen[turn], strongest = c, abs(channels[turn % users, c])
        taken[chosen[turn]] = True
    for swaps in range(_MAX_SWAPS):
        _invert(channels, loading, chosen, inverse)
        most, out, into = 0.0, -1, -1
        for i in range(users):
            most += _WORTHWHILE * inverse[i, i]
        for c in range(columns):
            solved[c, users] = solved[c, users + 1] = 0.0
            for i in range(users):
                value = 0.0
                for j in range(users):
                    value += inverse[i, j] * channels[j, c]
                solved[c, i] = value
                solved[c, users] += value * channels[i, c]
                solved[c, users + 1] += value * value
        for place in range(len(chosen)):
            old = chosen[place]
            for c in range(columns):
                if not taken[c]:  # Woodbury's identity, for one column out and one in.
                    first = second = 0.0
                    for i in range(users):
                        first += channels[i, old] * solved[c, i]
                        second += solved[old, i] * solved[c, i]
                    leaving, coming = solved[old, users] - 1, solved[c, users] + 1
                    saved = leaving * solved[c, users + 1] + coming * solved[old, users + 1]
                    saved = (saved - 2 * first * second) / (leaving * coming - first * first)
                    if saved > most:
                        most, out, into = saved, place, c
        if out < 0:
            return swaps + 1
        taken[chosen[out]], taken[into], chosen[out] = False, True, into
    return _MAX_SWAPS
