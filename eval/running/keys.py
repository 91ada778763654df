"""The names under which a task's figures are reported."""

from typing import NamedTuple, Self

from uav_beam_env.config.model import Config
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.tasks.registry import task_of

BEAM_METRICS = ("probes", "best_beam_served", "beam_loss_db")
MEAN_REWARD = "mean_reward"


class Keys(NamedTuple):
    """The examples are those of the paper's task, and then those of tracking."""

    reference: str  # mlr-tg, triggered
    action: str  # level, action
    num_actions: int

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
    paid = isinstance(config.reward, UserFunction)
    return BEAM_METRICS * task_of(config).decides_sweeps + (MEAN_REWARD,) * paid
