"""The plain CSV format, and the exports of Airdata, PhantomHelp, Litchi and AERPAW."""

import csv
import io
import math
import re
from pathlib import Path

import pandas as pd

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.columns import (
    QUATERNION,
    VELOCITIES,
    Column,
    choose_columns,
    is_known,
    unit_error,
)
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
