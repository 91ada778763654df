"""Checks of what users hand to `ReferenceEnv`: actions, reset options, and their own methods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from uav_beam_env.config.errors import InputError, suggestion, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.reference.draws import benchmark_key
from uav_beam_env.reference.scene import Paths
from uav_beam_env.reference.sounding import BeamReport

_OPTIONS = ("topology", "benchmark_seed")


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


def checked_users(config: Config, answer: Any) -> np.ndarray:
    """Return a scheduler's answer in ascending order, or say what is wrong with it."""
    listed = list(answer) if isinstance(answer, set | frozenset) else answer
    users = np.unique(checked_array("The scheduled UEs", listed, (config.num_streams,), "iu"))
    if len(users) < config.num_streams or users[0] < 0 or users[-1] >= config.num_users:
        raise InputError(
            f"The scheduled UEs must be distinct, and from 0 to {config.num_users - 1}; "
            f"got {answer!r:.80}."
        )
    return users.astype(np.int64)


def checked_flops(answer: Any) -> float:
    """Return the answer of `flops`, or say what is wrong with it."""
    flops = float(checked_array("The answer of flops()", answer, (), "iuf"))
    if flops < 0:
        raise InputError(f"The answer of flops() cannot be negative; got {flops}.")
    return flops


def checked_instant(config: Config, instant_s: Any) -> float:
    """Return an instant of a frame in seconds, or say what is wrong with it."""
    instant = float(checked_array("instant_s", instant_s, (), "iuf"))
    if not 0 <= instant <= (frame_s := config.frame_ms * 1e-3) * (1 + 1e-9):
        raise InputError(f"instant_s must be from 0 to the frame's {frame_s:g} s; got {instant}.")
    return instant


def checked_action(space: Any, action: Any) -> Any:
    """Return an action of a space. Finite values outside a Box are clipped."""
    if isinstance(action, np.ndarray | list) and np.shape(action) == (1, *space.shape):
        action = action[0]
    if isinstance(space, spaces.Box):
        values = checked_array("The action", action, space.shape, "iuf")
        return np.clip(values.astype(float), space.low, space.high)
    values = checked_array("The action", action, space.shape, "iu")
    choices = space.n if isinstance(space, spaces.Discrete) else space.nvec
    if (values < 0).any() or (values >= choices).any():
        raise InputError(f"Invalid action {action!r:.80}: it is not in {space}.")
    return values.tolist()


def key_of(options: Mapping[str, Any]) -> int:
    """Return the key of the topology that the options of `reset` name."""
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"Unknown reset option {name!r}. {suggestion(name, _OPTIONS)}")
    seed = whole_number("benchmark_seed", options.get("benchmark_seed", 0), 0, 2**32 - 1)
    return benchmark_key(seed, whole_number("topology", options.get("topology"), 0, 10**7 - 1))
