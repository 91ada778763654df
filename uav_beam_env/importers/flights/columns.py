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


def _units(factors: dict[str, float]) -> dict[str, float]:
    """Return each unit's factor to SI, from keys that list a unit's spellings."""
    return {name: factor for names, factor in factors.items() for name in names.split()}


_TIME = _units({"s sec second seconds": 1, "ms millisecond milliseconds": 1e-3, "ns": 1e-9})
_TIME |= _units({"us usec μs microsecond microseconds": 1e-6})
_LENGTH = _units({"m meter meters metre metres": 1, "ft foot feet": 0.3048})
_LENGTH |= {"dm": 0.1, "cm": 0.01, "mm": 0.001}
_ANGLE = _units({"deg degree degrees °": DEGREE, "rad radian radians": 1})
_ON_THE_GLOBE = _ANGLE | _units({"dege7 e7 1e-7deg": 1e-7 * DEGREE, "dege6 e6": 1e-6 * DEGREE})
_ON_THE_GLOBE[""] = DEGREE
_ANGLE |= _units({"cdeg centidegrees": DEGREE / 100, "mrad": 0.001})
_SPEED = _units({"m/s mps": 1, "mph": 0.44704, "km/h kph kmh": 1 / 3.6, "knots": 1852 / 3600})
_SPEED |= {"ft/s": 0.3048, "cm/s": 0.01, "mm/s": 0.001}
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
    """Return a format's spellings, from values like "yaw|course rad": the words, then a unit."""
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
_LITCHI = _spellings(
    time="time",
    longitude="longitude",
    latitude="latitude",
    height="altitude",
    heading="yaw",
    pitch="pitch",
    roll="roll",
    velocity_east="velocityy",
    velocity_north="velocityx",
    velocity_down="velocityz",
    satellites="satellites",
)
# AERPAW has the same names, without their units.
_SI = {"height": "m", **dict.fromkeys(ANGLES, "rad"), **dict.fromkeys(VELOCITIES, "m/s")}
_AERPAW = {word: (name, _SI.get(name, "")) for word, (name, _) in _LITCHI.items()}
_AERPAW["gpsfix"] = ("fix", "")
_ALL = _PLAIN | _SPARE | _PHANTOM_HELP | _AERPAW
_OTHER_NAMES = {
    "east": "longitude",
    "north": "latitude",
    "height": "height_above_takeoff",
    "heading": "compass_heading, or the quaternion qw, qx, qy, qz",
}


class Column(NamedTuple):
    """A column of the file that is read."""

    number: int
    title: str
    unit: str
    factor: float  # To SI. NaN for a time without a known unit, which may be a date.


def is_known(cell: str) -> bool:
    """Whether any format has a column of this title."""
    return _word_and_unit(cell)[0] in _ALL


def choose_columns(path: Path, header: list[str]) -> tuple[str, dict[str, Column]]:
    """Return the name of the format, and by our name the columns to read."""
    cells = [_word_and_unit(cell) for cell in header]
    words = {word for word, _ in cells}
    if words >= {"osd.latitude", "osd.longitude"}:
        kind, tiers = "PhantomHelp CSV", [_PHANTOM_HELP]
    elif words >= {"altitude", "yaw", "velocityx", "latitude"} and "height" not in words:
        kind, tiers = ("AERPAW CSV", [_AERPAW]) if "gpsfix" in words else ("Litchi CSV", [_LITCHI])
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
    wanted = ["time", "east", "north", "height"]
    if not found.keys() >= {"east", "north"} and found.keys() & {"latitude", "longitude"}:
        wanted[1:3] = "longitude", "latitude"
    if found.keys() >= set(QUATERNION) and not found.keys() >= set(ANGLES):
        wanted += QUATERNION
    else:
        wanted += ANGLES if "roll" in found else ANGLES[:2]
    if missing := [_describe(name) for name in wanted if name not in found]:
        hint = " Of q1 to q4, which is the scalar? Name them." if "q4" in words else ""
        raise InputError(f"{path} has no column for {', '.join(missing)}.{hint}")
    if found.keys() >= set(VELOCITIES):
        wanted += VELOCITIES
    wanted += found.keys() & {"fix", "satellites"}
    # PhantomHelp may give one quantity in two units.
    return kind, {name: _one(path, name, found[name], _PHANTOM_HELP in tiers) for name in wanted}


def unit_error(path: Path, name: str, column: Column) -> InputError:
    """Return the refusal of a column whose unit is missing or unknown."""
    return InputError(
        f"{path}: the column {column.title!r} has "
        f"{f'the unknown unit {column.unit!r}' if column.unit else 'no unit'}. "
        f"Write {name}(UNIT), with one of: {', '.join(filter(None, _UNITS[name])) or 'none'}."
    )


def _one(path: Path, name: str, columns: list[Column], any_will_do: bool) -> Column:
    """Return the one of `columns` that gives `name` in a known unit."""
    known = [column for column in columns if not math.isnan(column.factor)]
    if not known and name != "time":
        raise unit_error(path, name, columns[0])
    if len(known := known or columns) > 1 and not any_will_do:
        titles = " and ".join(repr(column.title) for column in known)
        raise InputError(f"{path} gives {name} twice: {titles}. Remove one.")
    return known[0]


def _word_and_unit(cell: str) -> tuple[str, str]:
    """Return the word and the unit of `height(m)`, `Height [m]` or `height_m`."""
    text = re.sub(r"^[^a-z]+", "", normalize("NFKC", cell).strip().lower())  # Stray bytes, or a #.
    text = re.sub(r"^q\[(\d)\]$", r"q\1", text)
    words, _, unit = text.replace("[", "(").rstrip(")]").partition("(")
    parts = re.findall(r"[^\s_-]+", words)
    if "".join(parts) not in _ALL and len(parts) > 1 and not unit:
        unit = parts.pop()
    word, unit = "".join(parts), unit.replace(" ", "")
    return word, "deg" if (word, unit) == ("osd.yaw", "360") else unit


def _describe(name: str) -> str:
    return f"{name} (or {_OTHER_NAMES[name]})" if name in _OTHER_NAMES else name
