"""Which columns of a CSV file hold what, and in which units."""

import math
import re
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from uav_beam_env.config.errors import InputError

DEGREE = math.pi / 180
ANGLES = ("heading", "pitch", "roll")
QUATERNION = ("qw", "qx", "qy", "qz")
VELOCITIES = ("velocity_east", "velocity_north", "velocity_down")


def _units(**factors: float) -> dict[str, float]:
    return {name: factor for names, factor in factors.items() for name in names.split("__")}


_TIME = _units(s__sec__second__seconds=1, ms__millisecond__milliseconds=1e-3)
_TIME |= _units(us__usec__μs__microsecond__microseconds=1e-6, ns=1e-9)
_LENGTH = _units(m__meter__meters__metre__metres=1, ft__foot__feet=0.3048, cm=0.01, mm=0.001)
_ANGLE = _units(deg__degree__degrees=DEGREE, rad__radian__radians=1) | {"°": DEGREE}
_ON_THE_GLOBE = _ANGLE | _units(dege7__e7=1e-7 * DEGREE, dege6__e6=1e-6 * DEGREE)
_ON_THE_GLOBE |= {"": DEGREE, "1e-7deg": 1e-7 * DEGREE}
_ANGLE |= _units(cdeg__centidegrees=DEGREE / 100, mrad=0.001)
_SPEED = _units(mps=1, mph=0.44704, kph__kmh=1 / 3.6, knots=1852 / 3600)
_SPEED |= {"m/s": 1, "km/h": 1 / 3.6, "ft/s": 0.3048, "cm/s": 0.01, "mm/s": 0.001}
_UNITS = {  # By our name, the units with their factors to SI.
    "time": _TIME,
    **dict.fromkeys(("east", "north", "height"), _LENGTH),
    **dict.fromkeys(("longitude", "latitude"), _ON_THE_GLOBE),
    **dict.fromkeys(ANGLES, _ANGLE),
    **dict.fromkeys(VELOCITIES, _SPEED),
    **{name: {"": 1.0} for name in (*QUATERNION, "fix", "satellites")},
}

# A spelling is a header's words run together. It gives our name, and the unit that it implies.
_Spellings = dict[str, tuple[str, str]]


def _spellings(**names: str) -> _Spellings:
    """Each value is like "yaw|course rad"."""
    parts = {name: text.partition(" ") for name, text in names.items()}
    return {
        word: (name, unit) for name, (text, _, unit) in parts.items() for word in text.split("|")
    }


_PLAIN = {name.replace("_", ""): (name, "") for name in list(_UNITS)[:12]} | _spellings(
    height="heightabovetakeoff",
    heading="compassheading",
    velocity_east="yspeed",
    velocity_north="xspeed",
    velocity_down="zspeed",
)
_SPARE = _spellings(  # These count only where the plain ones are missing.
    time="timestamp|datetime|dateandtime|date/time",
    **{
        name: f"{name}|quat{name[1]}|quaternion{name[1]}|q{number}"
        for number, name in enumerate(QUATERNION)
    },
)
_PHANTOM_HELP = _spellings(
    time="osd.flytime",
    longitude="osd.longitude",
    latitude="osd.latitude",
    height="osd.height",
    heading="osd.yaw deg",
    pitch="osd.pitch deg",
    roll="osd.roll deg",
    velocity_east="osd.yspeed",
    velocity_north="osd.xspeed",
    velocity_down="osd.zspeed",
    satellites="osd.gpsnum",
)
_AERPAW = _spellings(
    time="time",
    longitude="longitude",
    latitude="latitude",
    height="altitude m",
    heading="yaw rad",
    pitch="pitch rad",
    roll="roll rad",
    velocity_east="velocityy m/s",
    velocity_north="velocityx m/s",
    velocity_down="velocityz m/s",
    fix="gpsfix",
)
_ALL = _PLAIN | _SPARE | _PHANTOM_HELP | _AERPAW
_OTHER_NAMES = {
    "east": "longitude",
    "north": "latitude",
    "height": "height_above_takeoff",
    "heading": "compass_heading, or the quaternion qw, qx, qy, qz",
}


class Column(NamedTuple):
    number: int
    title: str
    unit: str
    factor: float  # To SI. NaN for a time without a known unit, which may be a date.


def is_known(cell: str) -> bool:
    """Whether any format has a column of this title."""
    return _word_and_unit(cell)[0] in _ALL


def choose_columns(path: Path, header: list[str]) -> tuple[str, dict[str, Column]]:
    """Name the format, and return by our name the columns to read."""
    cells = [_word_and_unit(cell) for cell in header]
    words = {word for word, _ in cells}
    if words >= {"osd.latitude", "osd.longitude"}:
        kind, tiers = "PhantomHelp CSV", [_PHANTOM_HELP]
    elif words >= {"altitude", "yaw", "velocityx", "gpsfix"} and "height" not in words:
        kind, tiers = "AERPAW CSV", [_AERPAW]
    else:
        kind, tiers = "Airdata CSV" if "heightabovetakeoff" in words else "CSV", [_PLAIN, _SPARE]
    found: dict[str, list[Column]] = {}
    for spellings in tiers:
        earlier = set(found)
        for index, (word, unit) in enumerate(cells):
            name, implied = spellings.get(word, ("", ""))
            if name and name not in earlier:
                factor = _UNITS[name].get(unit or implied, math.nan)
                found.setdefault(name, []).append(
                    Column(index, header[index].strip(), unit, factor)
                )
    local = {"east", "north"} <= set(found) or not {"latitude", "longitude"} & set(found)
    place = ("east", "north") if local else ("longitude", "latitude")
    turned = QUATERNION if set(QUATERNION) <= set(found) and not set(ANGLES) <= set(found) else ()
    wanted = ["time", *place, "height", *(turned or ANGLES[: 2 + ("roll" in found)])]
    if missing := [_describe(name) for name in wanted if name not in found]:
        numbered = " Of q1 to q4, which is the scalar? Name them." * ("q4" in words)
        raise InputError(f"{path} has no column for {', '.join(missing)}.{numbered}")
    wanted += VELOCITIES * (set(VELOCITIES) <= set(found))
    wanted += found.keys() & {"fix", "satellites"}
    # PhantomHelp may give one quantity in two units.
    return kind, {name: _one(path, name, found[name], _PHANTOM_HELP in tiers) for name in wanted}


def unit_error(path: Path, name: str, column: Column) -> InputError:
    """The refusal of a column whose unit is missing or unknown."""
    return InputError(
        f"{path}: the column {column.title!r} has "
        f"{f'the unknown unit {column.unit!r}' if column.unit else 'no unit'}. "
        f"Write {name}(UNIT), with one of: {', '.join(filter(None, _UNITS[name])) or 'none'}."
    )


def _one(path: Path, name: str, columns: list[Column], any_will_do: bool) -> Column:
    known = [column for column in columns if not math.isnan(column.factor)]
    if not known and name != "time":
        raise unit_error(path, name, columns[0])
    if len(known := known or columns) > 1 and not any_will_do:
        titles = " and ".join(repr(column.title) for column in known)
        raise InputError(f"{path} gives {name} twice: {titles}. Remove one.")
    return known[0]


def _word_and_unit(cell: str) -> tuple[str, str]:
    """Split `height(m)`, `Height [m]` or `height_m`."""
    text = re.sub(r"^q\[(\d)\]$", r"q\1", normalize("NFKC", cell).strip().lower())
    words, _, unit = text.replace("[", "(").rstrip(")]").partition("(")
    parts = re.findall(r"[^\s_-]+", words)
    if "".join(parts) not in _ALL and len(parts) > 1 and not unit:
        unit = parts.pop()
    word, unit = "".join(parts), unit.replace(" ", "")
    return word, "deg" if (word, unit) == ("osd.yaw", "360") else unit


def _describe(name: str) -> str:
    return f"{name} (or {_OTHER_NAMES[name]})" if name in _OTHER_NAMES else name
