"""The path file, and episodes that replay it.

It is a NumPy `.npz` archive of plain arrays, which any tracer can write. Ray tracers' conventions
differ, so its paths are checked against its positions.
"""

import hashlib
import io
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uav_beam_env.channel.deployment import SceneModel
from uav_beam_env.channel.motion import MotionModel, draw_motion
from uav_beam_env.channel.topology import Branch, Topologies, branch_of
from uav_beam_env.compiled.draws import SOURCE, uniforms
from uav_beam_env.config.errors import InputError, on_failure, warn
from uav_beam_env.config.model import Config
from uav_beam_env.storage.files import atomic, check_format, read_bytes

FORMAT, FORMAT_VERSION = "uav-beam-trace", 1
MAX_FILE_BYTES = 2**30
"""Both as stored and unpacked."""
MAX_PATHS = 256
_MAX_CARRIER_GHZ = 1000
LIGHT_MPS = 299_792_458.0
_ANGLE_DEG = 2.0
_GAIN_DB = 10.0
_FEW = 5
_PHASES_NEEDED = 16


class Trace(NamedTuple):
    """L paths to each of U UEs from each of P places of the UAV. A gain of zero is padding."""

    carrier_ghz: float
    uav_m: np.ndarray  # (P, 3), with z up
    users_m: np.ndarray  # (P, U, 3)
    gain: np.ndarray  # (P, U, L) complex, between isotropic antennas, with the carrier's phase
    delay_s: np.ndarray  # (P, U, L)
    zenith_rad: np.ndarray  # (P, U, L) of departure, from +z
    azimuth_rad: np.ndarray  # (P, U, L) of departure, from +x towards +y
    group: np.ndarray  # (P, U) UEs of one hotspot have one number; optional
    credit: str  # optional
    line_of_sight: np.ndarray | None = None  # (P, U) the shortest path is direct; optional


def write_trace(path: Path, trace: Trace) -> None:
    """Write a path file atomically."""
    arrays = {name: array for name, array in trace._asdict().items() if array is not None}
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, format=FORMAT, format_version=FORMAT_VERSION, **arrays)


def read_trace(path: Path) -> Trace:
    """Read and check a path file."""
    arrays = _arrays(path)
    header = {key: _scalar(array) for key, array in arrays.items() if array.size == 1}
    check_format(path, header, FORMAT, FORMAT_VERSION)
    shape = arrays["gain"].shape if "gain" in arrays else (1, 1, 1)
    if len(shape) != 3 or min(shape) < 1 or shape[2] > MAX_PATHS:
        raise InputError(
            f"{path}: gain must have the shape (places, UEs, paths), with 1 to {MAX_PATHS} paths; "
            f"got {shape}."
        )
    if isinstance(carrier := header.get("carrier_ghz"), int | float):
        if carrier > _MAX_CARRIER_GHZ:
            raise InputError(f"{path}: carrier_ghz is {carrier:g}. Write it in GHz.")
        arrays["carrier_ghz"] = np.array(carrier)
    arrays.setdefault("group", np.zeros(shape[:2], int))

    def checked(name: str, wanted: tuple[int, ...], used: np.ndarray | bool = True) -> np.ndarray:
        if name not in arrays:
            raise InputError(f"{path} has no array {name!r}.")
        array = arrays[name]
        if array.shape != wanted or array.dtype.kind not in ("iufc" if name == "gain" else "biuf"):
            raise InputError(
                f"{path}: {name} must be numbers of shape {wanted}; "
                f"got {array.dtype} {array.shape}."
            )
        array = np.where(used, array, 0).astype(complex if name == "gain" else float)
        if (wrong := ~(np.abs(array) < 1e9)).any():
            raise InputError(
                f"{path}: {name} holds a number that is not finite, or is huge; see index "
                f"{np.argwhere(wrong)[0].tolist()}. Pad gain with 0, as np.nan_to_num does. NaN "
                "may pad the delays and angles only where gain is 0, and no position."
            )
        return array

    gain = checked("gain", shape)
    delay, zenith, azimuth = (
        checked(name, shape, gain != 0) for name in ("delay_s", "zenith_rad", "azimuth_rad")
    )
    clear = checked("line_of_sight", shape[:2]) if "line_of_sight" in arrays else np.zeros(1)
    for wrong, rule in (
        (np.abs(gain) > 1, "gain must be an amplitude of at most 1, and not in dB"),
        (
            (gain != 0) & ((delay <= 0) | (delay > 1e-2)),
            "delay_s must be the whole delay in seconds: over 0, up to 0.01",
        ),
        (
            (zenith < 0) | (zenith > np.pi + 1e-5),
            "zenith_rad must be from 0 (up) to pi (down), and no elevation or degrees",
        ),
        (np.abs(azimuth) > 2 * np.pi + 1e-5, "azimuth_rad must be from -2 pi to 2 pi"),
        (clear != (clear == 1), "line_of_sight must be truth values"),
        (clear > gain.any(axis=2), "line_of_sight is true for a UE without a path"),
    ):
        if wrong.any():
            raise InputError(f"{path}: {rule}; see index {np.argwhere(wrong)[0].tolist()}.")
    return Trace(
        float(checked("carrier_ghz", ())),
        checked("uav_m", (shape[0], 3)),
        checked("users_m", (*shape[:2], 3)),
        *(gain, delay, zenith, azimuth),
        checked("group", shape[:2]),
        str(header.get("credit", "")),
        clear == 1 if "line_of_sight" in arrays else None,
    )


def _scalar(array: np.ndarray) -> object:
    """Other languages write text as bytes, and a number as a matrix of one."""
    value = array.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _arrays(path: Path) -> dict[str, np.ndarray]:
    if path.is_dir():
        raise InputError(
            f"{path} is a folder, and no path file. A scenario of DeepMIMO becomes one with "
            "uav-beam trace --from-deepmimo FOLDER --out FILE."
        )
    data, wanted = read_bytes(path, MAX_FILE_BYTES), ("format", "format_version", *Trace._fields)
    with (
        on_failure(f"{path} is no .npz archive of plain arrays"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        members = {member.filename.lower(): member for member in archive.infolist()}
        if sum(member.file_size for member in members.values()) > MAX_FILE_BYTES:
            raise ValueError(f"unpacked, it exceeds the limit of {MAX_FILE_BYTES >> 20} MiB")
        return {
            name: np.lib.format.read_array(archive.open(members[f"{name}.npy"]), False)
            for name in wanted
            if f"{name}.npy" in members
        }


def directions(zenith: np.ndarray, azimuth: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return unit vectors, with x, y and z along `axis`."""
    flat = np.sin(zenith)
    return np.stack((flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)), axis=axis)


def rounding_m(distance: np.ndarray) -> np.ndarray:
    """Return how far a direct path's length may miss the distance, in a file with five digits."""
    return 0.02 + 1e-4 * distance


def carrier_sign(gain: np.ndarray, turns: np.ndarray) -> int | None:
    """Return s if direct paths of `turns` wavelengths have the phase s 2 pi `turns`, or None.

    s is -1, 1, or 0 where the carrier's phase is lacking. A constant phase is allowed for, and so
    is a change of sign, which polarisation causes.
    """
    _, distinct = np.unique(turns.round(2), return_index=True)
    if len(distinct) < _PHASES_NEEDED:
        return None
    phase, carrier = np.angle(gain[distinct]), 2 * np.pi * turns[distinct]
    fits = [s for s in (-1, 0, 1) if abs(np.exp(2j * (phase - s * carrier)).mean()) > 0.9]
    return fits[0] if len(fits) == 1 else None


def convention_warnings(trace: Trace) -> list[str]:
    """Return a warning for each way in which the UEs' shortest paths contradict the positions."""
    reached = trace.gain.any(axis=2)
    offset = (trace.users_m - trace.uav_m[:, None])[reached]
    distance = np.linalg.norm(offset, axis=1)
    if not len(distance):
        return []
    shortest = np.where(trace.gain != 0, trace.delay_s, np.inf).argmin(axis=2)[..., None]
    gain, delay, zenith, azimuth = (
        np.take_along_axis(array, shortest, axis=2)[reached, 0]
        for array in (trace.gain, trace.delay_s, trace.zenith_rad, trace.azimuth_rad)
    )
    length, turns = delay * LIGHT_MPS, delay * trace.carrier_ghz * 1e9
    # The slack lets a tracer take the speed of light as 3e8 m/s.
    short = length < 0.998 * distance - 0.1
    if short.mean() > 0.25:  # Such delays cannot tell which paths are direct.
        return list(_lengths(length, distance, short))
    direct = ~short & (length < distance + rounding_m(distance)) & (distance > 0)
    if trace.line_of_sight is not None:
        direct &= trace.line_of_sight[reached]
    found = [
        *_lengths(length, distance, short),
        *_angles(zenith[direct], azimuth[direct], offset[direct] / distance[direct, None]),
        *_gains(20 * np.log10(np.abs(gain) * 4 * np.pi * turns), direct),
    ]
    far_below = offset[:, 2] < -50
    if not direct.any() and far_below.sum() >= _FEW and (zenith[far_below] < 1.5).mean() > 0.9:
        found.append(
            "The paths leave upwards, though the UEs are far below. zenith_rad counts from +z, so "
            "straight down is pi."
        )
    sign = carrier_sign(gain[direct], turns[direct])
    if sign in (0, 1) and np.count_nonzero(trace.gain) > len(gain):  # A lone path needs no phase.
        fault, cure = (
            ("has the wrong sign", "Conjugate gain")
            if sign
            else ("is lacking", "Multiply gain by exp(-2j pi f delay_s)")
        )
        found.append(f"The carrier's phase {fault}, so a UE's paths add up wrongly. {cure}.")
    return found


def _lengths(length: np.ndarray, distance: np.ndarray, short: np.ndarray) -> Iterator[str]:
    if short.any():
        yield (
            f"{short.sum()} of {len(short)} UEs have a path shorter than the straight line, by up "
            f"to {(distance - length).max():.3g} m. delay_s is the whole delay, not that after the "
            "first path, and positions are in metres."
        )
    elif (length > 10 * distance).mean() > 0.9:
        yield (
            "The shortest paths are over ten times as long as the straight line. delay_s is in "
            "seconds, and positions are in metres."
        )


def _angles(zenith: np.ndarray, azimuth: np.ndarray, towards: np.ndarray) -> Iterator[str]:
    wrong = (directions(zenith, azimuth) * towards).sum(axis=1) < np.cos(np.radians(_ANGLE_DEG))
    if wrong.sum() > len(wrong) / 4:
        yield (
            f"{wrong.sum()} of {len(wrong)} direct paths miss their UE by over {_ANGLE_DEG:g} "
            "degrees. The angles are those of departure and not of arrival, in the positions' "
            "frame and not the array's. zenith_rad counts from +z, and is no elevation. "
            "azimuth_rad runs from +x towards +y, and is no compass bearing."
        )


def _gains(over_free_space_db: np.ndarray, direct: np.ndarray) -> Iterator[str]:
    """Yield a warning if the best paths beat free space, or the best direct ones fall short."""
    levels_db = over_free_space_db[direct] if direct.any() else over_free_space_db
    best = np.percentile(levels_db, 90)
    # A few paths that look direct may all graze an edge.
    lowest = -_GAIN_DB * (1 if direct.sum() >= _FEW else 2)
    if best > _GAIN_DB or (direct.any() and best < lowest):
        yield (
            f"The {'direct' if direct.any() else 'shortest'} paths are {abs(best):.0f} dB "
            f"{'above' if best > 0 else 'below'} free space, and so is every SNR. gain is an "
            "amplitude, lambda / (4 pi d) in free space, without transmit power (dBm and dBW "
            "differ by 30 dB) or antenna gains."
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
