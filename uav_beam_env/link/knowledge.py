"""`Report`: all that the UAV knows, as users' selectors, schedulers and observations get it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from uav_beam_env.channel.topology import AXIS, POSITION, SIDE, SPEED
from uav_beam_env.compiled.draws import ATTITUDE_ERROR, uniforms
from uav_beam_env.config.errors import InputError, blamed
from uav_beam_env.config.fields import UserFunction
from uav_beam_env.config.model import Config
from uav_beam_env.link.sensors import body_rates


@dataclass(frozen=True, eq=False)
class Report:
    """All that the UAV knows in one frame. The arrays are the receiver's own copies.

    Times count from the episode's start. Vectors are (east, north, up).

    Attributes:
        config: the configuration. A range in it is replaced by this episode's draw, except
            those of `speed_mps`, `feedback_delay_ms` and `user_speed_mps`.
        frame: the frame's number in its episode, from 0.
        beams: (K, L_r) each UE's reported codewords, strongest first. After fewer probes than
            L_r, the last one is repeated with a coefficient of zero.
        coefficients: (K, L_r) the quantised `h^H c` of each; real with `phase_bits=0`.
        scheduled: (S,) the UEs to serve, ascending.
        average_rates: (K,) the scheduler's averages, bps/Hz.
        speed_mps: the UAV's speed at `time_s`. Like the pose, it is `sensor_lag_ms` old.
        feedback_delay_ms: the feedback delay.
        array_axis: (3,) the nose's direction at `time_s`, off by `attitude_error_deg`. This and
            the other entries of the pose are given to observation functions, and to a selector
            that has `uses_attitude = True`, which results then disclose. Otherwise they are None.
        array_axis_rate: (3,) its change per second, with the noise of `gyro_noise_deg_s`.
        age: frames since the sweep that `beams` come from; 0 in its own frame.
        probed: the codewords of that sweep, ascending.
        lost: (K,) whether the UE's report of it was lost, so that an older one stands.
        sweep_time_s: when it was measured.
        time_s: that time in its own frame; otherwise the frame's start.
        array_side: (3,) the right wing's direction, along which a planar array has its rows.
        array_side_rate: (3,) its change per second.
        uav_position_m: (3,) the UAV's place at `time_s`; UEs of the built-in scene are at height 0.
        uav_velocity_mps: (3,) its velocity.
        pilots: (S, N_RF) the last frame's pilot estimates of `h^H c`, from its last block and its
            subband `num_subcarriers // 2`. This and the three below are None until pilots have
            arrived, and always in the paper's task.
        pilot_users: (S,) the UEs of its rows.
        pilot_beams: (N_RF,) the codewords of its columns, which served that frame.
        pilot_time_s: when they were measured.
        sinr: (K,) the last frame's linear SINRs; 0 for a UE that it did not serve, and in frame 0.
        turn_rates: (3,) the gyro's yaw, pitch and roll rates in rad/s, an entry of the pose.
        observations: the task's built-in observations by name, for an observation function.
    """

    config: Config
    frame: int
    beams: np.ndarray
    coefficients: np.ndarray
    scheduled: np.ndarray
    average_rates: np.ndarray
    speed_mps: float
    feedback_delay_ms: float
    array_axis: np.ndarray | None = None
    array_axis_rate: np.ndarray | None = None
    age: int = 0
    probed: np.ndarray | None = None
    lost: np.ndarray | None = None
    sweep_time_s: float = 0.0
    time_s: float = 0.0
    array_side: np.ndarray | None = None
    array_side_rate: np.ndarray | None = None
    uav_position_m: np.ndarray | None = None
    uav_velocity_mps: np.ndarray | None = None
    pilots: np.ndarray | None = None
    pilot_users: np.ndarray | None = None
    pilot_beams: np.ndarray | None = None
    pilot_time_s: float | None = None
    sinr: np.ndarray | None = None
    turn_rates: np.ndarray | None = None
    observations: dict[str, np.ndarray] | None = None

    @property
    def gains(self) -> np.ndarray:
        """(K, L_r) the coefficients' squared magnitudes."""
        return np.abs(self.coefficients) ** 2

    def complete(self, wanted: Any) -> np.ndarray:
        """Return N_RF distinct beams: `wanted` without duplicates, filled as every level does."""
        chains, beams = self.config.num_rf_chains, checked_beams(wanted, self.config)
        if len(beams) > chains:
            raise InputError(f"complete() takes at most {chains} beams; got {len(beams)}.")
        if len(set(beams.tolist())) == chains:
            return beams
        served, size = self.scheduled, self.config.num_beams
        summed = np.bincount(self.beams[served].ravel(), self.gains[served].ravel(), size)
        # Sums that differ only by rounding error count as equal, and the lower index comes first.
        mantissas, exponents = np.frexp(summed)
        spare = np.argsort(-np.ldexp(mantissas.round(11), exponents), kind="stable")[:chains]
        return np.array(list(dict.fromkeys(beams.tolist() + spare.tolist()))[:chains])


def checked_beams(beams: Any, config: Config, what: str = "beams") -> np.ndarray:
    """Return a list of codeword indices as int64, or say what is wrong with it."""
    try:
        array = np.asarray(sorted(beams) if isinstance(beams, set | frozenset) else beams)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{what} must be a flat list of integers; got {beams!r:.80}.")
    for beam in array.tolist():
        if not 0 <= beam < config.num_beams:
            raise InputError(f"beam {beam} is out of range; beams are 0 to {config.num_beams - 1}.")
    return array.astype(np.int64)


def reports_of(engine: Any, rows: np.ndarray, attitude: bool = False) -> list[Report]:
    """Return what the UAVs of some rows of an engine know now."""
    reports, sweeps, pilots, frames = (
        engine.reports,
        engine.sweeps,
        engine.pilots,
        engine.clocks.frames,
    )
    columns: dict[str, Any] = {
        "config": [engine.episode_config(row) for row in rows.tolist()],
        "frame": frames[rows].tolist(),
        "beams": reports.beams[rows],
        "coefficients": reports.coefficients[rows],
        "scheduled": reports.scheduled[rows],
        "average_rates": reports.average_rates[rows],
        "feedback_delay_ms": engine.clocks.delays[rows] * 1e3,
        "age": sweeps.age[rows],
        "probed": [probed_beams(engine, row) for row in rows.tolist()],
        "lost": sweeps.lost[rows],
        "sweep_time_s": sweeps.times[rows],
        "sinr": engine.clocks.last_sinr[rows],
        **uav_motion(engine, rows, attitude),
    }
    if len(pilots.times):
        arrived = (pilots.times[rows] >= 0) & (pilots.times[rows] <= columns["time_s"])
        names = ("pilots", "pilot_users", "pilot_beams", "pilot_time_s")
        for name, array in zip(names, pilots, strict=True):
            pairs = zip(_separate(array[rows]), arrived.tolist(), strict=True)
            columns[name] = [value if known else None for value, known in pairs]
    values = zip(*map(_separate, columns.values()), strict=True)
    return [Report(**dict(zip(columns, row, strict=True))) for row in values]


def report_instants(engine: Any) -> np.ndarray:
    """Return when in its frame each row's `Report` holds: amid its sweep, or else at the start."""
    return engine.probes() * engine.timeline.probe / 2


def uav_motion(engine: Any, rows: np.ndarray, attitude: bool) -> dict[str, np.ndarray]:
    """Return the `Report`'s time and speed for some rows, and with `attitude` its pose."""
    instants = report_instants(engine)
    poses, rates = engine.sensed_motion(instants)
    times = engine.times(instants)
    columns = {"time_s": times[rows], "speed_mps": poses[rows, SPEED]}
    if attitude:
        columns |= _pose_entries(engine, rows, poses[rows], rates[rows])
    return columns


def _separate(column: Any) -> list[Any]:
    """Split a column into Python numbers, or into copies through which no other row is reached."""
    if not isinstance(column, np.ndarray):
        return column
    return column.tolist() if column.ndim == 1 else [row.copy() for row in column]


def probed_beams(engine: Any, row: int) -> np.ndarray:
    """Return the codewords of a row's last sweep."""
    sweeps = engine.sweeps
    if sweeps.size[row] == engine.config.num_beams:
        return np.arange(sweeps.size[row], dtype=np.int64)
    return sweeps.beams[row, : sweeps.size[row]].astype(np.int64)


def _pose_entries(engine: Any, rows: np.ndarray, poses: np.ndarray, rates: np.ndarray) -> Any:
    """Return the `Report`'s pose, turned by an `attitude_error_deg` that each frame draws anew."""
    vectors = {
        "array_axis": poses[:, AXIS],
        "array_axis_rate": rates[:, AXIS],
        "array_side": poses[:, SIDE],
        "array_side_rate": rates[:, SIDE],
    }
    deviation = np.radians(engine.setting("attitude_error_deg")[rows, None])
    if deviation.any():
        from scipy.spatial.transform import Rotation  # SciPy is slow to import.
        from scipy.special import ndtri

        keys, frames = engine.clocks.keys[rows], engine.clocks.frames[rows]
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


def ask_scheduler(engine: Any, rows: np.ndarray) -> None:
    """Ask the function of the setting `scheduler` which UEs to serve, in rows that were swept."""
    config, rows = engine.config, rows[engine.sweeps.due[rows]]
    for row, report in zip(rows, reports_of(engine, rows), strict=True):
        chosen = call_part(config.scheduler, report.frame, report, partial(checked_users, config))
        engine.reports.scheduled[row] = chosen


def checked_users(config: Config, answer: Any) -> np.ndarray:
    """Return a scheduler's answer in ascending order, or say what is wrong with it."""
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
            f"a scheduler must return {config.num_streams} distinct UEs, as integers from 0 to "
            f"{config.num_users - 1}; got {answer!r:.80}."
        )
    return users.astype(np.int64)
