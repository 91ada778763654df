"""PX4's ULog, through pyulog."""

import io
import re
import struct
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.importers.flights.home import NO_HOME, above_takeoff
from uav_beam_env.importers.flights.log import (
    Dropped,
    Log,
    Series,
    blank_velocities,
    count_note,
    euler_angles,
    keep_valid,
    latest,
)

# PX4 publishes the estimate in use under these two names, whichever estimator it has selected.
_POSITION, _ATTITUDE = "vehicle_local_position", "vehicle_attitude"
_HOME, _LANDED = "home_position", "vehicle_land_detected"
_TOPICS = (_POSITION, _ATTITUDE, _HOME, _LANDED)
_MAGIC = b"ULog\x01\x12\x35"
# Not dist_bottom's: the distance to the ground moves no position.
_RESETS = [f"{name}_reset_counter" for name in ("xy", "z", "vxy", "vz", "heading", "quat")]
_FILE_HEADER, _FLAG_BYTES, _DROPOUT_BYTES = 16, 16, 2
_HEADER = struct.Struct("<HcH")  # A message's size and type; and of data, its subscription.
_RESUMABLE = re.compile(rb"(?=..(?:D|A...\w{3}|F\w{3}))", re.DOTALL)


def is_ulog(data: bytes) -> bool:
    """Whether the file begins as a ULog, after any stray bytes."""
    return _MAGIC in data[:4096]


def read_ulog(path: Path, data: bytes) -> Log:
    """Read the local position and the attitude that PX4 was flying by."""
    try:
        from pyulog import ULog
    except ImportError:
        raise InputError(missing_extra(f"Reading the ULog {path}", "ulog")) from None
    intact, damaged = _intact_messages(data[data.index(_MAGIC) :])
    try:
        with redirect_stdout(io.StringIO()):  # It prints its warnings.
            log = ULog(io.BytesIO(intact), list(_TOPICS))
    except Exception as error:  # A damaged file raises whatever its bytes lead to.
        raise InputError(f"{path} is not a whole ULog: {error}.") from None
    topics = {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}
    notes = count_note("Damaged or cut-off places in the file", damaged)
    if log.file_corruption:
        notes.append("The file is corrupt in places; what could be read is used.")
    if log.dropouts:
        lost = sum(dropout.duration for dropout in log.dropouts) / 1000
        notes.append(f"The logger's dropouts: {len(log.dropouts):,}, of {lost:g} s in all.")

    def series(topic: str, *names: str) -> Series:
        if topic not in topics:
            raise InputError(f"{path} has no topic {topic}.")
        fields = topics[topic]
        if missing := [name for name in ("timestamp", *names) if name not in fields]:
            raise InputError(f"{path}: {topic} has no field {', '.join(missing)}.")
        with np.errstate(invalid="ignore"):  # Damaged bytes may spell a signalling NaN.
            values = np.column_stack([fields[name] for name in names]).astype(float)
        resets = (fields[name] for name in _RESETS if name in fields)
        return Series.of(fields["timestamp"] * 1e-6, values, *resets)

    def flagged(topic: str, *flags: str) -> np.ndarray:
        always = np.ones(len(topics[topic]["timestamp"]))
        return np.all([topics[topic].get(flag, always) != 0 for flag in flags], axis=0)

    position, dropped = series(_POSITION, "y", "x", "z", "vy", "vx", "vz"), Dropped()
    position.values[:, [2, 5]] *= -1
    has_height = flagged(_POSITION, "z_valid") & position.values[:, :3].any(axis=1)
    position.values[~has_height, 2] = np.nan
    above_home = np.full(len(has_height), np.nan)
    if "z" in topics.get(_HOME, ()):
        home = series(_HOME, "z").take(flagged(_HOME, "valid_alt", "valid_lpos"))
        above_home = position.values[:, 2] + latest(
            home.times, home.values[:, 0], position.times, np.nan
        )
        above_home[position.times < home.times.min(initial=np.inf)] = np.nan
    if np.isnan(above_home).all() and "landed" in topics.get(_LANDED, ()):
        landed = series(_LANDED, "landed")
        above_home[latest(landed.times, landed.values[:, 0], position.times, 0) != 0] = 0
    if np.isnan(above_home).all():
        notes.append(NO_HOME)
    position.values[:, 2] = above_takeoff(position, above_home)
    valid = has_height & flagged(_POSITION, "xy_valid")
    blank_velocities(position, valid & ~flagged(_POSITION, "v_xy_valid", "v_z_valid"), dropped)
    position = keep_valid(position, valid, "position", dropped)
    attitude = series(_ATTITUDE, "q[0]", "q[1]", "q[2]", "q[3]")
    attitude = attitude._replace(values=euler_angles(attitude.values))
    attitude = keep_valid(attitude, np.ones(len(attitude.times), bool), "attitude", dropped)
    return Log("PX4 ULog", position, attitude, dropped, False, notes, [])


def _intact_messages(data: bytes) -> tuple[bytes, int]:
    """Return a ULog of the intact messages that we use, and the number of damaged places.

    After a damaged header, pyulog may skip 64 KiB or stop for good, and reports neither.
    """
    sizes: dict[int, int | None] = {}  # By subscription; None until its first data.
    wanted, kept = set(), [data[:_FILE_HEADER]]
    at, damaged, lost, last = _FILE_HEADER, 0, False, len(data) - _HEADER.size

    def begins_a_message(offset: int) -> bool:
        size, kind, number = _HEADER.unpack_from(data, offset)
        usual = {b"D": sizes.get(number), b"O": _DROPOUT_BYTES}.get(kind)
        return size > 0 and kind.isupper() and usual in (None, size)

    while at <= last:
        size, kind, number = _HEADER.unpack_from(data, at)
        end = at + 3 + size
        fits = end <= len(data) and begins_a_message(at) and (end > last or begins_a_message(end))
        if not fits or (lost and kind == b"D" and number not in sizes):
            found = _RESUMABLE.search(data, at + 1)
            if not lost:
                damaged += 1
            at, lost = found.start() if found else len(data), True
            continue
        keep = kind in (b"F", b"O")
        if kind == b"D":
            sizes[number], keep = size, number in wanted
        elif kind == b"A":
            sizes[number := int.from_bytes(data[at + 4 : at + 6], "little")] = None
            if keep := data[at + 6 : end].decode("latin-1") in _TOPICS:
                wanted.add(number)
        elif kind == b"B" and at == _FILE_HEADER:  # Its offsets into the file no longer hold.
            kept.append(data[at:end][: 3 + _FLAG_BYTES].ljust(3 + size, b"\0"))
        if keep:
            kept.append(data[at:end])
        at, lost = end, False
    if at < len(data) and not lost:  # The last message is cut off.
        damaged += 1
    return b"".join(kept), damaged
