"""A scenario of DeepMIMO 4 on disk: `params.json`, each transmitter's files, and their arrays."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from uav_beam_env.config.errors import InputError, on_failure
from uav_beam_env.storage.files import read_text

NEEDED = ("power", "phase", "delay", "aod_az", "aod_el", "rx_pos", "tx_pos")
_ARRAY_FILE = re.compile(rf"({'|'.join(NEEDED)}|inter)_t(\d+)_tx(\d+)_r(\d+)(\..+)")
_MAX_PARAMS_BYTES = 2**28

Files = dict[str, Path]
"""The arrays of one transmitter and one RX set, by name."""
SUFFIXES = (".mat", ".npz", ".npy", ".npz.npy")
"""In the order in which DeepMIMO prefers them. Its `npy` format can give the last."""
MAX_ARRAY_BYTES = 2**31


class Tracing(BaseModel):
    """`rt_params`. Only MATLAB's converter adds a power and gains to the paths."""

    raytracer_name: str = "an unnamed tracer"
    frequency: float = Field(ge=1e8, le=1e12)
    tx_power_dbw: FiniteFloat = 0
    tx_gain_db: FiniteFloat = 0
    rx_gain_db: FiniteFloat = 0

    @property
    def tracer(self) -> str:
        """Which converter wrote the scenario: `aodt`, `sionna`, `insite`, `matlab` or `other`."""
        name = self.raytracer_name.lower().replace("omniverse", "aodt")
        return next((key for key in ("aodt", "sionna", "insite", "matlab") if key in name), "other")


class _Set(BaseModel):
    id: int
    is_tx: bool
    is_rx: bool
    num_points: int = Field(ge=0)
    num_ant: int = 1


class _Scene(BaseModel):
    num_scenes: int = 1


class _Params(BaseModel):
    version: str | float = "4"
    rt_params: Tracing
    txrx_sets: dict[str, _Set]
    scene: _Scene = _Scene()


class Scenario(NamedTuple):
    """Each transmitter of each snapshot, with its files by RX set."""

    tracing: Tracing
    transmitters: list[list[Files]]
    notes: list[str]


def open_scenario(folder: Path, tx_sets: Sequence[int], rx_sets: Sequence[int]) -> Scenario:
    """List a scenario. Without `tx_sets` or `rx_sets`, take all."""
    snapshots = _snapshots(folder)
    tracing, transmitters = snapshots[0][1].rt_params, []
    notes = []
    if len(snapshots) > 1:
        notes.append(f"Each of its {len(snapshots)} snapshots is a still scene.")
    for snapshot, params in snapshots:
        if params.rt_params != tracing:
            raise InputError(
                f"{snapshot} differs from {snapshots[0][0]} in its carrier, tracer or power. Give "
                "the folder of one snapshot."
            )
        sets, files = (
            sorted(params.txrx_sets.values(), key=lambda entry: entry.id),
            _files(snapshot),
        )
        chosen_tx = _chosen(snapshot, "TX", [entry for entry in sets if entry.is_tx], tx_sets)
        chosen_rx = [entry for entry in sets if entry.is_rx and not entry.is_tx]
        chosen_rx = _chosen(snapshot, "RX", chosen_rx, rx_sets)
        # Only Sionna's converter gives each antenna a point of its own.
        if tracing.tracer == "sionna" and any(entry.num_ant > 1 for entry in chosen_rx):
            raise InputError(
                f"{snapshot}: its receivers are the antennas of one device, and a UE has one. "
                "Trace with synthetic_array=True, or with one antenna to a receiver."
            )
        for tx in chosen_tx:
            count = 1 if tracing.tracer == "sionna" and tx.num_ant > 1 else tx.num_points
            if tx.num_ant > 1:
                notes.append(f"TX set {tx.id} has {tx.num_ant} antennas; the first is used.")
            # Aerial's converter writes nothing for a transmitter that reaches no receiver.
            if tracing.tracer == "aodt" and not any(key[0] == tx.id for key in files):
                continue
            transmitters += [
                [_complete(snapshot, files, (tx.id, index, rx.id)) for rx in chosen_rx]
                for index in range(count)
            ]
    return Scenario(tracing, transmitters, list(dict.fromkeys(notes)))


def _snapshots(folder: Path) -> list[tuple[Path, _Params]]:
    """Return each snapshot's folder and parameters. An unzipped scenario may be nested."""
    if not folder.is_dir():
        hint = " Unzip it first." if folder.suffix.lower() == ".zip" else ""
        raise InputError(f"{folder} is no folder. Give the one that holds params.json.{hint}")
    outer = _params(folder)
    if outer and (outer.scene.num_scenes == 1 or _files(folder)):
        return [(folder, outer)]
    inner = sorted(
        path for path in folder.iterdir() if path.is_dir() and not path.name.startswith((".", "__"))
    )
    found = [
        (path, params) for path in inner if (params := _params(path) or (_files(path) and outer))
    ]
    if not found:
        if any(path.name.lower().endswith("params.mat") for path in folder.iterdir()):
            raise InputError(f"{folder} is a scenario of DeepMIMO 2 or 3. Get it in version 4.")
        lacks = "the folders of its snapshots" if outer else "params.json"
        raise InputError(f"{folder} is no scenario of DeepMIMO 4: it lacks {lacks}.")
    wanted = (outer or found[0][1]).scene.num_scenes
    if wanted == 1 and len(found) > 1:
        raise InputError(f"{folder} holds several scenarios. Give one, such as {found[0][0]}.")
    if wanted != len(found):
        raise InputError(
            f"{folder} has {len(found)} snapshots, where params.json says {wanted}. Complete it, "
            "or give the folder of one snapshot."
        )
    return found


def _params(folder: Path) -> _Params | None:
    path = next((file for file in folder.iterdir() if file.name.lower() == "params.json"), None)
    if path is None:
        return None
    text = read_text(path, _MAX_PARAMS_BYTES)
    try:
        params = _Params.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the whole"
        unit = " (in Hz)" if where.endswith("frequency") else ""
        raise InputError(f"{path} is not DeepMIMO 4's: {where}{unit}: {first['msg']}.") from None
    if str(params.version).strip().partition(".")[0] != "4":
        raise InputError(f"{path} is of DeepMIMO {params.version!r:.20}; only version 4 is read.")
    return params


def _files(folder: Path) -> dict[tuple[int, ...], Files]:
    """Return the arrays' files by TX set, transmitter and RX set."""
    matches = [
        (SUFFIXES.index(match[5]), path, match.groups())
        for path in folder.iterdir()
        if (match := _ARRAY_FILE.fullmatch(path.name.lower())) and match[5] in SUFFIXES
    ]
    files: dict[tuple[int, ...], Files] = {}
    for _, path, (name, *key, _) in sorted(matches):
        files.setdefault(tuple(map(int, key)), {}).setdefault(name, path)
    return files


def _chosen(folder: Path, role: str, sets: list[_Set], wanted: Sequence[int]) -> list[_Set]:
    ids = [entry.id for entry in sets]
    if not ids:
        what = "TX set" if role == "TX" else "RX set that does not also transmit"
        raise InputError(f"{folder} has no {what}.")
    if unknown := set(wanted) - set(ids):
        raise InputError(f"{folder} has no {role} set {min(unknown)} to use; it has {ids}.")
    return [entry for entry in sets if not wanted or entry.id in wanted]


def _complete(folder: Path, files: dict[tuple[int, ...], Files], key: tuple[int, ...]) -> Files:
    for name in NEEDED:
        if name not in files.get(key, {}):
            stem = "{}_t{:03}_tx{:03}_r{:03}".format(name, *key)
            raise InputError(
                f"{folder} lacks {stem}.npz (or .mat, .npy). Complete it, or choose other sets "
                "with --tx-set and --rx-set."
            )
    return files[key]


def read_matrix(path: Path, name: str) -> np.ndarray:
    """Read the real array `name`. A pickle is refused."""
    with on_failure(f"Cannot read {path} as a plain array"), path.open("rb") as file:
        if path.stat().st_size > MAX_ARRAY_BYTES:
            raise ValueError(f"it exceeds the limit of {MAX_ARRAY_BYTES >> 30} GiB")
        if path.suffix.lower() != ".mat":
            content = np.load(file, allow_pickle=False)
        elif scipy.io.matlab.matfile_version(file)[0] == 2:
            raise ValueError("it is in MATLAB's format 7.3; save it with -v7")
        else:
            content = scipy.io.loadmat(file, variable_names=[name])
        matrix = content if isinstance(content, np.ndarray) else content[name]
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "iuf":
        raise InputError(f"{path}: {name} must hold real numbers.")
    return matrix
