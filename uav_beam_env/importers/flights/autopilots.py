"""PX4's ULog, through pyulog, and MAVLink telemetry of any autopilot, through pymavlink."""

import io
import re
from collections import defaultdict
from contextlib import redirect_stdout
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
    euler_angles,
    latest,
    samples,
)

ULOG = b"ULog\x01\x12\x35"
MAVLINK = re.compile(
    rb"(?=\xfe(?:\x1c...[\x1e\x20\x21]|\x20...\x1f|\x16...\xc1)"
    rb"|\xfd[\x01-\x30][\x00\x01]\x00...[\x1e-\x21\xc1]\x00\x00)",
    re.DOTALL,
)
"""The headers of the messages that we read, in MAVLink 1 and 2. A search gets past any damage."""

_NED = ["y", "x", "z", "vy", "vx", "vz"]  # PX4 and MAVLink have x north, y east and z down.
_UPWARD = [1, 1, -1, 1, 1, -1]
_GLOBAL, _LOCAL, _STATUS = "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED", "EKF_STATUS_REPORT"
_EULER, _QUATERNION = "ATTITUDE", "ATTITUDE_QUATERNION"
_MESSAGES = {
    _GLOBAL: ["lon", "lat", "relative_alt", "vy", "vx", "vz", "alt"],
    _LOCAL: _NED,
    _EULER: ["yaw", "pitch", "roll"],
    _QUATERNION: ["q1", "q2", "q3", "q4"],
    _STATUS: ["flags"],
}
_RESTART_S = 5.0  # A clock that falls back by more, for good, has restarted.
_TOPICS = {
    "vehicle_local_position": _NED,
    "vehicle_attitude": ["q[0]", "q[1]", "q[2]", "q[3]"],
    "home_position": [],
}


def read_ulog(path: Path, data: bytes) -> Log:
    """Read the two topics under which PX4 publishes the estimate in use, and its home."""
    try:
        from pyulog import ULog
    except ImportError:
        raise InputError(missing_extra(f"Reading the ULog {path}", "ulog")) from None
    # pyulog prints its warnings.
    with on_failure(f"{path} is not a whole ULog"), redirect_stdout(io.StringIO()):
        file = ULog(io.BytesIO(data[data.index(ULOG) :]), list(_TOPICS))
    topics = {topic.name: topic.data for topic in file.data_list if topic.multi_id == 0}

    def table(name: str) -> pd.DataFrame:
        fields = topics.get(name, {"timestamp": []})
        if not fields.keys() >= {"timestamp", *_TOPICS[name]}:
            raise InputError(f"{path} has no topic {name} with {', '.join(_TOPICS[name])}.")
        with np.errstate(invalid="ignore"):  # Damaged bytes may spell a signalling NaN.
            return pd.DataFrame(fields, dtype=float).assign(time=lambda own: own.timestamp / 1e6)

    def resets(topic: pd.DataFrame) -> pd.Series:
        # Not dist_bottom's: the distance to the ground moves no position.
        counters = topic.filter(regex="^(v?xy|v?z|heading|quat)_reset_counter")
        return counters.diff().any(axis=1).cumsum()

    def flagged(topic: pd.DataFrame, *flags: str) -> pd.Series:
        return topic.filter(flags).all(axis=1)

    local, attitude, home = map(table, _TOPICS)
    log = Log("PX4 ULog")
    if file.file_corruption:
        log.notes.append("The file is corrupt in places; what could be read is used.")
    log.position = samples(local.time, PLACE + VELOCITY, local[_NED] * _UPWARD, resets(local))
    angles = euler_angles(attitude[_TOPICS["vehicle_attitude"]])
    log.attitude = samples(attitude.time, ANGLES, angles, resets(attitude))
    home = home[flagged(home, "valid_alt", "valid_lpos")]
    if "z" in home and len(home):
        ground = home.groupby("time").z.last()
        log.position["height"] += latest(ground, local.set_index("time")).to_numpy()
    else:
        log.notes.append(NO_HOME)
    log.keep_valid(
        flagged(local, "xy_valid", "z_valid"),
        flagged(local, "v_xy_valid", "v_z_valid"),
        log.attitude.heading.notna(),
    )
    log.keep_first_home(local.z)
    return log


def read_tlog(path: Path, data: bytes) -> Log:
    """Read one vehicle's position and attitude, timed by its autopilot's clock."""
    log = Log("MAVLink telemetry")
    tables = _vehicle_tables(path, data, log)
    fixes, local = tables[_GLOBAL], tables[_LOCAL]
    log.geodetic = 2 * (fixes.lat != 0).sum() > len(local)
    if log.geodetic:
        values = fixes[_MESSAGES[_GLOBAL][:6]] * [1e-7, 1e-7, 1e-3, 0.01, 0.01, -0.01]
        position = samples(fixes.time, PLACE + VELOCITY, values)
        # Until home is set, an autopilot gives the altitude above the sea as the relative one too.
        has_home = ((fixes.alt - fixes.relative_alt).abs() > 1000) & (fixes.alt != 0)
        unset = ~has_home.cummax() & has_home.any() & (fixes.alt != 0)
        log.position = log.leave_out(position, unset, "before home was set")
        log.keep_first_home(fixes.alt / 1e3)
    else:
        log.position = samples(local.time, PLACE + VELOCITY, local[_NED] * _UPWARD)
        if fixes.relative_alt.any():
            log.position["height"] = latest(fixes.relative_alt / 1e3, local)
        else:
            log.notes.append(NO_HOME)
    if len(table := tables[_EULER]):
        angles = np.degrees(table[_MESSAGES[_EULER]])
    else:
        table = tables[_QUATERNION]
        angles = euler_angles(table[_MESSAGES[_QUATERNION]])
    log.attitude = samples(table.time, ANGLES, angles)
    log.keep_valid_ardupilot(tables[_STATUS]["flags"])
    return log


def _vehicle_tables(path: Path, data: bytes, log: Log) -> dict[str, pd.DataFrame]:
    """Return the vehicle's messages, by their offset in the file.

    The vehicle sends both a position and an attitude; a gimbal or a ground station sends one.
    """
    try:
        from pymavlink.dialects.v20 import ardupilotmega as dialect
    except ImportError:
        raise InputError(missing_extra(f"Reading the telemetry log {path}", "mavlink")) from None
    link, damaged = dialect.MAVLink(None), 0
    senders: dict[tuple[int, int], dict[str, list[list[float]]]] = {}
    for at in (found.start() for found in MAVLINK.finditer(data)):
        frame = 8 if data[at] == 0xFE else 12 + 13 * data[at + 2]  # 13 bytes if it is signed.
        try:
            message = link.decode(bytearray(data[at : at + frame + data[at + 1]]))
        except dialect.MAVError:
            damaged += 1
            continue
        kind, sender = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        row = [getattr(message, name, np.nan) for name in ("time_boot_ms", *_MESSAGES[kind])]
        senders.setdefault(sender, defaultdict(list))[kind].append([at, *row])
    vehicles = [
        sender
        for sender, sent in senders.items()
        if sent.keys() & {_GLOBAL, _LOCAL} and sent.keys() & {_EULER, _QUATERNION}
    ]
    if not vehicles:
        raise InputError(f"{path} has no MAVLink sender of both a position and an attitude.")
    if len(systems := sorted({system for system, _ in vehicles})) > 1:
        raise InputError(
            f"{path} holds several vehicles, the systems {', '.join(map(str, systems))}. Keep one: "
            "mavlogdump.py --quiet --source-system N --output ONE.tlog LOG."
        )
    rows = senders[min(vehicles)]  # The autopilot is the component 1.
    tables = {
        kind: pd.DataFrame(rows[kind], columns=["at", "ms", *fields], dtype=float).set_index("at")
        for kind, fields in _MESSAGES.items()
    }
    # The clock begins again at a restart. What follows is put after what went before, with a gap.
    clock = pd.concat([table.ms / 1e3 for table in tables.values()]).dropna().sort_index()
    steps = clock.rolling(15, center=True, min_periods=1).median().diff()  # Without stray times.
    restarts = steps < -_RESTART_S
    clock += (2 * _RESTART_S - steps).where(restarts, 0).cumsum()
    if damaged:
        log.notes.append(f"Damaged or cut-off messages: {damaged:,}.")
    return {kind: table.assign(time=clock.reindex(table.index)) for kind, table in tables.items()}
