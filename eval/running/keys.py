"""The names under which a task's figures are reported."""

from typing import NamedTuple, Self

from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.tasks.base import BEAM_METRICS as BEAM_METRICS
from uav_beam_env.tasks.registry import task_of

MEAN_REWARD = "mean_reward"


class Keys(NamedTuple):
    """The examples are those of the paper's task, of tracking and of steering."""

    reference: str  # mlr-tg, triggered, gyro-kalman
    action: str  # the discrete part of an action: level, action, sweep
    num_actions: int  # how many values that has

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the keys of a configuration's task."""
        task = task_of(config)
        return cls(task.reference, task.action_key, len(task.action_names))

    @property
    def gap(self) -> str:
        """`vs_mlr_tg`, `vs_triggered`."""
        return f"vs_{self.reference.replace('-', '_')}"

    @property
    def shares(self) -> str:
        """`level_shares`, `action_shares`."""
        return f"{self.action}_shares"

    @property
    def share_columns(self) -> tuple[str, ...]:
        """`level_0` and so on, `action_0` and so on."""
        return tuple(f"{self.action}_{number}" for number in range(self.num_actions))


def extra_metrics(config: Config) -> tuple[str, ...]:
    """List the metrics that a configuration adds to those of every run."""
    metrics = task_of(config).metrics
    return (*metrics, MEAN_REWARD) if isinstance(config.reward, UserFunction) else metrics
