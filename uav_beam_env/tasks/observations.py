"""What an agent sees: one of its task's observations, or a user's function of the `Report`."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.link.user_functions import call_part, reports_of
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_with


def observation_space(config: Config, kind: str | UserFunction) -> Box:
    """Return the bounds. A function has none; it is called on a sample report for its shape."""
    if isinstance(kind, str):
        return task_with(kind, config).space(config, kind)
    simulator = Simulator(config, 1)
    simulator.reset(numbered_keys(Branch.VALIDATION, 0, 0, 1))
    (sample,) = _ask(simulator, kind, simulator.rows, None)
    return Box(-np.inf, np.inf, sample.shape, np.float32)


class Observer:
    """Gives one kind of observation of a task's rows."""

    def __init__(self, task: Task, kind: str | UserFunction) -> None:
        self._task, self._kind, self.space = task, kind, observation_space(task.config, kind)

    def __call__(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a new array with an observation for each row. Only `rows` need be right."""
        if isinstance(self._kind, str):
            return self._task.observe(self._kind)
        simulator = self._task.simulator
        rows = simulator.rows if rows is None else rows
        seen = np.zeros((simulator.batch, *self.space.shape), np.float32)
        for row, own in zip(rows, _ask(simulator, self._kind, rows, self.space.shape), strict=True):
            seen[row] = own
        return seen


def _ask(
    simulator: Simulator, part: UserFunction, rows: np.ndarray, shape: Any
) -> list[np.ndarray]:
    check = partial(_checked, shape)
    return [call_part(part, own.frame, own, check) for own in reports_of(simulator, rows)]


def _checked(shape: tuple[int, ...] | None, answer: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(answer)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError(f"it must return an array of real numbers; got {answer!r:.80}.")
    if shape not in (None, values.shape):
        raise InputError(f"it returned the shape {values.shape}, and at first {shape}.")
    if not (np.abs(values, dtype=float) <= np.finfo(np.float32).max).all():
        raise InputError(f"it returned a number that is not finite in float32: {answer!r:.80}.")
    return values.astype(np.float32)
