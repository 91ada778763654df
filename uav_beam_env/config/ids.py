"""The tasks as the settings know them, and their env ids. An id is a set of defaults.

A new task adds its entry to `TASKS`, and a group of its own settings to `groups.py`, each with the
note `OnlyFor`.
"""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from uav_beam_env.config.errors import InputError, suggestion

DEFAULT_TASK, DEFAULT_ENV, MIXED_ENV = "refinement", "UAVBeam-v0", "UAVBeamMixed-v0"


class TaskDeclaration(NamedTuple):
    """What the settings need to know of a task. `tasks/` has what it does."""

    ids: dict[str, dict[str, Any]]
    """The defaults of each env id. The first is the main one, to which the others only add."""
    observation: tuple[str, ...]
    """The built-in values of this setting, as are those of `action` and `reward`."""
    action: tuple[str, ...] = ("drift",)
    reward: tuple[str, ...] = ("net_se", "proportional_fair", "reliability")
    sweeps_every_frame: bool = False
    """Whether all beams are swept before each decision. Otherwise actions decide the sweeps."""
    refuses: tuple[str, ...] = ()
    """Common settings that cannot apply, and must keep their defaults."""


_TUNED = tomllib.loads((Path(__file__).parent / "data/tuned_rules.toml").read_text("utf-8"))
_MIXED = {"speed_mps": (0.0, 80.0), "feedback_delay_ms": (0.0, 5.0)}
_HARD = _MIXED | {
    "user_speed_mps": (0.0, 15.0),
    "blockage_rate_hz": 0.3,
    "report_loss": 0.05,
    "max_block_ms": 5.0,
}


def _three_ids(family: str, task: str, **more: Any) -> dict[str, Any]:
    """Return the main, mixed and hard id of a task whose actions decide the sweeps."""
    rules = _TUNED["tracking"] | _TUNED[task]
    common = {"task": task, "observation": task, "frames_per_episode": 100, "sweep_noise": True}
    scenarios: dict[str, dict[str, Any]] = {"": {}, "Mixed": _MIXED, "Hard": _HARD}
    return {
        f"{family}{name}-v0": common | more | scenario | {key: rules[key][column] for key in rules}
        for column, (name, scenario) in enumerate(scenarios.items())
    }


_TRAJECTORY = {
    "task": "trajectory",
    "observation": "trajectory",
    "action": "velocity",
    "reward": "fair_efficiency",
    "frames_per_episode": 100,
    "tx_power_dbm": 30.0,
}
_DENSE_CITY = {"city": "dense_urban", "area_side_m": 1000.0, "num_users": 16}

TASKS = {
    DEFAULT_TASK: TaskDeclaration(
        {DEFAULT_ENV: {}, MIXED_ENV: _MIXED},
        ("compact", "components", "report"),
        sweeps_every_frame=True,
    ),
    "tracking": TaskDeclaration(_three_ids("UAVBeamTrack", "tracking"), ("tracking",)),
    "steering": TaskDeclaration(
        _three_ids("UAVBeamSteer", "steering", gyro_noise_deg_s=1.0),
        ("steering",),
        ("drift", "beams"),
    ),
    "trajectory": TaskDeclaration(
        {
            "UAVBeamTrajectory-v0": _TRAJECTORY | _TUNED["trajectory"],
            "UAVBeamTrajectoryHard-v0": _TRAJECTORY | _DENSE_CITY | _TUNED["trajectory_hard"],
        },
        ("trajectory", "no_look_ahead"),
        ("velocity", "compass"),
        ("fair_efficiency", "net_se"),
        sweeps_every_frame=True,
        refuses=(
            *("flight", "trace", "speed_mps", "user_speed_mps", "blockage_rate_hz"),
            *("cell_radius_m", "min_radius_m", "los_environment", "update_path_loss"),
            *("subtract_gs_reward", "reference_delay_ms"),
        ),
    ),
}
ENV_PRESETS = {name: preset for task in TASKS.values() for name, preset in task.ids.items()}


def env_name(env: str) -> str:
    """Return the registered id that `env` stands for, with or without the module prefix."""
    wanted = str(env).removeprefix("uav_beam_env:").lower()
    for name in ENV_PRESETS:
        if name.lower() == wanted:
            return name
    raise InputError(f"Unknown env {env!r}. {suggestion(wanted, ENV_PRESETS)}")


def task_env(task: str) -> str:
    """Return the first id of a task. Its other ids only add defaults."""
    return next(iter(TASKS[task].ids))
