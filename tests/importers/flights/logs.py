"""A made-up flight whose true motion is known, written in each supported format."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation

RADIUS, SPEED, HEIGHT, PITCH = 60.0, 12.0, 80.0, -10.0
TURN = SPEED / RADIUS
_NORTH_M, _EAST_M = 111_132.0, 78_847.0  # Per degree, at 45 degrees north.


def circle(t):
    """A clockwise, slowly climbing circle, nose first. The heading passes north at 5 s."""
    heading = TURN * (t - 5)
    return {
        "east": -RADIUS * np.cos(heading),
        "north": RADIUS * np.sin(heading),
        "height": HEIGHT + 0.5 * t,
        "heading": np.degrees(heading) % 360,
        "pitch": np.full_like(t, PITCH),
        "roll": np.full_like(t, 14.0),
        "v_north": SPEED * np.cos(heading),
        "v_east": SPEED * np.sin(heading),
        "v_down": np.full_like(t, -0.5),
    }


def times(seconds=12, rate=10):
    return np.arange(seconds * rate + 1) / rate


def _text(columns):
    rows = (",".join(f"{cell:.12g}" for cell in row) for row in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *rows, ""])


def plain(t=None):
    t = times() if t is None else t
    at = circle(t)
    columns = {f"{name}_m": at[name] for name in ("east", "north", "height")}
    columns |= {f"{name}_deg": at[name] for name in ("heading", "pitch", "roll")}
    return _text({"time_s": t} | columns)


def airdata(length=("feet", 0.3048), speed=("mph", 0.44704), noise=0.0):
    t = times()
    at = circle(t)
    north = at["north"] + noise * np.random.default_rng(0).normal(size=len(t))
    text = _text(
        {
            "time(millisecond)": 1000 * t,
            "latitude": 45 + north / _NORTH_M,
            "longitude": 7 + at["east"] / _EAST_M,
            f"height_above_takeoff({length[0]})": at["height"] / length[1],
            f"height_sonar({length[0]})": 0 * t,
            f" xSpeed({speed[0]})": at["v_north"] / speed[1],
            f" ySpeed({speed[0]})": at["v_east"] / speed[1],
            f" zSpeed({speed[0]})": at["v_down"] / speed[1],
            " compass_heading(degrees)": at["heading"],
            " pitch(degrees)": at["pitch"],
            " roll(degrees)": at["roll"],
            "gimbal_pitch(degrees)": 0 * t - 90,
        }
    )
    head, *rows = text.splitlines()
    return "\n".join([f"{head},message", *(f"{row},Wind; fly low, please" for row in rows), ""])


def ulog(reset_at=np.inf, topics=2):
    """Position at 10 Hz and attitude at 50 Hz, in the ULog wire format."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    position = ";".join(f"float {name}" for name in ("x", "y", "z", "vx", "vy", "vz"))
    formats = {
        "vehicle_local_position": f"{position};uint8_t xy_reset_counter;bool xy_valid;",
        "vehicle_attitude": "float[4] q;",
    }
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 0)]
    parts += [
        message("F", f"{name}:uint64_t timestamp;{own}".encode()) for name, own in formats.items()
    ]
    for number, name in enumerate(list(formats)[:topics]):
        parts.append(message("A", struct.pack("<BH", 0, number) + name.encode()))
    for step, t in enumerate(times(rate=50)):
        at, stamp = circle(np.array(t)), round((t + 30) * 1e6)
        if step % 5 == 0:
            ned = (at["north"], at["east"], -at["height"], at["v_north"], at["v_east"], -0.5)
            parts.append(
                message("D", struct.pack("<HQ6fBB", 0, stamp, *ned, int(t >= reset_at), 1))
            )
        if topics > 1:
            angles = [at["heading"], at["pitch"], at["roll"]]
            x, y, z, w = Rotation.from_euler("ZYX", angles, degrees=True).as_quat()
            parts.append(message("D", struct.pack("<HQ4f", 1, stamp, w, x, y, z)))
    return b"".join(parts)
