"""Seconds from a column of dates and times, or of times of day."""

import re
from datetime import datetime
from pathlib import Path
from unicodedata import normalize

import numpy as np
from dateutil import parser

from uav_beam_env.config.errors import InputError

_CLOCK = re.compile(
    r"(?P<date>.*?)(?:[\s,_T]+|^)(?:(?P<hour>\d\d?):)?(?P<minute>\d\d?):(?P<second>\d\d(?:[.,]\d+)?)"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?:Z|[A-Z]{3,4})?\s*(?:(?P<zone>[-+]\d\d):?(?P<past>\d\d)?)?"
    r"(?P<rest>\s+\d{4}| [A-Z]{3,4})?"
)
_COMPACT = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[T_ -](\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_DAY_S, _MOST_DATES, _LONGEST = 86_400, 1000, 64


def read_clock(path: Path, cells: list[str], lines: np.ndarray) -> np.ndarray | None:
    """Return seconds from any origin, NaN where a cell is no time; or None if none is one."""
    times, zones, dates = np.full(len(cells), np.nan), np.zeros(len(cells)), [""] * len(cells)
    has_hours = False
    for row, cell in enumerate(cells):
        text = _COMPACT.sub(r"\1 \2:\3:\4", normalize("NFKC", cell[:_LONGEST]).strip(" '").upper())
        if not (found := _CLOCK.fullmatch(text)):
            continue
        hour, minute = int(found["hour"] or 0), int(found["minute"])
        second = float(found["second"].replace(",", "."))
        if found["hour"] is None and (found["date"] or found["half"]):
            raise InputError(
                f"{path}, line {lines[row]}: the time {cell.strip()!r} has no seconds. A "
                "spreadsheet may have cut them off; use the file as it was exported."
            )
        if hour < 24 and minute < 60 and second < 61:
            if found["half"]:
                hour = hour % 12 + (12 if found["half"] == "P" else 0)
            times[row] = 3600 * hour + 60 * minute + second
            has_hours = has_hours or bool(found["hour"])
            dates[row] = found["date"] + (found["rest"] or "").rstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")
            if zone := found["zone"]:
                zones[row] = 3600 * int(zone) + 60 * int(zone[0] + (found["past"] or "0"))
    known = np.isfinite(times)
    if not known.any():
        return None
    if any(date.strip() for date in dates):
        return times - zones + _DAY_S * _days(path, dates)
    # Without a date the clock wraps: at midnight, or each hour in a spreadsheet's 59:59.9.
    turn = _DAY_S if has_hours else 3600
    steps = np.diff(times[known], prepend=times[known][0])
    times[known] -= turn * np.cumsum(np.where(np.abs(steps) > 0.9 * turn, np.sign(steps), 0))
    return times - zones


def _days(path: Path, dates: list[str]) -> np.ndarray:
    """Return each date's day number. 01/02 is read so that the flight passes one midnight."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) > _MOST_DATES:
        raise InputError(f"{path} has over {_MOST_DATES:,} dates. Keep one flight in a file.")
    readings = []
    for order in ({}, {"dayfirst": True}, {"yearfirst": True}):
        days = np.array([_day(date, order) for date in distinct])
        readings.append(days - np.fmin.reduce(days))
    best = min(readings, key=np.nansum)
    differ = any(not np.array_equal(best, other, equal_nan=True) for other in readings)
    if differ and not (np.diff(np.unique(best[np.isfinite(best)])) == 1).any():
        first, second = [date for date in distinct if date][:2]
        raise InputError(
            f"{path}: in the dates {first} and {second}, the day or the month could come first. "
            "Write dates as 2025-03-09."
        )
    day_of = dict(zip(distinct, best, strict=True))
    return np.array([day_of[date] for date in dates])


def _day(date: str, order: dict[str, bool]) -> float:
    if re.match(r"\d{4}", date):  # After the year comes the month.
        order = {}
    try:
        text = re.sub(r"[:年月日]", "-", date).strip("-")
        return parser.parse(
            text, parser.parserinfo(**order), default=datetime(2000, 1, 1)
        ).toordinal()
    except (ValueError, OverflowError):
        return np.nan
