"""The path file: a NumPy `.npz` archive of plain arrays, which any tracer can write."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.storage.files import atomic, check_format, read_bytes

FORMAT, FORMAT_VERSION = "uav-beam-trace", 1
MAX_FILE_BYTES = 2**30
"""Both as stored and unpacked."""
MAX_PATHS = 256
_MAX_CARRIER_GHZ = 1000
_NAN_HINTS = {
    "gain": " If NaN pads the paths, write 0 there: np.nan_to_num(gain). DeepMIMO's scenarios "
    "convert with uav-beam trace --from-deepmimo.",
    **dict.fromkeys(
        ("delay_s", "zenith_rad", "azimuth_rad"), " NaN may pad it only where gain is 0."
    ),
    "users_m": " Every UE needs a position, even one without a path.",
}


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
        if array.shape != wanted or array.dtype.kind not in ("iufc" if name == "gain" else "iuf"):
            raise InputError(
                f"{path}: {name} must be numbers of shape {wanted}; "
                f"got {array.dtype} {array.shape}."
            )
        array = np.where(used, array, 0).astype(complex if name == "gain" else float)
        if np.isnan(array).any():
            raise InputError(
                f"{path}: {name} holds a number that is not finite: NaN at index "
                f"{np.argwhere(np.isnan(array))[0].tolist()}.{_NAN_HINTS.get(name, '')}"
            )
        if not (np.abs(array) < 1e9).all():
            raise InputError(f"{path}: {name} holds a number that is not finite, or is huge.")
        return array

    gain = checked("gain", shape)
    delay, zenith, azimuth = (
        checked(name, shape, gain != 0) for name in ("delay_s", "zenith_rad", "azimuth_rad")
    )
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
    ):
        if wrong.any():
            raise InputError(f"{path}: {rule}; see index {np.argwhere(wrong)[0].tolist()}.")
    clear = arrays.get("line_of_sight")
    if clear is not None:
        if (
            clear.shape != shape[:2]
            or clear.dtype.kind not in "biuf"
            or (clear != (clear == 1)).any()
        ):
            raise InputError(f"{path}: line_of_sight must be truth values of shape {shape[:2]}.")
        clear = clear == 1
        if (clear & ~gain.any(axis=2)).any():
            raise InputError(f"{path}: line_of_sight is true for a UE without a path.")
    return Trace(
        float(checked("carrier_ghz", ())),
        checked("uav_m", (shape[0], 3)),
        checked("users_m", (*shape[:2], 3)),
        *(gain, delay, zenith, azimuth),
        checked("group", shape[:2]),
        str(header.get("credit", "")),
        clear,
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
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.filename.lower(): member for member in archive.infolist()}
            if sum(member.file_size for member in members.values()) > MAX_FILE_BYTES:
                raise ValueError(f"unpacked, it exceeds the limit of {MAX_FILE_BYTES >> 20} MiB")
            return {
                name: np.lib.format.read_array(archive.open(members[f"{name}.npy"]), False)
                for name in wanted
                if f"{name}.npy" in members
            }
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError) as why:
        raise InputError(f"{path} is no .npz archive of plain arrays: {why}.") from None
