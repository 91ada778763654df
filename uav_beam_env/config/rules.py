"""The constants of the built-in rules. `data/tuned_rules.toml` has their values on each env id."""

from typing import Any, Literal

from pydantic import BaseModel

from uav_beam_env.config.fields import ReadBy, number, setting

Sweep = Literal["narrow", "wide", "full"]


def _read_by(rules: str) -> ReadBy:
    reason = f"without the policy {rules}, in evaluate() or make_policy()"
    return ReadBy(tuple(rules.split(" or ")), reason)


def _constant(rule: str, default: float, low: float, high: float, description: str) -> Any:
    """Declare a `number` that one rule reads, or several that are joined by " or "."""
    return number(default, low, high, description, _read_by(rule))


def _conflict(default: float, rank: int) -> Any:
    description = f"Conflict score from which `mlr-tg` may take level {rank}"
    return _constant("mlr-tg", default, 0, 10, description)


def _slope(rule: str, default: float, of: str) -> Any:
    return _constant(rule, default, 0, 100, f"Growth of `{of}` per `reference_delay_ms` of delay")


def _sweep(rule: str, when: str = "") -> Any:
    return setting("wide", f"How widely `{rule}` sweeps {when}".strip(), _read_by(rule))


def _drop_db(rule: str) -> Any:
    return _constant(rule, 5.0, 0, 100, f"Fall in a UE's pilot power that makes `{rule}` sweep")


def _frames(rule: str) -> Any:
    return _constant(rule, 4, 1, 100, f"Frames after which `{rule}` makes a routine sweep")


def _uncertainty(rule: str) -> Any:
    description = f"Uncertainty of the aims, in beam steps, at which `{rule}` sweeps"
    return _constant(rule, 0.3, 0, 100, description)


class SchemeSettings(BaseModel):
    """Constants of the built-in rules"""

    # A benchmark builds schemes by name from these. The env itself does not read them.
    kalman_acceleration_density: float = _constant(
        "kf-bt", 0.01, 0, 1e9, "Process noise of `kf-bt`, in 1/s^3"
    )
    conflict_threshold_1: float = _conflict(0.04, 1)
    conflict_threshold_2: float = _constant(
        "mlr-tg or tg3-tr",
        0.16,
        0,
        10,
        "Conflict score from which `mlr-tg` may take level 2, and `tg3-tr` takes level 3",
    )
    conflict_threshold_3: float = _conflict(0.23, 3)
    aging_threshold_1: float = _constant(
        "mlr-tg", 0.90, 0, 1e9, "Aging severity from which `mlr-tg` takes at most level 2"
    )
    aging_threshold_2: float = _constant(
        "mlr-tg", 2.30, 0, 1e9, "Aging severity from which `mlr-tg` takes at most level 1"
    )

    periodic_frames: int = _constant(
        "periodic", 2, 1, 100, "`periodic` sweeps once in so many frames"
    )
    periodic_sweep: Sweep = _sweep("periodic")
    trigger_turn: float = _constant(
        "triggered", 0.5, 0, 20, "Turn in beamwidths that makes `triggered` sweep"
    )
    trigger_se_ratio: float = _constant(
        "triggered",
        0.9,
        0,
        2,
        "`triggered` also sweeps below this share of the last sweep's raw SE",
    )
    trigger_sweep: Sweep = _sweep("triggered")

    adaptive_turn: float = _constant(
        "adaptive", 0.5, 0, 20, "Turn in beamwidths that makes `adaptive` sweep"
    )
    adaptive_turn_slope: float = _slope("adaptive", 0.6, "adaptive_turn")
    adaptive_se_ratio: float = _constant(
        "adaptive", 0.98, 0, 2, "`adaptive` also sweeps below this share of the last sweep's raw SE"
    )
    adaptive_se_ratio_slope: float = _constant(
        "adaptive", 0.04, 0, 2, "Fall of `adaptive_se_ratio` per `reference_delay_ms` of delay"
    )
    adaptive_narrow_turn: float = _constant(
        "adaptive", 1.2, 0, 20, "From this turn on, `adaptive` sweeps widely"
    )
    adaptive_narrow_se_ratio: float = _constant(
        "adaptive", 0.9, 0, 2, "Below this share of the raw SE, `adaptive` sweeps widely"
    )

    pilot_tracker_alpha: float = _constant(
        "pilot-tracker", 0.5, 0, 1, "`pilot-tracker`'s filter gain for a direction"
    )
    pilot_tracker_beta: float = _constant(
        "pilot-tracker", 0.6, 0, 2, "`pilot-tracker`'s filter gain for a drift"
    )
    pilot_tracker_prior: float = _constant(
        "pilot-tracker",
        1.0,
        0.01,
        10,
        "Error that `pilot-tracker` expects of its prediction, in beamwidths",
    )
    pilot_tracker_power_ratio: float = _constant(
        "pilot-tracker",
        0.03,
        0,
        2,
        "`pilot-tracker` sweeps when a UE's pilots have less than this share of its power",
    )
    pilot_tracker_memory: float = _constant(
        "pilot-tracker",
        0.8,
        0,
        1,
        "Least share of a UE's old power that `pilot-tracker` expects after a sweep",
    )
    pilot_tracker_frames: int = _constant(
        "pilot-tracker", 100, 1, 10_000, "`pilot-tracker` sweeps at least once in so many frames"
    )

    fixed_aim_drop_db: float = _drop_db("fixed-aim")
    fixed_aim_drop_slope_db: float = _slope("fixed-aim", 1.0, "fixed_aim_drop_db")
    fixed_aim_drop_sweep: Sweep = _sweep("fixed-aim", "after a fall in power")
    fixed_aim_frames: int = _frames("fixed-aim")
    fixed_aim_frames_slope: float = _slope("fixed-aim", 2.0, "fixed_aim_frames")
    fixed_aim_sweep: Sweep = _sweep("fixed-aim", "as a routine")

    extrapolate_drop_db: float = _drop_db("extrapolate")
    extrapolate_drop_slope_db: float = _slope("extrapolate", 1.0, "extrapolate_drop_db")
    extrapolate_drop_sweep: Sweep = _sweep("extrapolate", "after a fall in power")
    extrapolate_frames: int = _frames("extrapolate")
    extrapolate_frames_slope: float = _slope("extrapolate", 2.0, "extrapolate_frames")
    extrapolate_sweep: Sweep = _sweep("extrapolate", "as a routine")
    extrapolate_gain: float = _constant(
        "extrapolate", 1.0, 0, 2, "Share of the measured drift that `extrapolate` applies"
    )

    gyro_kalman_drop_db: float = _drop_db("gyro-kalman")
    gyro_kalman_drop_slope_db: float = _slope("gyro-kalman", 1.0, "gyro_kalman_drop_db")
    gyro_kalman_drop_sweep: Sweep = _sweep("gyro-kalman", "after a fall in power")
    gyro_kalman_uncertainty: float = _uncertainty("gyro-kalman")
    gyro_kalman_uncertainty_slope: float = _slope("gyro-kalman", 0.2, "gyro_kalman_uncertainty")
    gyro_kalman_sweep: Sweep = _sweep("gyro-kalman", "when it is uncertain")
    gyro_kalman_noise: float = _constant(
        "gyro-kalman", 0.3, 0.001, 100, "Error that `gyro-kalman` expects of a sweep, in beam steps"
    )
    gyro_kalman_prior: float = _constant(
        "gyro-kalman",
        1.0,
        0.001,
        100,
        "Factor on the first standard deviations of `gyro-kalman`'s weights",
    )
    gyro_kalman_wander: float = _constant(
        "gyro-kalman",
        0.04,
        0,
        10,
        "Process noise of `gyro-kalman` in a frame, over those first deviations",
    )

    pilot_kalman_drop_db: float = _drop_db("pilot-kalman")
    pilot_kalman_drop_slope_db: float = _slope("pilot-kalman", 1.0, "pilot_kalman_drop_db")
    pilot_kalman_drop_sweep: Sweep = _sweep("pilot-kalman", "after a fall in power")
    pilot_kalman_uncertainty: float = _uncertainty("pilot-kalman")
    pilot_kalman_uncertainty_slope: float = _slope("pilot-kalman", 0.2, "pilot_kalman_uncertainty")
    pilot_kalman_sweep: Sweep = _sweep("pilot-kalman", "when it is uncertain")
    pilot_kalman_sweep_noise: float = _constant(
        "pilot-kalman", 0.05, 0.001, 100, "Error that `pilot-kalman` expects of a sweep, in steps"
    )
    pilot_kalman_noise: float = _constant(
        "pilot-kalman",
        0.06,
        0.001,
        100,
        "Error that `pilot-kalman` expects of a pilot's amplitude, over that at a beam's centre",
    )
    pilot_kalman_wander: float = _constant(
        "pilot-kalman", 0.06, 0.001, 10, "Process noise of `pilot-kalman` in a frame, in beam steps"
    )

    oracle_drift_drop_db: float = _drop_db("oracle-drift")
    oracle_drift_drop_slope_db: float = _slope("oracle-drift", 1.0, "oracle_drift_drop_db")
    oracle_drift_drop_sweep: Sweep = _sweep("oracle-drift", "after a fall in power")
    oracle_drift_frames: int = _frames("oracle-drift")
    oracle_drift_frames_slope: float = _slope("oracle-drift", 2.0, "oracle_drift_frames")
    oracle_drift_sweep: Sweep = _sweep("oracle-drift", "as a routine")
