"""ArduPilot's DataFlash logs, binary or text: the estimate that the autopilot was flying by.

The message POS is that estimate, but it has no velocity. ArduPilot may run several extended Kalman
filters (EKF), each in several copies called cores, and logs them all. The core in use supplies the
velocity, and in a log without POS also the position. Newer firmware numbers the core in the field
C. Older firmware gives the second core messages of its own.
"""

import re
import struct
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from uav_beam_env.config.errors import InputError, missing_extra, on_failure
from uav_beam_env.importers.flights.log import (
    ANGLES,
    NO_HOME,
    PLACE,
    VELOCITY,
    Log,
    latest,
    samples,
)

BINARY = re.compile(rb"\xa3\x95\x80..[A-Z]\w\w|(?:\xa3\x95.{1,255}?){50}", re.DOTALL)
"""The first FMT message, or many messages in a row."""
TEXT = re.compile(r"(?m)^(?:FMT|ATT|POS|[XNE]KF\d), ?\d+,")

_FILTERS = {1: "EKF", 2: "NKF", 3: "XKF"}  # By the value of AHRS_EKF_TYPE.
_STATE, _STATUS = (1, 6), (4, 9)  # The numbers of the first and the second core's messages.
_ANGLES, _MOTION = ["Yaw", "Pitch", "Roll"], ["PE", "PN", "PD", "VE", "VN", "VD"]
_FIELDS = {
    **{f"{ekf}{n}": [*_MOTION, "C"] for ekf in _FILTERS.values() for n in _STATE},
    **{f"{ekf}{n}": ["SS", "PI", "C"] for ekf in _FILTERS.values() for n in _STATUS},
    "POS": ["Lng", "Lat", "Alt", "RelHomeAlt", "RelAlt"],
    "ATT": [*_ANGLES, "AEKF"],
    "EV": ["Id"],
    "PARM": ["Value"],
}
_HEIGHT_RESET, _YAW_RESET = 60, 62  # Of EV.
_SYNC, _FMT, _FMT_BODY = b"\xa3\x95", 0x80, struct.Struct("<BB4s16s64s")
_Tables = dict[str, pd.DataFrame]


def read_dataflash(path: Path, content: bytes | str) -> Log:
    """Read POS, or else the EKF core in use; and ATT."""
    found, damaged = _lines(content) if isinstance(content, str) else _messages(path, content)
    if not found:
        raise InputError(
            f"{path} is a DataFlash log whose FMT lines are missing, so its columns are unknown. "
            "Use the whole log, from its first line."
        )
    tables = {kind: _numbers(found.get(kind, pd.DataFrame()), kind) for kind in _FIELDS}
    chosen = _filter_in_use(tables, found.get("PARM", pd.DataFrame(columns=["Name"])).Name)
    state, status = (_in_use(tables, chosen, numbers) for numbers in (_STATE, _STATUS))
    fixes, angles, events = tables["POS"], tables["ATT"], tables["EV"].Id
    fixes = fixes.assign(height=fixes.RelHomeAlt.fillna(fixes.RelAlt)).dropna(subset="height")
    if fixes.empty and state.empty:
        raise InputError(
            f"{path} is a DataFlash log in which no position that the autopilot flew by was "
            "logged: neither POS, nor XKF1, NKF1 or EKF1 of a filter that AHRS_EKF_TYPE and "
            "AHRS_EKF_USE put in use."
        )

    def segments(table: pd.DataFrame, event: int) -> pd.Series:
        """Count the resets, and the changes of filter and of core."""
        changes = pd.concat((latest(chosen, table), latest(status.PI, table)), axis=1).diff()
        resets = events.index[events == event].searchsorted(table.index)
        return changes.any(axis=1).cumsum() + resets

    log = Log(f"ArduPilot DataFlash ({'POS' if len(fixes) else 'EKF'})", geodetic=len(fixes) > 0)
    if damaged:
        log.notes.append(f"Damaged or cut-off places in the file: {damaged:,}.")
    log.attitude = samples(angles.time, ANGLES, angles[_ANGLES], segments(angles, _YAW_RESET))
    if log.geodetic:
        by_time = state.drop_duplicates("time").set_index("time").sort_index()
        rates = by_time[_MOTION[3:]].reindex(fixes.time, method="nearest", tolerance=0.06)
        table, values = fixes, np.hstack((fixes[["Lng", "Lat", "height"]], rates * [1, 1, -1]))
    else:
        table, values = state, state[_MOTION] * [1, 1, -1, 1, 1, -1]
        log.notes.append(NO_HOME)
    log.position = samples(table.time, PLACE + VELOCITY, values, segments(table, _HEIGHT_RESET))
    log.keep_valid_ardupilot(status.SS)
    if log.geodetic:
        log.keep_first_home(fixes.Alt)
    return log


def _filter_in_use(tables: _Tables, names: pd.Series) -> pd.Series:
    """Return the reports of which filter is in use, with 0 for none, by the message's number."""

    def parameter(name: str) -> pd.Series:
        return tables["PARM"].Value[names == name]

    logged = [number for number, ekf in _FILTERS.items() if len(tables[f"{ekf}1"])]
    for reports in (
        tables["ATT"].AEKF.dropna(),
        parameter("AHRS_EKF_TYPE"),
        parameter("AHRS_EKF_USE").clip(upper=1),  # Of firmware that has only the first filter.
    ):
        if len(reports):
            return reports
    # The log does not say. Only a lone filter is then known to be the one.
    return pd.Series(logged if len(logged) == 1 else [0])


def _in_use(tables: _Tables, chosen: pd.Series, numbers: tuple[int, int]) -> pd.DataFrame:
    """Return the messages of these `numbers` that come from the core in use."""
    parts = []
    for ekf_type, ekf in _FILTERS.items():
        for core, number in enumerate(numbers):
            table = tables[f"{ekf}{number}"]
            primary = table.C.fillna(core) == latest(tables[f"{ekf}4"].PI, table)
            parts.append(table[primary & (latest(chosen, table) == ekf_type)])
    return pd.concat(parts).sort_index()


def _numbers(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return the time and the fields of a message, with NaN for those that the firmware lacks."""
    table = table.reindex(columns=["TimeUS", "TimeMS", *_FIELDS[kind]])
    table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    table["time"] = (table.TimeUS / 1e6).fillna(table.TimeMS / 1e3)
    return table if kind == "PARM" else table.dropna(subset="time")


def _messages(path: Path, data: bytes) -> tuple[_Tables, int]:
    """Return a binary log's intact messages by their offset, and the number of damaged places.

    pymavlink knows the fields' types and scales. Its own reader would stop at the first damage.
    """
    try:
        from pymavlink.DFReader import DFFormat
    except ImportError:
        raise InputError(missing_extra(f"Reading the DataFlash log {path}", "mavlink")) from None
    lengths, forms, offsets = {_FMT: 3 + _FMT_BODY.size}, {}, defaultdict(list)
    at = damaged = 0
    while 0 <= at < len(data) - 2:
        kind = data[at + 2]
        end = at + lengths.get(kind, len(data) + 1)
        synced = data.startswith(_SYNC, at) and _SYNC.startswith(data[end : end + 2])
        if end > len(data) or not synced:
            at, damaged = data.find(_SYNC, at + 1), damaged + 1
            continue
        if kind == _FMT:
            number, length, *texts = _FMT_BODY.unpack_from(data, at + 3)
            name, types, columns = (text.rstrip(b"\0").decode("latin-1") for text in texts)
            lengths.setdefault(number, max(length, 3))
            if name in (*_FIELDS, "FMT"):
                forms[number] = (name, length, types, columns)
        elif kind in forms:
            offsets[kind].append(at)
        at = end
    tables = {}
    for number, described in forms.items():
        with on_failure(f"{path} has a damaged FMT of {described[0]}"):
            form = DFFormat(number, *described)
            rows = [struct.unpack_from(form.msg_struct, data, at + 3) for at in offsets[number]]
            table = tables[form.name] = pd.DataFrame(rows, offsets[number], form.columns)
        for column, scale in zip(form.columns, form.msg_mults, strict=False):
            if column == "Name":
                table[column] = [name.rstrip(b"\0").decode("latin-1") for name in table[column]]
            elif scale:
                table[column] *= scale
    return tables, damaged


def _lines(text: str) -> tuple[_Tables, int]:
    """Return a text log's intact lines by their number, and the number of damaged ones."""
    columns: dict[str, list[str]] = {}
    rows: dict[str, dict[int, list[str]]] = defaultdict(dict)
    damaged = 0
    for line in re.finditer(rf"(?m)^(?:FMT|{'|'.join(_FIELDS)}),.*", text):
        kind, *cells = re.findall(r'[^,\s"]+', line[0])
        if kind == "FMT" and len(cells) > 4:
            columns[cells[2]] = cells[4:]
        elif kind in columns and len(cells) == len(columns[kind]):
            rows[kind][line.start()] = cells
        else:
            damaged += 1
    return {
        kind: pd.DataFrame(rows[kind].values(), list(rows[kind]), names)
        for kind, names in columns.items()
    }, damaged
