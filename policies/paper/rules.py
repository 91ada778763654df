"""The level policies that need no training: MLR-TG and its simpler relatives."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import count

import numpy as np
from gymnasium.spaces import Discrete

from uav_beam_env.compiled.draws import POLICY, uniforms
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import THRESHOLDS, Config
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.sounding.windows import ENTRIES
from uav_beam_env.policies.base import ActionPolicy
from uav_beam_env.tasks.actions import ActionSpace, action_size, random_actions
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.registry import task_of

LEVEL_MAP = np.array([[0, 0, 0], [1, 1, 0], [2, 1, 1], [3, 2, 1]], np.int64)
"""MLR-TG's level, by how many conflict thresholds (row) and aging thresholds (column) are met."""


class LevelPolicy(ActionPolicy):
    """Picks a refinement level. A tracking env would take that for a sweep, so it refuses one."""

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape[-1:] == (len(ENTRIES),):
            raise InputError(
                "This policy picks a refinement level, but a tracking env's action is a sweep. To "
                'step that env, take a policy such as "triggered".'
            )
        super().check_shape(shape)


class FixedLevel(LevelPolicy):
    """Always the same level. GS is level 0, which needs only each UE's strongest index."""

    observation_size = None

    def __init__(self, level: int) -> None:
        self._level = level
        self.feedback = "index" if level == 0 else None

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return np.full(len(observations), self._level, np.int64)


class RandomAction(ActionPolicy):
    """A uniform action. `seed` serves `predict`; a benchmark draws from each topology's key."""

    observation_size = None
    _space: ActionSpace = Discrete(4)  # For pickles of 0.1.0 and 0.2.0, which have none.

    def __init__(self, config: Config, seed: int | None = None) -> None:
        task = task_of(config)
        self.observation, self._space = task.observations[0], task.action_space(config)
        self._generator = np.random.default_rng(seed)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        space, count = self._space, len(observations)
        if isinstance(space, Discrete):
            return self._generator.integers(space.n, size=count, dtype=np.int64)
        return random_actions(space, self._generator.random((count, action_size(space))))

    def task_for(self, config: Config) -> type[Task]:
        return task_of(config)

    def drive(self, task: Task) -> Iterator[Outcome]:
        space, keys = task.action_space(task.config), task.simulator.clocks.keys
        for frame in count():
            task.observe(task.observations[0])  # A task may prepare its frame here.
            draws = uniforms(keys, POLICY, frame, action_size(space))
            yield task.play(random_actions(space, draws))


RandomLevel = RandomAction  # Its name in pickles of 0.1.0.


class MultiLevelRule(LevelPolicy):
    """MLR-TG, the paper's multi-level refinement: search deeper with more conflict and less aging.

    Thresholds are compared in float32, like the observation. A statistic that equals a threshold
    then meets it in either precision.
    """

    def __init__(self, config: Config) -> None:
        self.thresholds = {name: getattr(config, name) for name in THRESHOLDS}
        rounded = np.array(list(self.thresholds.values()), np.float32).tolist()
        self._conflict, self._aging = rounded[:3], rounded[3:]

    def actions(self, observations: np.ndarray) -> np.ndarray:
        conflict = np.searchsorted(self._conflict, observations[:, 0], side="right")
        return LEVEL_MAP[conflict, np.searchsorted(self._aging, observations[:, 1], side="right")]

    def action(self, observation: np.ndarray) -> np.int64:
        conflict, aging = observation.tolist()
        return LEVEL_MAP[bisect_right(self._conflict, conflict), bisect_right(self._aging, aging)]


class TriggeredTop3(LevelPolicy):
    """TG3-TR: level 3 once the conflict score meets tau_2, and otherwise GS."""

    def __init__(self, config: Config) -> None:
        self._trigger = np.float32(config.conflict_threshold_2)

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return np.where(observations[:, 0] >= self._trigger, 3, 0).astype(np.int64)


class CollisionRule(LevelPolicy):
    """Level 1 if two scheduled UEs share their strongest beam, and otherwise GS."""

    observation, observation_size = "components", 6

    def actions(self, observations: np.ndarray) -> np.ndarray:
        return np.where(observations[:, 1] > 0, 1, 0).astype(np.int64)
