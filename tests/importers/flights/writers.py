"""Writes a table of samples, as `logs.circle` gives it with a column "time", in every format."""

import struct
from datetime import datetime, timedelta

import numpy as np
from pymavlink.dialects.v10 import ardupilotmega as mavlink1
from pymavlink.dialects.v20 import ardupilotmega as mavlink2
from scipy.spatial.transform import Rotation

from tests.importers.flights import logs

ANGLES, VELOCITY = ("heading", "pitch", "roll"), ("v_north", "v_east", "v_down")
MPH, FOOT = 0.44704, 0.3048


def table(seconds=12, rate=10):
    t = logs.times(seconds, rate)
    return {"time": t} | logs.circle(t)


def rows(at):
    return [dict(zip(at, map(float, row), strict=True)) for row in zip(*at.values(), strict=True)]


def text(columns):
    cells = (
        [cell if isinstance(cell, str) else f"{cell:.13g}" for cell in own]
        for own in columns.values()
    )
    return "\n".join([",".join(columns), *map(",".join, zip(*cells, strict=True)), ""])


def degrees(at):
    return 45 + at["north"] / 111_132.0, 7 + at["east"] / 78_847.0


def quaternions(at):
    angles = np.column_stack([at[name] for name in ANGLES])
    return Rotation.from_euler("ZYX", angles, degrees=True).as_quat()[:, [3, 0, 1, 2]]


def stamps(at, form="%Y-%m-%d %H:%M:%S.%f", start=datetime(2025, 2, 1, 23, 59, 55)):
    return [(start + timedelta(seconds=t)).strftime(form) for t in at["time"]]


def plain_columns(at, velocity=False):
    columns = {"time_s": at["time"]} | {f"{k}_m": at[k] for k in ("east", "north", "height")}
    columns |= {f"{name}_deg": at[name] for name in ANGLES}
    return columns | {f"velocity_{name[2:]}_mps": at[name] for name in VELOCITY * velocity}


def plain(at, velocity=False):
    return text(plain_columns(at, velocity))


def phantom_help(at, satellites=15):
    latitude, longitude = degrees(at)
    columns = {
        "CUSTOM.updateTime [local]": stamps(at, "%I:%M:%S %p"),
        " OSD.flyTime": [f"0m {t:.1f}s" for t in at["time"]],
        " OSD.flyTime [s]": at["time"],
        " OSD.latitude": latitude,
        " OSD.longitude": longitude,
        " OSD.height [ft]": at["height"] / FOOT,
        " OSD.altitude [ft]": at["height"] / FOOT + 900,
        **{f" OSD.{x}Speed [MPH]": at[k] / MPH for x, k in zip("xyz", VELOCITY, strict=True)},
        " OSD.pitch": at["pitch"],
        " OSD.roll": at["roll"],
        " OSD.yaw": (at["heading"] + 180) % 360 - 180,
        " OSD.yaw [360]": at["heading"],
        " OSD.gpsNum": satellites + 0 * latitude,
        " GIMBAL.pitch": 0 * latitude - 90,
        " APP.warning": ["Wind. Fly low, please"] * len(latitude),
    }
    return "sep=,\n" + text(columns)


def aerpaw(at, fix=4):
    latitude, longitude = degrees(at)
    columns = {"num": np.arange(len(latitude)), "Longitude": longitude, "Latitude": latitude}
    columns |= {"Altitude": at["height"], "Pitch": np.radians(at["pitch"])}
    columns |= {"Yaw": np.radians((at["heading"] + 180) % 360 - 180)}
    columns |= {"Roll": np.radians(at["roll"])}
    columns |= {f"Velocity{x}": at[k] for x, k in zip("XYZ", VELOCITY, strict=True)}
    columns |= {"BatteryVolts": 0 * latitude + 48, "time": stamps(at)}
    return text(columns | {"GPSFix": fix + 0 * latitude, "NumberOfSatellites": 0 * latitude + 20})


def ulog(at, **flags):
    """`flags` are further columns of one byte: of the attitude if they begin with "quat"."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    topics = {
        "vehicle_local_position": {"x": at["north"], "y": at["east"], "z": -at["height"]}
        | {f"v{x}": at[k] for x, k in zip("xyz", VELOCITY, strict=True)},
        "vehicle_attitude": quaternions(at),
    }
    parts, bodies = [b"ULog\x01\x12\x35\x01" + bytes(8)], []
    for number, (name, own) in enumerate(topics.items()):
        more = {k: v for k, v in flags.items() if k.startswith("quat") == bool(number)}
        fields = "float[4] q;" if number else "".join(f"float {k};" for k in own)
        fields += "".join(f"uint8_t {k};" for k in more)
        parts.append(message("F", f"{name}:uint64_t timestamp;{fields}".encode()))
        numbers = np.float32(own if number else np.column_stack(list(own.values())))
        bodies.append(
            [
                struct.pack("<HQ", number, round((t + 1000) * 1e6))
                + numbers[row].tobytes()
                + bytes(int(flag[row]) for flag in more.values())
                for row, t in enumerate(at["time"])
            ]
        )
    parts += [message("A", struct.pack("<BH", 0, n) + k.encode()) for n, k in enumerate(topics)]
    return b"".join(parts + [message("D", b) for pair in zip(*bodies, strict=True) for b in pair])


_FORMATS = {
    "ATT": ("Qffff", "TimeUS,DesRoll,Roll,Pitch,Yaw"),
    "POS": ("QLLff", "TimeUS,Lat,Lng,Alt,RelHomeAlt"),
    "XKF1": ("QBffffff", "TimeUS,C,VN,VE,VD,PN,PE,PD"),
    "XKF4": ("QBIb", "TimeUS,C,SS,PI"),
    "EV": ("QB", "TimeUS,Id"),
    "BAT": ("Qf", "TimeUS,Volt"),
}


def dataflash(at, binary=True, omit=()):
    """Core 1 is the primary one, and core 0 is astray. `at` may have a "status" and an "event"."""
    messages = []
    for row in rows(at):
        us, (latitude, longitude) = round((row["time"] + 1000) * 1e6), degrees(row)
        state = (*(row[name] for name in VELOCITY), row["north"], row["east"], -row["height"])
        messages += [("EV", us, int(row.get("event", 0)))] * bool(row.get("event"))
        messages += [("XKF4", us, 0, 0, 1), ("XKF4", us, 1, int(row.get("status", 831)), 1)]
        messages += [("XKF1", us, 0, *(2 * x for x in state)), ("XKF1", us, 1, *state)]
        messages += [("POS", us, latitude, longitude, 500 + row["height"], row["height"])]
        messages += [("BAT", us, 16.0), ("ATT", us, 0, row["roll"], row["pitch"], row["heading"])]
    messages = [own for own in messages if own[0] not in omit]
    packing = {name: "<" + form.replace("L", "i") for name, (form, _) in _FORMATS.items()}
    formats = [(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")] + [
        (number, 3 + struct.calcsize(packing[name]), name, *own)
        for number, (name, own) in enumerate(_FORMATS.items())
    ]
    if not binary:
        lines = [("FMT", *own) for own in formats] + messages
        return "".join(", ".join(map(str, line)) + "\r\n" for line in lines)
    parts = [
        b"\x80" + struct.pack("<BB4s16s64s", *own[:2], *map(str.encode, own[2:])) for own in formats
    ]
    for name, *values in messages:
        kinds = _FORMATS[name][0]
        values = [round(x * 1e7) if k == "L" else x for x, k in zip(values, kinds, strict=True)]
        parts.append(bytes([list(_FORMATS).index(name)]) + struct.pack(packing[name], *values))
    return b"".join(b"\xa3\x95" + part for part in parts)


def tlog(at, version=2, system=1, local=False):
    """A gimbal reports its attitude too. `at` may have a "status"."""
    dialect = mavlink2 if version == 2 else mavlink1
    link, gimbal, parts = dialect.MAVLink(None, system, 1), dialect.MAVLink(None, system, 154), []
    for row, quaternion in zip(rows(at), quaternions(at), strict=True):
        ms, velocity = round((row["time"] + 1000) * 1e3), [row[name] for name in VELOCITY]
        messages = [link.ekf_status_report_encode(int(row.get("status", 831)), 0, 0, 0, 0, 0)]
        if local:
            place = (row["north"], row["east"], -row["height"])
            messages.append(link.local_position_ned_encode(ms, *place, *velocity))
            messages.append(link.attitude_quaternion_encode(ms, *quaternion, 0, 0, 0))
        else:
            place = (*(round(x * 1e7) for x in degrees(row)), 0, round(row["height"] * 1e3))
            velocity = (round(100 * np.clip(x, -327, 327)) for x in velocity)  # 16 bits of cm/s
            messages.append(link.global_position_int_encode(ms, *place, *velocity, 0))
            angles = np.radians([row[name] for name in ANGLES[::-1]])
            messages.append(link.attitude_encode(ms, *angles, 0, 0, 0))
        frames = [own.pack(link) for own in messages]
        frames.append(gimbal.attitude_encode(ms, 0, -1.5, 0, 0, 0, 0).pack(gimbal))
        parts += [struct.pack(">Q", 1_700_000_000_000_000 + 1000 * ms) + own for own in frames]
    return b"".join(parts)


WRITERS = {
    "plain": plain,
    "plain with velocity": lambda at: plain(at, True),
    "PhantomHelp": phantom_help,
    "AERPAW": aerpaw,
    "ULog": ulog,
    "DataFlash": dataflash,
    "DataFlash text": lambda at: dataflash(at, False),
    "DataFlash POS": lambda at: dataflash(at, omit=["XKF1"]),
    "telemetry": tlog,
    "telemetry 1": lambda at: tlog(at, 1),
    "telemetry local": lambda at: tlog(at, local=True),
}
