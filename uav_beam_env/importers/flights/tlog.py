"""MAVLink telemetry as ground stations record it, through pymavlink."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.importers.flights import ardupilot
from uav_beam_env.importers.flights.home import NO_HOME, above_takeoff, level_with
from uav_beam_env.importers.flights.log import (
    Dropped,
    Log,
    Series,
    count_note,
    euler_angles,
    latest,
    no_fix,
)

_GLOBAL, _LOCAL = "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED"
_EULER, _QUATERNION = "ATTITUDE", "ATTITUDE_QUATERNION"
_FIELDS = {
    _GLOBAL: ("lon", "lat", "alt", "vy", "vx", "vz", "relative_alt"),
    _LOCAL: ("y", "x", "z", "vy", "vx", "vz"),
    _EULER: ("yaw", "pitch", "roll"),
    _QUATERNION: ("q1", "q2", "q3", "q4"),
    "EKF_STATUS_REPORT": ("flags",),
}
_TO_SI = {
    _GLOBAL: (np.radians(1e-7), np.radians(1e-7), 1e-3, 0.01, 0.01, -0.01),
    _LOCAL: (1, 1, -1, 1, 1, -1),
}
# The headers of those messages in MAVLink 1 and 2. Searching for them gets past any damage.
_HEADER = re.compile(
    rb"(?=\xfe(?:\x1c...[\x1e\x20\x21]|\x20...\x1f|\x16...\xc1)"
    rb"|\xfd[\x01-\x30][\x00\x01]\x00...[\x1e-\x21\xc1]\x00\x00)",
    re.DOTALL,
)
_RESTART_S = 5.0  # A clock that falls back by more, for good, has restarted.


def is_tlog(data: bytes) -> bool:
    """Whether the file begins with 8 bytes of time and a message, or holds many messages."""
    begins = data[:1] == b"\0" and data[8:9] in (b"\xfd", b"\xfe")
    return begins or len(_HEADER.findall(data[: 2**17])) >= 8


def read_tlog(path: Path, data: bytes) -> Log:
    """Read one vehicle's position and attitude, timed by its autopilot's clock."""
    messages, damaged = _messages(path, data)
    autopilot = _autopilot(path, messages)
    tables, restarts = _tables([message for message in messages if _sender(message) == autopilot])
    notes = count_note("Damaged or cut-off messages", damaged)
    notes += count_note("Restarts of the autopilot", restarts)
    reports = tables["EKF_STATUS_REPORT"]
    if not reports[:, 2].any():  # An autopilot that flies without its EKF reports zeros throughout.
        reports = reports[:0]

    def status(kind: str) -> np.ndarray:
        return latest(reports[:, 0], reports[:, 2], tables[kind][:, 0], ardupilot.ALL_VALID)

    def positions(kind: str) -> Series:
        return Series.of(tables[kind][:, 1], tables[kind][:, 2:8] * _TO_SI[kind])

    position, dropped = positions(_GLOBAL), Dropped()
    position.values[:, 2] = _height(position, tables[_GLOBAL][:, 8] * 1e-3)
    geodetic = bool(np.sum(~no_fix(position)) >= len(tables[_LOCAL]) / 2)
    if geodetic:
        position = ardupilot.valid_position(position, status(_GLOBAL), dropped)
        position = dropped.remove(position, no_fix(position), "without a satellite fix")
    else:
        heights, position = position.values[:, 2], positions(_LOCAL)
        if heights.any():
            orders = tables[_LOCAL][:, 0], tables[_GLOBAL][:, 0]
            position.values[:, 2] = level_with(orders[0], position.values[:, 2], orders[1], heights)
        else:
            notes.append(NO_HOME)
        position = ardupilot.valid_position(position, status(_LOCAL), dropped)
    kind = _EULER if len(tables[_EULER]) else _QUATERNION
    angles = tables[kind][:, 2:] if kind == _EULER else euler_angles(tables[kind][:, 2:])
    attitude = Series.of(tables[kind][:, 1], angles)
    attitude = ardupilot.valid_attitude(attitude, status(kind), dropped)
    return Log("MAVLink telemetry", position, attitude, dropped, geodetic, notes, [])


def _height(position: Series, relative: np.ndarray) -> np.ndarray:
    """Return the heights above take-off, from the altitudes above the sea and those above home."""
    altitude = position.values[:, 2]
    # Until home is set, an autopilot gives the altitude above the sea as the relative one too.
    unset = (altitude == relative) | no_fix(position)
    if not altitude.any() or np.mean(~unset) < 0.02:
        return relative
    altitude[no_fix(position)] = np.nan
    return np.nan_to_num(above_takeoff(position, np.where(unset, np.nan, relative)))


def _autopilot(path: Path, messages: list[Any]) -> tuple[int, int]:
    """Return the sender of both position and attitude: a gimbal or ground station sends one."""

    def senders(*kinds: str) -> Counter[tuple[int, int]]:
        found = Counter(_sender(message) for message in messages if message.get_type() in kinds)
        if not found:
            raise InputError(f"{path} is MAVLink telemetry with no {' or '.join(kinds)}.")
        return found

    both = senders(_GLOBAL, _LOCAL) & senders(_EULER, _QUATERNION)
    if not both:
        raise InputError(f"{path} has no MAVLink sender of both a position and an attitude.")
    if len(systems := sorted({system for system, _ in both})) > 1:
        raise InputError(
            f"{path} holds several vehicles, the systems {', '.join(map(str, systems))}. Keep one: "
            "mavlogdump.py --quiet --source-system N --output ONE.tlog LOG."
        )
    return both.most_common(1)[0][0]


def _messages(path: Path, data: bytes) -> tuple[list[Any], int]:
    """Return the messages that we use, and the number that fail their checksum."""
    try:
        from pymavlink.dialects.v20 import ardupilotmega as dialect
    except ImportError:
        raise InputError(missing_extra(f"Reading the telemetry log {path}", "mavlink")) from None
    link, messages, damaged, end = dialect.MAVLink(None), [], 0, 0
    for at in (found.start() for found in _HEADER.finditer(data)):
        if at >= end:
            frame = 8 if data[at] == 0xFE else 12 + 13 * data[at + 2]  # 13 bytes if it is signed.
            try:
                messages.append(link.decode(bytearray(data[at : at + frame + data[at + 1]])))
                end = at + frame + data[at + 1]
            except dialect.MAVError:
                damaged += 1
    return messages, damaged


def _sender(message: Any) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


def _tables(messages: list[Any]) -> tuple[dict[str, np.ndarray], int]:
    """Return by message the rows of order in the file, time and fields; and count the restarts.

    The clock begins again at a restart. What follows is put after what went before, with a gap.
    """
    timed = np.array([n for n, message in enumerate(messages) if hasattr(message, "time_boot_ms")])
    clock = np.array([messages[n].time_boot_ms for n in timed]) / 1000
    steps = np.diff(clock, prepend=clock[0])
    falls = steps < -_RESTART_S
    for at in np.flatnonzero(falls):  # From a stray time the clock comes straight back.
        before, after = clock[max(at - 15, 0) : at], clock[at : at + 15]
        falls[at] = np.median(after) < np.median(before) - _RESTART_S
    times = np.zeros(len(messages))
    times[timed] = clock + np.cumsum(np.where(falls, 2 * _RESTART_S - steps, 0))
    rows = defaultdict(list)
    for order, message in enumerate(messages):
        kind = message.get_type()
        rows[kind].append((order, times[order], *(getattr(message, f) for f in _FIELDS[kind])))
    tables = {
        kind: np.array(rows[kind], float).reshape(-1, 2 + len(fields))
        for kind, fields in _FIELDS.items()
    }
    return tables, int(falls.sum())
