"""The tasks, by the name that the setting `task` has for them."""

from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.tasks.base import Task
from uav_beam_env.tasks.refinement import Refinement
from uav_beam_env.tasks.steering.task import BeamSteering, Steering
from uav_beam_env.tasks.tracking import Tracking
from uav_beam_env.tasks.trajectory.task import Trajectory

TASKS: dict[str, type[Task]] = {
    task.name: task for task in (Refinement, Tracking, Steering, Trajectory)
}


def task_of(config: Config) -> type[Task]:
    """Return the task that a configuration is for."""
    return BeamSteering if config.action == "beams" else TASKS[config.task]


def task_with(observation: str, config: Config | None = None) -> type[Task]:
    """Return the task that has an observation of this name, the configuration's if it does."""
    if config is not None and observation in task_of(config).observations:
        return task_of(config)
    return next(task for task in TASKS.values() if observation in task.observations)


def split_observation(observation: Any, config: Config) -> tuple[Any, Any]:
    """Split an observation, so that one network can serve all UEs.

    Args:
        observation: one observation or a batch of them, as a NumPy array or a torch tensor.
        config: the env's settings, `env.unwrapped.config`.

    Returns:
        The shared entries, shape (..., shared), and each UE's entries, shape (..., K, width).
    """
    layout = task_of(config).layout(config) if isinstance(config, Config) else None
    if layout is None:
        raise InputError(
            "split_observation needs the config of an env whose observation has a part for each "
            "UE, such as a steering or trajectory env."
        )
    return layout.split(observation)
