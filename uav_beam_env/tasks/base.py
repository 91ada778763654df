"""The interface of a task: its spaces, its observations, and how it plays a frame."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Discrete

from uav_beam_env.channel.deployment import Source
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.groups import MAX_DELAY_MS, MAX_SPEED_MPS
from uav_beam_env.config.model import Config
from uav_beam_env.link.engine import Engine, Stages
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.simulator import Simulator
from uav_beam_env.tasks.actions import ActionSpace

SWEEPS = ("hold", "narrow", "wide", "full")
"""What a frame can probe: nothing, 1 or 3 beams to either side of some centres, or all beams."""
BEAM_METRICS = ("probes", "best_beam_served", "beam_loss_db")
COMMON_INFO = ("net_se", "raw_se", "payload_fraction", "flops", "feedback_bits")

Columns: TypeAlias = dict[str, np.ndarray]
"""One array for each key, whose first axis counts the episodes."""


def mobility_bounds(config: Config) -> tuple[float, float]:
    """Return the largest relative speed and relative delay that any configuration can show.

    They do not depend on the scenario, so all ids of a task have the same observation space.
    """
    speed = MAX_SPEED_MPS / config.reference_speed_mps * 1.001
    return speed, MAX_DELAY_MS / config.reference_delay_ms * 1.001


class BlockLayout:
    """An observation of `shared_size` entries, and then a block of `width` for each UE."""

    def __init__(self, shared_size: int, width: int) -> None:
        self.shared_size, self.width = shared_size, width

    def size(self, num_users: int) -> int:
        """Return the observation's length."""
        return self.shared_size + num_users * self.width

    def split(self, observation: Any) -> tuple[Any, Any]:
        """Return the shared entries (..., shared) and the blocks (..., K, width), for any K."""
        if not hasattr(observation, "shape"):
            observation = np.asarray(observation)
        *batch, length = observation.shape or (0,)
        first = self.shared_size
        num_users, rest = divmod(length - first, self.width)
        if num_users < 1 or rest:
            raise InputError(
                f"This task's observation has {first} shared entries and {self.width} for each UE; "
                f"got shape {tuple(observation.shape)}."
            )
        blocks = observation[..., first:].reshape(*batch, num_users, self.width)
        return observation[..., :first], blocks


class BatchSelector(Protocol):
    """Picks the beams of all rows of an engine, in a task whose action does not."""

    stages: Stages

    def restart(self, rows: np.ndarray) -> None:
        """Forget the episodes of some rows."""

    def trial(self) -> AbstractContextManager[None]:
        """Undo whatever the selector learns inside this context."""


class Task(ABC):
    """A decision problem on one engine. The class declares what tools need; an instance plays it.

    A *row* is one of the episodes that the engine holds side by side.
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
    assistant: ClassVar[str] = ""
    """`module:Class` of the policy that a recipe with `assisted` puts around its network.

    `Class(config, **network)` has the network's space of `outputs`, `inputs(observations)` and
    `from_outputs(observations, outputs)`.
    """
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
    needs_actions: ClassVar[bool] = False
    """Whether only policies that take its actions can be scored, and none that only pick beams."""
    step_name: ClassVar[str] = "frame"
    """What `frames_per_episode` counts."""
    attributes: ClassVar[tuple[str, ...]] = ()
    """What its envs tell of the running episode, through `attribute`."""
    picture: ClassVar[str] = ""
    """`module:Class` of its own rendering, if it is not that of a frame.

    `Class(simulator, row)` is made at an episode's start, and the info of the reset and of each
    step is appended to its `infos`. It has `text()` and `picture()`, and the class's `compare`
    makes a figure of several episodes by label.
    """
    gif_frame_ms: ClassVar[int] = 400
    """How long an animation shows each step."""

    def __init__(self, simulator: Engine, selector: BatchSelector | None = None) -> None:
        self.simulator, self.config, self.selector = simulator, simulator.config, selector
        simulator.sweeps_ahead, frame = self.sweeps_every_frame, simulator.frame
        self.actions, playing = self._frame()
        advancing = frame.next_frame
        if self.sweeps_every_frame:  # The agent sees the report, so the sweep comes first.
            advancing = [*advancing, *frame.probe_all, *frame.sweep, *frame.schedule_users]
        self._play, self.advance = simulator.program(*playing), simulator.program(*advancing)
        self._play_and_advance = simulator.program(*playing, *advancing)

    @classmethod
    def new_engine(
        cls, config: Config, batch: int, threads: int | None, source: Source | None, model: Any
    ) -> Engine:
        """Return the compiled engine, or the plain one on a `ReferenceModel`."""
        if model is None:
            return Simulator(config, batch, threads, source)
        return model.new_engine(config, batch, source)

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
    def measure(cls, simulator: Engine, outcome: Outcome) -> Columns:
        """Noncausal: return a frame's values of `metrics`, which the evaluator averages.

        A scheme without analog beams has only its probes.
        """
        if not cls.metrics:
            return {}
        figures = {"probes": outcome.summary["probes"]}
        if (outcome.beams >= 0).all():
            losses = simulator.beam_losses_db(outcome)
            figures["best_beam_served"] = (losses == 0).mean(axis=1)
            figures["beam_loss_db"] = losses.mean(axis=1)
        return figures

    @classmethod
    def measure_episode(cls, simulator: Engine) -> Columns:
        """Return those of `metrics` that are no means over steps, once the episodes have ended."""
        return {}

    @classmethod
    def frames(cls, simulator: Engine, outcome: Outcome) -> list[Outcome]:
        """Return the outcome of each frame of the step that was just played."""
        return [outcome]

    @classmethod
    def frames_per_step(cls, config: Config) -> int:
        """Return how many frames a step plays."""
        return 1

    @classmethod
    def own_info(cls, simulator: Engine) -> Columns:
        """Return new arrays of the info that no outcome holds, after a reset or a step."""
        return {}

    @classmethod
    def own_reward(cls, simulator: Engine) -> np.ndarray:
        """Return the last step's reward, if the setting `reward` names one of the task's own."""
        raise InputError(f"reward={simulator.config.reward} cannot be used here.")

    @classmethod
    def returns(cls, objective: np.ndarray, config: Config) -> np.ndarray:
        """Return episodes' summed rewards, from the metric that the reward stands for.

        They lack a term that is the same for all policies. A proportional-fair reward is a step of
        the utility, and the other metrics are mean rewards.
        """
        steps = 1 if config.reward == "proportional_fair" else cls.episode_steps(config)
        return steps * objective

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

    def situation(self, row: int) -> str:
        """Say in a few words what a row's decision rests on, for the rendering of a frame."""
        return ""

    def attribute(self, name: str, row: int) -> Any:
        """Return one of `attributes` for a row."""
        raise AttributeError(name)

    @abstractmethod
    def _frame(self) -> tuple[np.ndarray, Stages]:
        """Return the array that takes each row's action, and the stages that play a frame."""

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
        return self.simulator.out

    def play(self, actions: Any) -> Outcome:
        """Play a checked action in every row, and return the outcome. The caller advances."""
        return self.run(actions, self.simulator.rows).copy()

    def try_all(self, rows: np.ndarray) -> Iterator[Outcome]:
        """Noncausal: yield what each action would deliver. It is undone before the next."""
        space = self.action_space(self.config)
        if not isinstance(space, Discrete):
            raise InputError(
                f"The {self.name} task has too many actions to try them all. To try one, step a "
                "copy.deepcopy of the env."
            )
        for action in range(space.n):
            with self.trial():
                yield self.run(action, rows)

    def trial(self) -> AbstractContextManager[None]:
        """Undo what is played inside. By default, a frame changes nothing until it is left."""
        return nullcontext()

    def true_drift(self) -> Columns:
        """Noncausal: return each UE's `drift` and `aim_error` (B, K, axes), if it has aims."""
        return {}
