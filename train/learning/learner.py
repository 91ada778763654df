"""What the training loop asks of a learning algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import Logger


class Learner(ABC):
    """A model with its envs and its optimiser."""

    policy_class: Any
    """The class of what `policy` returns. It is built from that policy's `to_dict()`."""
    steps: int
    """The frames that it has learned from."""
    steps_per_update: int

    @abstractmethod
    def learn(self, total: int, logger: Logger, after_update: Callable[[], None]) -> None:
        """Train until `steps` reaches `total`, and call `after_update` after each update."""

    @abstractmethod
    def policy(self) -> Any:
        """Return the model's deterministic policy, which runs in NumPy."""

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write the weights and the optimiser into a zip archive."""

    @abstractmethod
    def load(self, path: Path, steps: int) -> None:
        """Go on from an archive that was saved after `steps`. It runs no code from the archive."""
