"""Checks of what the methods of a user's subclass return."""

from collections.abc import Collection
from typing import Any

import numpy as np

from uav_beam_env.channel.codebook import warn_of_beam_order
from uav_beam_env.config.effects import warn_if_changed
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.model import Config
from uav_beam_env.reference.scene import Paths
from uav_beam_env.reference.sounding import BeamReport

_PATH_SETTINGS = (
    *("trace", "update_path_loss", "num_paths", "num_oscillators", "rician_factor_db"),
    *("scatterer_radius_m", "los_environment", "los_exponent", "los_shadowing_db"),
    *("nlos_exponent", "nlos_excess_loss_db", "nlos_shadowing_db", "blockage_rate_hz"),
)


def checked_array(what: str, answer: Any, shape: tuple[int, ...], kinds: str = "iufc") -> Any:
    """Return an answer as an array, if it has the shape, is finite and of one of NumPy's kinds."""
    try:
        array = np.asarray(answer)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in kinds:
        wanted = {"iu": "integers", "iuf": "real numbers"}.get(kinds, "numbers")
        raise InputError(f"{what} must be {wanted} of the shape {shape}; got {answer!r:.80}.")
    if array.shape != shape:
        raise InputError(f"{what} must have the shape {shape}; got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite; got {answer!r:.80}.")
    return array


def checked_paths(config: Config, paths: Any) -> Paths:
    """Return the answer of `paths`, or say what is wrong with it."""
    if not isinstance(paths, Paths):
        raise InputError(f"paths() must return a Paths; got {paths!r:.80}.")
    shape = (config.num_users, np.shape(paths.gains)[-1] if np.ndim(paths.gains) else 1)
    paths = Paths(
        checked_array("Paths.gains", paths.gains, shape),
        checked_array("Paths.directions", paths.directions, (*shape, 3), "iuf"),
        checked_array("Paths.lengths_m", paths.lengths_m, shape, "iuf"),
        checked_array("Paths.large_scale_gains", paths.large_scale_gains, shape[:1], "iuf"),
        checked_array("Paths.arrivals", paths.arrivals, (*shape, 3), "iuf")
        if config.ue_antennas > 1
        else None,
    )
    if (np.abs(np.linalg.norm(paths.directions, axis=2) - 1) > 1e-6).any():
        raise InputError("Paths.directions must be unit vectors (east, north, up).")
    if (paths.large_scale_gains < 0).any():
        raise InputError("Paths.large_scale_gains are linear powers, and cannot be negative.")
    return paths


def checked_codebook(config: Config, codewords: Any) -> np.ndarray:
    """Return the answer of `codebook`, or say what is wrong with it."""
    shape = (config.num_antennas, config.num_beams)
    codewords = checked_array("The answer of codebook()", codewords, shape)
    if (np.abs(np.linalg.norm(codewords, axis=0) - 1) > 1e-6).any():
        raise InputError("Each column of codebook() must have a norm of 1, or a probe gains power.")
    return codewords


def checked_report(config: Config, report: Any) -> BeamReport:
    """Return the answer of `report`, or say what is wrong with it."""
    if not isinstance(report, BeamReport):
        raise InputError(f"report() must return a BeamReport; got {report!r:.80}.")
    shape = (config.num_users, config.report_size)
    report = BeamReport(
        checked_array("BeamReport.beams", report.beams, shape, "iu").astype(np.int64),
        checked_array("BeamReport.amplitudes", report.amplitudes, shape, "iuf"),
        checked_array("BeamReport.phases", report.phases, shape, "iuf"),
    )
    if report.beams.min() < 0 or report.beams.max() >= config.num_beams:
        raise InputError(f"BeamReport.beams must be from 0 to {config.num_beams - 1}.")
    if (report.amplitudes < 0).any() or (np.diff(report.amplitudes) > 0).any():
        raise InputError("BeamReport.amplitudes must be non-negative, with the strongest first.")
    return report


def checked_flops(answer: Any) -> float:
    """Return the answer of `flops`, or say what is wrong with it."""
    flops = float(checked_array("The answer of flops()", answer, (), "iuf"))
    if flops < 0:
        raise InputError(f"The answer of flops() cannot be negative; got {flops}.")
    return flops


def warn_of_assumptions(model: Any, overridden: Collection[str]) -> None:
    """Warn of paths and codebooks that break what the rest of the model takes for granted."""
    name = type(model).__name__
    if "paths" in overridden and not np.array_equal(model.channel_at(0.0), model.channel_at(0.0)):
        warn(
            f"{name}.paths gives different paths when it is asked twice for the same time. The "
            "sweep and the payload then meet unrelated channels, and policies are not paired. Draw "
            "from np.random.default_rng(self.key), made anew in each call."
        )
    if "paths" in overridden and not model.used_built_in_paths:
        reason = f"unless {name}.paths reads it itself, since that does not call super().paths"
        warn_if_changed(model.scenario, _PATH_SETTINGS, reason)
    for method in {"codebook", "precoder"}.intersection(overridden):
        warn_if_changed(model.scenario, [method], f"unless {name}.{method} calls super().{method}")
    if "codebook" in overridden or model.scenario.codebook != "dft":
        warn_of_beam_order(model.codewords, model.scenario, f"{name}.codebook")
