"""The plain CSV format, and the exports of Airdata, PhantomHelp, Litchi and AERPAW.

The first half finds which columns hold what, and in which units. The second reads their cells.
"""

import csv
import io
import math
import re
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import pandas as pd

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.log import (
    ANGLES,
    LARGEST,
    PLACE,
    VELOCITY,
    Log,
    euler_angles,
    samples,
)
from uav_beam_env.storage.files import known_version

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


FORMAT_VERSION = 1
_TITLE_LINES = 50
_LEAST_FOR_A_FIX = {"fix": 3, "satellites": 4}  # MAVLink's 3 is a fix in three dimensions.
_LARGEST_USUAL = {"height": 30_000, "pitch": 180, "roll": 360, "heading": 361}
_FREE_TEXT = ("message", "app.tip", "app.warning")  # DJI's last columns may hold separators.
# AERPAW's original files have no header, and hold the attitude and the velocity as tuples.
_AERPAW_ROW = re.compile(
    r'(?m)^"?\d+(?:\.0+)?"?([,;\t|])(?:[^()\n]+\([^()\n]+,[^()\n]+\)){2}.+:\d\d'
)
_AERPAW_HEADER = (
    "num longitude latitude altitude pitch yaw roll velocityx velocityy velocityz volts time "
    "gpsfix satellites"
)


def read_csv_log(path: Path, text: str) -> Log:
    """Read any of the formats. Rows that cannot be used are counted and left out."""
    kind, columns, cells = _cells(path, text.strip("\0"))  # A card that lost power leaves zeros.
    table = _table(path, columns, cells)
    log = Log(kind, geodetic="latitude" in table)
    if log.geodetic:
        _rescale_degrees(path, table, log)
    _check_units(path, table, columns, log)

    def rows_with(names: list[str]) -> pd.DataFrame:
        """Return the rows that have a time and all of `names`, and count the others."""
        given = table[names].notna().any(axis=1)
        # Where many rows have none of them, they are written on rows of their own.
        rows = table[given] if given.mean() < 0.7 else table
        for name in ("time", *names):
            reason = f"with no number for {columns[name].title}"
            rows = log.leave_out(rows, rows[name].isna(), reason)
        return rows

    place = ["longitude", "latitude", "height"] if log.geodetic else PLACE
    rows = rows_with(place)
    unfixed = rows.reindex(columns=list(_LEAST_FOR_A_FIX)) < list(_LEAST_FOR_A_FIX.values())
    rows = log.leave_out(rows, unfixed.any(axis=1), "without a satellite fix")
    values = rows.reindex(columns=place + VELOCITIES) * [1, 1, 1, 1, 1, -1]
    log.position = samples(rows.time, PLACE + VELOCITY, values)
    if "qw" in table:
        rows = rows_with(QUATERNION)
        if "0" in columns["qw"].title and rows.qw.abs().sum() < rows.qy.abs().sum():
            raise InputError(
                f"{path}: with {columns['qw'].title!r} as the quaternion's scalar, the aircraft is "
                "not upright. Name the columns qw, qx, qy and qz."
            )
        log.notes.append("The quaternion is taken to turn forward-right-down into north-east-down.")
        angles = euler_angles(rows[QUATERNION])
    else:
        rows = rows_with([name for name in ANGLES if name in table])
        angles = rows.reindex(columns=ANGLES, fill_value=0)
    log.attitude = samples(rows.time, ANGLES, angles)
    return log


def _cells(path: Path, text: str) -> tuple[str, dict[str, Column], pd.DataFrame]:
    """Return the format's name, the columns to read, and their cells by the line's number.

    The header is the early line that, split at one of the separators, has the most known titles.
    """
    first_line = 1
    if row := _AERPAW_ROW.search(text[:10_000]):
        first_line, body = text.count("\n", 0, row.start()), text[row.start() :]
        body = re.sub(r'"?\((.*?)\)"?', lambda found: found[1].replace(",", row[1]), body)
        text = f"{_AERPAW_HEADER.replace(' ', row[1])}\n{body}"
    lines = text[:100_000].split("\n")[:_TITLE_LINES]
    guesses = [
        (number, mark, next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
        for number, line in enumerate(lines)
        for mark in ",;\t|"
    ]
    number, separator, header = max(guesses, key=lambda guess: sum(map(is_known, guess[2])))
    if not any(map(is_known, header)):
        raise InputError(
            f"{path} is no flight log: it is no ULog, DataFlash log or MAVLink telemetry, and none "
            f"of its first {_TITLE_LINES} lines is a CSV header that names time, position and "
            "attitude."
        )
    if stated := re.search(r"(?i)format_version\W*(\d+)", "".join(lines[:number])):
        known_version(path, stated[1], FORMAT_VERSION)
    kind, columns = choose_columns(path, header)
    body = "".join(text.split("\n", number + 1)[number + 1 :])
    whole, _, last = body.rpartition("\n")
    if last.count(separator) < len(header) - 1:  # It is cut off, perhaps within a number.
        body = whole
    # With commas in numbers, 1.250 may be a thousand and more, so pandas must not convert it.
    commas = re.search(r'"[-\d.]+,\d+"' if separator == "," else r"\d,\d", body)
    surplus = len(header)  # A further column shows the rows that have too many cells.
    try:
        cells = pd.read_csv(
            io.BytesIO(f"{separator.join(map(str, range(surplus + 1)))}\n{body}".encode()),
            sep=separator,
            usecols=[surplus, *(column.number for column in columns.values())],
            dtype=str if commas else None,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ).dropna(how="all")
    except ValueError as error:
        raise InputError(f"{path} is no CSV file: {error}.") from None
    cells.index += first_line + number + 1
    line = cells[str(surplus)].first_valid_index()
    if line and header[-1].strip().lower() not in _FREE_TEXT:
        raise InputError(f"{path}, line {line} is no CSV row: it has more cells than the header.")
    named = {name: cells[str(column.number)] for name, column in columns.items()}
    return kind, columns, pd.DataFrame(named)


def _table(path: Path, columns: dict[str, Column], cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells as numbers, in SI units and degrees; NaN where a cell is none."""
    table = _numbers(path, cells)
    if table.time.count() < cells.time.count() / 2:
        seconds = _clock(cells.time)
    elif math.isnan(columns["time"].factor):
        raise unit_error(path, "time", columns["time"])
    else:
        seconds = table.time * columns["time"].factor
    table = (table * [column.factor for column in columns.values()]).assign(time=seconds)
    for name, column in columns.items():
        if len(table) and table[name].isna().all():
            if name not in ("roll", *VELOCITIES, *_LEAST_FOR_A_FIX):
                line = cells[name].first_valid_index() or cells.index[0]
                raise InputError(
                    f"{path}: the column {column.title!r} holds no number; line {line} has "
                    f"{str(cells[name][line])[:40]!r}. Write plain numbers such as -12.5, and "
                    "dates as 2025-03-09 23:59:52.1."
                )
            del table[name]
    return table.where(table.abs() < LARGEST)


def _numbers(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    """Convert the columns that pandas left as text. Each may have a decimal mark of its own."""
    texts, shown = {}, {}
    for name in cells.select_dtypes(exclude="number"):
        text = cells[name].dropna().astype(str).str.normalize("NFKC")
        text = text.str.replace("\N{MINUS SIGN}", "-").str.replace(r"[\s']", "", regex=True)
        texts[name] = text = text[text.str.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")]
        # A mark is shown to be the decimal one by a number in which it cannot group thousands.
        shown[name] = {
            mark
            for mark in ".,"
            if text.str.match(rf"(?![-+]?[1-9]\d?\d?(?:[{mark}]\d\d\d)+(?!\d)).*[{mark}]").any()
        }
    for name, text in texts.items():
        marks = shown[name] or set().union(*shown.values()) or {"."}
        if len(marks) > 1 and text.str.contains("[.,]").any():
            raise InputError(
                f"{path} mixes decimal marks, so its {name} could be read in two ways. Save it "
                "with one decimal mark, and without thousands separators."
            )
        text = text.str.replace("." if marks == {","} else ",", "").str.replace(",", ".")
        cells = cells.assign(**{name: pd.to_numeric(text, errors="coerce")})
    return cells.astype(float)


def _clock(cells: pd.Series) -> pd.Series:
    """Return seconds from any origin, for dates with times or for times of day.

    A date only shows where a new day begins, so it does not matter whether 01/02 is in January.
    """
    cells = cells.str.strip(" '")
    no_hours = cells.str.fullmatch(r"\d\d?:\d\d(?:[.,]\d+)?", na=False)  # A spreadsheet's 59:59.9.
    cells = cells.mask(no_hours, "00:" + cells)
    moments = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce").dropna()
    days = moments.dt.floor("D")
    seconds = (moments - days).dt.total_seconds()
    turn = 3600 if no_hours.any() else 86_400
    return seconds + turn * ((days != days.shift()) | (seconds.diff() < -0.9 * turn)).cumsum()


def _usual(values: pd.Series) -> float:
    """Return the median size of the numbers that are not zero; NaN if there is none."""
    return values[values != 0].dropna().abs().median()


def _rescale_degrees(path: Path, table: pd.DataFrame, log: Log) -> None:
    """Convert MAVLink's 1e-7 degrees, if no other power of ten fits."""
    latitude, longitude = _usual(table.latitude), _usual(table.longitude)
    if latitude > 90 or longitude > 360:
        if not (
            1e6 < max(latitude / 90, longitude / 180) <= 1e7 and min(latitude, longitude) > 360
        ):
            raise InputError(
                f"{path}: latitude {latitude:.10g} and longitude {longitude:.10g} are not degrees, "
                "and their scale is not plain. Write degrees, or name the unit: latitude(degE7) "
                "for 1e-7 degrees, latitude(degE6) for 1e-6."
            )
        table[["latitude", "longitude"]] *= 1e-7
        log.notes.append("Latitude and longitude are in 1e-7 degrees.")


def _check_units(path: Path, table: pd.DataFrame, columns: dict[str, Column], log: Log) -> None:
    """Refuse scaled integers or degrees under the name of another unit, and doubt radians."""
    for name in table.filter(_LARGEST_USUAL):
        values = table[name].dropna()
        # A heading may add up its turns, if it begins within two and spins at a plausible rate.
        if name == "heading" and _usual(values.diff() / table.time.diff()) < 90:
            values = values[:5] / 2
        if _usual(values) > _LARGEST_USUAL[name]:
            raise InputError(
                f"{path}: the column {columns[name].title!r} is usually about "
                f"{_usual(table[name]) / columns[name].factor:.6g}, which is no {name}. Is its "
                "unit right? Scaled integers have the units mm, cm, dm and cdeg."
            )
    heading, *tilts = table.reindex(columns=ANGLES, fill_value=0).abs().max()
    if 0 < heading < 6.3 and 0 < max(tilts) < 1.6 and columns["heading"].factor == 1:
        log.warnings.append(
            f"The heading never passes {heading:.2g} degrees, nor the tilt {max(tilts):.2g}. "
            "If the angles are radians, name them heading_rad, pitch_rad and roll_rad."
        )
