"""The messages of an ArduPilot DataFlash log, binary or text, as tables. It uses pymavlink."""

import io
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from uav_beam_env.config.errors import InputError, missing_extra
from uav_beam_env.storage.files import detect_encoding

_SYNC, _FMT_TYPE, _FMT_LENGTH = b"\xa3\x95", 0x80, 89
_BINARY_FMT = re.compile(rb"\xa3\x95\x80..[A-Z]\w\w", re.DOTALL)
_TEXT_FMT = re.compile(r"(?m)^FMT, ?\d+, ?\d+, ?\w+,")
_TEXT_MESSAGE = re.compile(r"(?m)^(?:ATT|POS|GPS|IMU|[XNE]KF\d), ?\d+,")


def is_dataflash(data: bytes) -> bool:
    """Whether the file's beginning holds DataFlash messages, after any stray bytes."""
    head = data[: 2**14]
    text = head.decode(detect_encoding(head), "replace")
    described = _BINARY_FMT.search(head) or _TEXT_FMT.search(text)
    return bool(described) or len(_TEXT_MESSAGE.findall(text)) > 3 or head.count(_SYNC) > 100


def read_tables(
    path: Path, data: bytes, fields: Mapping[str, tuple[str, ...]], parameter: str
) -> tuple[dict[str, np.ndarray], int]:
    """Return a record array for each message of `fields`, and the number of damaged places.

    A record has the message's `order` in the file, its `time` and its fields, with NaN for those
    that the firmware does not write. Of PARM, only the messages that set `parameter` are kept.
    """
    try:
        from pymavlink import DFReader
    except ImportError:
        raise InputError(missing_extra(f"Reading the DataFlash log {path}", "mavlink")) from None
    binary = _BINARY_FMT.search(data) is not None
    intact, damaged = _intact_messages(data, fields) if binary else _intact_lines(data, fields)
    if not intact:
        raise InputError(
            f"{path} is a DataFlash log whose FMT lines are missing, so its columns are unknown. "
            "Use the whole log, from its first line."
        )
    rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    # pymavlink maps a file into memory, and prints what it finds wrong.
    silence = io.StringIO()
    with TemporaryDirectory() as folder, redirect_stdout(silence), redirect_stderr(silence):
        copy = Path(folder) / "log"
        copy.write_bytes(intact)
        try:
            with (DFReader.DFReader_binary if binary else DFReader.DFReader_text)(copy) as reader:
                for order, message in enumerate(iter(reader.recv_msg, None)):
                    kind = message.get_type()
                    if kind in fields and (kind != "PARM" or message.Name == parameter):
                        micro, milli = _number(message, "TimeUS"), _number(message, "TimeMS")
                        numbers = (_number(message, field) for field in fields[kind])
                        rows[kind].append((order, np.fmax(micro / 1e6, milli / 1e3), *numbers))
        except Exception as error:  # A damaged file raises whatever its bytes lead to.
            raise InputError(f"{path} is not a readable DataFlash log: {error}.") from None
    tables = {
        kind: np.array(rows[kind], [(field, float) for field in ("order", "time", *names)])
        for kind, names in fields.items()
    }
    return tables, damaged


def _number(message: Any, field: str) -> float:
    try:
        return float(getattr(message, field))
    except (AttributeError, TypeError, ValueError):
        return np.nan


def _intact_messages(data: bytes, names: Collection[str]) -> tuple[bytes, int]:
    """Return the intact messages of these `names`, and the number of damaged places.

    pymavlink's index stops at the first message of an unknown type, and would lose all after it.
    """
    lengths, wanted, kept = {_FMT_TYPE: _FMT_LENGTH}, set(), []
    at = damaged = 0
    while 0 <= at < len(data) - 2:
        kind = data[at + 2]
        end = at + lengths.get(kind, len(data) + 1)
        synced = data.startswith(_SYNC, at) and _SYNC.startswith(data[end : end + 2])
        if end > len(data) or not synced:
            at, damaged = data.find(_SYNC, at + 1), damaged + 1
            continue
        if kind == _FMT_TYPE and data[at + 3] == kind:
            kept.append(data[at:end])
        elif kind == _FMT_TYPE and data[at + 4] >= 3:
            lengths[data[at + 3]] = data[at + 4]
            if data[at + 5 : at + 9].rstrip(b"\0").decode("latin-1") in names:
                wanted.add(data[at + 3])
                kept.append(data[at:end])
        elif kind in wanted:
            kept.append(data[at:end])
        at = end
    return b"".join(kept), damaged


def _intact_lines(data: bytes, names: Collection[str]) -> tuple[bytes, int]:
    """Return, in ASCII, the intact lines of these `names`, and the number of damaged ones."""
    widths, kept, damaged = {}, [], 0
    for line in io.TextIOWrapper(io.BytesIO(data), detect_encoding(data), "replace"):
        cells = [cell.strip(' \t\n"') for cell in line.rstrip(", \n").split(",")]
        if cells[0] == "FMT" and len(cells) > 5 and cells[3] in (*names, "FMT"):
            widths[cells[3]] = 1 + len(cells[4])
            kept.append(cells)
        elif cells[0] in widths and cells[0] != "FMT":
            if len(cells) == widths[cells[0]]:
                kept.append(cells)
            else:
                damaged += 1
    return "".join(",".join(cells) + "\n" for cells in kept).encode("ascii", "replace"), damaged
