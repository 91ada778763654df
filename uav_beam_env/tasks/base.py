"""The interface of a task: its spaces, its observations, and how it plays a frame."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Protocol

import numpy as np
from gymnasium.spaces import Box, Discrete

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.groups import MAX_DELAY_MS, MAX_SPEED_MPS
from uav_beam_env.config.model import Config
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.search.refinement import complete_wanted
from uav_beam_env.link.search.selection import want_strongest
from uav_beam_env.link.simulator import TRANSMIT, Simulator, Step
from uav_beam_env.link.sounding.probes import probe_all
from uav_beam_env.tasks.actions import ActionSpace

SWEEPS = ("hold", "narrow", "wide", "full")
"""What a frame can probe: nothing, 1 or 3 beams to either side of some centres, or all beams."""
BEAM_METRICS = ("probes", "best_beam_served", "beam_loss_db")
COMMON_INFO = ("net_se", "raw_se", "payload_fraction", "flops", "feedback_bits")


def mobility_bounds(config: Config) -> tuple[float, float]:
    """Return the largest relative speed and relative delay that any configuration can show.

    They do not depend on the scenario, so all ids of a task have the same observation space.
    """
    speed = MAX_SPEED_MPS / config.reference_speed_mps * 1.001
    return speed, MAX_DELAY_MS / config.reference_delay_ms * 1.001


class BatchSelector(Protocol):
    """Picks the beams of all rows of a simulator, in a task whose action does not."""

    steps: list[Step]

    def restart(self, rows: np.ndarray) -> None:
        """Forget the episodes of some rows."""

    def trial(self) -> AbstractContextManager[None]:
        """Undo whatever the selector learns inside this context."""


class Task(ABC):
    """A decision problem on one simulator. Class attributes describe it; an instance plays it.

    A *row* is one of the episodes that the simulator holds side by side.
    """

    name: ClassVar[str]
    """The value of the setting `task`."""
    action_key: ClassVar[str]
    """The info key that holds the discrete part of the action taken."""
    action_names: ClassVar[tuple[str, ...]]
    """The names of that key's values."""
    info_scalars: ClassVar[tuple[str, ...]]
    info_arrays: ClassVar[tuple[str, ...]] = ("rates", "sinr", "scheduled", "beams")
    observations: ClassVar[tuple[str, ...]]
    """The built-in values of the setting `observation`."""
    reference: ClassVar[str]
    """The policy from which paired differences are taken by default."""
    comparison: ClassVar[tuple[str, ...]]
    """The policies of the default table."""
    shipped: ClassVar[str]
    """The built-in network that was trained on this task."""
    rivals: ClassVar[tuple[str, ...]]
    """What a newly trained agent is compared with. The last is the `reference`."""
    simple_rules: ClassVar[tuple[str, ...]]
    """The fixed rules that stand beside learners in an online run."""
    tuned_rules: ClassVar[tuple[str, ...]] = ()
    """The rules whose constants `calibrate` searches for."""
    recipe: ClassVar[str]
    """Its section of the training recipes."""
    score: ClassVar[str] = "net_se"
    """The metric that ranks policies."""
    metrics: ClassVar[tuple[str, ...]] = ()
    """What the evaluator reports for this task, beyond the metrics of every run."""
    table: ClassVar[tuple[str, ...]] = ()
    """The metrics of its default table, if they are not the usual ones."""
    is_papers: ClassVar[bool] = False
    """Whether it is the paper's own task, so that its figures compare with the paper's."""
    terminates: ClassVar[bool] = False
    """Whether an episode ends with `terminated`. Otherwise it ends with `truncated`."""
    sweeps_every_frame: ClassVar[bool] = False
    """Whether all beams are swept before each decision. Otherwise actions decide the sweeps."""
    uses_selector: ClassVar[bool] = False
    """Whether the setting `selector` picks the beams. Otherwise actions do."""

    def __init__(self, simulator: Simulator, selector: BatchSelector | None = None) -> None:
        self.simulator, self.config, self.selector = simulator, simulator.config, selector
        simulator.sweeps_ahead = self.sweeps_every_frame
        self.actions, steps = self._frame()
        self._play = simulator.script(*steps)
        self._play_and_advance = simulator.script(*steps, *simulator.advancing())
        self._play_greedy = simulator.script(*self._greedy_frame())
        self.advance = simulator.script(*simulator.advancing())

    @classmethod
    def runs_on(cls, config: Config) -> bool:
        """Return whether this task's policies can be scored under a configuration."""
        return config.task == cls.name

    @classmethod
    def episode_steps(cls, config: Config) -> int:
        """Return how many steps an episode has."""
        return config.frames_per_episode

    @classmethod
    def step_s(cls, config: Config) -> float:
        """Return how many seconds pass in a step."""
        return config.frame_ms * 1e-3

    @classmethod
    def layout(cls, config: Config) -> Any:
        """Return how the observation splits into a shared part and one for each UE, if it does."""
        return None

    @classmethod
    def action_space(cls, config: Config) -> ActionSpace:
        """Return a new action space of one env."""
        return Discrete(len(cls.action_names))

    @classmethod
    @abstractmethod
    def space(cls, config: Config, kind: str) -> Box:
        """Return a new space of one of the `observations`."""

    @abstractmethod
    def observe(self, kind: str) -> np.ndarray:
        """Return a new float32 array, with one observation for each row."""

    @abstractmethod
    def situation(self, row: int) -> str:
        """Say in a few words what a row's decision rests on, for a rendering."""

    @abstractmethod
    def _frame(self) -> tuple[np.ndarray, list[Step]]:
        """Return the array that takes each row's action, and the steps that play a frame."""

    def _greedy_frame(self) -> list[Step]:
        """Return the steps of greedy sector beamforming (GS): a full sweep, the strongest beams."""
        return [probe_all, *self.simulator.sweeping, want_strongest, complete_wanted, *TRANSMIT]

    def restart(self, rows: np.ndarray) -> None:
        """Start the episodes of rows that the simulator has just reset."""
        if self.selector is not None:
            self.selector.restart(rows)

    def run(self, actions: Any, rows: np.ndarray, advance: bool = False) -> Outcome:
        """Play checked actions in some rows. The next call overwrites the returned outcome."""
        self.actions[:] = actions
        if advance:
            self._play_and_advance(rows)
        else:
            self._play(rows)
        return self.simulator.link.out

    def play(self, actions: Any, flops: Any = None) -> Outcome:
        """Play a checked action in every row, and return the outcome. The caller advances."""
        return self.run(actions, self.simulator.rows).copy()

    def try_all(self, rows: np.ndarray | None = None) -> list[Outcome]:
        """Noncausal: return what each action would deliver in this frame. Nothing changes."""
        space = self.action_space(self.config)
        if not isinstance(space, Discrete):
            raise InputError(
                f"The {self.name} task has too many actions to try them all. To try one, step a "
                "copy.deepcopy of the env."
            )
        outcomes = []
        for action in range(space.n):
            with self.trial():
                outcome = self.run(action, self.simulator.rows if rows is None else rows)
                outcomes.append(outcome.copy())
        return outcomes

    def try_greedy(self, rows: np.ndarray) -> Outcome:
        """Noncausal: return what GS would deliver in this frame. Nothing changes."""
        with self.trial(selecting=False):
            self.simulator.link.actions[:] = 0
            self._play_greedy(rows)
            return self.simulator.link.out.copy()

    @contextmanager
    def trial(self, selecting: bool = True) -> Iterator[None]:
        """Undo what is played inside. With `selecting=False`, the selector is not asked there."""
        with self.simulator.trial():
            yield
