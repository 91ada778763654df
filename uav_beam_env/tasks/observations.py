"""What an agent sees: one of its task's observations, or a user's function of the `Report`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from uav_beam_env.channel.topology import Branch, numbered_keys
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.knowledge import call_part, reports_of
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of, task_with


def observation_space(config: Config, kind: str | UserFunction, like: Engine | None = None) -> Box:
    """Return an observation's space. A function's has no bounds, and the shape of a sample.

    The sample is played on an engine of the same kind as `like`.
    """
    if isinstance(kind, str):
        return task_with(kind, config).space(config, kind)
    simulator = like.sample() if like else task_of(config).new_engine(config, 1, 1, None, None)
    task = simulator.task_class(task_of(config))(simulator)
    simulator.reset(numbered_keys(Branch.VALIDATION, 0, 0, 1))
    task.restart(simulator.rows)
    (sample,) = _call(kind, task, simulator.rows, None)
    return Box(-np.inf, np.inf, sample.shape, np.float32)


class Observer:
    """Gives one kind of observation of a task's rows."""

    def __init__(self, task: Task, kind: str | UserFunction) -> None:
        self._task, self._kind = task, kind
        self.space = observation_space(task.config, kind, task.simulator)
        if not isinstance(kind, str):
            self._latest = np.zeros((task.simulator.batch, *self.space.shape), np.float32)

    def __call__(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a new array with an observation for each row.

        A user's function is called for `rows` alone. While a row's decision is pending, its report
        has not arrived, and so it keeps its last observation.
        """
        if isinstance(self._kind, str):
            return self._task.observe(self._kind)
        simulator = self._task.simulator
        rows = simulator.deciding(simulator.rows if rows is None else rows)
        if len(rows):
            self._latest[rows] = _call(self._kind, self._task, rows, self.space.shape)
        return self._latest.copy()


def _call(
    function: UserFunction, task: Task, rows: np.ndarray, shape: tuple[int, ...] | None
) -> list[np.ndarray]:
    """Give the function each row's `Report`, with the task's built-in observations in it."""
    built_in = {kind: task.observe(kind) for kind in task.observations}
    answers = []
    for row, report in zip(rows, reports_of(task.simulator, rows, attitude=True), strict=True):
        observations = {kind: values[row].copy() for kind, values in built_in.items()}
        argument = replace(report, observations=observations)
        answers.append(call_part(function, report.frame, argument, partial(_real_array, shape)))
    return answers


def _real_array(shape: tuple[int, ...] | None, answer: Any) -> np.ndarray:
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
