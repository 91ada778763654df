"""Reading users' text in whatever encoding it was saved, and writing files without losing any."""

import codecs
import csv
import io
import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotUnicodeError(InputError):
    """A text file that is in a legacy code page, or is no text."""


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a file that begins with `head`: UTF-8, unless it shows otherwise."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1] == head[3] == 0 != head[0]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 != head[1]:
        return "utf-16-be"
    return "utf-8-sig"


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a whole file, refusing one that is missing or larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > max_bytes else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB.")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with every line ending turned into a newline."""
    data = read_bytes(path, max_bytes)
    try:
        text = data.decode(detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise NotUnicodeError(f"{path}, line {line}: not Unicode text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_versioned(path: Path, kind: str, newest: int, max_bytes: int) -> dict[str, Any]:
    """Read a JSON file of one of our formats."""
    text = read_text(path, max_bytes)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    check_format(path, document if isinstance(document, dict) else {}, kind, newest)
    return document


def check_format(path: Path, header: dict[str, Any], kind: str, newest: int) -> None:
    """Refuse a file of another kind, or of a version that this release does not know."""
    if header.get("format") != kind:
        raise InputError(f"{path} is not a {kind} file: its format is {header.get('format')!r}.")
    header["format_version"] = known_version(path, header.get("format_version"), newest)


def known_version(path: Path, stated: object, newest: int) -> int:
    """Return a file's `format_version`, whether it is written 1, 1.0 or "1"."""
    found = re.fullmatch(r"0*([1-9]\d{0,8})(?:\.0*)?", str(stated).strip())
    if found and int(found[1]) <= newest:
        return int(found[1])
    advice = "Upgrade uav-beam-env." if found else "A version is a whole number from 1."
    raise InputError(
        f"{path} has format_version {stated!r:.60}; this release reads up to {newest}. {advice}"
    )


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows that all have the same keys, atomically. Text stays text in a spreadsheet."""
    rows = list(rows)
    header = list(rows[0])
    lines = [header, *([row[key] for key in header] for row in rows)]
    write_text(path, "".join(_csv_line(cells) for cells in lines))


def _csv_line(cells: Iterable[Any]) -> str:
    # The writer quotes only those line breaks that its own line ending holds, so it keeps CR LF.
    line = io.StringIO()
    csv.writer(line).writerow(csv_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Check, before any work is done, that each path can be written and destroys no result."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to be written.")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} already exists. Choose another place, or ask to overwrite (--overwrite)."
            )
        try:
            nearest = next(folder for folder in path.absolute().parents if folder.exists())
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"Cannot write to {path.parent}: {error.strerror}.") from None


def csv_text(text: str) -> str:
    """Keep a spreadsheet from running a cell of user's text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
