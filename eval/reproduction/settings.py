"""Which of a user's settings a reproduction takes, and what it must say about them."""

from collections.abc import Mapping
from typing import Any

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import TASK_FIELDS, THRESHOLDS, Config
from uav_beam_env.config.scheme_settings import SchemeSettings
from uav_beam_env.eval.reports.paper import paper_data
from uav_beam_env.eval.reproduction.design import CALIBRATION_RANGES, study_grid
from uav_beam_env.eval.reproduction.measurements import with_paper_thresholds
from uav_beam_env.eval.reproduction.readings import changed_settings, format_setting
from uav_beam_env.storage.resolving import ConfigLike, given_fields, resolve_config

_OTHER_SWEEPS = {
    "validation": ("speed_mps", "feedback_delay_ms"),
    "calibration": (*CALIBRATION_RANGES, *THRESHOLDS),
}
_PAPER_SCHEME_FIELDS = ("kalman_acceleration_density", *THRESHOLDS)
_ONLY_FOR_ADDED = ("observation", "attitude_error_deg", "gyro_noise_deg_s", "sensor_lag_ms")
_REFUSED = {
    **dict.fromkeys(
        (*TASK_FIELDS, "action", "policy_flops"),
        "it shapes an agent's task, which no scheme of the paper reads",
    ),
    "hold_waits_for_feedback": "the paper's schemes sweep in every frame",
    **dict.fromkeys(_ONLY_FOR_ADDED, "only a policy that --policies adds could read it"),
    **{
        name: "no scheme of the paper reads it"
        for name in SchemeSettings.model_fields
        if name not in _PAPER_SCHEME_FIELDS
    },
    **dict.fromkeys(
        ("flight", "flight_min_height_m", "trace"),
        "the studies sweep the built-in motion and scene, which a flight or a trace replaces",
    ),
}


def paper_config(config: ConfigLike, fields: Mapping[str, Any] | None) -> Config:
    """Return the paper's main operating point, changed by `config` and then by `fields`."""
    given, usual = given_fields(config, fields), Config()
    for key in ("task", "selector"):
        if key in given and str(given[key]).strip().lower() != getattr(usual, key):
            raise InputError(
                f"reproduce does not take {key}={given[key]}: it reruns the paper's task alone. "
                "For the tracking task, use benchmark or sweep with --env."
            )
    return resolve_config(config, fields)


def describe_settings(config: Config, added_policies: bool) -> list[str]:
    """Name each changed setting, and the studies that set it aside. Refuse what cannot be used."""
    if config.phase_bits == 0:
        raise InputError("reproduce does not take phase_bits=0: FD-RZF and OMP-RZF need phases.")
    swept = {name: study_grid(name, config).fields for name in paper_data("studies")}
    lines = []
    for key, value in changed_settings(config).items():
        line = (
            f"{key}={format_setting(value)}, in place of {format_setting(getattr(Config(), key))}."
        )
        if key in _ONLY_FOR_ADDED and added_policies:
            line += " Only the added policies can read it."
        elif key in _REFUSED:
            raise InputError(f"reproduce does not take {key}: {_REFUSED[key]}.")
        if key in config.ranges() and key != "user_speed_mps":
            raise InputError(f"reproduce needs one value of {key}: the main point has no range.")
        if aside := [name for name, fields in (swept | _OTHER_SWEEPS).items() if key in fields]:
            line += f" These sweep it over values of their own: {', '.join(aside)}."
        lines.append(line)
    if with_paper_thresholds(config) != config:
        lines.append(
            "The scorecard and the conclusions judge MLR-TG with these thresholds. The columns "
            "*_vs_mlr_tg of the CSV files are differences from MLR-TG with the paper's."
        )
    return lines
