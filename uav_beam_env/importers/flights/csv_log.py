"""The plain CSV format, and the exports of Airdata, PhantomHelp, Litchi and AERPAW."""

import math
import re
from pathlib import Path

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.importers.flights.columns import (
    ANGLES,
    DEGREE,
    QUATERNION,
    VELOCITIES,
    Column,
    choose_columns,
    is_known,
    unit_error,
)
from uav_beam_env.importers.flights.dates import read_clock
from uav_beam_env.importers.flights.log import LARGEST, Dropped, Log, Series, euler_angles, no_fix
from uav_beam_env.importers.flights.sheet import Sheet

FORMAT_VERSION = 1
_LEAST_FOR_A_FIX = {"fix": 3, "satellites": 4}  # MAVLink's 3 is a fix in three dimensions.
_OPTIONAL = ("roll", *VELOCITIES, *_LEAST_FOR_A_FIX)
_FASTEST_SPIN = math.radians(90)  # In a second, for most of a flight.
_LARGEST_USUAL = {"height": 30_000.0, "pitch": math.pi, "roll": 2 * math.pi}


def read_csv_log(path: Path, data: bytes) -> Log:
    """Read any of the formats. Rows that cannot be used are counted and left out."""
    sheet = Sheet(path, data, is_known)
    stated = re.search(r"format_version\W*(\d+)", sheet.title, re.IGNORECASE)
    if stated and stated[1] != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format_version {stated[1]}; this release reads {FORMAT_VERSION}."
        )
    kind, columns = choose_columns(path, sheet.header)
    lines, table = _table(path, sheet, columns)
    if "roll" in table and np.isnan(table["roll"]).all():
        del table["roll"]
    geodetic, notes = "latitude" in table, []
    if geodetic and _rescale_degrees(path, table):
        notes.append("Latitude and longitude are in 1e-7 degrees.")
    _check_sizes(path, table, columns)
    dropped = Dropped()

    def stack(*names: str, absent: float = np.nan) -> np.ndarray:
        return np.column_stack([table.get(name, np.full(len(lines), absent)) for name in names])

    def rows_with(names: tuple[str, ...], values: np.ndarray) -> Series:
        """Return the rows that have a time and all of `names`, and count the others."""
        given = ~np.isnan(stack(*names)).all(axis=1)
        # Where many rows have none of them, they are written on rows of their own.
        usable = given if given.sum() < 0.7 * len(lines) else np.ones(len(lines), bool)
        series = Series.of(table["time"], values)._replace(lines=lines)
        for name in ("time", *(name for name in names if name in table)):
            missing = usable & np.isnan(table[name])
            dropped.count(series, missing, f"with no number for {columns[name].title}")
            usable &= ~missing
        return series.take(usable)

    names = ("longitude", "latitude", "height") if geodetic else ("east", "north", "height")
    position = rows_with(names, stack(*names, *VELOCITIES) * (1, 1, 1, 1, 1, -1))
    if geodetic:
        unfixed, rows = no_fix(position), np.isin(lines, position.lines)
        for name in _LEAST_FOR_A_FIX.keys() & table.keys():
            unfixed |= table[name][rows] < _LEAST_FOR_A_FIX[name]
        position = dropped.remove(position, unfixed, "without a satellite fix")
    if VELOCITIES[0] in table:
        dropped.count(position, np.isnan(position.values[:, 3:]).any(axis=1), "without a velocity")
    if "qw" in table:
        attitude = rows_with(QUATERNION, euler_angles(stack(*QUATERNION)))
        invalid = np.isnan(attitude.values).any(axis=1)
        attitude = dropped.remove(attitude, invalid, "with a quaternion of the wrong length")
        _check_order(path, stack(*QUATERNION)[np.isin(lines, attitude.lines)], columns["qw"])
        notes.append("The quaternion is taken to turn forward-right-down into north-east-down.")
        return Log(kind, position, attitude, dropped, geodetic, notes, [])
    attitude = rows_with(ANGLES, stack(*ANGLES, absent=0.0))
    return Log(
        kind, position, attitude, dropped, geodetic, notes, _doubt_degrees(attitude, columns)
    )


def _doubt_degrees(attitude: Series, columns: dict[str, Column]) -> list[str]:
    """Return a warning if angles that are called degrees all lie in the range of radians."""
    heading, pitch, roll = np.abs(attitude.values).max(axis=0, initial=0) / DEGREE
    if columns["heading"].factor == DEGREE and 0 < heading < 6.3 and 0 < max(pitch, roll) < 1.6:
        return [
            f"The heading never passes {heading:.2g} degrees, nor the tilt {max(pitch, roll):.2g}. "
            "If the angles are radians, name them heading_rad, pitch_rad and roll_rad."
        ]
    return []


def _table(
    path: Path, sheet: Sheet, columns: dict[str, Column]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return each row's line, and by name the columns in SI units."""
    lines, cells = sheet.cells([column.number for column in columns.values()])
    numbers = sheet.numbers(cells, lines)
    table = {
        name: values * column.factor
        for (name, column), values in zip(columns.items(), numbers, strict=True)
    }
    if np.isfinite(numbers[0]).sum() <= sum(":" in cell for cell in cells[0]):
        clock = read_clock(path, cells[0], lines)
        if clock is None and (odd := next(filter(str.strip, cells[0]), "")):
            raise InputError(
                f"{path}: {odd.strip()[:40]!r} in the column {columns['time'].title!r} is no time. "
                "Write a number, or a date and time such as 2025-03-09 23:59:52.1."
            )
        table["time"] = table["time"] if clock is None else clock
    elif math.isnan(columns["time"].factor):
        raise unit_error(path, "time", columns["time"])
    for (name, column), texts in zip(columns.items(), cells, strict=True):
        if texts and name not in _OPTIONAL and np.isnan(table[name]).all():
            row = next((row for row, cell in enumerate(texts) if cell.strip()), 0)
            raise InputError(
                f"{path}: the column {column.title!r} holds no number; line {lines[row]} has "
                f"{texts[row].strip()[:40]!r}. Write plain numbers, such as -12.5."
            )
    for values in table.values():
        values[np.abs(values) >= LARGEST] = np.nan
    return lines, table


def _usual(values: np.ndarray) -> float:
    """Return the median size of the numbers that are not zero."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) else 0.0


def _rescale_degrees(path: Path, table: dict[str, np.ndarray]) -> bool:
    """Convert MAVLink's 1e-7 degrees, if no other power of ten fits, and return whether it did."""
    latitude, longitude = (_usual(table[name]) / DEGREE for name in ("latitude", "longitude"))
    if latitude <= 90 and longitude <= 360:
        return False
    if not (1e6 < max(latitude / 90, longitude / 180) <= 1e7 and min(latitude, longitude) > 360):
        raise InputError(
            f"{path}: latitude {latitude:.10g} and longitude {longitude:.10g} are not degrees, "
            "and their scale is not plain. Write degrees, or name the unit: latitude(degE7) for "
            "1e-7 degrees, latitude(degE6) for 1e-6."
        )
    table["latitude"] *= 1e-7
    table["longitude"] *= 1e-7
    return True


def _check_sizes(path: Path, table: dict[str, np.ndarray], columns: dict[str, Column]) -> None:
    """Refuse scaled integers, or degrees, under the name of another unit."""
    limits = _LARGEST_USUAL | ({} if _is_unwrapped(table) else {"heading": 2 * math.pi + 0.01})
    for name, most in limits.items():
        if name in table and _usual(table[name]) > most:
            raise InputError(
                f"{path}: the column {columns[name].title!r} is usually about "
                f"{_usual(table[name]) / columns[name].factor:.6g}, which is no {name}. Is its "
                "unit right? Scaled integers have the units mm, cm, dm and cdeg."
            )


def _is_unwrapped(table: dict[str, np.ndarray]) -> bool:
    """Whether a heading could pass a full turn by adding up the turns, and not by its unit."""
    heading = table.get("heading", table["time"][:0])
    known = np.flatnonzero(np.isfinite(heading))
    if len(known) < 2:
        return True
    turned, seconds = np.abs(np.diff(heading[known])), np.abs(np.diff(table["time"][known]))
    moving = (turned > 0) & (seconds > 0)
    rate = _usual(turned[moving] / seconds[moving])
    return bool(np.median(np.abs(heading[known[:5]])) < 4 * math.pi and rate < _FASTEST_SPIN)


def _check_order(path: Path, quaternions: np.ndarray, scalar: Column) -> None:
    """Refuse a numbered quaternion that would be more upright with its scalar last."""
    first, _, third, _ = (quaternions**2).sum(axis=0)  # The tilt is in x and y.
    if "0" in scalar.title and first < third:
        raise InputError(
            f"{path}: with {scalar.title!r} as the quaternion's scalar, the aircraft is not "
            "upright. Name the columns qw, qx, qy and qz."
        )
