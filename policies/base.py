"""The base classes of all that can be scored: a scheme, and a policy that picks actions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.ids import task_env
from uav_beam_env.config.model import Config
from uav_beam_env.link.costs import Feedback, feedback_bits
from uav_beam_env.link.engine import Engine
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.policies.selector_setting import open_task
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of, task_with

State: TypeAlias = dict[str, np.ndarray]


class Scheme(ABC):
    """Anything that the evaluator can score."""

    uses_attitude = False
    """Whether it reads the array's orientation, which the paper's schemes do not."""
    effort = 1
    """Roughly how much longer than MLR-TG it takes to simulate. It only steers the use of cores."""
    bypasses: tuple[str, ...] = ()
    """The methods of `ReferenceEnv` that it never calls, so that it would miss a change to one."""

    @abstractmethod
    def play(self, simulator: Engine) -> Iterator[Outcome]:
        """Yield the outcome of each frame of a batch of episodes, which the caller advances.

        State across frames lives in the generator, so a scheme itself never changes.
        """


def charged(outcome: Outcome, simulator: Engine, feedback: Feedback) -> Outcome:
    """Return the outcome, with the feedback bits of one kind of report entered in it."""
    outcome.summary["feedback_bits"] = feedback_bits(simulator.config, feedback)
    return outcome


class TaskScheme(Scheme):
    """A scheme that takes the actions of a task, as an agent does in an env."""

    def task_for(self, config: Config) -> type[Task]:
        """Return the task whose actions it takes under a configuration."""
        return task_of(config)

    @abstractmethod
    def drive(self, task: Task) -> Iterator[Outcome]:
        """Yield the outcome of each frame of a started task, which the caller advances."""

    def start(self, simulator: Engine) -> Task:
        """Return its task, at the first frame of each of a simulator's episodes."""
        kind = self.task_for(simulator.config)
        if not kind.runs_on(simulator.config):
            raise InputError(f"it is for the {kind.name} ids, such as {task_env(kind.name)}.")
        task = open_task(simulator, kind)
        task.restart(simulator.rows)
        return task

    def play(self, simulator: Engine) -> Iterator[Outcome]:
        yield from self.drive(self.start(simulator))


def env_task(scheme: Scheme, simulator: Engine) -> Task | None:
    """Return the configuration's task, started, if a scheme takes its actions. Otherwise None."""
    config = simulator.config
    if isinstance(scheme, TaskScheme) and scheme.task_for(config) is task_of(config):
        return scheme.start(simulator)
    return None


class ActionPolicy(TaskScheme):
    """Picks an action from an observation, and from nothing else. The observation names its task.

    A policy of the paper's task runs on every id, with a full sweep in each frame.
    """

    observation: str = "compact"
    observation_size: int | None = 2
    """None for a policy that ignores what it sees."""
    feedback: Feedback | None = None
    """The kind of report that it needs, if not the one that its task charges."""

    @property
    def task(self) -> type[Task]:
        """The task whose actions it picks."""
        return task_with(self.observation)

    @abstractmethod
    def actions(self, observations: np.ndarray) -> np.ndarray:
        """Return an action for each row of float32 observations."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return `(action, None)` for one observation or a batch, as Stable-Baselines3 does."""
        values = np.asarray(observation, np.float32)
        if values.shape != (self.observation_size,):
            self.check_shape(values.shape)
        if values.ndim == 1:
            return self.action(values), None
        return self.actions(values), None

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse what is neither one of its observations nor a batch of them."""
        if len(shape) not in (1, 2) or self.observation_size not in (None, shape[-1]):
            raise InputError(
                f"This policy reads observation={self.observation!r}, of length "
                f"{self.observation_size}; got shape {shape}."
            )

    def action(self, observation: np.ndarray) -> Any:
        """Return the action for one float32 observation."""
        return self.actions(observation[None])[0]

    def flops(self, config: Config) -> float:
        """Return the floating-point operations of a decision. `policy_flops` can charge them."""
        return 0.0

    def task_for(self, config: Config) -> type[Task]:
        return self.task

    def drive(self, task: Task) -> Iterator[Outcome]:
        state = None
        while True:
            actions, state = self.predict(task.observe(self.observation), state)
            outcome = task.play(actions)
            yield charged(outcome, task.simulator, self.feedback) if self.feedback else outcome


class RecurrentPolicy(ActionPolicy):
    """An action policy that remembers its episode, as a filter or a recurrent network does.

    The memory is a dict of arrays with one row for each episode. The caller holds it, as with
    Stable-Baselines3's recurrent models, so the policy itself never changes.
    """

    @abstractmethod
    def initial_state(self, observations: np.ndarray) -> State:
        """Return the state with which each row's episode starts."""

    @abstractmethod
    def step(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        """Return an action for each row, and the new state. `state` itself must not be changed."""

    def first_frames(self, observations: np.ndarray) -> np.ndarray | None:
        """Return which rows are in their first frame, or None if the observation does not tell."""
        return None

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return self.predict(observations)[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return `(action, state)` for one observation or a batch. Hand the state back each time.

        A row's memory is cleared where `episode_start` is true, or a new episode is observed.
        """
        values = np.asarray(observation, np.float32)
        self.check_shape(values.shape)
        rows = np.atleast_2d(values)
        starts = self.first_frames(rows)
        if state is None and starts is not None and not starts.all():
            raise InputError(
                "This policy remembers its episode, so it needs its state back in each frame: "
                "action, state = policy.predict(observation, state)."
            )
        if starts is None:
            starts = np.zeros(len(rows), bool)
        if episode_start is not None:
            starts = starts | np.asarray(episode_start, bool)
        if state is None or starts.all():
            state = self.initial_state(rows)
        elif starts.any():
            state = {name: array.copy() for name, array in state.items()}
            for name, array in self.initial_state(rows).items():
                state[name][starts] = array[starts]
        actions, state = self.step(rows, state)
        return (actions[0] if values.ndim == 1 else actions), state
