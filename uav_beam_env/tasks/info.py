"""The `info` of a step, for a batch of episodes or for each of them."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np

from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.tasks.registry import task_of

Columns: TypeAlias = dict[str, np.ndarray]
"""One array for each key, whose first axis counts the episodes."""


def info_columns(simulator: Simulator, outcome: Outcome) -> Columns:
    """Return copies of an outcome's info, and of the settings that were drawn from ranges."""
    task = task_of(simulator.config)
    columns = {key: outcome.summary[key].copy() for key in task.info_scalars}
    columns |= {key: getattr(outcome, key).copy() for key in task.info_arrays}
    return columns | simulator.drawn_settings()


def info_rows(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Return each episode's info as a single env gives it, with Python numbers for scalars."""
    values = [column.tolist() if column.ndim == 1 else column for column in columns.values()]
    return list(map(dict, map(zip, repeat(tuple(columns)), zip(*values, strict=True))))
