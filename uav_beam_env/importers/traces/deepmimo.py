"""Converts a DeepMIMO scenario: transmitters become places, and a sample of receivers UEs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.progress import track  # Its refresh thread could deadlock after an error, so it is off.

from uav_beam_env.channel.topology import MAX_SEED
from uav_beam_env.config.errors import InputError, whole_number
from uav_beam_env.config.model import Config
from uav_beam_env.importers.traces.deepmimo_files import Files, Scenario, Tracing, read_matrix
from uav_beam_env.importers.traces.path_file import (
    LIGHT_MPS,
    MAX_FILE_BYTES,
    MAX_PATHS,
    Trace,
    carrier_sign,
    rounding_m,
)

_DETOUR_M = 1e-3
_SLACK_M = 1.0  # For coarse positions, and an antenna beside its array's centre.
PLACES, MAX_USERS = 128, 1024
_USERS_TO_HALVE = 128
_LOW_M = 40.0
# What each converter's phase holds of the carrier's, as in `carrier_sign`.
_CARRIER_SIGNS = {"sionna": 0, "insite": -1, "matlab": 1}


class Links(NamedTuple):
    """L paths, strongest first, to each of U receivers. A gain of zero is padding."""

    uav: np.ndarray  # (U, 3)
    users: np.ndarray  # (U, 3)
    gain: np.ndarray  # (U, L)
    delay: np.ndarray  # (U, L)
    zenith: np.ndarray  # (U, L)
    azimuth: np.ndarray  # (U, L)
    direct: np.ndarray  # (U, L) true for at most one path of a receiver

    def corrected_delay(self) -> np.ndarray:
        """Undo rounding: a direct path is as long as the straight line, and any other is longer."""
        length = self.delay * LIGHT_MPS
        distance = np.linalg.norm(self.users - self.uav, axis=1, keepdims=True)
        near = (self.gain != 0) & (np.abs(length - distance) < rounding_m(distance) + _SLACK_M)
        corrected = np.where(self.direct, distance, np.maximum(length, distance + _DETOUR_M))
        return np.where(near, corrected / LIGHT_MPS, self.delay)


def read_links(files: Files, tracing: Tracing, rows: np.ndarray, paths: int) -> Links:
    """Read the receivers `rows`, with `paths` columns. One whole array is held at a time."""
    power = read_matrix(files["power"], "power")
    shape, power = power.shape, power[rows].astype(float)
    power -= tracing.tx_power_dbw + tracing.tx_gain_db + tracing.rx_gain_db
    used = power > -np.inf
    if (power[used] > 0).any():
        raise InputError(f"{files['power']} holds a power over 0 dB, which no path can have.")

    def read(name: str, wanted: tuple[int, ...] = shape) -> np.ndarray:
        matrix = read_matrix(files[name], name)
        if name == "tx_pos" and matrix.size == 3:
            matrix = np.broadcast_to(matrix.ravel(), wanted)
        if matrix.shape != wanted:
            raise InputError(f"{files[name]} has the shape {matrix.shape}, and not {wanted}.")
        values = matrix[rows].astype(float)
        values = values if name.endswith("_pos") else np.where(used, values, 0)
        if name != "inter" and not np.isfinite(values).all():
            raise InputError(f"{files[name]} lacks a number (NaN) where power has a path.")
        return values

    uav, users = read("tx_pos", (shape[0], 3)), read("rx_pos", (shape[0], 3))
    gain = np.where(used, 10 ** (power / 20), 0) * np.exp(1j * np.radians(read("phase")))
    delay, zenith, azimuth = read("delay"), read("aod_el"), read("aod_az")
    if (used & ((delay <= 0) | (delay > 1e-2))).any():
        raise InputError(
            f"{files['delay']} must hold whole delays, over 0 and up to 0.01 s. With Sionna 0.19, "
            "set normalize_delays=False."
        )
    if tracing.tracer == "aodt" and (zenith <= 90).all():  # Its converter writes elevations.
        zenith = np.where(used, 90 - zenith, 0)
    if ((zenith < 0) | (zenith > 180.0005)).any():
        raise InputError(f"{files['aod_el']} must hold zenith angles, from 0 to 180 degrees.")

    distance = np.linalg.norm(users - uav, axis=1, keepdims=True)
    miss = np.abs(delay * LIGHT_MPS - distance) - rounding_m(distance)
    # A path through a wall is straight too, which only its interactions show.
    straight = used & ((read("inter") == 0) & (miss < _SLACK_M) if "inter" in files else miss < 0)
    order = np.argsort(-np.abs(gain), axis=1, kind="stable")
    tables = [
        np.take_along_axis(table, order, axis=1)
        for table in (gain, delay, np.radians(zenith), np.radians(azimuth % 360), straight)
    ]
    first = np.where(tables[4], tables[1], np.inf).argmin(axis=1)
    tables[4] &= np.arange(shape[1]) == first[:, None]
    padding = ((0, 0), (0, max(paths - shape[1], 0)))
    return Links(uav, users, *(np.pad(table[:, :paths], padding) for table in tables))


class _Survey(NamedTuple):
    """One transmitter, and a draw of its receivers that have a path."""

    sets: list[Files]
    receivers: int
    reached: int
    paths: int
    drawn: np.ndarray  # (N, 2) the RX set, and the row in it


def convert(
    folder: Path,
    scenario: Scenario,
    places: int | None,
    users: int | None,
    paths: int | None,
    seed: int,
) -> Trace:
    """Return a path file's content. Its credit says what was kept.

    For `places`, `users` and `paths`, None is as many as the scenario has, up to the defaults.
    """
    generator = np.random.default_rng(whole_number("seed", seed, 0, MAX_SEED))
    paths = MAX_PATHS if paths is None else whole_number("paths", paths, 1, MAX_PATHS)
    count = len(scenario.transmitters)
    if places is not None:
        whole_number("places (one for each transmitter)", places, 1, count)
    taken = np.sort(generator.permutation(count)[: places or PLACES])
    surveys = [
        _survey(scenario.transmitters[n], generator)
        for n in track(taken, "Surveying", auto_refresh=False)
    ]
    kept = _kept(folder, surveys, users)
    # Training and benchmarks take alternate places, so a lone transmitter makes two.
    enough = max(_USERS_TO_HALVE, 2 * (users or 0))
    halved = len(kept) == 1 and places is None and kept[0].reached >= enough
    per_transmitter = 2 if halved else 1
    users = users or min(MAX_USERS, *(survey.reached // per_transmitter for survey in kept))
    places, paths = len(kept) * per_transmitter, min(max(survey.paths for survey in kept), paths)
    if places * (users + 1) * (24 * paths + 30) + 2**16 > MAX_FILE_BYTES:
        raise InputError(
            f"{places} places x {users} UEs x {paths} paths exceed {MAX_FILE_BYTES >> 20} MiB. "
            "Lower --places, --paths or --set num_users=N."
        )
    parts = (
        read_links(files, scenario.tracing, np.sort(rows), paths)
        for survey in track(kept, "Converting", auto_refresh=False)
        for drawn in np.split(survey.drawn[: users * per_transmitter], per_transmitter)
        for number, files in enumerate(survey.sets)
        if len(rows := drawn[drawn[:, 0] == number, 1])
    )
    links = Links(*map(np.concatenate, zip(*parts, strict=True)))
    gain, phase_note = _with_carrier(links, scenario.tracing)

    def by_place(array: np.ndarray) -> np.ndarray:
        return array.reshape(places, users, *array.shape[1:])

    uav = by_place(links.uav)[:, 0]
    notes = _describe(folder, scenario, surveys, len(kept), users)
    return Trace(
        carrier_ghz=float(f"{scenario.tracing.frequency / 1e9:.7g}"),
        uav_m=uav,
        users_m=by_place(links.users),
        gain=by_place(gain.astype(np.complex64)),
        delay_s=by_place(links.corrected_delay()),
        zenith_rad=by_place(links.zenith.astype(np.float32)),
        azimuth_rad=by_place(links.azimuth.astype(np.float32)),
        group=np.zeros((places, users), np.int16),
        credit="\n".join([*notes, phase_note, *_overlap(uav, halved), *_height(links)]),
        line_of_sight=by_place(links.direct.sum(axis=1) > 0),
    )


def _survey(sets: list[Files], generator: np.random.Generator) -> _Survey:
    counts = [_path_counts(files["power"]) for files in sets]
    rows = np.concatenate(
        [np.insert(np.argwhere(own), 0, number, axis=1) for number, own in enumerate(counts)]
    )
    drawn = generator.choice(len(rows), min(len(rows), 2 * MAX_USERS), replace=False)
    joined = np.concatenate(counts)
    return _Survey(sets, len(joined), len(rows), joined.max(initial=0), rows[drawn])


def _path_counts(path: Path) -> np.ndarray:
    """Return how many paths each receiver has."""
    power = read_matrix(path, "power")
    if power.ndim != 2:
        raise InputError(f"{path} must be (receivers, paths); got {power.shape}.")
    return (power > -np.inf).sum(axis=1)


def _kept(folder: Path, surveys: list[_Survey], users: int | None) -> list[_Survey]:
    """Return the transmitters that reach enough receivers."""
    if not (most := max((survey.reached for survey in surveys), default=0)):
        raise InputError(f"No receiver of {folder} has a path.")
    least = users or min(most, Config().num_users)
    if least > most:
        raise InputError(
            f"num_users is {users}, but no transmitter of {folder} reaches more than {most} "
            "receivers."
        )
    return [survey for survey in surveys if survey.reached >= least]


def _describe(
    folder: Path, scenario: Scenario, surveys: list[_Survey], kept: int, users: int
) -> list[str]:
    receivers = sum(survey.receivers for survey in surveys)
    unreached = receivers - sum(survey.reached for survey in surveys)
    notes = [
        f"Converted from the DeepMIMO scenario {folder.resolve().name}, traced with "
        f"{scenario.tracing.raytracer_name}.",
        *scenario.notes,
        f"Transmitters used: {kept} of {len(scenario.transmitters)}.",
    ]
    if kept < len(surveys):
        notes[-1] += f" Left out for reaching too few receivers: {len(surveys) - kept}."
    if len(surveys) < len(scenario.transmitters):
        notes[-1] += f" {len(surveys)} were drawn (--places)."
    notes.append(
        f"Left out for having no path: {unreached} of {receivers} receivers "
        f"({unreached / receivers:.1%})"
        f"{', counted once for each transmitter' if len(surveys) > 1 else ''}."
    )
    if (most := max(survey.reached for survey in surveys)) > users:
        notes[-1] += f" A place has {users} of up to {most} others (--set num_users=N)."
    return notes


def _with_carrier(links: Links, tracing: Tracing) -> tuple[np.ndarray, str]:
    """Return gains with the phase exp(-2j pi f delay) in them, once, and what was done for it."""
    turns = tracing.frequency * links.delay
    known = _CARRIER_SIGNS.get(tracing.tracer)
    seen = carrier_sign(links.gain[links.direct], turns[links.direct])
    # Phases cannot follow the delays by chance, so that outweighs the tracer's name.
    sign = seen if seen or known is None else known
    if sign == 0:
        return links.gain * np.exp(-2j * np.pi * turns), "The carrier's phase was restored."
    if sign == 1:
        return links.gain.conj(), "The phases were lags, and their sign was changed."
    if sign is None:
        return links.gain, (
            "The phases are used as they are. The direct paths do not show whether they hold the "
            "carrier's, as they must."
        )
    return links.gain, "The phases hold the carrier's, and are used as they are."


def _overlap(uav: np.ndarray, halved: bool) -> list[str]:
    if halved:
        return ["Training and benchmarks share the transmitter, but no receiver."]
    if set(map(tuple, uav[::2].round(1))) & set(map(tuple, uav[1::2].round(1))):
        return ["Training and benchmarks have a transmitter's position in common."]
    return []


def _height(links: Links) -> list[str]:
    height = np.median(links.uav[:, 2] - links.users[:, 2])
    note = (
        f"The transmitter is {abs(height):.0f} m {'below' if height < 0 else 'above'} the UEs, as "
        "a base station is and not a UAV. It flies all the same, at speed_mps and through any "
        "wall; speed_mps=0 and yaw_rate_base_rad_s=0 hold it still."
    )
    return [note] if height < _LOW_M else []
