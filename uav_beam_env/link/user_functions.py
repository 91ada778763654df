"""Where users' Python code meets a batch: the reports that it gets, and its scheduler."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uav_beam_env.channel.topology import AXIS, POSITION, SIDE, SPEED
from uav_beam_env.compiled.draws import ATTITUDE_ERROR, uniforms
from uav_beam_env.config.errors import InputError, blamed
from uav_beam_env.config.user_function import UserFunction
from uav_beam_env.link.knowledge import Report
from uav_beam_env.link.sensors import body_rates


def reports_of(simulator: Any, rows: np.ndarray, attitude: bool = False) -> list[Report]:
    """Return what the UAVs of some rows of a simulator know now."""
    link = simulator.link
    reports, sweeps, pilots, frames = link.reports, link.sweeps, link.pilots, link.clocks.frames
    columns: dict[str, Any] = {
        "config": [simulator.episode_config(row) for row in rows.tolist()],
        "frame": frames[rows].tolist(),
        "beams": reports.beams[rows],
        "coefficients": reports.coefficients[rows],
        "scheduled": reports.scheduled[rows],
        "average_rates": reports.average_rates[rows],
        "feedback_delay_ms": link.clocks.delays[rows] * 1e3,
        "age": sweeps.age[rows],
        "probed": [probed_beams(simulator, row) for row in rows.tolist()],
        "lost": sweeps.lost[rows],
        "sweep_time_s": sweeps.times[rows],
        "sinr": link.clocks.last_sinr[rows],
        **uav_motion(simulator, rows, attitude),
    }
    if len(pilots.times):
        arrived = (pilots.times[rows] >= 0) & (pilots.times[rows] <= columns["time_s"])
        names = ("pilots", "pilot_users", "pilot_beams", "pilot_time_s")
        for name, array in zip(names, pilots, strict=True):
            pairs = zip(_separate(array[rows]), arrived.tolist(), strict=True)
            columns[name] = [value if known else None for value, known in pairs]
    values = zip(*map(_separate, columns.values()), strict=True)
    return [Report(**dict(zip(columns, row, strict=True))) for row in values]


def report_instants(link: Any) -> np.ndarray:
    """Return when in its frame each row's `Report` holds: amid its sweep, or else at the start."""
    return np.where(link.sweeps.age == 0, link.sweeps.size * link.timeline.symbol / 2, 0.0)


def uav_motion(simulator: Any, rows: np.ndarray, attitude: bool) -> dict[str, np.ndarray]:
    """Return the `Report`'s time and speed for some rows, and with `attitude` its pose."""
    link = simulator.link
    instants = report_instants(link)
    poses, rates = simulator.sensed_motion(instants)
    times = link.clocks.frames * link.timeline.frame + instants
    columns = {"time_s": times[rows], "speed_mps": poses[rows, SPEED]}
    if attitude:
        columns |= _pose_entries(simulator, rows, poses[rows], rates[rows])
    return columns


def _separate(column: Any) -> list[Any]:
    """Split a column into Python numbers, or into copies through which no other row is reached."""
    if not isinstance(column, np.ndarray):
        return column
    return column.tolist() if column.ndim == 1 else [row.copy() for row in column]


def probed_beams(simulator: Any, row: int) -> np.ndarray:
    """Return the codewords of a row's last sweep."""
    sweeps = simulator.link.sweeps
    if sweeps.size[row] == simulator.config.num_beams:
        return np.arange(sweeps.size[row], dtype=np.int64)
    return sweeps.beams[row, : sweeps.size[row]].astype(np.int64)


def _pose_entries(simulator: Any, rows: np.ndarray, poses: np.ndarray, rates: np.ndarray) -> Any:
    """Return the `Report`'s pose, turned by an `attitude_error_deg` that each frame draws anew."""
    vectors = {
        "array_axis": poses[:, AXIS],
        "array_axis_rate": rates[:, AXIS],
        "array_side": poses[:, SIDE],
        "array_side_rate": rates[:, SIDE],
    }
    deviation = np.radians(simulator.setting("attitude_error_deg")[rows, None])
    if deviation.any():
        from scipy.spatial.transform import Rotation  # SciPy is slow to import.
        from scipy.special import ndtri

        keys, frames = simulator.clocks.keys[rows], simulator.clocks.frames[rows]
        draws = np.empty((len(rows), 3))
        for frame in np.unique(frames):
            draws[frames == frame] = uniforms(keys[frames == frame], ATTITUDE_ERROR, frame, 3)
        error = Rotation.from_rotvec(deviation * ndtri(draws)).as_matrix()
        vectors = {name: (error * vector[:, None]).sum(axis=2) for name, vector in vectors.items()}
    return vectors | {
        "uav_position_m": poses[:, POSITION],
        "uav_velocity_mps": rates[:, POSITION],
        "turn_rates": np.column_stack(body_rates(poses.T, rates.T)),
    }


def call_part(part: UserFunction, frame: int, argument: Any, check: Callable[[Any], Any]) -> Any:
    """Call a user's function and check its answer. An error names the function and the frame."""
    function = part.load()
    with blamed(f"The {part.field} function {part.name}, frame {frame}"):
        return check(function(argument))


class UserScheduler:
    """The step that asks `scheduler=` which UEs to serve after each sweep."""

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator
        simulator.config.scheduler.load()

    def __call__(self, rows: np.ndarray) -> None:
        simulator = self._simulator
        rows = rows[simulator.link.sweeps.due[rows]]
        for row, report in zip(rows, reports_of(simulator, rows), strict=True):
            chosen = call_part(simulator.config.scheduler, report.frame, report, self._checked)
            simulator.reports.scheduled[row] = chosen

    def _checked(self, answer: Any) -> np.ndarray:
        config = self._simulator.config
        try:
            users = np.sort(list(answer))
        except (TypeError, ValueError):
            users = np.empty(0)
        if (
            users.shape != (config.num_streams,)
            or users.dtype.kind not in "iu"
            or not 0 <= users[0] <= users[-1] < config.num_users
            or (users[1:] == users[:-1]).any()
        ):
            raise InputError(
                f"it must return {config.num_streams} distinct UEs, as integers from 0 to "
                f"{config.num_users - 1}; got {answer!r:.80}."
            )
        return users
