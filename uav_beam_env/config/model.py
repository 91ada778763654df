"""Every parameter of the simulation, in one frozen and validated model."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from uav_beam_env.config import groups
from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.fields import bounds as bounds
from uav_beam_env.config.task_settings import Observation as Observation
from uav_beam_env.config.user_function import USER_FUNCTION_FIELDS, UserFunction

LIGHT_M_PER_NS = 0.299792458
THRESHOLDS = (
    *("conflict_threshold_1", "conflict_threshold_2", "conflict_threshold_3"),
    *("aging_threshold_1", "aging_threshold_2"),
)
TASK_FIELDS = ("observation", "reward", "outage_penalty", "subtract_gs_reward")
"""The fields that shape what an agent sees and is paid, and leave the radio as it is."""

_FIXED_WITH_A_TRACE = ("carrier_ghz", "altitude_m", "cell_radius_m", "los_exponent")
_WHY_NO_RANGE = {
    "frame_ms": "all episodes share one timeline",
    "symbol_us": "all episodes share one timeline",
    "flight_min_height_m": "it selects the parts of the log from which all episodes are drawn",
}
_OTHER_NAMES = dict.fromkeys(
    ("max_episode_steps", "max_steps", "episode_length", "horizon"), "frames_per_episode"
)


class Config(  # Pydantic lists the fields of the last base first.
    groups.SchemeSettings,
    groups.RefinementSettings,
    groups.ConflictSettings,
    groups.ReportSettings,
    groups.TimelineSettings,
    groups.AssumptionSettings,
    groups.RadioSettings,
    groups.SceneSettings,
    groups.MotionSettings,
    groups.ArraySettings,
    groups.TaskSettings,
):
    """The scenario, the link and the task. The defaults are the paper's main operating point.

    A continuous setting of the scenario may be a range, as in `Config(snr_db=(-10, 15))`.
    `Config(speed_mps=60)` raises `InputError` for an unknown name or a value that cannot be used.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**canonical_fields(fields))
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the newer settings, which get their defaults."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @property
    def num_streams(self) -> int:
        """UEs scheduled in each frame, S."""
        return min(self.num_users, self.num_rf_chains)

    @property
    def wavelength_m(self) -> float:
        """Carrier wavelength, lambda."""
        if isinstance(self.carrier_ghz, tuple):
            raise InputError("carrier_ghz is a range, so each episode has its own wavelength.")
        return LIGHT_M_PER_NS / self.carrier_ghz

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Return the settings that are ranges, from which each episode draws its value."""
        values = ((name, getattr(self, name)) for name in groups.RANGE_SETTINGS)
        return {name: value for name, value in values if isinstance(value, tuple)}

    def replace(self, **fields: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return type(self)(**self.given() | canonical_fields(fields))

    def given(self) -> dict[str, Any]:
        """Return the fields that were set, with users' functions as they are."""
        return {name: value for name, value in self if name in self.model_fields_set}

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        default = cls.model_fields[str(info.field_name)].default
        if info.field_name in USER_FUNCTION_FIELDS and (
            function := UserFunction.of(str(info.field_name), value)
        ):
            return function
        if info.field_name in ("flight", "trace"):
            return str(value) if hasattr(value, "__fspath__") else value
        if default is None and str(value).strip().lower() == "none":
            return None
        if isinstance(default, str) and isinstance(value, str):
            return value.strip().lower().replace("-", "_").replace(" ", "_")
        parts = value if isinstance(value, list | tuple) else [value]
        if not isinstance(default, bool) and any(isinstance(part, bool) for part in parts):
            raise ValueError(f"{info.field_name}: {value} is a truth value, which does not fit")
        if info.field_name in groups.RANGE_SETTINGS and isinstance(value, range | set):
            raise ValueError(_not_a_range(info.field_name, value))
        if parts is value and type(default) in (int, float):
            _check_range_allowed(str(info.field_name), type(default))
        return value

    @field_validator(*groups.RANGE_SETTINGS)
    @classmethod
    def _within_limits(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None:
            return value
        name, (low, high) = str(info.field_name), bounds(value)
        lowest, highest = groups.RANGE_SETTINGS[name]
        if low > high:
            raise ValueError(f"{name}: the range ({low}, {high}) runs backwards")
        if low < lowest or high > highest:
            raise ValueError(f"{name} must be from {lowest:g} to {highest:g}; got {value}")
        return value

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for small, large in (
            ("num_rf_chains", "num_antennas"),
            ("num_rf_chains", "num_beams"),
            ("report_size", "num_beams"),
            ("min_radius_m", "cell_radius_m"),
            ("conflict_threshold_1", "conflict_threshold_2"),
            ("conflict_threshold_2", "conflict_threshold_3"),
            ("aging_threshold_1", "aging_threshold_2"),
        ):
            if bounds(getattr(self, small))[1] > bounds(getattr(self, large))[0]:
                raise ValueError(
                    f"{small} ({getattr(self, small)}) exceeds {large} ({getattr(self, large)})"
                )
        for part, whole in (
            ("num_sectors", "num_beams"),
            ("array_rows", "num_antennas"),
            ("array_rows", "num_beams"),
        ):
            if getattr(self, whole) % getattr(self, part):
                raise ValueError(
                    f"{part} ({getattr(self, part)}) does not divide {whole} "
                    f"({getattr(self, whole)})"
                )
        if not any(self.conflict_weights):
            raise ValueError(
                "sector_collision_weight, beam_collision_weight, ambiguity_weight and "
                "fill_weight are all zero"
            )
        if self.flight is not None and self.trace is not None:
            raise ValueError("flight and trace are both set; choose one")
        return self

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.trace is not None and self.users_move:
            raise ValueError(
                "user_speed_mps must be 0 with a trace, whose paths hold only where its UEs stand"
            )
        for name in _FIXED_WITH_A_TRACE:
            if self.trace is not None and isinstance(getattr(self, name), tuple):
                raise ValueError(
                    f"{name} takes no range with a trace, whose file fixes the carrier and the "
                    "distances. To vary the received power, give snr_db a range"
                )
        if self.quantise_pilots and self.effective_csi_bits < 2:
            raise ValueError(
                "quantise_pilots needs effective_csi_bits of at least 2: one for the amplitude "
                "and one for the phase"
            )
        widest_mhz, lowest_ghz = bounds(self.bandwidth_mhz)[1], bounds(self.carrier_ghz)[0]
        if self.num_subcarriers > 1 and widest_mhz >= 2000 * lowest_ghz:
            raise ValueError("bandwidth_mhz reaches below 0 Hz around carrier_ghz")
        pilots_us = self.payload_blocks * self.num_pilots * self.symbol_us
        if self.payload_blocks > 1 and pilots_us >= 1e3 * self.frame_ms:
            raise ValueError(f"the pilots of {self.payload_blocks} payload_blocks fill the frame")
        return self

    @property
    def users_move(self) -> bool:
        """Whether any UE may move."""
        return bounds(self.user_speed_mps)[1] > 0

    @property
    def has_blockage(self) -> bool:
        """Whether any direct path may get blocked."""
        return bounds(self.blockage_rate_hz)[1] > 0

    @property
    def conflict_weights(self) -> tuple[float, float, float, float]:
        """The weights of sector collisions, beam collisions, ambiguity and filling."""
        return (
            self.sector_collision_weight,
            self.beam_collision_weight,
            self.ambiguity_weight,
            self.fill_weight,
        )


def _check_range_allowed(name: str, kind: type) -> None:
    """Refuse a pair of numbers for a setting that takes only one, and say why."""
    if name in groups.RANGE_SETTINGS:
        return
    reason = "it belongs to the method or the reward, not to the scenario"
    if kind is int:
        reason = "only continuous settings do"
    raise ValueError(
        f"{name} takes no range: {_WHY_NO_RANGE.get(name, reason)}. To compare values, use a sweep"
    )


def _not_a_range(name: object, value: Any) -> str:
    return (
        f"{name} must be a finite number or a range, which is (low, high) in Python and "
        f"[low, high] in a file or after --set; got {value!r:.60}"
    )


def canonical_name(key: object) -> str:
    """Spell a key as fields are spelled: lower case, with underscores."""
    return str(key).strip().lower().replace("-", "_")


def canonical_fields(fields: Mapping[Any, Any]) -> dict[str, Any]:
    """Respell the keys, refusing one that is unknown or that stands twice."""
    result: dict[str, Any] = {}
    for key, value in fields.items():
        name = canonical_name(key)
        if name not in Config.model_fields:
            hint = suggestion(_OTHER_NAMES.get(name, name), Config.model_fields)
            raise InputError(f"Unknown setting {key!r}. {hint}".strip())
        if name in result:
            raise InputError(f"{name} is set twice.")
        result[name] = value
    return result


def _explain(error: ValidationError) -> str:
    """Return one line for each setting that is wrong."""
    lines: dict[object, str] = {}
    for problem in error.errors():
        name = problem["loc"][0] if problem["loc"] else None
        if problem["type"] == "value_error":
            lines[name] = f"{problem['ctx']['error']}."
        elif name in groups.RANGE_SETTINGS:  # Pydantic reports it as a number and as a pair.
            lines.setdefault(name, f"{_not_a_range(name, problem['input'])}.")
        elif name not in lines:
            lines[name] = f"{name}: {problem['msg']}; got {problem['input']!r:.60}."
    return "\n".join(lines.values())
