"""PX4's ULog, through pyulog."""

import io
import re
import struct
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.importers.flights.log import (
    Dropped,
    Log,
    Series,
    angles_of,
    valid,
    valid_velocity,
)

_POSITION, _ATTITUDE = "vehicle_local_position", "vehicle_attitude"
# Not dist_bottom's: the distance to the ground moves no position.
_RESETS = [f"{name}_reset_counter" for name in ("xy", "z", "vxy", "vz", "heading", "quat")]
_FILE_HEADER, _FLAG_BYTES, _DROPOUT_BYTES = 16, 16, 2
_HEADER = struct.Struct("<HcH")  # A message's size and type; and of data, its subscription.
_RESUMABLE = re.compile(rb"(?=..(?:D|A...\w{3}|F\w{3}))", re.DOTALL)


def is_ulog(data: bytes) -> bool:
    return data.startswith(b"ULog\x01\x12\x35")


def read_ulog(path: Path, data: bytes) -> Log:
    """Read the estimator's local position and attitude. Height counts from its origin."""
    try:
        from pyulog import ULog
    except ImportError:
        raise InputError(missing_extra(f"Reading the ULog {path}", "ulog")) from None
    whole, damaged = _whole_messages(data)
    try:
        with redirect_stdout(io.StringIO()):  # It prints its warnings.
            log = ULog(io.BytesIO(whole), [_POSITION, _ATTITUDE])
    except Exception as error:  # A damaged file raises whatever its bytes lead to.
        raise InputError(f"{path} is not a whole ULog: {error}.") from None
    topics = {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}

    def series(topic: str, fields: list[str]) -> Series:
        if topic not in topics:
            raise InputError(f"{path} has no topic {topic}.")
        own = topics[topic]
        if missing := [name for name in ("timestamp", *fields) if name not in own]:
            raise InputError(f"{path}: {topic} has no field {', '.join(missing)}.")
        with np.errstate(invalid="ignore"):  # Damaged bytes may spell a signalling NaN.
            values = np.column_stack([own[name] for name in fields]).astype(float)
        resets = (own[name] for name in _RESETS if name in own)
        return Series.of(own["timestamp"] * 1e-6, values, *resets)

    def flagged(*flags: str) -> np.ndarray:
        own = topics[_POSITION]
        return np.all([own.get(flag, np.ones(len(own["x"]))) != 0 for flag in flags], axis=0)

    dropped = Dropped()
    position = series(_POSITION, ["y", "x", "z", "vy", "vx", "vz"])
    position.values[:, [2, 5]] *= -1
    placed = flagged("xy_valid", "z_valid") & position.values[:, :3].any(axis=1)
    valid_velocity(position, flagged("v_xy_valid", "v_z_valid") | ~placed, dropped)
    position = valid(position, placed, "position", dropped)
    attitude = series(_ATTITUDE, ["q[0]", "q[1]", "q[2]", "q[3]"])
    attitude = attitude._replace(values=angles_of(attitude.values))
    attitude = valid(attitude, np.ones(len(attitude.times), bool), "attitude", dropped)
    notes = [f"Damaged or cut-off places in the file: {damaged:,}."] * (damaged > 0)
    notes += ["The file is corrupt in places; what could be read is used."] * log.file_corruption
    if log.dropouts:
        lost = sum(dropout.duration for dropout in log.dropouts) / 1000
        notes.append(f"The logger's dropouts: {len(log.dropouts):,}, of {lost:g} s in all.")
    return Log("PX4 ULog", position, attitude, dropped, notes=tuple(notes))


def _whole_messages(data: bytes) -> tuple[bytes, int]:
    """Return a ULog of the whole messages that we use, and the number of damaged places.

    After a damaged header, pyulog may skip 64 KiB or stop for good, and reports neither.
    """
    sizes: dict[int, int | None] = {}  # By subscription; None until its first data.
    wanted, kept = set(), [data[:_FILE_HEADER]]
    at, damaged, lost, last = _FILE_HEADER, 0, False, len(data) - _HEADER.size

    def begins_a_message(place: int) -> bool:
        size, kind, number = _HEADER.unpack_from(data, place)
        usual = sizes.get(number) if kind == b"D" else _DROPOUT_BYTES if kind == b"O" else None
        return size > 0 and kind.isupper() and usual in (None, size)

    while at <= last:
        size, kind, number = _HEADER.unpack_from(data, at)
        end = at + 3 + size
        fits = end <= len(data) and begins_a_message(at) and (end > last or begins_a_message(end))
        if not fits or (lost and kind == b"D" and number not in sizes):
            found = _RESUMABLE.search(data, at + 1)
            at, damaged, lost = found.start() if found else len(data), damaged + (not lost), True
            continue
        keep = kind in (b"F", b"O")
        if kind == b"D":
            sizes[number], keep = size, number in wanted
        elif kind == b"A":
            sizes[number := int.from_bytes(data[at + 4 : at + 6], "little")] = None
            if keep := data[at + 6 : end].decode("latin-1") in (_POSITION, _ATTITUDE):
                wanted.add(number)
        elif kind == b"B" and at == _FILE_HEADER:  # Its offsets into the file no longer hold.
            kept.append(data[at:end][: 3 + _FLAG_BYTES].ljust(3 + size, b"\0"))
        if keep:
            kept.append(data[at:end])
        at, lost = end, False
    return b"".join(kept), damaged + (at < len(data) and not lost)
