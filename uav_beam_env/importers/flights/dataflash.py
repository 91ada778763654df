"""ArduPilot's DataFlash logs, binary and text, through pymavlink."""

import io
import re
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.config.files import detect_encoding
from uav_beam_env.importers.flights import ardupilot
from uav_beam_env.importers.flights.log import Dropped, Log, Series, no_fix

_BINARY = b"\xa3\x95\x80"
_TEXT = re.compile(r"(?m)^FMT, ?\d+, ?\d+, ?\w+,")
_FILTERS = ("XKF", "NKF", "EKF")  # Newest first. Message 1 has the state, and 4 the status.
_ANGLES = ("Yaw", "Pitch", "Roll")
_FIELDS = {
    **{f"{name}1": ("PE", "PN", "PD", "VE", "VN", "VD", *_ANGLES, "C") for name in _FILTERS},
    **{f"{name}4": ("SS", "OFN", "OFE", "PI", "C") for name in _FILTERS},
    "POS": ("Lng", "Lat", "RelHomeAlt", "RelAlt"),
    "ATT": _ANGLES,
    "EV": ("Id",),
}
_HEIGHT_RESET, _YAW_RESET = 60, 62  # Of EV.


def is_dataflash(data: bytes) -> bool:
    head = data[: 2**14]
    return head.startswith(_BINARY) or bool(
        _TEXT.search(head.decode(detect_encoding(head), "replace"))
    )


def read_dataflash(path: Path, data: bytes) -> Log:
    """Read the primary estimator's state, or else POS; and ATT, or else the estimator's angles."""
    tables, notes = _tables(path, data)
    name = next((name for name in _FILTERS if np.isfinite(tables[f"{name}1"]["PN"]).any()), "")
    reports = (tables[f"{key}4"] for key in ([name] if name else _FILTERS))
    health = next(filter(len, reports), tables["XKF4"][:0])

    def reported(field: str, table: np.ndarray, default: int, scale: int = 1) -> np.ndarray:
        known = health[np.isfinite(health[field])]
        return ardupilot.latest(known["place"], scale * known[field], table["place"], default)

    def primary(table: np.ndarray) -> np.ndarray:
        return table[np.isnan(table["C"]) | (table["C"] == reported("PI", table, 0))]

    def series(table: np.ndarray, values: np.ndarray, event: int, *more: np.ndarray) -> Series:
        resets = np.searchsorted(tables["EV"]["place"][tables["EV"]["Id"] == event], table["place"])
        return Series.of(table["time"], values, resets, reported("PI", table, 0), *more)

    health = primary(health)
    state = primary(tables[f"{name}1"]) if name else tables["POS"]
    turned = tables["ATT"] if len(tables["ATT"]) or not name else state
    if name:
        values = _columns(state, "PE", "PN", "PD", "VE", "VN", "VD") * (1, 1, -1, 1, 1, -1)
    else:
        values = np.full((len(state), 6), np.nan)
        values[:, :2] = np.radians(_columns(state, "Lng", "Lat"))
        values[:, 2] = np.fmax(state["RelHomeAlt"], state["RelAlt"])  # It has one or the other.
    for table, what in ((state, "position (XKF1, NKF1, EKF1 or POS)"), (turned, "attitude (ATT)")):
        if not np.isfinite(table["time"]).any():
            raise InputError(f"{path} is a DataFlash log with no timed {what}.")
    dropped = Dropped()
    shifts = (reported(field, state, 0, 100) for field in ("OFN", "OFE"))
    position = series(state, values, _HEIGHT_RESET, *shifts)
    position = ardupilot.valid_position(
        position, reported("SS", state, ardupilot.ALL_VALID), dropped
    )
    if not name:
        position = dropped.remove(position, no_fix(position), "without a satellite fix")
    attitude = series(turned, np.radians(_columns(turned, *_ANGLES)), _YAW_RESET)
    attitude = ardupilot.valid_attitude(
        attitude, reported("SS", turned, ardupilot.ALL_VALID), dropped
    )
    kind = f"ArduPilot DataFlash ({f'{name}1' if name else 'POS'})"
    return Log(kind, position, attitude, dropped, not name, notes)


def _columns(table: np.ndarray, *fields: str) -> np.ndarray:
    return np.column_stack([table[field] for field in fields])


def _tables(path: Path, data: bytes) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """By message, a record array with the place in the file, the time and the fields; and notes."""
    try:
        from pymavlink import DFReader
    except ImportError:
        raise InputError(missing_extra(f"Reading the DataFlash log {path}", "mavlink")) from None
    binary, said = data.startswith(_BINARY), io.StringIO()
    rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    # pymavlink maps a file into memory, and prints what it finds wrong.
    with TemporaryDirectory() as folder, redirect_stdout(said), redirect_stderr(said):
        copy = Path(folder) / "log"
        kept, damaged = _whole_messages(data) if binary else _whole_lines(data)
        copy.write_bytes(kept)
        try:
            with (DFReader.DFReader_binary if binary else DFReader.DFReader_text)(copy) as reader:
                for place, message in enumerate(iter(reader.recv_msg, None)):
                    if fields := _FIELDS.get(kind := message.get_type()):
                        time = np.fmax(
                            _number(message, "TimeUS") / 1e6, _number(message, "TimeMS") / 1e3
                        )
                        rows[kind].append((place, time, *(_number(message, f) for f in fields)))
        except Exception as error:  # A damaged file raises whatever its bytes lead to.
            raise InputError(f"{path} is not a readable DataFlash log: {error}.") from None
    tables = {
        kind: np.array(rows[kind], [(field, float) for field in ("place", "time", *fields)])
        for kind, fields in _FIELDS.items()
    }
    return tables, (f"Damaged or cut-off places in the file: {damaged:,}.",) * (damaged > 0)


def _number(message: Any, field: str) -> float:
    try:
        return float(getattr(message, field))
    except (AttributeError, TypeError, ValueError):
        return np.nan


def _whole_messages(data: bytes) -> tuple[bytes, int]:
    """Return the whole messages that we use, and the number of damaged places.

    pymavlink's index stops at the first message of an unknown type, and would lose all after it.
    """
    lengths, wanted, kept = {_BINARY[2]: 89}, set(), []
    at = damaged = 0
    while 0 <= at < len(data) - 2:
        kind = data[at + 2]
        end = at + lengths.get(kind, len(data) + 1)
        if end > len(data) or not _BINARY.startswith(data[end : end + 2]):
            at, damaged = data.find(_BINARY[:2], at + 1), damaged + 1
            continue
        if kind == _BINARY[2] and data[at + 3] != kind and data[at + 4] >= 3:
            lengths[data[at + 3]] = data[at + 4]
            if data[at + 5 : at + 9].rstrip(b"\0").decode("latin-1") in _FIELDS:
                wanted.add(data[at + 3])
                kept.append(data[at:end])
        elif kind in wanted:
            kept.append(data[at:end])
        at = end
    return b"".join(kept), damaged


def _whole_lines(data: bytes) -> tuple[bytes, int]:
    """Return, in ASCII, the whole lines that we use, and the number of damaged ones."""
    text = io.TextIOWrapper(io.BytesIO(data), detect_encoding(data), "replace")
    widths, kept, damaged = {}, [], 0
    for line in text:
        cells = [cell.strip(' \t\n"') for cell in line.rstrip(", \n").split(",")]
        if cells[0] == "FMT" and len(cells) > 5 and cells[3] in _FIELDS:
            widths[cells[3]] = 1 + len(cells[4])
            kept.append(cells)
        elif cells[0] in widths:
            # Without its line break, the last number may have lost digits.
            if len(cells) == widths[cells[0]] and line.endswith("\n"):
                kept.append(cells)
            else:
                damaged += 1
    return "".join(",".join(cells) + "\n" for cells in kept).encode("ascii", "replace"), damaged
