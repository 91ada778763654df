"""What every reader of flight logs returns."""

from typing import NamedTuple

import numpy as np

MAX_FILE_BYTES = 2**30


class Series(NamedTuple):
    """Samples at strictly rising times."""

    times: np.ndarray  # (N,) seconds
    values: np.ndarray  # (N, columns)
    epochs: np.ndarray  # (N,) changes where the estimator was reset, so that the values jump


class Log(NamedTuple):
    """The usable samples of a file."""

    kind: str
    position: Series  # east, north, height in metres, then their rates; NaN for rates not logged
    attitude: Series  # quaternions x, y, z, w from forward-right-down to north-east-down
    skipped: dict[str, int]  # samples, by the reason


def advancing(times: np.ndarray) -> np.ndarray:
    """Mark the samples that are later than all before them."""
    return times > np.append(-np.inf, np.maximum.accumulate(times))[:-1]
