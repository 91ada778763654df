"""`Report`: all that the UAV knows, as users' selectors, schedulers and observations get it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.link.search.subsets import complete_subsets
from uav_beam_env.link.sounding.report import ReportBuffers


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
        reports = ReportBuffers.empty(1, self.config)
        # The selector may have changed its copies, and kernels check no index.
        reports.beams[0], reports.gains[0] = self.beams % self.config.num_beams, self.gains
        reports.scheduled[0] = self.scheduled % self.config.num_users
        return complete_subsets(beams[None], reports, self.config)[0]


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
