"""The env ids. Each is a set of defaults."""

from typing import Any

from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.tuned_rules import TUNED_RULES

DEFAULT_ENV, MIXED_ENV = "UAVBeam-v0", "UAVBeamMixed-v0"

_MIXED = {"speed_mps": (0.0, 80.0), "feedback_delay_ms": (0.0, 5.0)}
_TRACKING = {
    "task": "tracking",
    "observation": "tracking",
    "frames_per_episode": 100,
    "sweep_noise": True,
}
_STEERING = _TRACKING | {"task": "steering", "observation": "steering", "gyro_noise_deg_s": 1.0}
_HARD = {
    "user_speed_mps": (0.0, 15.0),
    "blockage_rate_hz": 0.3,
    "report_loss": 0.05,
    "payload_blocks": 2,
}
_SCENARIOS: dict[str, dict[str, Any]] = {
    DEFAULT_ENV: {},
    MIXED_ENV: _MIXED,
    "UAVBeamTrack-v0": _TRACKING,
    "UAVBeamTrackMixed-v0": _TRACKING | _MIXED,
    "UAVBeamTrackHard-v0": _TRACKING | _MIXED | _HARD,
    "UAVBeamSteer-v0": _STEERING,
    "UAVBeamSteerMixed-v0": _STEERING | _MIXED,
    "UAVBeamSteerHard-v0": _STEERING | _MIXED | _HARD,
}

ENV_PRESETS = {name: scenario | TUNED_RULES.get(name, {}) for name, scenario in _SCENARIOS.items()}


def env_name(env: str) -> str:
    """Return the registered id that `env` stands for, with or without the module prefix."""
    wanted = str(env).removeprefix("uav_beam_env:").lower()
    for name in ENV_PRESETS:
        if name.lower() == wanted:
            return name
    raise InputError(f"Unknown env {env!r}. {suggestion(wanted, ENV_PRESETS)}")


def task_env(task: str) -> str:
    """Return the first id of a task. Its other ids only add defaults."""
    return next(
        name for name, preset in ENV_PRESETS.items() if preset.get("task", "refinement") == task
    )
