"""Every parameter of the simulation, in one frozen and validated model."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import (
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from uav_beam_env.config import budget, groups
from uav_beam_env.config.errors import InputError, suggestion
from uav_beam_env.config.fields import (
    FILE_SETTINGS,
    MAX_CODEWORDS,
    USER_FUNCTION_FIELDS,
    Follows,
    OnlyFor,
    UserCodebook,
    UserFunction,
    bounds,
)
from uav_beam_env.config.ids import TASKS, task_env

THRESHOLDS = (
    *("conflict_threshold_1", "conflict_threshold_2", "conflict_threshold_3"),
    *("aging_threshold_1", "aging_threshold_2"),
)
TASK_FIELDS = ("observation", "reward", "outage_penalty", "subtract_gs_reward")
"""The fields that shape what an agent sees and is paid, and leave the radio as it is."""

_FOLLOWERS: dict[str, Follows] = dict(groups.notes(Follows))
_ONLY_FOR = groups.notes(OnlyFor)
_POWER_SETTINGS = {"snr_db", "tx_power_dbm"}

_ALWAYS_STORED = {
    "snr_db",
    "num_beams",
    "num_pilots",
    "pf_initial_rate",
    "amplitude_headroom_db",
    "aging_constant",
}
EARLIER_DEFAULTS = {"payload_blocks": 1, "update_path_loss": False, "coarse_score": "leakage"}
"""What a configuration that a release before 0.4.0 stored meant by the settings that it lacks.

It names every setting of its release, so it is told from one that a user wrote by naming all of
`_ALWAYS_STORED`, and from a later one by lacking `noise_figure_db`.
"""

_FIXED_WITH_A_TRACE = ("carrier_ghz", "altitude_m", "cell_radius_m", "los_exponent")
_WHY_NO_RANGE: dict[object, str] = {
    int: "only continuous settings do",
    float: "it belongs to the method or the reward, not to the scenario",
    "frame_ms": "all episodes share one timeline",
    "symbol_us": "all episodes share one timeline",
    "flight_min_height_m": "it selects the parts of the log from which all episodes are drawn",
}
_OTHER_NAMES = dict.fromkeys(
    ("max_episode_steps", "max_steps", "episode_length", "horizon"), "frames_per_episode"
)


class Config(groups.Settings):
    """The scenario, the link and the task. The defaults are the paper's main operating point.

    A continuous setting of the scenario may be a range, as in `Config(snr_db=(-10, 15))`.
    `Config(speed_mps=60)` raises `InputError` for an unknown name or a value that cannot be used.

    Some settings follow others unless they are given: `Config(num_antennas=256).num_beams` is 256.
    The attribute holds the value in effect. `given`, `replace` and `model_dump` keep the setting
    following, and None makes it follow again.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        fields = canonical_fields(fields)
        if fields.keys() >= _ALWAYS_STORED and "noise_figure_db" not in fields:
            fields = EARLIER_DEFAULTS | fields
        for name in _FOLLOWERS.keys() & fields.keys():
            if _is_none(fields[name]):
                del fields[name]
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def model_post_init(self, _: Any) -> None:
        """Give each setting that follows others its value."""
        corners = self._corners()
        for name in self.following:
            vars(corners)[name] = value = _FOLLOWERS[name].rule(corners)
            vars(self)[name] = _number_or_range(value)

    def model_copy(self, **options: Any) -> Self:  # type: ignore[override]
        """Copy with `update={...}`, unchecked. Settings that follow the updated ones change too.

        This is how an episode gets its draws. They may be arrays, with an entry for each episode.
        """
        copy = super().model_copy(**options)
        copy.model_post_init(None)
        return copy

    def _corners(self) -> Self:
        """Return a copy in which each range is an array of its two ends, on an axis of its own.

        A monotonic formula of the settings takes its lowest and highest value among those. The last
        axis is left free for a setting that has a value for each episode.
        """
        if not (ends := self.ranges()):
            return self
        return super().model_copy(update=dict(zip(ends, np.ix_(*ends.values(), [0]), strict=False)))

    @model_serializer(mode="wrap")
    def _without_followed_values(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        values = dump(self)
        return values | dict.fromkeys(values.keys() & self.following)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and (vars(self), self.following) == (
            vars(other),
            other.following,
        )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release keeps its values, where today's defaults are others."""
        super().__setstate__(state)
        if vars(self).keys() != Config.model_fields.keys():
            stored, given = EARLIER_DEFAULTS | vars(self), self.given()
            today = Config.model_construct(**given)
            kept = {name: value for name, value in stored.items() if value != getattr(today, name)}
            super().__setstate__(Config(**given | kept).__getstate__())

    @property
    def following(self) -> list[str]:
        """The settings that were not given, and follow others."""
        return [name for name in _FOLLOWERS if name not in self.model_fields_set]

    @property
    def total_power_dbm(self) -> Any:
        """The transmit power of all streams in effect; its lowest and highest, if it varies."""
        return _number_or_range(budget.total_power_dbm(self._corners()))

    @property
    def sweeps_every_frame(self) -> bool:
        """Whether the task sweeps all beams before each decision."""
        return TASKS[self.task].sweeps_every_frame

    @property
    def num_streams(self) -> int:
        """UEs scheduled in each frame, S."""
        return min(self.num_users, self.num_rf_chains)

    @property
    def wavelength_m(self) -> float:
        """Carrier wavelength, lambda."""
        if isinstance(self.carrier_ghz, tuple):
            raise InputError("carrier_ghz is a range, so each episode has its own wavelength.")
        return budget.LIGHT_M_PER_NS / self.carrier_ghz

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Return the settings that are ranges, from which each episode draws its value."""
        values, given = vars(self), self.model_fields_set
        pairs = (name for name in groups.RANGE_SETTINGS if type(values[name]) is tuple)
        return {name: values[name] for name in pairs if name in given}

    def replace(self, **fields: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return type(self)(**laid_over(self.given(), fields))

    def given(self) -> dict[str, Any]:
        """Return the fields that were set, with users' functions as they are."""
        given = self.model_fields_set
        return {name: value for name, value in vars(self).items() if name in given}

    def differences(self, other: "Config") -> list[str]:
        """Name the settings whose values in effect differ from those of another configuration."""
        return [name for name, value in self if value != getattr(other, name)]

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name == "codebook" and not (
            isinstance(value, str) and canonical_name(value) == "dft"
        ):
            return value if isinstance(value, UserCodebook) else UserCodebook.of(value)
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        name = str(info.field_name)
        default, kind = cls.model_fields[name].default, cls.model_fields[name].annotation
        if name in USER_FUNCTION_FIELDS and (function := UserFunction.of(name, value)):
            return function
        if name in FILE_SETTINGS:
            return str(value) if hasattr(value, "__fspath__") else value
        if default is None and _is_none(value):
            return None
        if isinstance(default, str) and isinstance(value, str):
            return canonical_name(value).replace(" ", "_")
        parts = value if isinstance(value, list | tuple) else [value]
        if kind is not bool and any(isinstance(part, bool) for part in parts):
            raise ValueError(f"{name}: {value} is a truth value, which does not fit")
        if name in groups.RANGE_SETTINGS and isinstance(value, range | set):
            raise ValueError(_not_a_range(name, value))
        if parts is value and kind in (int, float):
            reason = _WHY_NO_RANGE.get(name) or _WHY_NO_RANGE[kind]
            raise ValueError(f"{name} takes no range: {reason}. To compare values, use a sweep")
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
    def _check_task(self) -> Self:
        if self.task not in TASKS:
            raise ValueError(f"task: there is no {self.task!r}. The tasks are {', '.join(TASKS)}")
        task, fields = TASKS[self.task], Config.model_fields
        for name, (tasks,) in _ONLY_FOR:
            if self.task not in tasks and getattr(self, name) != fields[name].default:
                raise ValueError(
                    f"{name} is for the {' and '.join(tasks)} ids, such as {task_env(tasks[0])}"
                )
        for name in task.refuses:
            if self.given().get(name) not in (None, fields[name].default):
                raise ValueError(f"{name} does not apply to the {self.task} task")
        for name in ("observation", "action", "reward"):
            value, words = getattr(self, name), getattr(task, name)
            if isinstance(value, str) and value not in words:
                raise ValueError(
                    f"{name} {value!r} is not one of the {self.task} task's, which has "
                    + ", ".join(map(repr, words))
                )
        return self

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
        if self.has_own_codewords and (self.num_beams > MAX_CODEWORDS):
            raise ValueError(f"phase_shifter_bits takes at most {MAX_CODEWORDS:,} beams")
        if self.codebook != "dft" and self.codebook.shape != (self.num_antennas, self.num_beams):
            raise ValueError(
                f"codebook has the shape {self.codebook.shape}, but needs a row for each of "
                f"{self.num_antennas} antennas and a column for each of {self.num_beams} beams"
            )
        if self.flight is not None and self.trace is not None:
            raise ValueError("flight and trace are both set; choose one")
        return self

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.tx_power_dbm is not None and "snr_db" not in self.following:
            raise ValueError(
                "snr_db and tx_power_dbm are both given, and each fixes the other. Give one"
            )
        if (snr_db := bounds(self.snr_db)[1]) > groups.MAX_SNR_DB:
            raise ValueError(
                f"The link budget gives an snr_db of {snr_db:.1f}, above the limit of "
                f"{groups.MAX_SNR_DB:g}. Give a lower tx_power_dbm"
            )
        if self.trace is not None and self.users_move:
            raise ValueError(
                "user_speed_mps must be 0 with a trace, whose paths hold only where its UEs stand"
            )
        if self.trace is not None and self.ue_antennas > 1:
            raise ValueError("ue_antennas must be 1 with a trace, which has no angles of arrival")
        for name in _FIXED_WITH_A_TRACE:
            if self.trace is not None and isinstance(getattr(self, name), tuple):
                raise ValueError(
                    f"{name} takes no range with a trace, whose file fixes the carrier and the "
                    "distances. To vary the power, give tx_power_dbm or snr_db a range"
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
    def has_own_codewords(self) -> bool:
        """Whether the analog beams are other than those of the exact DFT codebook."""
        return self.codebook != "dft" or self.phase_shifter_bits is not None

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


def _number_or_range(value: Any) -> Any:
    """Return what a formula gave for `Config._corners`: a number, one per episode, or a range."""
    if not isinstance(value, np.ndarray | np.generic):
        return value
    if value.ndim > 1:
        return value.min().item(), value.max().item()
    return value if value.ndim else value.item()


def _is_none(value: Any) -> bool:
    """TOML and the command line have only the word."""
    return str(value).strip().lower() == "none"


def laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with changes. A change of `snr_db` or `tx_power_dbm` replaces the other too."""
    changes = canonical_fields(changes)
    if not all(_is_none(changes.get(name)) for name in _POWER_SETTINGS):
        changes = dict.fromkeys(_POWER_SETTINGS & base.keys()) | changes
    return {**base, **changes}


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
