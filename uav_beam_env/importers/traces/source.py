"""Episodes that start from traced paths, and move on as the built-in flight does."""

import hashlib
import math

import numpy as np

from uav_beam_env.channel.deployment import SceneModel
from uav_beam_env.channel.motion import MotionModel, draw_motion
from uav_beam_env.channel.topology import Branch, Topologies, branch_of
from uav_beam_env.compiled.draws import SOURCE, uniforms
from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.config.model import Config
from uav_beam_env.importers.traces.path_file import (
    LIGHT_MPS,
    Trace,
    convention_warnings,
    directions,
)


def _line_of_sight(trace: Trace) -> np.ndarray:
    """Mark the UEs that have a direct path: as the file says, or else by their paths' lengths."""
    if trace.line_of_sight is not None:
        return trace.line_of_sight
    direct = np.linalg.norm(trace.users_m - trace.uav_m[:, None], axis=2, keepdims=True)
    return ((trace.gain != 0) & (trace.delay_s * LIGHT_MPS < direct + 0.01)).any(axis=2)


class TraceSource:
    """Each path becomes a fixed point, at its length along its direction of departure.

    For a reflected path that point is the UE's mirror image, so its Doppler shift and its drift in
    angle are exact. Paths neither appear nor vanish within an episode. Even places of the file
    serve benchmarks; odd ones serve training and validation.
    """

    horizon_s = math.inf

    def __init__(self, config: Config, trace: Trace) -> None:
        places, users, self.num_paths = trace.gain.shape
        if not math.isclose(trace.carrier_ghz, config.carrier_ghz, rel_tol=1e-6):
            raise InputError(
                f"{config.trace} was traced at {trace.carrier_ghz:g} GHz, but carrier_ghz is "
                f"{config.carrier_ghz:g}. Set carrier_ghz={trace.carrier_ghz:.7g}."
            )
        if config.num_users > users:
            raise InputError(
                f"num_users is {config.num_users}, but {config.trace} has {users} UEs at a place."
            )
        self.trace, self._users = trace, config.num_users
        self._motion, self._wavelength = MotionModel.of(config), config.wavelength_m
        # In free space |gain| is lambda / (4 pi d), where the built-in amplitude is 1 / d.
        reference = SceneModel.of(config).reference_gain
        self._scale = 4 * math.pi / self._wavelength / math.sqrt(reference)
        numbers = (array for array in trace if array is not None and not isinstance(array, str))
        arrays = (np.ascontiguousarray(array).tobytes() for array in numbers)
        self.fingerprint = hashlib.sha256(b"".join(arrays)).hexdigest()
        split = f"{places // 2} for training, {places - places // 2} for benchmarks"
        self.summary = (
            f"Read {config.trace}: {trace.carrier_ghz:g} GHz, UAV places: "
            f"{split if places > 1 else 'one, which training and benchmarks share'}; {users} UEs "
            f"at each, with up to {self.num_paths} paths.\n{np.mean(~trace.gain.any(axis=2)):.1%} "
            f"of the UEs have no path. The file replaces the settings of the scene.\n{trace.credit}"
        ).strip()
        for warning in convention_warnings(trace):
            warn(f"{config.trace}: {warning}")
            self.summary += f"\nWarning: {warning}"
        self.line_of_sight = _line_of_sight(trace)
        if config.blockage_rate_hz and not self.line_of_sight.any():
            warn(f"blockage_rate_hz has no effect with {config.trace}: no UE has a direct path.")

    def allocate(self, batch: int) -> Topologies:
        return Topologies.empty(batch, self._users, self.num_paths, 1)

    def draw(self, rows: np.ndarray, keys: np.ndarray, scenes: Topologies) -> None:
        trace, (place, users) = self.trace, self.picks(keys[rows])
        picked, start = (place[:, None], users), trace.uav_m[place]
        draw_motion(rows, keys, self._motion, scenes.motion)
        for axis, name in enumerate("xyz"):
            scenes.motion[name][rows] = start[:, axis]
        gain, zenith, azimuth = (
            array[picked] for array in (trace.gain, trace.zenith_rad, trace.azimuth_rad)
        )
        length = np.where(gain != 0, trace.delay_s[picked] * LIGHT_MPS, 1e3)
        towards = directions(zenith, azimuth, axis=1)
        paths = self._users * self.num_paths
        offsets = (towards * length[:, None]).reshape(len(rows), 3, paths)
        scenes.points[rows, :, :paths] = start[:, :, None] + offsets
        amplitude = np.abs(gain) * self._scale
        scenes.amplitude[rows, :paths] = amplitude.reshape(len(rows), paths)
        # The kernel subtracts the distance's phase, which the file's gain already holds.
        turns = np.angle(gain) / (2 * math.pi) + length / self._wavelength % 1
        scenes.phase[rows, 0, :paths] = turns.reshape(len(rows), paths)
        scenes.users[rows], scenes.gain[rows] = trace.users_m[picked], (amplitude**2).sum(axis=2)
        scenes.line_of_sight[rows] = self.line_of_sight[picked]

    def picks(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each key's place, and its K UEs. Every group gets its share of them."""
        places, users = self.trace.group.shape
        draws = uniforms(keys, SOURCE, 0, 1 + 2 * users)
        odd = (branch_of(keys) != Branch.BENCHMARK) & (places > 1)
        choices = np.where(odd, places // 2, places - places // 2)
        place = 2 * (draws[:, 0] * choices).astype(int) + np.where(odd, 1, 0)
        group, order, ties = self.trace.group[place], draws[:, 1 : 1 + users], draws[:, -users:]
        chosen = np.empty((len(keys), self._users), int)
        for row, groups in enumerate(group):
            _, number, sizes = np.unique(groups, return_inverse=True, return_counts=True)
            rank = np.lexsort((order[row], number)).argsort() - (np.cumsum(sizes) - sizes)[number]
            chosen[row] = np.lexsort((ties[row], (rank + 0.5) / sizes[number]))[: self._users]
        return place, np.sort(chosen, axis=1)
