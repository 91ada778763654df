"""Which columns of a CSV file hold what, and in which units."""

import math
import re
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.log import ANGLES

QUATERNION = ["qw", "qx", "qy", "qz"]
VELOCITIES = ["velocity_east", "velocity_north", "velocity_down"]


def _units(factors: dict[str, float]) -> dict[str, float]:
    """Return each unit's factor to SI or degrees, from keys that list a unit's spellings."""
    return {name: factor for names, factor in factors.items() for name in names.split()}


_TIME = _units(
    {
        "s sec second seconds": 1,
        "ms millisecond milliseconds": 1e-3,
        "us usec μs microsecond microseconds": 1e-6,
        "ns": 1e-9,
    }
)
_LENGTH = _units(
    {"m meter meters metre metres": 1, "ft foot feet": 0.3048, "dm": 0.1, "cm": 0.01, "mm": 0.001}
)
_ANGLE = _units({"deg degree degrees ° 360": 1, "rad radian radians": math.degrees(1)})
_ON_THE_GLOBE = _ANGLE | _units({"dege7 e7 1e-7deg": 1e-7, "dege6 e6": 1e-6}) | {"": 1}
_ANGLE |= _units({"cdeg centidegrees": 0.01, "mrad": math.degrees(0.001)})
_SPEED = _units({"m/s mps": 1, "mph": 0.44704, "km/h kph kmh": 1 / 3.6, "knots": 1852 / 3600})
_SPEED |= {"ft/s": 0.3048, "cm/s": 0.01, "mm/s": 0.001}
_UNITS = {  # By our name, the units with their factors to SI.
    "time": _TIME,
    **dict.fromkeys(("east", "north", "height"), _LENGTH),
    **dict.fromkeys(("longitude", "latitude"), _ON_THE_GLOBE),
    **dict.fromkeys(ANGLES, _ANGLE),
    **dict.fromkeys(VELOCITIES, _SPEED),
    **{name: {"": 1.0} for name in ("satellites", "fix", *QUATERNION)},
}


def _spellings(words: str) -> dict[str, str]:
    """Return our names by a format's spellings, which `words` lists in the order of `_UNITS`.

    A spelling is a header's words run together. A dash stands for a column that the format lacks.
    """
    pairs = zip(words.split(), _UNITS, strict=False)
    return {word: name for choices, name in pairs for word in choices.split("|") if word != "-"}


_PLAIN = _spellings(
    "time east north height|heightabovetakeoff longitude latitude heading|compassheading pitch "
    "roll velocityeast|yspeed velocitynorth|xspeed velocitydown|zspeed - - "
    "qw|quatw|quaternionw|q0 qx|quatx|quaternionx|q1 qy|quaty|quaterniony|q2 "
    "qz|quatz|quaternionz|q3"
)
_SPARE = _spellings("timestamp|datetime|dateandtime|date/time")  # Where there is no `time`.
_PHANTOM_HELP = _spellings(
    "osd.flytime - - osd.height osd.longitude osd.latitude osd.yaw osd.pitch osd.roll "
    "osd.yspeed osd.xspeed osd.zspeed osd.gpsnum"
)
_LITCHI_AND_AERPAW = _spellings(
    "time - - altitude longitude latitude yaw pitch roll velocityy velocityx velocityz "
    "satellites gpsfix"
)
_ALL = _PLAIN | _SPARE | _PHANTOM_HELP | _LITCHI_AND_AERPAW
_IMPLIED_UNITS = {
    "PhantomHelp CSV": dict.fromkeys(ANGLES, "deg"),
    "AERPAW CSV": {"height": "m"} | dict.fromkeys(ANGLES, "rad") | dict.fromkeys(VELOCITIES, "m/s"),
}


class Column(NamedTuple):
    """A column of the file that is read."""

    number: int
    title: str
    factor: float  # To SI or degrees. NaN for a time without a known unit, which may be a date.


def is_known(cell: str) -> bool:
    """Whether any format has a column of this title."""
    return _word_and_unit(cell)[0] in _ALL


def choose_columns(path: Path, header: list[str]) -> tuple[str, dict[str, Column]]:
    """Return the name of the format, and by our name the columns to read."""
    cells = [_word_and_unit(cell) for cell in header]
    words = {word for word, _ in cells}
    if "osd.latitude" in words:
        kind, spellings = "PhantomHelp CSV", _PHANTOM_HELP
    elif words >= {"altitude", "yaw", "velocityx", "latitude"} and "height" not in words:
        kind, spellings = "AERPAW CSV" if "gpsfix" in words else "Litchi CSV", _LITCHI_AND_AERPAW
    else:
        kind = "Airdata CSV" if "heightabovetakeoff" in words else "CSV"
        spellings = _PLAIN if "time" in words else _PLAIN | _SPARE
    found: dict[str, list[Column]] = {}
    for index, (word, unit) in enumerate(cells):
        if name := spellings.get(word):
            factor = _UNITS[name].get(unit or _IMPLIED_UNITS.get(kind, {}).get(name, ""), math.nan)
            found.setdefault(name, []).append(Column(index, header[index].strip(), factor))
    wanted = ["time", "east", "north", "height"]
    if not found.keys() >= {"east", "north"} and found.keys() & {"latitude", "longitude"}:
        wanted[1:3] = "longitude", "latitude"
    if found.keys() >= set(QUATERNION) and not found.keys() >= set(ANGLES):
        wanted += QUATERNION
    else:
        wanted += ANGLES if "roll" in found else ANGLES[:2]
    if missing := [name for name in wanted if name not in found]:
        raise InputError(
            f"{path} has no column for {', '.join(missing)}. Longitude and latitude may stand for "
            "east and north, and qw, qx, qy and qz for the angles (q1 to q4 do not say which is "
            "the scalar)."
        )
    if found.keys() >= set(VELOCITIES):
        wanted += VELOCITIES
    wanted += found.keys() & {"fix", "satellites"}
    # PhantomHelp may give one quantity in two units.
    return kind, {
        name: _one(path, name, found[name], spellings is _PHANTOM_HELP) for name in wanted
    }


def unit_error(path: Path, name: str, column: Column) -> InputError:
    """Return the refusal of a column whose unit is missing or unknown."""
    return InputError(
        f"{path}: the column {column.title!r} has no unit that is known. "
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
    return "".join(parts), unit.replace(" ", "")
