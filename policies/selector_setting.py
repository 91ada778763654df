"""Turns the setting `selector` into the stages that pick the beams of a whole batch."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, blamed, suggestion
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.link.costs import feedback_bits
from uav_beam_env.link.engine import Engine, Stages
from uav_beam_env.link.knowledge import reports_of
from uav_beam_env.policies.interface import checked_selection
from uav_beam_env.policies.isolation.copies import copy_object
from uav_beam_env.policies.trackers.geometric import Geometric
from uav_beam_env.policies.trackers.pilot_tracker import PilotTracker
from uav_beam_env.tasks.base import BatchSelector, Task
from uav_beam_env.tasks.registry import task_of

COMPILED_SELECTORS = ("matching", "sequential", "gs")
"""The selectors that each engine has among the stages of its frame."""
PYTHON_SELECTORS: dict[str, Callable[[], Any]] = {
    "geometric": Geometric,
    "pilot-tracker": PilotTracker,
}
"""The built-in selectors that get a `Report` and return a `Selection`, as a user's does."""


class CompiledSelector:
    """One of `COMPILED_SELECTORS`, which keep no state."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages

    def restart(self, rows: np.ndarray) -> None:
        pass

    def trial(self) -> AbstractContextManager[None]:
        return nullcontext()


class PythonSelectors:
    """Gives each episode its own copy of an object with `select`, so that state starts fresh."""

    def __init__(self, simulator: Engine, selector: Any, name: str | None = None) -> None:
        self._simulator, self._selector, self._name = simulator, selector, name
        self.uses_attitude = bool(getattr(selector, "uses_attitude", False))
        self.copies: list[Any] = [None] * simulator.batch
        self.stages: Stages = [self.select]
        self._index_bits = feedback_bits(simulator.config, "index")

    def restart(self, rows: np.ndarray) -> None:
        for row in rows:
            self.copies[row] = copy_object(self._selector)

    @contextmanager
    def trial(self) -> Iterator[None]:
        kept, self.copies = self.copies, copy_object(self.copies)
        try:
            yield
        finally:
            self.copies = kept

    def select(self, rows: np.ndarray) -> None:
        """Ask each row's selector, and charge its FLOPs and the report that it needs."""
        simulator, answers = self._simulator, []
        rows = simulator.deciding(rows)
        for row, report in zip(rows, reports_of(simulator, rows, self.uses_attitude), strict=True):
            where = f"The selector {self._name}, frame {report.frame}"
            with blamed(where) if self._name else nullcontext():
                answers.append(checked_selection(self.copies[row].select(report), report.config))
        if answers:
            beams, flops, sizes = map(np.array, zip(*answers, strict=True))
            entries = np.minimum(sizes, simulator.probes()[rows])
            bits = simulator.bits_by_entries[entries]
            bits[(sizes == 1) & (entries == 1)] = self._index_bits
            simulator.enter_beams(rows, beams, simulator.common_flops[rows] + flops, bits)


def selector_object(selector: str | UserFunction) -> Any:
    """Return the object behind the setting `selector`; None for a compiled one."""
    if isinstance(selector, UserFunction):
        return selector.load()
    if selector in COMPILED_SELECTORS:
        return None
    if selector.replace("_", "-") not in PYTHON_SELECTORS:
        hint = suggestion(selector, [*COMPILED_SELECTORS, *PYTHON_SELECTORS])
        raise InputError(f"selector cannot be {selector!r}. {hint}")
    return PYTHON_SELECTORS[selector.replace("_", "-")]()


def open_task(simulator: Engine, task: type[Task] | None = None) -> Task:
    """Put a task, by default the configuration's, on an engine. Its rows still need `restart`."""
    task = simulator.task_class(task or task_of(simulator.config))
    return task(simulator, _batch_selector(simulator) if task.uses_selector else None)


def _batch_selector(simulator: Engine) -> BatchSelector:
    setting = simulator.config.selector
    if (selector := selector_object(setting)) is None:
        return CompiledSelector(simulator.frame.select_beams[str(setting)])
    return PythonSelectors(simulator, selector, getattr(setting, "name", str(setting)))
