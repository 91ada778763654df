"""Checks and random draws of actions, for each kind of action space that a task can have."""

import math
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from uav_beam_env.config.errors import InputError

ActionSpace: TypeAlias = Discrete | MultiDiscrete | Box


def action_size(space: ActionSpace) -> int:
    """Return how many numbers one action has."""
    return math.prod(space.shape or ())


def check_actions(space: ActionSpace, actions: Any, count: int) -> np.ndarray:
    """Return `count` actions as a new array of shape `(count, *space.shape)`.

    Discrete actions become int64. Continuous ones become float64, and are clipped to the box.
    With `count=1`, the first axis may be left out.

    Raises:
        InputError: if the shape or the type is wrong, or a value is out of range or not finite.
    """
    try:
        values = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):  # A ragged list, or a tensor with a gradient.
        values = np.empty(0)
    shape = (count, *(space.shape or ()))
    if isinstance(space, Discrete):
        fits = values.size == count
    else:
        fits = values.shape == shape or (count == 1 and values.shape == space.shape)
    if not fits or values.dtype.kind not in ("iuf" if isinstance(space, Box) else "iu"):
        given = f"{actions!r:.80}"
        if values.size > 1:
            given = f"of shape {values.shape} and type {values.dtype}"
        raise InputError(f"Invalid action {given}: expected {_expected(space, count)}.")
    if isinstance(space, Box):
        return _clipped(space, values.reshape(shape))
    return _in_range(space, values.reshape(shape))


def random_actions(space: ActionSpace, uniforms: np.ndarray) -> np.ndarray:
    """Turn uniform draws in (0, 1), shape (B, action_size), into B uniformly random actions."""
    if isinstance(space, Box):
        return space.low + uniforms * (space.high - space.low)
    if isinstance(space, MultiDiscrete):
        return (space.nvec * uniforms).astype(np.int64)
    return (space.n * uniforms[:, 0]).astype(np.int64)


def _expected(space: ActionSpace, count: int) -> str:
    if isinstance(space, Discrete):
        integers = "one integer" if count == 1 else f"{count} integers"
        return f"{integers} from 0 to {space.n - 1}"
    shape = space.shape if count == 1 else (count, *space.shape)
    return f"{'real numbers' if isinstance(space, Box) else 'integers'} of shape {shape}"


def _clipped(space: Box, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        row, entry = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"Invalid action: entry {entry} is {values[row, entry]}, not finite.")
    return np.maximum(np.minimum(values, space.high, dtype=np.float64), space.low)


def _in_range(space: Discrete | MultiDiscrete, values: np.ndarray) -> np.ndarray:
    choices = space.n if isinstance(space, Discrete) else space.nvec
    wrong = (values < 0) | (values >= choices)
    if not wrong.any():
        return values.astype(np.int64)
    if isinstance(space, Discrete):
        raise InputError(f"Invalid action {values[wrong][0]}: expected {_expected(space, 1)}.")
    row, entry = np.argwhere(wrong)[0]
    raise InputError(
        f"Invalid action: entry {entry} is {values[row, entry]}, but must be an integer from 0 to "
        f"{space.nvec[entry] - 1}."
    )
