"""What an agent is paid for a frame, and the `info` that tells what the frame delivered."""

import math
from collections.abc import Mapping
from itertools import repeat
from numbers import Real
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.knowledge import call_part
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.sounding.report import MIN_AVERAGE_RATE
from uav_beam_env.tasks.base import Columns, Task
from uav_beam_env.tasks.registry import task_of


def info_columns(simulator: Engine, outcome: Outcome) -> Columns:
    """Return copies of an outcome's info, and of the settings that were drawn from ranges."""
    task = task_of(simulator.config)
    columns = outcome.columns(task.info_scalars, task.info_arrays)
    return columns | task.own_info(simulator) | simulator.drawn_settings()


def info_rows(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Return each episode's info as a single env gives it, with Python numbers for scalars."""
    values = [column.tolist() if column.ndim == 1 else column for column in columns.values()]
    return list(map(dict, map(zip, repeat(tuple(columns)), zip(*values, strict=True))))


def next_averages(config: Config, averages: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the scheduler's average rates after a frame that delivered `rates`."""
    forgetting = config.pf_forgetting
    return np.maximum((1 - forgetting) * averages + forgetting * rates, MIN_AVERAGE_RATE)


def _built_in_reward(simulator: Engine, outcome: Outcome) -> np.ndarray:
    config, averages = simulator.config, simulator.reports.average_rates
    if config.reward == "net_se":
        return outcome.summary["net_se"].copy()
    if config.reward == "reliability":
        return outcome.summary["net_se"] - config.outage_penalty * outcome.summary["outage"]
    if config.reward == "proportional_fair":
        return np.log(next_averages(config, averages, outcome.rates) / averages).sum(axis=1)
    return task_of(config).own_reward(simulator)


def earned(simulator: Engine, outcome: Outcome, rows: np.ndarray | None = None) -> np.ndarray:
    """Return each row's reward, built in or the user's, before `baseline` is subtracted.

    Call it before the simulator advances. A user's function is called for `rows` alone.
    """
    config, frames = simulator.config, simulator.clocks.frames
    if not isinstance(config.reward, UserFunction):
        with np.errstate(divide="ignore"):  # A row that was never started has no averages.
            return _built_in_reward(simulator, outcome)
    rewards, infos = np.zeros(simulator.batch), info_rows(info_columns(simulator, outcome))
    for row in simulator.rows if rows is None else rows:
        rewards[row] = call_part(config.reward, frames[row], infos[row], _finite_number)
    return rewards


def baseline(simulator: Engine, rows: np.ndarray) -> np.ndarray | float:
    """Return what `subtract_gs_reward` takes from the rewards of the frame about to be played."""
    if not simulator.config.subtract_gs_reward:
        return 0.0
    return earned(simulator, simulator.try_greedy(rows), rows)


def peek(task: Task, rows: np.ndarray | None = None) -> Columns:
    """Noncausal: return the info and reward of each action, with axes (row, action, ...)."""
    simulator = task.simulator
    rows = simulator.rows if rows is None else rows
    subtracted = baseline(simulator, rows)
    infos = [
        info_columns(simulator, outcome) | {"reward": earned(simulator, outcome, rows) - subtracted}
        for outcome in task.try_all(rows)
    ]
    return {key: np.stack([info[key] for info in infos], axis=1) for key in infos[0]}


def _finite_number(answer: Any) -> float:
    if isinstance(answer, np.ndarray | np.bool_) and answer.size == 1:
        answer = answer.item()
    if not isinstance(answer, Real) or not math.isfinite(answer):
        raise InputError(f"it must return one finite number; got {answer!r:.80}.")
    return float(answer)
