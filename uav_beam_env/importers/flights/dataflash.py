"""ArduPilot's DataFlash logs: the estimate that the autopilot was flying by at each moment.

ArduPilot may run several extended Kalman filters (EKF), each in several copies called cores, and
logs them all. Newer firmware numbers the core in the field C. Older firmware gives the second core
messages of its own.
"""

from pathlib import Path

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights import ardupilot
from uav_beam_env.importers.flights.dataflash_messages import read_tables
from uav_beam_env.importers.flights.home import NO_HOME, above_takeoff, level_with
from uav_beam_env.importers.flights.log import Dropped, Log, Series, count_note, latest, no_fix

_FILTERS = {3: "XKF", 2: "NKF", 1: "EKF"}  # By the value of AHRS_EKF_TYPE.
_STATE, _STATUS = (1, 6), (4, 9)  # The numbers of the first and the second core's messages.
_ANGLES, _MOTION = ("Yaw", "Pitch", "Roll"), ("PE", "PN", "PD", "VE", "VN", "VD")
_FIELDS = {
    **{f"{ekf}{n}": (*_MOTION, *_ANGLES, "C") for ekf in _FILTERS.values() for n in _STATE},
    **{f"{ekf}{n}": ("SS", "OFN", "OFE", "PI", "C") for ekf in _FILTERS.values() for n in _STATUS},
    "POS": ("Lng", "Lat", "Alt", "RelHomeAlt", "RelAlt"),
    "ATT": (*_ANGLES, "AEKF"),
    "EV": ("Id",),
    "PARM": ("Value",),
}
_HEIGHT_RESET, _YAW_RESET = 60, 62  # Of EV.
_Tables = dict[str, np.ndarray]


def read_dataflash(path: Path, data: bytes) -> Log:
    """Read the state of the EKF core in use, or else POS; and ATT, or else that core's angles."""
    tables, damaged = read_tables(path, data, _FIELDS, "AHRS_EKF_TYPE")
    notes = count_note("Damaged or cut-off places in the file", damaged)
    state, names = _in_use(tables, _STATE)
    status, fixes, events = _in_use(tables, _STATUS)[0], tables["POS"], tables["EV"]
    # POS is the autopilot's own choice among its estimates, but it has no velocity.
    if len(fixes) and _span(state) <= _span(fixes) / 2:
        state, names = fixes, []
    angles = tables["ATT"] if len(tables["ATT"]) or not names else state
    for table, what in ((state, "position (XKF1, NKF1, EKF1 or POS)"), (angles, "attitude (ATT)")):
        if not np.isfinite(table["time"]).any():
            raise InputError(f"{path} is a DataFlash log in which no {what} was logged.")

    def series(table: np.ndarray, values: np.ndarray, event: int, *counters: np.ndarray) -> Series:
        resets = np.searchsorted(events["order"][events["Id"] == event], table["order"])
        core = _reported(status, "PI", table, 0)
        return Series.of(table["time"], values, resets, core, _ekf_type(tables, table), *counters)

    fix_values = np.full((len(fixes), 6), np.nan)
    fix_values[:, :2], fix_values[:, 2] = np.radians(_columns(fixes, "Lng", "Lat")), fixes["Alt"]
    above_home = np.fmax(fixes["RelHomeAlt"], fixes["RelAlt"])  # It has one or the other.
    if np.isfinite(above_home).any():
        fix_values[:, 2] = above_takeoff(Series.of(fixes["time"], fix_values), above_home)
    else:
        fix_values[:, 2] = np.nan
        notes.append(NO_HOME)
    values = fix_values
    if names:
        values = _columns(state, *_MOTION) * (1, 1, -1, 1, 1, -1)
        values[:, 2] = level_with(state["order"], values[:, 2], fixes["order"], fix_values[:, 2])

    dropped = Dropped()
    shifts = (np.trunc(100 * _reported(status, field, state, 0)) for field in ("OFN", "OFE"))
    position = series(state, values, _HEIGHT_RESET, *shifts)
    flags = _reported(status, "SS", state, ardupilot.ALL_VALID)
    position = ardupilot.valid_position(position, flags, dropped)
    if not names:
        position = dropped.remove(position, no_fix(position), "without a satellite fix")
    attitude = series(angles, np.radians(_columns(angles, *_ANGLES)), _YAW_RESET)
    flags = _reported(status, "SS", angles, ardupilot.ALL_VALID)
    attitude = ardupilot.valid_attitude(attitude, flags, dropped)
    kind = f"ArduPilot DataFlash ({', '.join(names) or 'POS'})"
    return Log(kind, position, attitude, dropped, not names, notes, [])


def _ekf_type(tables: _Tables, at: np.ndarray) -> np.ndarray:
    """Return which filter was in use at each message of `at`; 0 for none, or if that is unknown."""
    logged = [number for number, ekf in _FILTERS.items() if len(tables[f"{ekf}1"])]
    if np.isfinite(tables["ATT"]["AEKF"]).any():
        return _reported(tables["ATT"], "AEKF", at, 0)
    chosen = tables["PARM"]["Value"]
    if np.isin(chosen, logged).any() or (len(chosen) and len(tables["POS"])):
        return _reported(tables["PARM"], "Value", at, 0)
    if len(logged) > 1 and len(tables["POS"]):
        return np.zeros(len(at))
    # Without POS there is only the newest filter to go by, or the newest status.
    logged += [number for number, ekf in _FILTERS.items() if len(tables[f"{ekf}4"])]
    return np.full(len(at), logged[0] if logged else 0)


def _in_use(tables: _Tables, numbers: tuple[int, int]) -> tuple[np.ndarray, list[str]]:
    """Return the messages of these `numbers` that come from the core in use, and their names."""
    chosen = {}
    for ekf_type, ekf in _FILTERS.items():
        for core, number in enumerate(numbers):
            table = tables[f"{ekf}{number}"]
            primary = _reported(tables[f"{ekf}4"], "PI", table, 0)
            in_use = np.nan_to_num(table["C"], nan=core) == primary
            chosen[f"{ekf}{number}"] = table[in_use & (_ekf_type(tables, table) == ekf_type)]
    messages = np.concatenate(list(chosen.values()))
    return messages[np.argsort(messages["order"])], [name for name in chosen if len(chosen[name])]


def _reported(reports: np.ndarray, field: str, at: np.ndarray, default: int) -> np.ndarray:
    """Return the value of `field` that was last reported before each message of `at`."""
    return latest(reports["order"], reports[field], at["order"], default)


def _span(table: np.ndarray) -> float:
    """Return how many seconds the messages cover, without their gaps."""
    steps = np.diff(table["time"])
    return float(steps[(steps > 0) & (steps < 2)].sum())


def _columns(table: np.ndarray, *fields: str) -> np.ndarray:
    return np.column_stack([table[field] for field in fields])
