"""MAVLink telemetry as ground stations record it, through pymavlink."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.importers.flights import ardupilot
from uav_beam_env.importers.flights.log import Dropped, Log, Series, angles_of, no_fix

_GLOBAL, _LOCAL = "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED"
_FIELDS = {
    _GLOBAL: ("lon", "lat", "relative_alt", "vy", "vx", "vz"),
    _LOCAL: ("y", "x", "z", "vy", "vx", "vz"),
    "ATTITUDE": ("yaw", "pitch", "roll"),
    "ATTITUDE_QUATERNION": ("q1", "q2", "q3", "q4"),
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
_RESTART_S, _AROUND = 5.0, 15


def is_tlog(data: bytes) -> bool:
    """Each message follows 8 bytes of time. A recording may begin in the middle of one."""
    begins = data[:1] == b"\0" and data[8:9] in (b"\xfd", b"\xfe")
    return begins or len(_HEADER.findall(data[: 2**17])) >= 8


def read_tlog(path: Path, data: bytes) -> Log:
    """Read one vehicle's position and attitude, timed by its own clock."""
    messages, damaged = _messages(path, data)
    kinds = {message.get_type() for message in messages}
    placed = _GLOBAL if _GLOBAL in kinds else _LOCAL
    senders = [_sender(message) for message in messages if message.get_type() == placed]
    if not senders:
        raise InputError(f"{path} is MAVLink telemetry with no {_GLOBAL} or {_LOCAL}.")
    if len(systems := sorted({system for system, _ in senders})) > 1:
        raise InputError(
            f"{path} holds several vehicles, the systems {', '.join(map(str, systems))}. Keep one: "
            "mavlogdump.py --quiet --source-system N --output ONE.tlog LOG."
        )
    autopilot = max(sorted(set(senders)), key=senders.count)  # A gimbal has an attitude too.
    tables, restarts = _tables([own for own in messages if _sender(own) == autopilot])
    turned = "ATTITUDE" if len(tables["ATTITUDE"]) else "ATTITUDE_QUATERNION"
    if not len(tables[turned]):
        raise InputError(f"{path} is MAVLink telemetry with no ATTITUDE or ATTITUDE_QUATERNION.")
    reports = tables["EKF_STATUS_REPORT"]
    if not reports[:, 2].any():  # An autopilot that flies without its EKF reports zeros throughout.
        reports = reports[:0]

    def status(kind: str) -> np.ndarray:
        at = tables[kind][:, 0]
        return ardupilot.latest(reports[:, 0], reports[:, 2], at, ardupilot.ALL_VALID)

    dropped = Dropped()
    position = Series.of(tables[placed][:, 1], tables[placed][:, 2:] * _TO_SI[placed])
    position = ardupilot.valid_position(position, status(placed), dropped)
    if placed == _GLOBAL:
        position = dropped.remove(position, no_fix(position), "without a satellite fix")
    angles = tables[turned][:, 2:]
    attitude = Series.of(
        tables[turned][:, 1], angles if turned == "ATTITUDE" else angles_of(angles)
    )
    attitude = ardupilot.valid_attitude(attitude, status(turned), dropped)
    counts = {"Damaged or cut-off messages": damaged, "Restarts of the autopilot": restarts}
    notes = tuple(f"{what}: {count:,}." for what, count in counts.items() if count)
    return Log("MAVLink telemetry", position, attitude, dropped, placed == _GLOBAL, notes)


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
    """By message, rows of the place in the file, the time and the fields; and the restarts.

    The clock begins again at a restart. What follows is put after what went before, with a gap.
    """
    timed = np.array([n for n, own in enumerate(messages) if hasattr(own, "time_boot_ms")])
    clock = np.array([messages[n].time_boot_ms for n in timed]) / 1000
    steps = np.diff(clock, prepend=clock[0])
    falls = steps < -_RESTART_S
    for at in np.flatnonzero(falls):  # From a stray time the clock comes straight back.
        before, after = clock[max(at - _AROUND, 0) : at], clock[at : at + _AROUND]
        falls[at] = np.median(after) < np.median(before) - _RESTART_S
    times = np.zeros(len(messages))
    times[timed] = clock + np.cumsum(np.where(falls, 2 * _RESTART_S - steps, 0))
    rows = defaultdict(list)
    for place, message in enumerate(messages):
        kind = message.get_type()
        rows[kind].append((place, times[place], *(getattr(message, f) for f in _FIELDS[kind])))
    tables = {
        kind: np.array(rows[kind], float).reshape(-1, 2 + len(fields))
        for kind, fields in _FIELDS.items()
    }
    return tables, int(falls.sum())
